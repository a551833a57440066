"""Which times a series can serve."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.readers.series.series import Series


def stretches(series: Series) -> list[tuple[float, float]]:
    """The periods between gaps that are too long to fill."""
    if not series.values.size:
        return []
    breaks = np.flatnonzero(series.starts[1:] - series.ends[:-1] > 60 * series.source.max_gap_minutes)
    starts, ends = series.starts[np.append(0, breaks + 1)], series.ends[np.append(breaks, -1)]
    return list(zip(starts.tolist(), ends.tolist(), strict=True))


def covers(series: Series, start: float, end: float) -> bool:
    return bool(series.period) or any(first <= start and end <= last for first, last in stretches(series))


def whole_days(series: Series, zone: str, opens: time, length: timedelta) -> list[date]:
    """The days on which the series covers `length` on the wall clock, from the time of day `opens`."""
    local, days = ZoneInfo(zone), []
    for start, end in stretches(series):
        first, last = (datetime.fromtimestamp(instant, local).replace(tzinfo=None) for instant in (start, end))
        day = first.date() + timedelta(days=first.time() > opens)
        count = (last - length - datetime.combine(day, opens)).days + 1
        days += [day + timedelta(days=later) for later in range(count)]
    return days
