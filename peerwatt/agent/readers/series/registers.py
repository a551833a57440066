"""Meters that show a running total."""

import numpy as np

from peerwatt.agent.readers.series.intervals import Intervals
from peerwatt.agent.readers.series.stamps import HOUR
from peerwatt.arrays import Floats

_RESTING_KW = 0.005


def rises_steadily(values: Floats) -> bool:
    """For values in time order. A total may be reset now and then, but does not otherwise fall."""
    values = values[np.isfinite(values)]
    changes = np.diff(values)
    falls = changes < 0
    rises = int((changes > 0).sum())
    return rises >= 3 and falls.sum() <= rises / 8 and not (values[1:][falls] > 0.1 * values[:-1][falls]).any()


def falls_often(values: Floats) -> bool:
    """Other than by a reset or a dropout, which go to near zero."""
    values = values[np.isfinite(values)]
    changes = np.diff(values)
    falls = int(((changes < 0) & (values[1:] > 0.1 * values[:-1])).sum())
    return falls >= 3 and falls > (changes > 0).sum() / 3


def take_differences(readings: Intervals) -> None:
    """Turns readings of a total, in kWh, into the energy between each and the next."""
    values = readings.values
    dropout = np.zeros(len(values), bool)
    dropout[1:-1] = (values[1:-1] < values[:-2]) & (values[2:] >= values[:-2])
    readings.keep(~dropout)
    before, after, times = readings.values[:-1], readings.values[1:], readings.starts
    readings.keep(np.arange(len(before)))
    readings.ends = times[1:]
    readings.values = np.where(after < 0.1 * before, after, after - before)  # a reset starts again from zero
    lengths = readings.ends - readings.starts
    usual = float(np.median(lengths)) if len(lengths) else HOUR
    # Over a pause the energy is known, but not when it flowed; unless there was next to none.
    paused = (lengths > max(1.5 * usual, HOUR)) & (readings.values > _RESTING_KW * np.minimum(lengths / HOUR, 24))
    too_long = paused & (lengths > usual + 60 * readings.source.max_gap_minutes)
    readings.note(paused & ~too_long, "is followed by a gap, over which the rise is spread evenly.", fatal=False)
    readings.keep(~too_long & (readings.values >= 0))
    readings.span = (readings.span[0], readings.span[1] - 1)
    readings.step = usual if len(lengths) and np.mean(lengths == usual) > 0.6 else None
