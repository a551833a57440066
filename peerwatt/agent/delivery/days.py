"""The local day, by which deliveries are kept, and the markets that touch it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from itertools import islice
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.ledger import Ledger, MarketEntry, Pinned, moment
from peerwatt.agent.model.terms import Terms
from peerwatt.arrays import Floats, Ints

DAY_S = 86_400.0
LONGEST_DAY_S = 26 * 3600.0
NEARBY_S = 64 * DAY_S  # how far from its last market an absent home still knows the community's terms
_MOST_NEARBY = 200


def midnight(day: date, timezone: str) -> float:
    return datetime.combine(day, time(), ZoneInfo(timezone)).timestamp()


def local_day(at: float, timezone: str) -> date:
    return datetime.fromtimestamp(at, ZoneInfo(timezone)).date()


def day_bounds(at: float, timezone: str) -> tuple[float, float]:
    day = local_day(at, timezone)
    return midnight(day, timezone), midnight(day + timedelta(days=1), timezone)


def slot_edges(terms: Terms) -> Floats:
    return terms.start.timestamp() + 60.0 * terms.slot_minutes * np.arange(terms.slots + 1, dtype=float)


def end_at(terms: Terms) -> float:
    return terms.start.timestamp() + 60.0 * terms.slot_minutes * terms.slots


def deadline_at(day: Terms) -> float:
    return end_at(day) + DAY_S * day.sharing.deadline_days if day.sharing else math.inf


def covered(terms: Terms, start_at: float, slot_minutes: int, slots: int) -> tuple[Ints, Ints]:
    """The slots of `terms` whose middle lies in these other slots, and in which one."""
    middles = terms.start.timestamp() - start_at + 60.0 * terms.slot_minutes * (np.arange(terms.slots) + 0.5)
    theirs = (middles // (60 * slot_minutes)).astype(np.int64)
    ours = np.flatnonzero((theirs >= 0) & (theirs < slots))
    return ours, theirs[ours]


def covered_by(terms: Terms, market: Terms) -> tuple[Ints, Ints]:
    return covered(terms, market.start.timestamp(), market.slot_minutes, market.slots)


def markets_between(ledger: Ledger, since: float, until: float) -> Iterator[tuple[MarketEntry, Pinned]]:
    """Later ones come last."""
    for entry in ledger.markets(moment(since), moment(until)):
        if pinned := ledger.pinned(entry.market_id):
            yield entry, pinned


def markets_near(ledger: Ledger, at: float) -> Iterator[Pinned]:
    """The nearest first."""
    for span in (DAY_S, NEARBY_S):
        entries = ledger.markets(moment(at - span), moment(at + span))
        entries.sort(key=lambda entry: max(entry.start.timestamp() - at, at - entry.end.timestamp()))
        yield from filter(None, (ledger.pinned(entry.market_id) for entry in islice(entries, _MOST_NEARBY)))


def day_at(ledger: Ledger, at: float, not_before: float = -math.inf) -> Terms | None:
    """The slots that start on a moment's local day, with the terms of its first market, or else of the nearest."""
    if (nearest := next(markets_near(ledger, at), None)) is None:
        return None
    terms = nearest.roster.terms
    since, until = day_bounds(at, terms.timezone)
    for number, (_, pinned) in enumerate(markets_between(ledger, since, until)):
        if number == 0 or pinned.roster.terms.sharing:
            terms = pinned.roster.terms
        if terms.sharing:
            break
    origin, slot_s = terms.start.timestamp(), 60 * terms.slot_minutes
    first, stop = (math.ceil((edge - origin) / slot_s) for edge in (max(since, not_before), until))
    start = moment(origin + first * slot_s)
    return replace(terms, start=start, slots=stop - first, timezone=nearest.roster.terms.timezone)
