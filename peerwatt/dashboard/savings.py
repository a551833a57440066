"""Savings by day and month. A day costs a reading of all its markets, so a long history fills in over some visits."""

import math
import time
from collections.abc import Hashable, Iterable
from datetime import date, timedelta
from functools import partial
from typing import NamedTuple

from peerwatt.agent.delivery.days import local_day, midnight
from peerwatt.agent.delivery.saving import DaySaving, day_savings
from peerwatt.agent.ledger import Ledger, moment
from peerwatt.dashboard.cache import Cache

_MOST_DAYS = 3660
_OLDER_S = 3600.0  # a late peer or an operator's file may still settle a past day


class Total(NamedTuple):
    saving: float
    realised: float
    days: int


class Savings(NamedTuple):
    days: dict[date, DaySaving]  # in order, with those that are only planned ahead
    unread: frozenset[date]
    today: date

    def total(self, month: date | None = None) -> Total | None:
        """Up to today, as the agent counts. None while one of its days is unread."""

        def counted(days: Iterable[date]) -> list[date]:
            return [day for day in days if day <= self.today and month in (None, day.replace(day=1))]

        if counted(self.unread):
            return None
        days = [self.days[day] for day in counted(self.days)]
        return Total(math.fsum(day.saving for day in days), math.fsum(day.realised for day in days), len(days))

    def on(self, day: date) -> Total | None:
        return Total(found.saving, found.realised, 1) if (found := self.days.get(day)) else None

    def within(self, month: date) -> list[DaySaving]:
        return [saving for day, saving in self.days.items() if day.replace(day=1) == month]

    def months(self) -> list[date]:
        return sorted({day.replace(day=1) for day in (*self.days, *self.unread)}, reverse=True)


class SavingsReader:
    def __init__(self, budget_s: float) -> None:
        self._budget_s = budget_s
        self._cache: Cache[date, DaySaving | None] = Cache(2 * _MOST_DAYS)

    def read(
        self, ledger: Ledger, version: Hashable, timezone: str, span: tuple[date, date], today: date, shown: date
    ) -> Savings:
        """The last two days come first, then what was never read, beginning with the month of `shown`."""
        (first, last), cache, yesterday = span, self._cache, today - timedelta(1)
        days = [last - timedelta(back) for back in range(min((last - first).days + 1, _MOST_DAYS))]
        queue = sorted(
            days, key=lambda day: (day < yesterday, day in cache, day.replace(day=1) != shown.replace(day=1))
        )
        stop_at, has_advanced = time.monotonic() + self._budget_s, False
        for day in queue:
            is_recent = day >= yesterday
            if has_advanced and time.monotonic() >= stop_at:
                break
            cache.get(day, version, 0 if is_recent else _OLDER_S, partial(_day_saving, ledger, day, timezone))
            has_advanced = not is_recent
        known = {day: saving for day in reversed(days) if day in cache and (saving := cache[day])}
        return Savings(known, frozenset(day for day in days if day not in cache), today)


def _day_saving(ledger: Ledger, day: date, timezone: str) -> DaySaving | None:
    if found := day_savings(ledger, day, day):
        return found[0]
    # Version 1 kept only each market's planned saving, and counted it on the day of its start.
    entries = ledger.markets(moment(midnight(day, timezone)), moment(midnight(day + timedelta(1), timezone)))
    results = (ledger.result(it.market_id) for it in entries if local_day(it.start.timestamp(), timezone) == day)
    planned = [float(result["saving"]) for result in results if result]
    return DaySaving(day, math.fsum(planned), math.fsum(planned), 0.0, 0.0) if planned else None
