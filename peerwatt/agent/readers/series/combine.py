"""Several series as one: added up, or joined in time."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from peerwatt.agent.readers.series.series import Remark, Series
from peerwatt.agent.readers.series.stamps import HOUR
from peerwatt.arrays import Floats


def added(parts: list[Series]) -> Series:
    """Where one has nothing, it counts as 0 if another has a value. The source's `add` counts once."""
    edges, values = _on_common_edges(parts)
    counts, add = (~np.isnan(values)).sum(axis=0), parts[0].source.add
    return _merged(parts, edges, np.where(counts > 0, np.nansum(values, axis=0) - add * (counts - 1), np.nan), [])


def joined(files: list[Series]) -> Series:
    """Where they overlap, the later in the list holds."""
    ordered = sorted((it for it in files if it.totals is not None), key=lambda it: it.span)
    bridges = [bridge for pair in pairwise(ordered) if (bridge := _bridge(*pair))]
    edges, values = _on_common_edges(bridges + files)
    latest = len(values) - 1 - (~np.isnan(values))[::-1].argmax(axis=0)
    chosen = values[latest, np.arange(len(latest))]
    differing = np.flatnonzero((np.abs(values - chosen) > 1e-9).any(axis=0))

    def describe(index: int) -> str:
        path = (bridges + files)[latest[differing[index]]].source.path
        return f"{path}: a reading differs from that of an earlier file for the same time, and replaces it."

    return _merged(
        files, edges, chosen, [Remark(edges[differing], edges[differing + 1], describe, False)] * bool(differing.size)
    )


def _bridge(before: Series, after: Series) -> Series | None:
    """The rise of a running total from the last reading of one file to the first of the next."""
    assert before.totals is not None and after.totals is not None
    (start, low), (end, high) = before.totals[:, 1], after.totals[:, 0]
    if not (0 < end - start <= 1.5 * (before.step or HOUR) and low <= high):
        return None
    power = (high - low) * HOUR / (end - start) * before.source.scale + before.source.add
    return replace(before, starts=np.array([start]), ends=np.array([end]), values=np.array([power]))


def _on_common_edges(parts: list[Series]) -> tuple[Floats, Floats]:
    """A row for each part, with NaN where it has nothing."""
    edges = np.unique(np.concatenate([times for part in parts for times in (part.starts, part.ends)]))
    values = np.full((len(parts), max(len(edges) - 1, 0)), np.nan)
    for row, part in zip(values, parts, strict=True):
        if part.values.size:
            at = part.starts.searchsorted(edges[:-1], "right") - 1
            row[:] = np.where((at >= 0) & (part.ends[at] > edges[:-1]), part.values[at], np.nan)
    return edges, values


def _merged(parts: list[Series], edges: Floats, values: Floats, remarks: list[Remark]) -> Series:
    known, pauses = ~np.isnan(values), [part.pauses for part in parts if part.pauses is not None]
    return replace(
        parts[0],
        starts=edges[:-1][known],
        ends=edges[1:][known],
        values=values[known],
        span=(min(part.span[0] for part in parts), max(part.span[1] for part in parts)),
        remarks=[remark for part in parts for remark in part.remarks] + remarks,
        pauses=np.concatenate(pauses, axis=1) if pauses else None,
        totals=None,
    )
