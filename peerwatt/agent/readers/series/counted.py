"""Days whose hours or half hours are numbered instead of stamped."""

from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.readers.series.clock import first_instants
from peerwatt.agent.readers.series.stamps import DAY
from peerwatt.arrays import Floats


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
