"""Sealing contracts as they are confirmed, and asking for lost ones at every start.

A home cannot tell a restart from a restored backup, so it always asks. As a rule each peer answers with an empty note.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace

from peerwatt.agent.exchange import Note, NotUnderstood, Post
from peerwatt.agent.ledger import Ledger, Pinned, moment
from peerwatt.agent.model.plan import Contract
from peerwatt.agent.protocol.records import Pledged
from peerwatt.agent.protocol.roster import Roster
from peerwatt.agent.recall.entries import Inquiry, Recalled, Unrecovered
from peerwatt.agent.recall.keeping import answer, seals_to_keep
from peerwatt.agent.recall.notes import MOST_LISTED, NOTES, Answer, Ask, Held, Kept, Seals
from peerwatt.agent.recall.restoring import Restored
from peerwatt.agent.recall.seals import Sealer, pledges_at_stake, sealed_terms, unsealed_terms
from peerwatt.limits import is_valid_id

_SHORTEST_PAUSE_S, _LONGEST_PAUSE_S = 0.2, 900.0
_DOUBT_S = 2 * 86_400.0  # by then a day-ahead contract has been delivered, and cannot be sold again
_RECENT_S = 7 * 86_400.0
_MOST_NAMED = 5


@dataclass(slots=True)
class RecallPost(Post):
    restored: list[Restored] = field(default_factory=list)  # write these before the entries


@dataclass(slots=True)
class _Peer:
    seals: dict[str, bytes] = field(default_factory=dict)  # by market, until the peer has kept them
    ask: Ask | None = None  # until it is answered
    send_at: float = math.inf
    pause_s: float = _SHORTEST_PAUSE_S
    heard: dict[type[Note], Note] = field(default_factory=dict)  # the latest of each kind
    serve_at: float = -math.inf  # a note costs reading, so a peer is served only so often

    @property
    def wake_at(self) -> float:
        return min(self.send_at, self.serve_at if self.heard else math.inf)

    def hurry(self, now: float) -> None:
        self.send_at, self.pause_s = now, _SHORTEST_PAUSE_S


class Recall:
    """An `Exchange`. `secret` must be one that the home has after restoring a backup, such as its key."""

    def __init__(self, ledger: Ledger, secret: bytes) -> None:
        self._ledger, self._sealer = ledger, Sealer(secret)
        self._peers: defaultdict[str, _Peer] = defaultdict(_Peer)
        self._inquiries = {entry.key: entry for entry in ledger.entries(Inquiry)}
        self._unrecovered = {entry.key: entry for entry in ledger.entries(Unrecovered)}
        self._recalled = {entry.key for entry in ledger.entries(Recalled)}
        self._post = RecallPost()
        self._roster: Roster | None = None
        self._last: Pinned | None = None  # the last market with peers that the ledger held at the start
        self._asked: set[str] = set()
        self._give_up_at = math.inf
        self._sealed: dict[str, set[str] | None] = {}  # the peers per market; None once no more can come
        self._noticed_at = math.inf

    @property
    def ready_at(self) -> float:
        """From then on the home may trade. Until `ask` it may not."""
        is_waiting = self._roster is None or bool(self._awaited())
        return self._give_up_at if is_waiting else -math.inf

    @property
    def wake_at(self) -> float:
        return min([peer.wake_at for peer in self._peers.values()], default=math.inf)

    def ask(self, roster: Roster, now: float, gate_at: float = math.inf) -> None:
        """Before joining or resuming any market. Only the first is held up, and for less than the peers will wait."""
        if self._roster is None:
            self._last = self._last_market(now)
            self._give_up_at = now + min(roster.timing.patience_s / 3, max(gate_at - now, 0) / 4)
        self._roster = roster
        if not (names := sorted({peer.id for peer in roster.peers} - self._asked)):
            return
        self._asked.update(names)
        for name in names:
            if (earlier := self._inquiries.get(name)) is None or earlier.is_answered or earlier.is_unable:
                since = self._last.roster.terms.start.timestamp() if self._last else 0.0
                self._remember(Inquiry(name, since, now, is_unable=earlier is not None and earlier.is_unable))
        known = self._known_markets(min(self._inquiries[name].since for name in names))
        for name in names:
            self._peers[name].ask = Ask(now, self._inquiries[name].since, math.inf, tuple(known[name]))
            self._peers[name].hurry(now)

    def doubts(self, now: float) -> list[str]:
        """What the ledger may lack, in words for the householder."""
        doubts = [
            f"{name} holds contracts that this home's store lacks and cannot take back, in {', '.join(lost.markets)}."
            " They are not counted. If the store was restored from a backup, compare statements with that peer."
            for name, lost in sorted(self._unrecovered.items())
            if now < lost.found_at + _DOUBT_S
        ]
        silent = [
            name
            for name, inquiry in sorted(self._awaited().items())
            if (inquiry.since or self._recalled) and now < inquiry.asked_at + _DOUBT_S
        ]
        if silent and now >= self._give_up_at:
            doubts.append(
                f"No word yet from {', '.join(silent)} on which contracts they hold: they are off or out of reach."
                " That matters only if this home's store was restored from a backup."
            )
        return doubts

    def hear(self, peer: str, note: Note, now: float) -> None:
        if isinstance(note.note if isinstance(note, NotUnderstood) else note, NOTES):
            self._peers[peer].heard[type(note)] = note

    def notice(self, now: float) -> None:
        entries = self._ledger.markets(ending_after=moment(min(now, self._noticed_at)))
        self._noticed_at = now
        self._sealed = {entry.market_id: self._sealed.get(entry.market_id, set()) for entry in entries}
        for entry in entries:
            name = entry.market_id
            if (sealed := self._sealed[name]) is None or (pinned := self._ledger.pinned(name)) is None:
                continue
            terms = sealed_terms(pinned.roster.terms)
            confirmed, unanswered = pledges_at_stake(pinned.roster.terms, self._ledger.records(name))
            for peer in sorted(confirmed.keys() - sealed):
                seals = self._peers[peer].seals
                seals[name] = self._sealer.seal(peer, name, terms, confirmed[peer])
                if len(seals) > MOST_LISTED:  # a released agent keeps none
                    del seals[next(iter(seals))]
                self._peers[peer].hurry(now)
            self._sealed[name] = None if (entry.settled or entry.left) and not unanswered else set(confirmed)

    def advance(self, now: float) -> RecallPost:
        for name, peer in self._peers.items():
            if peer.heard and now >= peer.serve_at:
                self._serve(name, peer, now)
            if now >= peer.send_at:
                self._send(name, peer, now)
        post, self._post = self._post, RecallPost()
        return post

    def _awaited(self) -> dict[str, Inquiry]:
        asked = (self._inquiries[name] for name, peer in self._peers.items() if peer.ask)
        return {inquiry.key: inquiry for inquiry in asked if not inquiry.is_unable}

    def _send(self, name: str, peer: _Peer, now: float) -> None:
        notes = [*([Seals(tuple(peer.seals.items()))] if peer.seals else []), *([peer.ask] if peer.ask else [])]
        self._post.notes += [(name, note) for note in notes]
        peer.send_at = now + peer.pause_s if notes else math.inf
        if peer.ask is None or now >= self._give_up_at:
            peer.pause_s = min(2 * peer.pause_s, _LONGEST_PAUSE_S)

    def _serve(self, name: str, peer: _Peer, now: float) -> None:
        heard, peer.heard, peer.serve_at = peer.heard, {}, now + _SHORTEST_PAUSE_S / 4
        is_unable = heard.keys() == {NotUnderstood}
        if (inquiry := self._inquiries.get(name)) and inquiry.is_unable != is_unable:
            self._remember(replace(inquiry, is_unable=is_unable))
        for note in heard.values():
            if isinstance(note, Seals):
                self._post.entries += seals_to_keep(self._ledger, name, note)
                self._post.notes.append((name, Kept(tuple(market for market, _ in note.seals[:MOST_LISTED]))))
            elif isinstance(note, Kept):
                for market_id in note.markets:
                    peer.seals.pop(market_id, None)
            elif isinstance(note, Ask):
                self._post.notes.append((name, answer(self._ledger, name, note)))
                if peer.pause_s > _SHORTEST_PAUSE_S:  # it is back
                    peer.hurry(now)
            elif isinstance(note, Answer):
                self._take_answer(name, peer, note, now)

    def _take_answer(self, name: str, peer: _Peer, note: Answer, now: float) -> None:
        if (ask := peer.ask) is None or (note.asked_at, note.before) != (ask.asked_at, ask.before):
            return
        lost = [held.market_id for held in note.held if not self._take_back(name, held)]
        if lost:
            markets = tuple(market if is_valid_id(market) else "?" for market in lost[:_MOST_NAMED])
            self._unrecovered[name] = Unrecovered(name, now, markets)
            self._post.entries.append(self._unrecovered[name])
        if note.more_before is not None and note.more_before < ask.before:
            peer.ask = replace(ask, before=note.more_before)
            peer.hurry(now)
        else:
            peer.ask = None
            self._remember(replace(self._inquiries[name], is_answered=True))

    def _take_back(self, name: str, held: Held) -> bool:
        """Whether the ledger has the contract, or is about to."""
        for record in self._ledger.records(held.market_id):
            if isinstance(record, Pledged) and record.peer == name:  # the market's own exchange confirms it
                return record.contract.mirrors(Contract(-held.export_kw, held.price))
        if not self._sealer.is_genuine(name, held):
            return False
        assert self._roster is not None
        terms = replace(unsealed_terms(held.terms), currency=self._roster.terms.currency)
        roster = replace(self._roster, market_id=held.market_id, terms=terms)
        blocked = self._last.home.blocked if self._last else frozenset()
        self._post.restored.append(Restored(roster, name, Contract(held.export_kw, held.price), blocked))
        self._recalled.add(held.market_id)
        return True

    def _remember(self, inquiry: Inquiry) -> None:
        self._inquiries[inquiry.key] = inquiry
        self._post.entries.append(inquiry)

    def _known_markets(self, since: float) -> defaultdict[str, list[str]]:
        known = defaultdict(list)
        for entry in self._ledger.markets(ending_after=moment(since), last=MOST_LISTED):
            for name in self._ledger.contracts(entry.market_id)[0]:
                known[name].append(entry.market_id)
        return known

    def _last_market(self, now: float) -> Pinned | None:
        for since in (now - _RECENT_S, 0.0):
            for entry in reversed(self._ledger.markets(ending_after=moment(since))):
                if (pinned := self._ledger.pinned(entry.market_id)) and pinned.roster.peers:
                    return pinned
        return None
