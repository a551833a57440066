"""Meters that show a running total."""

import numpy as np

from peerwatt.agent.readers.series.guesses.totals import dropouts, lone_peaks
from peerwatt.agent.readers.series.intervals import Intervals
from peerwatt.agent.readers.series.stamps import HOUR

_RESTING_KW = 0.005


def take_differences(readings: Intervals) -> None:
    """Turns readings of a total, in kWh, into the energy between each and the next."""
    peaks = lone_peaks(readings.values)
    readings.note(peaks, "is above the running total that follows it, and is left out.", fatal=False)
    readings.keep(~peaks)
    readings.keep(~dropouts(readings.values))
    if readings.values.size:
        readings.totals = np.stack([readings.starts, readings.values])[:, [0, -1]]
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
    skips = (lengths > 1.5 * usual) & (readings.values > 0) & (not readings.on_change)
    readings.pauses = np.stack([readings.starts, readings.ends])[:, paused | skips]
    readings.keep(~too_long & (readings.values >= 0))
    readings.span = (readings.span[0], readings.span[1] - 1)
    readings.step = usual if len(lengths) and np.mean(lengths == usual) > 0.6 else None
