"""Which contract is in force under sharing: the latest that a pair has confirmed, even if it is all zeros."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from peerwatt.agent.delivery.days import covered_by, end_at, markets_between
from peerwatt.agent.ledger import Ledger, MarketEntry, Pinned
from peerwatt.agent.model.plan import Contract
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.protocol.records import Answered, Pledged, is_withdrawal
from peerwatt.arrays import Floats, Mask


@dataclass(eq=False)
class InForce:
    """One pair's contracts in each slot, as far as this end knows."""

    export_kw: Floats
    price: Floats
    market: list[str | None]
    in_doubt: Mask  # a later market may have replaced it
    unanswered: list[Contract] = field(default_factory=list)  # this home's pledges in those markets, NaN elsewhere


def contracts_in_force(ledger: Ledger, terms: Terms) -> dict[str, InForce]:
    """For every peer of a sharing market that covers any of these slots."""
    return among(ledger, terms, markets_between(ledger, terms.start.timestamp(), end_at(terms)))


def among(ledger: Ledger, terms: Terms, markets: Iterable[tuple[MarketEntry, Pinned]]) -> dict[str, InForce]:
    found: dict[str, InForce] = {}
    for entry, pinned in markets:
        if not pinned.roster.terms.sharing:
            continue
        ours, theirs = covered_by(terms, pinned.roster.terms)
        if not len(ours):
            continue
        span = slice(int(ours[0]), int(ours[-1]) + 1)
        records = ledger.records(entry.market_id)
        pledges = {record.peer: record.contract for record in records if isinstance(record, Pledged)}
        agreed = {peer: False for peer, pledge in pledges.items() if is_withdrawal(pledge)}
        agreed |= {record.peer: record.agreed for record in records if isinstance(record, Answered)}
        for peer in pinned.roster.peers:
            if peer.id not in found:
                export_kw, price = np.zeros((2, terms.slots))
                found[peer.id] = InForce(export_kw, price, [None] * terms.slots, np.zeros(terms.slots, bool))
            pair, pledge = found[peer.id], pledges.get(peer.id)
            if pledge is None:
                pair.in_doubt[span] |= not (entry.settled or entry.left)
            elif peer.id not in agreed:
                pair.in_doubt[span] = True
                export_kw, price = np.full((2, terms.slots), np.nan)
                export_kw[span], price[span] = pledge.export_kw[theirs], pledge.price[theirs]
                pair.unanswered.append(Contract(export_kw, price))
            elif agreed[peer.id]:
                pair.export_kw[span], pair.price[span] = pledge.export_kw[theirs], pledge.price[theirs]
                pair.market[span] = [entry.market_id] * len(ours)
                pair.in_doubt[span] = False
    return found
