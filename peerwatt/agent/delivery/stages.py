"""The rules of delivery. Each pair goes through these stages in each slot, and a day's slots move side by side.

    stage     this home has                                 it goes on once
    0         nothing to say                                it has a reading and knows all its contracts
    1         reported its direction and limit price        the peer has reported
    2         offered its scaled contract                   all its offers are answered
    3, 5, …   announced what is left                        all its open peers have announced theirs
    4, 6, …   offered each its share of that                all its offers are answered

A pair delivers the overlap of its two offers at a stage, or nothing if one end closed before it offered. Offers are
stored before they leave and never change, and nobody offers before the peer has announced that stage, so both ends
come to the same amounts whatever is lost. An offer comes out of what is neither delivered nor unanswered.
"""

import numpy as np

from peerwatt.agent.delivery.entries import Book
from peerwatt.agent.delivery.meter import Meter
from peerwatt.agent.delivery.notes import CLOSED, HAS_KEPT, HAS_LEFTOVER, MAX_STAGE, Tally
from peerwatt.arrays import Floats, Ints, Mask

SMALLEST_KW = 1e-3  # less than this is left to the supplier
STAGE_S = 300.0  # past the deadline, each stage waits this much longer than the one before
_PER_KW = 1e6


class Heard:
    """The newest tally of every peer, as peers × slots."""

    def __init__(self, peers: int, slots: int) -> None:
        self.version = [-1] * peers
        self.stage = np.zeros((peers, slots), np.int64)
        self.flags = np.zeros((peers, slots), np.uint8)
        self.closed = np.zeros((peers, slots), bool)
        self.contract_kw = np.full((peers, slots), np.nan)
        self.contract_price, self.limit, self.offer_kw, self.rest_kw = np.zeros((4, peers, slots))

    def take(self, peer: int, tally: Tally) -> None:
        if tally.version < self.version[peer]:
            return
        self.version[peer] = tally.version
        self.stage[peer] = np.frombuffer(tally.stage, np.uint8)
        self.flags[peer] = np.frombuffer(tally.flags, np.uint8)
        self.closed[peer] = self.flags[peer] & CLOSED
        self.contract_kw[peer], self.contract_price[peer] = tally.contract_kw, tally.contract_price
        self.limit[peer], self.offer_kw[peer], self.rest_kw[peer] = tally.limit, tally.offer_kw, tally.rest_kw


def tallies(book: Book, peers: list[int], ask: Mask) -> list[Tally]:
    """A pair hears nothing about the meter that it does not need."""
    stage, flags = book.stage.astype(np.uint8), (CLOSED * book.closed + _holdings(book)).astype(np.uint8)
    limit = np.where(book.stage > 0, _limit(book), 0.0)
    rest_kw = np.where(book.closed | (book.stage == 0), 0.0, np.where(book.stage > 2, book.rest_kw, _direction(book)))
    arrays = book.contract_kw.copy(), book.contract_price.copy(), limit, book.offer_kw.copy(), rest_kw
    return [
        Tally(book.at, book.version, bool(ask[n]), stage[n].tobytes(), flags[n].tobytes(), *[row[n] for row in arrays])
        for n in peers
    ]


def awaited(book: Book, heard: Heard) -> Mask:
    """Where the peer has the next word."""
    waiting: Mask = book.unconfirmed | (~book.closed & (book.stage & 1 == 1) & (heard.stage < book.stage))
    return waiting


def give_up(book: Book, heard: Heard, now: float, started_at: float) -> None:
    """A late home's neighbours are stuck a stage before theirs, so they give up first and release the rest."""
    since = np.where(book.stage > 1, max(book.deadline_at, started_at), book.deadline_at)
    is_late = now >= since + STAGE_S * np.maximum(book.stage - 1, 0)
    book.closed |= is_late & (awaited(book, heard) | (book.stage == 0))


def report(book: Book, meter: Meter, slots: Mask) -> None:
    for own, given in zip((book.metered_kw, book.buy, book.sell, book.shared_charge), meter, strict=True):
        own[slots] = given[slots]
    book.stage[slots & ~book.closed] = 1
    book.closed |= slots & (book.metered_kw == 0)


def move_on(book: Book, heard: Heard, blocked: Mask) -> None:
    """Takes every step that needs no further word from a peer. `blocked` has one value per peer."""
    _take_answers(book, heard)
    forgotten = (heard.flags & (HAS_KEPT | HAS_LEFTOVER) & ~_holdings(book) > 0) & ~book.unconfirmed
    book.closed |= forgotten
    book.forgotten |= forgotten.any(0)
    while True:
        book.closed |= heard.closed | (blocked[:, None] & (book.stage > 1) & ~book.unconfirmed)
        if book.closed.all():
            return
        if not (_offer_contracts(book, heard) or _announce(book) or _offer_leftovers(book, heard)):
            return
        _take_answers(book, heard)


def _take_answers(book: Book, heard: Heard) -> None:
    if not book.unconfirmed.any():
        return
    ahead = heard.stage - book.stage
    has_offered = (ahead == 0) | (ahead == 1)
    answered = book.unconfirmed & (has_offered | (heard.closed & (ahead < 0)))
    sign = np.sign(book.offer_kw)
    amount_kw = (
        sign * np.minimum(sign * book.offer_kw, np.maximum(-sign * heard.offer_kw, 0)) * (answered & has_offered)
    )
    book.kept_kw += amount_kw * (book.stage == 2)
    book.leftover_kw = np.rint((book.leftover_kw + amount_kw * (book.stage > 2)) * _PER_KW) / _PER_KW + 0.0
    book.unconfirmed &= ~answered


def _offer_contracts(book: Book, heard: Heard) -> bool:
    due = ~book.closed & (book.stage == 1) & (heard.stage > 0)
    if not due.any():
        return False
    sign, limit = _direction(book), _limit(book)
    least, most = np.where(sign > 0, limit, heard.limit), np.where(sign > 0, heard.limit, limit)
    both_gain = (sign * heard.rest_kw < 0) & (least < most)
    book.closed |= due & ~both_gain
    due &= both_gain

    contracted_kw = np.fmax(sign * book.contract_kw, 0)
    scale = np.minimum(1, np.abs(book.metered_kw) / np.maximum(contracted_kw.sum(0), 1e-12))
    is_agreed = (book.contract_kw == -heard.contract_kw) & (book.contract_price == heard.contract_price)
    np.copyto(book.kept_price, np.minimum(np.maximum(book.contract_price, least), most), where=due)
    np.copyto(book.leftover_price, (least + most) / 2, where=due)
    _offer(book, due, sign * scale * contracted_kw * is_agreed)
    return True


def _announce(book: Book) -> bool:
    is_open = ~book.closed
    is_busy = is_open & (book.unconfirmed | (book.stage & 1 == 1) | (book.stage == 0))
    slots = is_open.any(0) & ~is_busy.any(0)
    if not slots.any():
        return False
    used_kw = (book.kept_kw + book.leftover_kw + book.offer_kw * book.unconfirmed).sum(0)
    rest_kw = (-book.metered_kw - used_kw) * ~book.forgotten  # or it might be sold twice
    np.copyto(book.rest_kw, rest_kw, where=slots)
    book.closed |= slots & ((_direction(book) * rest_kw < SMALLEST_KW) | (book.stage >= MAX_STAGE))
    book.stage += slots & ~book.closed
    return True


def _offer_leftovers(book: Book, heard: Heard) -> bool:
    is_open = ~book.closed
    is_ready = (book.stage > 2) & (book.stage & 1 == 1) & (heard.stage >= book.stage)
    due = is_open & ~(is_open & ~is_ready).any(0)
    if not due.any():
        return False
    theirs_kw = np.abs(heard.rest_kw) * due
    _offer(book, due, book.rest_kw * theirs_kw / np.maximum(theirs_kw.sum(0), 1e-12))
    return True


def _offer(book: Book, due: Mask, offer_kw: Floats) -> None:
    """In whole milliwatts, rounded towards zero, so that both ends add them up alike."""
    np.copyto(book.offer_kw, np.trunc(offer_kw * _PER_KW * (1 + 1e-13)) / _PER_KW + 0.0, where=due)
    book.stage += due
    book.unconfirmed |= due & (book.offer_kw != 0)


def _holdings(book: Book) -> Ints:
    flags: Ints = HAS_KEPT * (book.kept_kw != 0) + HAS_LEFTOVER * (book.leftover_kw != 0)
    return flags


def _direction(book: Book) -> Floats:
    """1 where the home exports, and -1 where it imports."""
    return -np.sign(book.metered_kw)


def _limit(book: Book) -> Floats:
    return np.where(book.metered_kw < 0, book.sell + book.beta, book.buy - book.shared_charge - book.beta)
