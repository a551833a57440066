"""Whether stamps that nothing calls ends are ends all the same."""

import numpy as np

from peerwatt.agent.readers.series.guesses.steps import usual_step
from peerwatt.agent.readers.series.stamps import DAY, HOUR
from peerwatt.arrays import Floats


def midnight_closes_its_day(wall: Floats) -> bool:
    """Whether each 00:00 follows the last time of its own date, as where it is written for 24:00."""
    wall = wall[~np.isnan(wall)]
    wall = wall[np.append(True, wall[1:] != wall[:-1])]
    rising = np.mean(np.diff(wall) > 0) if len(wall) > 12 else 0.5
    wall = wall[::-1] if rising < 0.5 else wall
    midnights = np.flatnonzero(wall % DAY == 0)
    if 0.1 < rising < 0.9 or not midnights.size or not midnights[0]:
        return False
    return bool((wall[midnights - 1] - wall[midnights] == (wall % DAY).max()).all())


def ends_in_disguise(wall: Floats, is_energy: bool) -> tuple[bool, float] | None:
    """For stamps like 00:14, 00:29, or that close at midnight: whether to read ends, and the seconds that they lack."""
    if len(times := np.unique(wall)) < 12 or (step := usual_step(times)) is None or not 300 <= step <= HOUR:
        return None
    if ((times + 60) % step == 0).all():
        return True, 60
    if times[-1] % DAY == 0 and times[0] % DAY in ((step, 0) if is_energy else (step,)):
        # An hour's shift is also what a day in UTC looks like in local time.
        return bool(times[0] % DAY) and step < HOUR, 0
    return None
