"""Whether stamps that nothing calls ends are ends all the same."""

import re

import numpy as np

from peerwatt.agent.readers.series import vocabulary
from peerwatt.agent.readers.series.guesses.steps import usual_step
from peerwatt.agent.readers.series.numbers import parse_numbers, proven_marks
from peerwatt.agent.readers.series.sheet import Column, Sheet
from peerwatt.agent.readers.series.stamps import DAY, HOUR
from peerwatt.arrays import Floats, Ints

_PROOF_ROWS = 200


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


def total_led_up_to(sheet: Sheet, rows: Ints, wall: Floats, values: Floats) -> Column | None:
    """A running total that rises by each value up to that value's row, and not from that row on."""
    order = np.argsort(wall)[:_PROOF_ROWS]
    for column in sheet.columns:
        if column.shape == "number" and len(order) > 12 and re.search(vocabulary.REGISTER, column.phrase):
            cells = [column.text(row) for row in rows[order]]
            rises = np.diff(parse_numbers(cells, max(proven_marks(cells), default=".")))
            own, earlier = (np.isclose(rises, values[it], 0.01, 0.002).mean() for it in (order[1:], order[:-1]))
            if own > 0.9 > earlier:
                return column
    return None
