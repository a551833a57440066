"""What the books say, row by row."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from peerwatt.agent.delivery.days import LONGEST_DAY_S
from peerwatt.agent.delivery.entries import Book
from peerwatt.agent.ledger import Ledger

Kind = Literal["contract", "leftover"]


class Delivered(NamedTuple):
    """One slot of one pair. What is not confirmed is this home's offer, of which any part may yet be delivered."""

    at: float
    minutes: int
    peer: str
    kind: Kind
    export_kw: float
    price: float
    confirmed: bool


def delivered(ledger: Ledger, since: float = -math.inf, until: float = math.inf) -> Iterator[Delivered]:
    """The slots that start in this time, day by day."""
    for book in ledger.entries(Book, since - LONGEST_DAY_S, until):
        yield from (row for row in rows_of(book) if since <= row.at < until)


def rows_of(book: Book) -> list[Delivered]:
    reserved_kw = book.offer_kw * book.unconfirmed
    tables: list[tuple[Kind, bool, np.ndarray, np.ndarray]] = [
        ("contract", True, book.kept_kw, book.kept_price),
        ("leftover", True, book.leftover_kw, book.leftover_price),
        ("contract", False, reserved_kw * (book.stage == 2), book.kept_price),
        ("leftover", False, reserved_kw * (book.stage > 2), book.leftover_price),
    ]
    rows = []
    for kind, confirmed, export_kw, price in tables:
        cells = np.nonzero(export_kw)
        columns = *cells, export_kw[cells], price[cells]
        for peer, slot, kw, paid in zip(*(column.tolist() for column in columns), strict=True):
            at = book.at + 60 * book.slot_minutes * slot
            rows.append(Delivered(at, book.slot_minutes, book.peers[peer], kind, kw, paid, confirmed))
    return sorted(rows)
