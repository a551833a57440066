"""A quantity over time, with gaps where nothing is known."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from peerwatt.arrays import Floats, Mask

_SLACK_S = 1e-3


@dataclass(frozen=True, eq=False)
class Track:
    """Sorted intervals that do not overlap, in seconds since 1970, each with its mean."""

    starts: Floats
    ends: Floats
    values: Floats

    @staticmethod
    def of(rows: Iterable[Sequence[float]]) -> "Track":
        """From (start, end, value) in any order. An interval gives way to the next, and one with no value is a gap."""
        table = np.array(list(rows), dtype=float).reshape(-1, 3)
        starts, ends, values = table[np.argsort(table[:, 0], kind="stable")].T
        ends = np.minimum(ends, np.append(starts[1:], np.inf)[: ends.size])
        return Track(starts, ends, values).where((ends > starts) & np.isfinite(values))

    def __bool__(self) -> bool:
        return bool(self.values.size)

    @property
    def end(self) -> float:
        return float(self.ends[-1]) if self else -np.inf

    def where(self, kept: Mask) -> "Track":
        return Track(self.starts[kept], self.ends[kept], self.values[kept])

    def between(self, start: float, end: float) -> "Track":
        starts, ends = np.maximum(self.starts, start), np.minimum(self.ends, end)
        return Track(starts, ends, self.values).where(ends > starts)

    def rows(self) -> Floats:
        return np.column_stack([self.starts, self.ends, self.values])

    def overlaid(self, newer: "Track") -> "Track":
        """`newer` replaces everything from its start to its end."""
        if not newer:
            return self
        parts = (self.between(-np.inf, newer.starts[0]), newer, self.between(newer.end, np.inf))
        return Track(*np.concatenate([part.rows() for part in parts]).T)

    def means(self, edges: Floats) -> Floats:
        """Between each two edges, or NaN unless all of that time is known."""
        near, lengths = self.between(edges[0], edges[-1]), np.diff(edges)
        if not near:
            return np.full(lengths.size, np.nan)
        index = np.maximum(near.starts.searchsorted(edges, "right") - 1, 0)
        widths = near.ends - near.starts
        inside = np.clip(edges - near.starts[index], 0, widths[index])
        known_s, area = (
            np.diff(np.append(0, np.cumsum(height * widths))[index] + height[index] * inside)
            for height in (np.ones(widths.size), near.values)
        )
        # Rounded, so that two prices that are equal at their source stay equal.
        return np.where(known_s >= lengths - _SLACK_S, (area / lengths).round(9), np.nan)


NOTHING = Track.of([])


def added(tracks: Sequence[Track]) -> Track:
    """Known wherever one of them is."""
    edges = np.unique(np.concatenate([np.empty(0), *(times for it in tracks for times in (it.starts, it.ends))]))
    if not edges.size:
        return NOTHING
    means = np.array([track.means(edges) for track in tracks])
    return Track(edges[:-1], edges[1:], np.nansum(means, axis=0)).where(np.isfinite(means).any(axis=0))
