"""Meters that show a running total."""

import numpy as np

from peerwatt.agent.readers.series.intervals import Intervals
from peerwatt.agent.readers.series.stamps import HOUR
from peerwatt.arrays import Floats, Mask

_RESTING_KW = 0.005
_LIFETIME_KWH = 100  # more than a total that is reset daily gains between two readings


def rises_steadily(values: Floats) -> bool:
    """For values in time order. A total may be reset now and then, but does not otherwise fall."""
    values = values[np.isfinite(values)]
    values = values[~_lone_peaks(values)]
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
    peaks = _lone_peaks(readings.values)
    readings.note(peaks, "is above the running total that follows it, and is left out.", fatal=False)
    readings.keep(~peaks)
    readings.keep(~_dropouts(readings.values))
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
    skips = (lengths > 1.5 * usual) & (readings.values > 0) & (not readings.layout.on_change)
    readings.pauses = np.stack([readings.starts, readings.ends])[:, paused | skips]
    readings.keep(~too_long & (readings.values >= 0))
    readings.span = (readings.span[0], readings.span[1] - 1)
    readings.step = usual if len(lengths) and np.mean(lengths == usual) > 0.6 else None


def _lone_peaks(values: Floats) -> Mask:
    """Readings well above two neighbours that agree with each other."""
    before, after, peaks = values[:-2], values[2:], np.zeros(len(values), bool)
    peaks[1:-1] = (before <= after) & (0.99 * after < before) & (0.99 * values[1:-1] > after)
    return peaks


def _dropouts(values: Floats) -> Mask:
    """Readings below a total that then resumes: one alone, or a run of them if that cannot be a reset."""
    changed = np.diff(values, prepend=np.nan) != 0
    levels, lengths = values[changed], np.diff(np.flatnonzero(changed), append=len(values))
    trusted = (lengths[1:-1] == 1) | (levels[:-2] > _LIFETIME_KWH)
    dropout = np.zeros(len(levels), bool)
    dropout[1:-1] = trusted & (levels[1:-1] < levels[:-2]) & (levels[2:] >= levels[:-2])
    return dropout.repeat(lengths)
