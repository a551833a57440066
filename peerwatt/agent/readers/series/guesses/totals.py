"""Whether values are a running total, and which of its readings are faults."""

import numpy as np

from peerwatt.arrays import Floats, Mask

_LIFETIME_KWH = 100  # more than a total that is reset daily gains between two readings


def rises_steadily(values: Floats) -> bool:
    """For values in time order. A total may be reset now and then, but does not otherwise fall."""
    rises, resets, falls = _course(values[~lone_peaks(values)])
    return rises >= max(3, 8 * resets) and not falls


def falls_often(values: Floats) -> bool:
    rises, _, falls = _course(values)
    return falls >= 3 and falls > rises / 3


def _course(values: Floats) -> tuple[int, int, int]:
    """How often the values rise, go to near zero, and fall otherwise."""
    before, after = values[:-1], values[1:]
    resets = int(((after < before) & (after <= 0.1 * before)).sum())
    return int((after > before).sum()), resets, int((after < before).sum()) - resets


def lone_peaks(values: Floats) -> Mask:
    """Readings well above two neighbours that agree with each other."""
    before, after, peaks = values[:-2], values[2:], np.zeros(len(values), bool)
    peaks[1:-1] = (before <= after) & (0.99 * after < before) & (0.99 * values[1:-1] > after)
    return peaks


def dropouts(values: Floats) -> Mask:
    """Readings below a total that then resumes: one alone, or a run of them if that cannot be a reset."""
    changed = np.diff(values, prepend=np.nan) != 0
    levels, lengths = values[changed], np.diff(np.flatnonzero(changed), append=len(values))
    trusted = (lengths[1:-1] == 1) | (levels[:-2] > _LIFETIME_KWH)
    dropout = np.zeros(len(levels), bool)
    dropout[1:-1] = trusted & (levels[1:-1] < levels[:-2]) & (levels[2:] >= levels[:-2])
    return dropout.repeat(lengths)
