"""How long each reading lasts, where a file gives only one time per row."""

import numpy as np

from peerwatt.agent.readers.series.stamps import DAY
from peerwatt.arrays import Floats, Mask

_RUN = 4  # this many equal steps in a row are a resolution of their own, and fewer are gaps


def usual_step(times: Floats) -> float | None:
    """The commonest distance between sorted, distinct times. None if they keep to no grid."""
    distances = np.diff(times)
    sizes, counts = np.unique(distances, return_counts=True)
    step, count = float(sizes[counts.argmax()]), counts.max()
    on_grid = (distances % step == 0) | _in_runs(distances)
    if on_grid.mean() < 0.6 or (count < 0.3 * len(distances) and len(distances) > 3 * _RUN):
        return None
    return step if DAY % step == 0 or step % DAY == 0 or count > 1 else None


def local_steps(times: Floats, step: float) -> Floats:
    """For each time, the resolution of its part of the file: prices went from hours to quarters, for one."""
    distances = np.diff(times)
    settled = np.append(_in_runs(distances) & ((distances <= 3600) | (distances == step)), False)
    if not settled.any():
        return np.full(len(times), step)
    latest = np.maximum.accumulate(np.where(settled, np.arange(len(times)), settled.argmax()))
    return distances[latest]


def _in_runs(distances: Floats) -> Mask:
    run = np.cumsum(np.append(0, distances[1:] != distances[:-1]))
    in_run: Mask = np.bincount(run)[run] >= _RUN
    return in_run


def without_jitter(wall: Floats) -> Floats:
    """A logger that runs every few minutes stamps its rows a few seconds late."""
    if not (wall % 60).any() or (wall % 60 == 1).all():  # some publishers begin each interval at 00:00:01
        return wall - wall % 60
    rounded: Floats = 60 * np.round(wall / 60)
    times = np.unique(rounded)
    regular = len(times) == len(np.unique(wall)) and len(times) > 1 and usual_step(times) is not None
    return rounded if regular else wall
