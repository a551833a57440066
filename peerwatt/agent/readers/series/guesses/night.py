"""PV forecasts and inverters that list only the hours of daylight."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.readers.series.clock import first_instants, wall_clock
from peerwatt.agent.readers.series.series import Series
from peerwatt.agent.readers.series.stamps import DAY, HOUR

_DUSK, _DAWN = 15 * HOUR, 10 * HOUR  # the earliest and the latest, by the wall clock
_TWILIGHT = 0.15  # of the peak


def with_nights(series: Series, zone: ZoneInfo) -> Series:
    """Zero from a dim evening to a dim morning, and between the file's edges and midnight."""
    if not series.values.size or series.period:
        return series
    starts, ends, dim = series.starts, series.ends, series.values <= _TWILIGHT * series.values.max()
    gaps = np.flatnonzero(starts[1:] - ends[:-1] > 60 * series.source.max_gap_minutes)
    before, after = np.append(gaps, -1), np.append(0, gaps + 1)
    dusk, dawn = wall_clock(ends[before], zone), wall_clock(starts[after], zone)
    sets, rises = dim[before] & (dusk % DAY >= _DUSK), dim[after] & (dawn % DAY <= _DAWN) & (dawn % DAY > 2 * HOUR)
    dark = np.concatenate([rises[:1], sets[:-1] & rises[1:] & (dawn[1:] - dusk[:-1] < DAY), sets[-1:]])
    first, last = first_instants(DAY * np.array([dawn[0] // DAY, dusk[-1] // DAY + 1]), zone)
    opens, closes = np.append(first, ends[before])[dark], np.append(starts[after], last)[dark]
    at = starts.searchsorted(opens)
    starts, ends = np.insert(starts, at, opens), np.insert(ends, at, closes)
    span = min(series.span[0], starts[0]), max(series.span[1], ends[-1])
    return replace(series, starts=starts, ends=ends, values=np.insert(series.values, at, series.source.add), span=span)
