"""Whether values are a running total, and which of its readings are faults."""

import numpy as np

from peerwatt.arrays import Floats, Mask

_LIFETIME_KWH = 100  # more than a total that is reset daily gains between two readings


def rises_steadily(values: Floats) -> bool:
    """For values in time order. A total may be reset now and then, but does not otherwise fall."""
    values = values[np.isfinite(values)]
    values = values[~lone_peaks(values)]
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
