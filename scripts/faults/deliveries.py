"""The promises of delivery, checked on what homes have stored. They hold at every moment, for dead homes too."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from peerwatt.agent.delivery.entries import Book
from peerwatt.agent.ledger import Ledger
from peerwatt.arrays import Mask

NOISE = 1e-9


def broken_delivery_promises(ledgers: Mapping[str, Ledger], *, at_rest: bool = False) -> list[str]:
    """`at_rest`: all homes have had their readings and each other long enough, so no read slot may be open."""
    books = {(home, book.at): book for home, ledger in ledgers.items() for book in ledger.entries(Book)}
    broken = []
    for (home, at), book in books.items():
        faults = [
            *_own_faults(book),
            *([("is not final", ~book.final & ~np.isnan(book.metered_kw))] if at_rest else []),
        ]
        broken += _named(home, book, faults)
        for row, peer in enumerate(book.peers):
            broken += _named(f"{home} with {peer}", book, list(_pair_faults(book, row, books.get((peer, at)), home)))
    return broken


def _own_faults(book: Book) -> Iterator[tuple[str, Mask | np.bool_]]:
    export_kw = -np.nan_to_num(book.metered_kw)
    parts = np.array([book.kept_kw, book.leftover_kw, book.offer_kw * book.unconfirmed])
    yield "has forgotten a delivery", book.forgotten
    yield "delivers against its meter", (parts * np.sign(export_kw) < np.abs(parts)).any((0, 1))
    yield "sells or buys a kWh twice", np.abs(parts).sum((0, 1)) > np.abs(export_kw) + NOISE
    yield "delivers beyond a contract", (np.abs(book.kept_kw) > np.abs(np.nan_to_num(book.contract_kw)) + NOISE).any(0)
    supplier = np.where(export_kw > 0, book.sell, book.buy - book.shared_charge)
    for kw, price in ((book.kept_kw, book.kept_price), (book.leftover_kw, book.leftover_price)):
        yield "does worse than with its supplier", (kw * (price - supplier) - book.beta * np.abs(kw) < -NOISE).any(0)


def _pair_faults(book: Book, row: int, other: Book | None, home: str) -> Iterator[tuple[str, Mask]]:
    if other is None or home not in other.peers:
        yield "holds a delivery that the peer knows nothing of", (book.kept_kw[row] != 0) | (book.leftover_kw[row] != 0)
        return
    theirs = other.peers.index(home)
    may_follow_kw = np.abs(other.offer_kw[theirs]) * other.unconfirmed[theirs]
    for kind in ("kept", "leftover"):
        ours_kw, theirs_kw = getattr(book, f"{kind}_kw")[row], getattr(other, f"{kind}_kw")[theirs]
        is_at_stake = (other.stage[theirs] == 2) == (kind == "kept")
        margin_kw = np.where(is_at_stake & (may_follow_kw > 0), may_follow_kw + NOISE, 0)
        yield f"holds a {kind} amount that the peer never will", np.abs(ours_kw) - np.abs(theirs_kw) > margin_kw
        yield f"has the {kind} energy go both ways", ours_kw * theirs_kw > 0
        prices_differ = getattr(book, f"{kind}_price")[row] != getattr(other, f"{kind}_price")[theirs]
        yield f"holds another {kind} price", (ours_kw != 0) & prices_differ
    contracts_differ = book.contract_kw[row] != -other.contract_kw[theirs]
    yield "delivers on a contract that the peer does not hold", (book.kept_kw[row] != 0) & contracts_differ


def _named(who: str, book: Book, faults: Sequence[tuple[str, Mask | np.bool_]]) -> list[str]:
    return [
        f"delivery: {who} {what}, at {book.at + 60 * book.slot_minutes * int(slots.argmax()):.0f}"
        for what, slots in faults
        if slots.any()
    ]
