"""The recent days' savings against never trading. A day costs a reading of all its markets, so they take turns."""

import time
from datetime import date, timedelta

from peerwatt.agent.delivery.saving import DaySaving, day_savings
from peerwatt.agent.ledger import Ledger

_RECENT_S = 60.0  # for today and yesterday
_OLDER_S = 3600.0  # a late peer or an operator's file may still settle those


class DailySavings:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._days: dict[date, tuple[float, DaySaving | None]] = {}  # with when each was read

    def read(self, day: date) -> DaySaving | None:
        saving = next(iter(day_savings(self._ledger, day, day)), None)
        self._days[day] = time.monotonic(), saving
        return saving

    def catch_up(self, today: date) -> None:
        """Reads at most one day."""
        days = [today - timedelta(back) for back in range(max(today.day, 2))]
        self._days = {day: self._days[day] for day in days if day in self._days}
        for back, day in enumerate(days):
            if day not in self._days or time.monotonic() - self._days[day][0] >= (_RECENT_S if back < 2 else _OLDER_S):
                self.read(day)
                return

    def sums(self, today: date) -> dict[str, float | None]:
        """Each is None while it has nothing to add up, or a day that is still to be read."""
        month = [today - timedelta(back) for back in range(today.day)]
        sums = {}
        for name, days in {"today": [today], "yesterday": [today - timedelta(1)], "month": month}.items():
            found = [it for day in days if (it := self._days[day][1])] if self._days.keys() >= set(days) else []
            realised = [it.realised for it in found if it.realised_share]
            sums[name] = round(sum(it.saving for it in found), 6) if found else None
            sums[f"realised_{name}"] = round(sum(realised), 6) if realised else None
        return sums
