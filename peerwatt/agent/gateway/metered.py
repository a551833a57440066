"""The part of a statement that sharing adds: each slot's reading, and what was delivered on it."""

import math
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.delivery.days import midnight
from peerwatt.agent.delivery.delivered import rows_of
from peerwatt.agent.delivery.entries import Book
from peerwatt.agent.delivery.meter import read_span
from peerwatt.agent.delivery.stages import SMALLEST_KW
from peerwatt.agent.ledger import Ledger


class DeliveryRow(NamedTuple):
    time: str
    minutes: int
    peer: str
    kind: str
    export_kw: float
    price: float
    confirmed: bool


@dataclass
class Metered:
    deliveries: list[DeliveryRow] = field(default_factory=list)
    readings: list[dict[str, Any]] = field(default_factory=list)
    owed: list[tuple[str, float, float, float]] = field(default_factory=list)  # peer, kWh exported, payment, fee
    shared_charges: float = 0.0


def metered_period(ledger: Ledger, first: date | None, last: date | None, timezone: str) -> Metered:
    since = midnight(first, timezone) if first else -math.inf
    until = midnight(last + timedelta(days=1), timezone) if last else math.inf
    zone, found = ZoneInfo(timezone), Metered()
    for book in ledger.entries(Book, since, until):
        hours, starts = book.slot_minutes / 60, [book.at + 60 * book.slot_minutes * n for n in range(book.slots)]
        stamps = {at: datetime.fromtimestamp(at, zone).isoformat() for at in starts}
        for row in rows_of(book):
            found.deliveries.append(DeliveryRow(stamps[row.at], *row[1:]))
            if row.confirmed:
                kwh = hours * row.export_kw
                found.owed.append((row.peer, kwh, kwh * row.price, book.beta * abs(kwh)))
        bought_kw = np.maximum(-book.kept_kw - book.leftover_kw, 0).sum(0)
        found.shared_charges += hours * float(bought_kw @ np.nan_to_num(book.shared_charge))
        found.readings += _readings(ledger, book, list(stamps.values()))
    return found


def _readings(ledger: Ledger, book: Book, stamps: list[str]) -> list[dict[str, Any]]:
    latest_kw = read_span(ledger, book.at, book.slot_minutes, book.slots).metered_kw
    is_corrected = np.where(np.isnan(book.metered_kw), book.final, np.abs(latest_kw - book.metered_kw) >= SMALLEST_KW)
    columns = book.metered_kw, np.where(is_corrected, latest_kw, np.nan), book.final, book.forgotten
    rows = zip(stamps, *(column.tolist() for column in columns), strict=True)
    return [
        {
            "time": stamp,
            "minutes": book.slot_minutes,
            "metered_kw": None if math.isnan(metered_kw) else metered_kw,
            "corrected_kw": None if math.isnan(corrected_kw) else corrected_kw,
            "final": final,
            "forgotten": forgotten,
        }
        for stamp, metered_kw, corrected_kw, final, forgotten in rows
    ]
