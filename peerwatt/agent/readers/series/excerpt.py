"""Keeping only what is needed of a long table: its beginning shows which columns and rows those are."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.readers.rows import trimmed, words
from peerwatt.agent.readers.series.guesses.date_order import ORDERS
from peerwatt.agent.readers.series.guesses.time_columns import time_columns
from peerwatt.agent.readers.series.kinds import KINDS
from peerwatt.agent.readers.series.layouts import Layout, named, recognise
from peerwatt.agent.readers.series.selection import key_columns, matching_columns, value_columns
from peerwatt.agent.readers.series.shapes.melt import clock_columns
from peerwatt.agent.readers.series.sheet import Batch, Column, Encoder, Sheet, Table
from peerwatt.agent.readers.series.source import Context, Source, each
from peerwatt.agent.readers.series.stamps import DAY, EPOCH, day_of
from peerwatt.agent.readers.series.zones import ZONE_COLUMN
from peerwatt.errors import InputError
from peerwatt.limits import MAX_COLUMNS

WHOLE_CELLS = 250_000  # a table up to this size is kept whole, and of a larger one this much
_NARROW = 8  # so few columns are all kept, which saves reading the file again for each of its series
_MARGIN_DAYS = 2  # for zones, and for the readings that a gap is filled from
_BATCH_ROWS = 500


def excerpt(table: Table, source: Source, context: Context) -> tuple[Sheet, set[str]]:
    """The sheet, and the settings of `source` by which something was left out of it."""
    if len(table.names) > MAX_COLUMNS:
        raise InputError(
            f"{source.path}: {len(table.names):,} columns are above the limit of {MAX_COLUMNS:,}. Remove some."
        )
    encoder, batches, narrowed_by = Encoder(source.path, table), table.batches, set()
    for batch in batches:
        encoder.add(batch)
        if len(encoder.lines) * len(table.names) > WHOLE_CELLS:
            head = encoder.sheet()
            with suppress(InputError):  # reading the sheet reports it
                layout = recognise(head, source)
                timed = replace(source, time_column=source.time_column or layout.time_column)
                times = [column for part in time_columns(head, timed) for column in part]
                for column in _unneeded(head, times, layout, source):
                    encoder.coders[head.columns.index(column)].drop()
                    narrowed_by |= {"column", "kind"}
                for name, wanted in source.where.items():
                    if found := [at for at, it in enumerate(head.columns) if it.words == words(name)]:
                        batches = _rows_with(batches, found[0], each(wanted))
                        narrowed_by.add("where")
                if context.span and (dated := [column for column in times if column.shape != "clock"]):
                    batches = _rows_near(batches, head.columns.index(dated[0]), _needed_days(source, context))
                    narrowed_by |= {"day", "year"}
            break
    for batch in batches:
        encoder.add(batch)
    return _with_blocks(encoder.sheet()), narrowed_by


def _unneeded(head: Sheet, times: list[Column], layout: Layout, source: Source) -> list[Column]:
    if len(head.columns) <= _NARROW or clock_columns(head):
        return []
    values = value_columns(head, [*times, *key_columns(head, layout, source)])
    kinds = () if source.column else KINDS
    sources = [source, *(replace(source, kind=kind, shared=True) for kind in kinds)]
    sources += [replace(source, kind="price")] * (source.option == "")  # `check` finds out the kind later
    needed: set[Column | None] = {column for it in sources for column in matching_columns(values, layout, it)}
    needed |= {right for left, right in zip(head.columns, head.columns[1:], strict=False) if left in needed}
    labels = [ZONE_COLUMN, layout.superseded, *layout.cells, *(name for it in layout.entries() for name in it.where)]
    needed |= {named(values, name) for name in labels} | {it for it in values if it.words in map(words, source.where)}
    return [it for it in values if it.shape in ("number", "both") and it not in needed]


def _rows_with(batches: Iterator[Batch], at: int, wanted: tuple[str, ...]) -> Iterator[Batch]:
    """Also the first row with each other cell, so that a message can list them."""
    beginnings, verdicts = tuple(f"{words(text)} " for text in wanted), dict[str, bool]()
    kept: Batch = ([], [])
    for lines, rows in batches:
        for line, row in zip(lines, rows, strict=True):
            if verdicts.get(cell := row[at], True):
                if cell not in verdicts:
                    verdicts[cell] = f"{words(cell)} ".startswith(beginnings)
                kept[0].append(line)
                kept[1].append(row)
        if len(kept[0]) >= _BATCH_ROWS:
            yield kept
            kept = ([], [])
    yield kept


def _rows_near(batches: Iterator[Batch], at: int, is_needed: Callable[[str], bool]) -> Iterator[Batch]:
    """Whole batches with their neighbours, and the last, which shows where the file ends."""
    held, follows = None, True
    for batch in batches:
        if not batch[1]:
            continue
        dates = re.sub(r"[T ]+\d\d?:.*", "", "\n".join([row[at] for row in batch[1]]))
        needed = any(map(is_needed, set(dates.split("\n"))))
        if needed and held:
            yield held
        if needed or follows:
            yield batch
        held, follows = None if needed or follows else batch, needed
    if held:
        yield held


def _needed_days(source: Source, context: Context) -> Callable[[str], bool]:
    """Whether a date may lie near the span, or at a clock change, which shows whether the zone is right."""
    assert context.span
    shift = (source.day_for(context.day) - context.day).days if context.day else 0
    margin = _MARGIN_DAYS + source.max_gap_minutes / 1440
    first, last = context.span[0] / DAY + shift - margin - 1, context.span[1] / DAY + shift + margin
    zone = ZoneInfo(source.timezone or context.zone)

    @lru_cache(maxsize=64)
    def is_near(day: float) -> bool:
        midnight = datetime.fromordinal(int(day) + EPOCH).replace(tzinfo=zone)
        years = (-365, 0, 365) if source.year else (0,)  # a span may cross New Year, but its stand-ins do not
        in_span = any(first <= day + it <= last for it in years)
        return in_span or midnight.utcoffset() != (midnight + timedelta(days=1)).utcoffset()

    @lru_cache(maxsize=4096)
    def is_needed(text: str) -> bool:
        days = {day_of(trimmed(text), order) for order in ([source.date_order] if source.date_order else ORDERS)}
        return days == {None} or any(is_near(day) for day in days if day is not None)

    return is_needed


def _with_blocks(sheet: Sheet) -> Sheet:
    """Where headings part the rows, two more columns say which part a row is in."""
    blocks, taken = sheet.form.blocks, {column.words for column in sheet.columns}
    if not blocks:
        return sheet
    lines, numbers, headings = zip(*blocks, strict=True)
    block_of = (np.searchsorted(lines, sheet.lines, "right") - 1).astype(np.int32)
    texts, heading_of = np.unique(headings, return_inverse=True)
    added = [
        Column("heading", texts.tolist(), heading_of.astype(np.int32)[block_of], label_only=True),
        Column("block", list(map(str, numbers)), block_of, label_only=True),
    ]
    return replace(sheet, columns=sheet.columns + [column for column in added if column.name not in taken])
