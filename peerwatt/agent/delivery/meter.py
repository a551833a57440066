"""What the ledger knows of a home's meter and prices in given slots."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from peerwatt.agent.delivery.days import LONGEST_DAY_S, covered_by
from peerwatt.agent.delivery.entries import Readings
from peerwatt.agent.ledger import Ledger, Pinned
from peerwatt.agent.model.terms import Terms
from peerwatt.arrays import Floats


class Meter(NamedTuple):
    """NaN where something is not known."""

    metered_kw: Floats
    buy: Floats
    sell: Floats
    shared_charge: Floats


def read_meter(ledger: Ledger, terms: Terms) -> Meter:
    return read_span(ledger, terms.start.timestamp(), terms.slot_minutes, terms.slots)


def read_span(ledger: Ledger, start_at: float, slot_minutes: int, slots: int) -> Meter:
    """Readings on other slots do not count, since nobody knows how they would divide."""
    values, slot_s = np.full((4, slots), np.nan), 60 * slot_minutes
    entries = ledger.entries(Readings, start_at - LONGEST_DAY_S, start_at + slot_s * slots)
    for entry in sorted(entries, key=lambda entry: entry.source == "file"):
        offset, misfit = divmod(round(entry.at - start_at), slot_s)
        first, stop = max(offset, 0), min(offset + len(entry.metered_kw), slots)
        if entry.slot_minutes != slot_minutes or misfit or first >= stop:
            continue
        for row, given in zip(values, (entry.metered_kw, entry.buy, entry.sell, entry.shared_charge), strict=True):
            if given is not None:
                part = given[first - offset : stop - offset]
                np.copyto(row[first:stop], part, where=np.isfinite(part))
    return Meter(*values)


def with_planned_prices(meter: Meter, terms: Terms, markets: Iterable[Pinned]) -> Meter:
    """Where readings came without prices, those of the latest market hold."""
    prices = np.full((3, terms.slots), np.nan)
    prices[2] = 0
    for pinned in markets:
        home, (ours, theirs) = pinned.home, covered_by(terms, pinned.roster.terms)
        if np.isnan(home.buy).any():  # a market recalled from the peers
            continue
        if terms.sharing and home.estimated_from is not None:  # on a guess, a delivery could be at a loss
            ours, theirs = ours[theirs < home.estimated_from], theirs[theirs < home.estimated_from]
        prices[0, ours], prices[1, ours] = home.buy[theirs], home.sell[theirs]
        prices[2, ours] = 0 if home.shared_charge is None else home.shared_charge[theirs]
    given = np.array(meter[1:])
    return Meter(meter.metered_kw, *np.where(np.isnan(given), prices, given))
