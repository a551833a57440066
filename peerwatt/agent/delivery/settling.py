"""One unfinished day: brings the ledger's facts and the peers' tallies into its book, and says when to ask again."""

import math
from dataclasses import fields
from typing import Any, Self

import numpy as np

from peerwatt.agent.delivery import stages
from peerwatt.agent.delivery.contracts import InForce, among
from peerwatt.agent.delivery.days import covered_by, deadline_at, end_at, markets_between, markets_near, slot_edges
from peerwatt.agent.delivery.entries import Book
from peerwatt.agent.delivery.meter import Meter, read_meter, with_planned_prices
from peerwatt.agent.delivery.notes import Tally
from peerwatt.agent.delivery.stages import STAGE_S, Heard
from peerwatt.agent.exchange import Post
from peerwatt.agent.ledger import Ledger
from peerwatt.agent.model.plan import Contract
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.protocol.roster import Peer
from peerwatt.arrays import Mask

GATHER_S = 0.2  # tallies that come this close together share one write to disk
FIRST_RETRY_S = 2.0
LAST_RETRY_S = 3600.0
HURRIED_RETRY_S = STAGE_S / 60  # while a peer may be given up


class Settling:
    def __init__(self, ledger: Ledger, day: Terms, book: Book, started_at: float) -> None:
        self._ledger, self._day, self._started_at = ledger, day, started_at
        self._stored, self.book = book, _copy(book)
        self.contacts: dict[str, Peer] = {}
        self.wake_at = -math.inf
        self._heard = Heard(len(book.peers), book.slots)
        self._newest: dict[str, Tally] = {}
        self._unread: set[str] = set()
        self._asking: set[str] = set()
        self._misfits: set[str] = set()  # their day has other slots, as one of the two missed a change of the terms
        self._blocked: frozenset[str] = frozenset()
        self._doubts: dict[str, InForce] = {}
        self._meter = Meter(*np.full((4, book.slots), np.nan))
        self._has_ended = np.zeros(book.slots, bool)  # as of the last look at the ledger
        self._unreported = np.zeros(book.slots, bool)  # although the meter is known
        self._look_at = -math.inf
        self._is_new = True
        self._retry_at, self._retry_s = math.inf, FIRST_RETRY_S

    @classmethod
    def begin(cls, ledger: Ledger, day: Terms, started_at: float) -> Self:
        book = blank_book(day.start.timestamp(), day.slot_minutes, day.slots, deadline_at(day), day.beta, ())
        return cls(ledger, day, book, started_at)

    def is_finished(self, now: float) -> bool:
        book = self.book
        if self._is_new or self._asking or not book.closed.all() or book.unconfirmed.any():
            return False
        return now >= book.deadline_at or not np.isnan(book.metered_kw).any() or (not book.peers and self._is_over(now))

    def hear(self, peer: str, tally: Tally, now: float) -> None:
        if not tally.is_sound():
            return
        if tally.ask:
            self._asking.add(peer)
        if len(tally.stage) != self.book.slots:
            self._misfits.add(peer)
        elif peer not in self._newest or tally.version >= self._newest[peer].version:
            self._newest[peer] = tally
            self._unread.add(peer)
        self.wake_at = min(self.wake_at, now + GATHER_S)

    def notice(self, now: float) -> None:
        if np.isnan(self.book.metered_kw).any():
            self._look_at, self.wake_at = -math.inf, min(self.wake_at, now)

    def advance(self, now: float, post: Post) -> None:
        if now >= self._look_at:
            self._look(now)
        self._add_peers(sorted(self._unread | self._misfits))
        book, heard = self.book, self._heard
        for peer in self._unread:
            heard.take(book.peers.index(peer), self._newest[peer])
        self._unread.clear()
        book.closed[[book.peers.index(peer) for peer in self._misfits]] = True
        for peer, doubt in self._doubts.items():
            self._follow_peer(book.peers.index(peer), doubt)
        if now >= book.deadline_at:
            stages.give_up(book, heard, now, self._started_at)
            self._unreported[:] = False
        doubted = self._report(now)
        stages.move_on(book, heard, np.array([peer in self._blocked for peer in book.peers], bool))
        self._post(now, post, doubted)

    def _is_over(self, now: float) -> bool:
        return now >= end_at(self._day)

    def _look(self, now: float) -> None:
        """Reads only the markets of slots that can be reported, which is few while a day is settled as it goes."""
        day, edges = self._day, slot_edges(self._day)
        self._look_at = math.inf if self._is_over(now) else end_at(day)
        meter, unreported = read_meter(self._ledger, day), np.isnan(self.book.metered_kw) & (edges[1:] <= now)
        wanted = unreported & ~np.isnan(meter.metered_kw)
        if self._is_over(now):
            wanted |= unreported & np.isnan(self.book.contract_kw).any(0)
        if self._is_new:
            wanted = edges[1:] <= now
        self._is_new = False
        if not wanted.any():
            return
        first, last = np.flatnonzero(wanted)[[0, -1]]
        markets = list(markets_between(self._ledger, edges[first], edges[last + 1]))
        pins = [pinned for _, pinned in markets]
        self._meter = with_planned_prices(meter, day, pins)
        self._unreported = unreported & wanted & ~np.isnan(self._meter).any(0)
        self._has_ended = unreported & wanted

        # A home that was away still shares with the peers that it had before, or has since.
        joined = [pinned for pinned in pins if pinned.roster.peers and pinned.roster.terms.sharing]
        if not joined:
            near = (pinned for pinned in markets_near(self._ledger, edges[first]) if pinned.roster.peers)
            joined = list(filter(None, [next(near, None)]))
        self.contacts |= {peer.id: peer for pinned in joined for peer in pinned.roster.peers}
        self._blocked = joined[-1].home.blocked if joined else frozenset()
        self._add_peers(list(self.contacts))
        self._learn(among(self._ledger, day, markets))
        for pinned in pins:
            if not pinned.roster.terms.sharing:  # its contracts are paid in full
                self.book.closed[:, covered_by(day, pinned.roster.terms)[0]] = True

    def _learn(self, in_force: dict[str, InForce]) -> None:
        book, self._doubts = self.book, {}
        for row, peer in enumerate(book.peers):
            unknown = self._has_ended & np.isnan(book.contract_kw[row])
            if (pair := in_force.get(peer)) is None:
                book.contract_kw[row, unknown] = 0
            else:
                known = unknown & ~pair.in_doubt
                np.copyto(book.contract_kw[row], pair.export_kw, where=known)
                np.copyto(book.contract_price[row], pair.price, where=known)
                if (unknown & pair.in_doubt).any():
                    self._doubts[peer] = pair
            if peer in self._blocked:
                book.closed[row] |= book.contract_kw[row] == 0

    def _follow_peer(self, row: int, doubt: InForce) -> None:
        """A peer that knows which contract is in force ends the doubt, if it names one that this home pledged."""
        book, heard = self.book, self._heard
        for pledge in (Contract(doubt.export_kw, doubt.price), *doubt.unanswered):
            is_named = (pledge.export_kw == -heard.contract_kw[row]) & (pledge.price == heard.contract_price[row])
            slots = is_named & self._has_ended & np.isnan(book.contract_kw[row]) & np.isnan(book.metered_kw)
            book.contract_kw[row, slots], book.contract_price[row, slots] = pledge.export_kw[slots], pledge.price[slots]

    def _report(self, now: float) -> Mask:
        """Returns the peers whose contracts hold up a slot."""
        book = self.book
        if not self._unreported.any():
            return np.zeros(len(book.peers), bool)
        doubted = self._unreported & np.isnan(book.contract_kw) & ~book.closed & ~self._heard.closed
        if now >= book.deadline_at - STAGE_S:  # in time for the other peers
            book.closed |= doubted
            doubted[:] = False
        ready = self._unreported & ~doubted.any(0)
        stages.report(book, self._meter, ready)
        self._unreported &= ~ready
        return np.asarray(doubted.any(1))

    def _add_peers(self, peers: list[str]) -> None:
        """A newcomer has no part in the slots that were reported without it."""
        book = self.book
        if not (new := tuple(peer for peer in peers if peer not in book.peers)):
            return
        extra = blank_book(book.at, book.slot_minutes, book.slots, book.deadline_at, book.beta, new)
        extra.closed |= ~np.isnan(book.metered_kw)
        for name in _PAIR_FIELDS:
            setattr(book, name, np.concatenate((getattr(book, name), getattr(extra, name))))
        book.peers += new
        self._heard = Heard(len(book.peers), book.slots)
        self._unread.update(self._newest)
        if not self.contacts.keys() >= set(new):
            self._look_at = -math.inf

    def _post(self, now: float, post: Post, doubted: Mask) -> None:
        book, stored, heard = self.book, self._stored, self._heard
        if stored.peers != book.peers:
            moved, has_changed = book.closed | (book.stage > 0), bool(book.peers)
        else:
            moved = (book.stage != stored.stage) | (book.closed != stored.closed)
            has_changed = bool(moved.any()) or any(
                getattr(book, name).tobytes() != getattr(stored, name).tobytes()
                for name in ("unconfirmed", "metered_kw", "contract_kw", "forgotten")
            )
        if has_changed:
            book.version += 1
            self._stored = _copy(book)
            post.entries.append(self._stored)

        ask = stages.awaited(book, heard).any(1) | doubted
        is_due = now >= self._retry_at
        if has_changed:
            self._retry_s = FIRST_RETRY_S
        elif is_due:
            self._retry_s = min(2 * self._retry_s, LAST_RETRY_S)
        if is_due or has_changed or math.isinf(self._retry_at):
            self._retry_at = now + self._pause_s(now)
        asked = ask & is_due
        told = (moved & ~heard.closed).any(1) | asked
        if rows := [row for row, peer in enumerate(book.peers) if told[row] or peer in self._asking]:
            post.notes += zip([book.peers[row] for row in rows], stages.tallies(book, rows, asked), strict=True)
        self._asking.clear()

        limits = [at for at in (book.deadline_at - STAGE_S, book.deadline_at) if at > now]
        if not ask.any():
            self._retry_at = math.inf
        elif now >= book.deadline_at - STAGE_S:
            self._retry_at = min(self._retry_at, now + self._pause_s(now))
        self.wake_at = max(now, min([self._retry_at, self._look_at, *limits]))

    def _pause_s(self, now: float) -> float:
        is_hurried = now >= self.book.deadline_at - STAGE_S and not self.book.closed.all()
        return min(self._retry_s, HURRIED_RETRY_S) if is_hurried else self._retry_s


def blank_book(at: float, slot_minutes: int, slots: int, deadline: float, beta: float, peers: tuple[str, ...]) -> Book:
    shape = len(peers), slots
    unknown = {name: np.full(slots, np.nan) for name in Meter._fields}
    pairs: dict[str, Any] = {name: np.zeros(shape, _PAIR_TYPES.get(name, float)) for name in _PAIR_FIELDS}
    pairs["contract_kw"][:] = np.nan
    return Book(
        at,
        slot_minutes,
        deadline,
        beta,
        peers,
        0,
        rest_kw=np.zeros(slots),
        forgotten=np.zeros(slots, bool),
        **unknown,
        **pairs,
    )


def _copy(book: Book) -> Book:
    values: dict[str, Any] = {name: it.copy() if isinstance(it, np.ndarray) else it for name, it in vars(book).items()}
    return Book(**values)


_NAMES = [field.name for field in fields(Book)]
_PAIR_FIELDS = _NAMES[_NAMES.index("contract_kw") :]
_PAIR_TYPES: dict[str, type] = {"stage": np.int64, "closed": bool, "unconfirmed": bool}
