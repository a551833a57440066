"""The helping side: keeping a peer's seals, and telling it which contracts it has with this home."""

import math
from collections.abc import Iterator
from itertools import groupby

from peerwatt.agent.ledger import Ledger, MarketEntry, moment
from peerwatt.agent.protocol.records import Pledged
from peerwatt.agent.recall.entries import KeptSeal
from peerwatt.agent.recall.notes import MOST_LISTED, Answer, Ask, Held, Seals
from peerwatt.agent.recall.seals import SEAL_BYTES, pledges_at_stake, sealed_terms

_PAGE_BYTES = 24_000  # with the 33,000 of one more contract of the most slots, still within a frame
_PAGE_MARKETS = 100  # bounds the reading that one note can cause


def seals_to_keep(ledger: Ledger, peer: str, note: Seals) -> Iterator[KeptSeal]:
    """Only for markets in which this home pledged to that peer, so that no peer can fill the disk."""
    for market_id, seal in note.seals[:MOST_LISTED]:
        if len(seal) == SEAL_BYTES and (pinned := ledger.pinned(market_id)):
            kept = KeptSeal(pinned.roster.terms.start.timestamp(), market_id, peer, seal)
            if _kept_seal(ledger, peer, market_id, kept.at) != seal and any(
                isinstance(record, Pledged) and record.peer == peer for record in ledger.records(market_id)
            ):
                yield kept


def answer(ledger: Ledger, peer: str, ask: Ask) -> Answer:
    known, held, size, read = set(ask.known), list[Held](), 0, 0
    # Twice a page, so that the page ends before the list cuts through markets that start together.
    latest = ledger.markets(moment(ask.since), moment(ask.before), last=len(known) + 2 * _PAGE_MARKETS)
    wanted = [entry for entry in latest if entry.market_id not in known]
    for start, entries in groupby(reversed(wanted), lambda entry: entry.start):
        for entry in entries:
            read += 1
            if contract := _held(ledger, peer, entry):
                held.append(contract)
                size += 2 * contract.price.nbytes + len(contract.terms) + 200
        if size > _PAGE_BYTES or read >= _PAGE_MARKETS:
            return Answer(ask.asked_at, ask.before, tuple(held), start.timestamp())
    return Answer(ask.asked_at, ask.before, tuple(held), None)


def _held(ledger: Ledger, peer: str, entry: MarketEntry) -> Held | None:
    if (pinned := ledger.pinned(entry.market_id)) is None:
        return None
    terms = pinned.roster.terms
    confirmed, unanswered = pledges_at_stake(terms, ledger.records(entry.market_id))
    seal = _kept_seal(ledger, peer, entry.market_id, terms.start.timestamp())
    # A seal shows that the peer confirmed, even if its pledge never got here.
    if contract := confirmed.get(peer) or (unanswered.get(peer) if seal else None):
        return Held(entry.market_id, sealed_terms(terms), 0.0 - contract.export_kw, contract.price, seal)
    return None


def _kept_seal(ledger: Ledger, peer: str, market_id: str, start_at: float) -> bytes:
    kept = ledger.entries(KeptSeal, start_at, math.nextafter(start_at, math.inf))
    return next((entry.seal for entry in kept if (entry.peer, entry.market_id) == (peer, market_id)), b"")
