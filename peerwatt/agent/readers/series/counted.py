"""Days whose hours or half hours are numbered instead of stamped."""

import re
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.readers.series.clock import first_instants
from peerwatt.agent.readers.series.sheet import Column
from peerwatt.agent.readers.series.stamps import DAY
from peerwatt.arrays import Floats

_COUNT = re.compile(r"(?:HE? ?)?([0-9]{1,5})(?:[.,]0+)?|([0-9]{1,2}) ?h? ?[-–] ?([0-9]{1,2}) ?h?").fullmatch


def is_counter(column: Column) -> bool:
    return any(it and int(it[1] or 0) <= 300 for it in map(_COUNT, column.sample[:2]))


def is_hour_range(column: Column) -> bool:
    """Such as 00-01."""
    ranges = [_COUNT(text) for text in column.sample[:2]]
    return bool(ranges) and all(it and it[2] and (int(it[3]) - int(it[2])) % 24 == 1 for it in ranges)


def counts(column: Column) -> Floats:
    """Each row's whole number, or the first of its range."""
    return np.array([int(it[1] or it[2]) if (it := _COUNT(text)) else np.nan for text in column.texts])[column.codes]


def counted_times(days: Floats, index: Floats, step: float, zone: ZoneInfo) -> tuple[Floats, Floats]:
    """Wall-clock starts and offsets for the intervals with this index in their day; NaN where a day has no such.

    Publishers differ in which numbers they skip or add when the clocks change, but not in how many there are.
    """
    wall, offset = DAY * days + step * index, np.full(len(days), np.nan)
    wall[(index < 0) | (index >= DAY / step)] = np.nan
    midnights = DAY * np.unique(days[~np.isnan(days)])
    opens = first_instants(midnights, zone)
    lengths = first_instants(midnights + DAY, zone) - opens
    for at in np.flatnonzero(lengths != DAY):
        rows = np.flatnonzero((DAY * days == midnights[at]) & (index >= 0) & (index < (DAY + 3600) / step))
        numbers, rank = np.unique(index[rows], return_inverse=True)
        whole = len(numbers) == lengths[at] / step
        if whole or (lengths[at] > DAY and (numbers >= DAY / step).any()):
            wall[rows] = midnights[at] + step * (rank if whole else index[rows])
            offset[rows] = midnights[at] - opens[at]
    return wall, offset
