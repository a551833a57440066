"""Between wall-clock time and real time, both in seconds since 1970."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.readers.series.stamps import DAY
from peerwatt.arrays import Floats, Ints, Mask

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True, eq=False)
class Placed:
    """Rows placed in real time, with what a clock change did to each."""

    instant: Floats
    skipped: Mask  # its time does not exist
    unordered: Mask  # it shares a repeated time with another row, and nothing says which came first
    repeat_after: Floats  # seconds until its time recurs, if the file lists the repeated hour only once; else 0


def utc_offsets(wall: Floats, zone: ZoneInfo) -> Floats:
    """Two rows: the offset before and after the clock change that a time falls in, which mostly are the same."""

    def look_up(seconds: Floats) -> Floats:
        moments = [_EPOCH.replace(tzinfo=zone) + timedelta(seconds=second) for second in seconds.tolist()]
        offsets = [[it.replace(fold=fold).utcoffset() or timedelta() for it in moments] for fold in (0, 1)]
        return np.array([[offset.total_seconds() for offset in row] for row in offsets])

    days, day_of = np.unique(wall // DAY, return_inverse=True)
    offsets = look_up(DAY * days - DAY / 2)
    changing = (offsets != look_up(DAY * days + 1.5 * DAY)).any(axis=0)[day_of]
    offsets = offsets[:, day_of]
    offsets[:, changing] = look_up(wall[changing])
    return offsets


def first_instants(wall: Floats, zone: ZoneInfo) -> Floats:
    """A repeated time is taken on its first pass, and a skipped one an hour later."""
    instants: Floats = wall - utc_offsets(wall, zone)[0]
    return instants


def wall_clock(instants: Floats, zone: ZoneInfo) -> Floats:
    offsets = [datetime.fromtimestamp(instant, zone).utcoffset() or timedelta() for instant in instants.tolist()]
    return instants + np.fromiter((offset.total_seconds() for offset in offsets), np.float64)


def shown(instant: float, zone: str) -> str:
    return datetime.fromtimestamp(round(instant), ZoneInfo(zone)).isoformat(" ", "minutes")


def place(wall: Floats, offset: Floats, zone: ZoneInfo, are_ends: bool) -> Placed:
    """The rows are one series in the file's order, which tells the two passes through a repeated hour apart."""
    placed = Placed(wall - offset, np.zeros(len(wall), bool), np.zeros(len(wall), bool), np.zeros(len(wall)))
    naive = np.isnan(offset)
    if not naive.any():
        return placed
    before, after = np.where(naive, _offsets_of_ends(wall, zone) if are_ends else utc_offsets(wall, zone), offset)
    placed.instant[:] = wall - before
    placed.skipped[:] = before < after
    repeated = before > after
    for day in np.unique(wall[repeated] // DAY):
        today = wall // DAY == day
        rows, ordered = _in_time_order(wall, np.flatnonzero(repeated & today), wall[today & ~repeated])
        second_pass = wall[rows] <= np.maximum.accumulate(np.append(-np.inf, wall[rows][:-1]))
        placed.instant[rows] = wall[rows] - np.where(second_pass, after[rows], before[rows])
        placed.unordered[rows] = not ordered and second_pass.any()
        if not second_pass.any() and wall.min() < wall[rows].min() and wall[rows].max() < wall.max():
            placed.repeat_after[rows] = before[rows] - after[rows]
    return placed


def _offsets_of_ends(wall: Floats, zone: ZoneInfo) -> Floats:
    """The first pass through a repeated hour ends at 02:00 by the new clock, or at 03:00 by the old one."""
    at, just_before = utc_offsets(wall, zone), utc_offsets(wall - 1, zone)
    by_new, by_old = at[0] > at[1], just_before[0] > just_before[1]
    return np.where(by_new | by_old, just_before, at) if by_old.sum() > by_new.sum() else at


def _in_time_order(wall: Floats, rows: Ints, rest_of_day: Floats) -> tuple[Ints, bool]:
    steps = np.diff(rest_of_day)
    if (steps >= 0).all():
        return rows, True
    if (steps <= 0).all():
        return rows[::-1], True
    return rows[np.argsort(wall[rows], kind="stable")], False
