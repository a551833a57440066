"""Series written in place in home.toml: a constant, or a value for each time of day."""

import numpy as np

from peerwatt.agent.readers.series.series import Series
from peerwatt.agent.readers.series.source import Source
from peerwatt.agent.readers.series.stamps import DAY
from peerwatt.agent.readers.toml import Table, time_of_day

TARIFF_KEYS = ("daily", "weekdays", "weekends")
_WEEKEND = (2, 3)  # the week is counted from 1 January 1970, a Thursday


def constant(table: Table, key: str, source: Source) -> Series:
    return _repeating(source, {0: _level(table, key, source)}, DAY, "a constant")


def time_of_use(table: Table, source: Source, key: str | None = None) -> Series:
    """From a table of TARIFF_KEYS, or from the times of day under `key`."""
    if key is not None:
        return _repeating(source, _day(table, key, source), DAY, "added by time of day")
    table.allow(*TARIFF_KEYS)
    if "daily" in table:
        for days in ("weekdays", "weekends"):
            if days in table:
                table.complain(days, "cannot be given together with daily. Keep daily, or weekdays and weekends.")
        return _repeating(source, _day(table, "daily", source), DAY, "by time of day")
    weekday, weekend = _day(table, "weekdays", source), _day(table, "weekends", source)
    week = {
        DAY * day + second: level
        for day in range(7)
        for second, level in (weekend if day in _WEEKEND else weekday).items()
    }
    return _repeating(source, week, 7 * DAY, "by time of day and day of the week")


def _day(table: Table, key: str, source: Source) -> dict[int, float]:
    """Each level by the second at which it begins. The day's last level also holds from midnight until its first."""
    if not isinstance(table.values.get(key), dict):
        return {0: _level(table, key, source)}
    times, levels = table.table(key), {}
    for text in times.values:
        if (clock := time_of_day(text)) is None:
            times.complain(text, 'is no time of day. Give the time at which each value begins, such as "07:00" = 30.')
        elif (second := 3600 * clock.hour + 60 * clock.minute + clock.second) in levels:
            times.complain(text, "repeats a time. Keep one.")
        else:
            levels[second] = _level(times, text, source)
    if not times.values:
        table.complain(key, 'is empty. Write it like { "07:00" = 30, "23:00" = 18 }.')
    return {0: levels[max(levels)] if levels else 0.0} | levels


def _level(table: Table, key: str, source: Source) -> float:
    return table.number(key, None, source.nature.least, source.nature.most)


def _repeating(source: Source, levels: dict[int, float], period: int, how: str) -> Series:
    starts, values = np.array(sorted(levels.items()), dtype=float).T
    return Series(source, starts, np.append(starts[1:], period), values, (0, period), period=period, how=how)
