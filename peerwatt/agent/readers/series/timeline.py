"""Reading a sheet's time columns as its rows' wall-clock times."""

import re
from dataclasses import dataclass, replace
from datetime import date
from itertools import chain
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.readers.findings import Findings, quoted
from peerwatt.agent.readers.rows import words
from peerwatt.agent.readers.series import vocabulary
from peerwatt.agent.readers.series.counted import counted_times, counts, is_counter, is_hour_range
from peerwatt.agent.readers.series.guesses.date_order import ORDERS, date_order
from peerwatt.agent.readers.series.guesses.ends import midnight_closes_its_day
from peerwatt.agent.readers.series.guesses.time_columns import time_columns
from peerwatt.agent.readers.series.layouts import Layout, named
from peerwatt.agent.readers.series.sheet import Column, Sheet
from peerwatt.agent.readers.series.source import Source
from peerwatt.agent.readers.series.stamps import DAY, EPOCH, HOUR, Stamp, open_date, parse_number, parse_span
from peerwatt.agent.readers.series.zones import stated_offsets, stated_zone
from peerwatt.arrays import Floats, Mask
from peerwatt.errors import InputError

_CER_DAY_ZERO = date(2008, 12, 31).toordinal() - EPOCH


@dataclass(frozen=True, eq=False)
class Timeline:
    """For each row: seconds since 1970 on the wall clock, and offsets from UTC. NaN where the file is silent."""

    wall: Floats
    offset: Floats
    length: Floats  # from a stated end; on the wall clock unless both ends have an offset
    columns: list[Column]
    zone: str
    marks_end: bool = False
    typical_day: bool = False  # times of day without dates


def read_timeline(
    sheet: Sheet, layout: Layout, source: Source, zone: str, day: date | None, found: Findings
) -> Timeline:
    """`zone` and `day` are the market's. They settle what the file, its layout and the settings leave open."""
    zone = source.timezone or layout.zone or zone
    if code := named(sheet.columns, "cer day and half hour$"):
        return _cer_timeline(code, zone)
    starts, ends = time_columns(sheet, replace(source, time_column=source.time_column or layout.time_column))
    marks_end, starts, ends = not starts, starts or ends, ends if starts else []
    zone = source.timezone or stated_zone(sheet, starts, source, found) or zone
    counted = len(starts) > 1 and is_counter(starts[-1])
    order = source.date_order or date_order(sheet, [*starts, *ends], layout, source, day, found)
    if counted:
        return _counted_timeline(sheet, starts, _read_stamps(sheet, starts[0], order)[0], zone, layout, source)
    stamps = [_read_stamps(sheet, column, order) for column in (*starts, *ends)]
    start, span_end = np.split(_merged(stamps[: len(starts)]), [3])
    end = _merged(stamps[len(starts) :])[:3] if ends else span_end

    typical_day = bool(np.isnan(start[0]).all())
    timed = not np.isnan(start[1]).all()
    wall = (0 if typical_day else DAY * start[0]) + np.nan_to_num(start[1])
    wall[np.isnan(start[1]) & typical_day] = np.nan
    if timed and len(starts) > 1:
        wall[np.isnan(start[1])] = np.nan
    _check_unread_rows(
        sheet, starts[:1] if sheet.form.melted else starts, wall, ~np.isnan(start[1]) & (not sheet.form.melted)
    )
    if timed and not (ends or typical_day or sheet.form.melted) and midnight_closes_its_day(wall):
        wall[start[1] == 0] += DAY
        marks_end = True
    if timed and not ends and (start[1] == DAY).any() and not (start[1] == 0).any():
        marks_end = True
    if np.unique(start[2]).size > 4:
        raise InputError(
            f"{sheet.path}: the offsets from UTC in {quoted(starts[0].name)} keep changing. If they are end times,"
            " put a space on both sides of the dash."
        )
    if not (ends or sheet.form.melted):
        said_to_end = layout.stamps == "end" or bool(re.search(vocabulary.SAID_TO_END, words(sheet.form.preamble)))
        marks_end = source.stamps == "end" if source.stamps else marks_end or said_to_end
    offset = start[2] if source.timezone else stated_offsets(sheet, start[2], ~np.isnan(wall), source)
    return Timeline(wall, offset, _lengths(start, end), [*starts, *ends], zone, marks_end, typical_day)


def _read_stamps(sheet: Sheet, column: Column, order: str) -> Floats:
    """The fields of a `Stamp` for each row, and below them those of its end if any cell is a span."""

    def fields(text: str) -> tuple[float, ...]:
        try:
            start, end = (parse_number(text), Stamp()) if column.shape == "number" else parse_span(text, order)
        except ValueError as error:
            read_as = f", read {ORDERS[order]}" if open_date(text) and order in ORDERS else ""
            raise InputError(
                f"{sheet.path}: {sheet.place(column.first_row(text))}: {quoted(text)} is no valid time"
                f" ({error}{read_as}). Correct it."
            ) from None
        return start + end

    parsed = np.fromiter(chain.from_iterable(map(fields, column.texts)), float, 6 * len(column.texts)).reshape(-1, 6).T
    return (parsed[:3] if np.isnan(parsed[3:]).all() else parsed)[:, column.codes]


def _merged(stamps: list[Floats]) -> Floats:
    """A date column and a clock column as one."""
    if len(stamps) == 1:
        return stamps[0]
    dated, clocked = stamps if np.isnan(stamps[1][0]).all() else stamps[::-1]
    return np.stack([dated[0], clocked[1], np.where(np.isnan(clocked[2]), dated[2], clocked[2]), *clocked[3:]])


def _lengths(start: Floats, end: Floats) -> Floats:
    if np.isnan(end[:2]).all():
        return np.broadcast_to(np.nan, start.shape[1])
    within_day = np.nan_to_num(end[1]) - np.nan_to_num(start[1])
    length: Floats = np.where(np.isnan(end[0]), (end[1] - start[1]) % DAY, DAY * (end[0] - start[0]) + within_day)
    length -= np.nan_to_num(end[2] - start[2])
    length = np.where(length % 60 >= 59, np.ceil(length / 60) * 60, length)  # an end such as 00:59:59 or 00:59
    return np.where(length % 300 == 240, length + 60, length)


def _check_unread_rows(sheet: Sheet, columns: list[Column], wall: Floats, has_clock: Mask) -> None:
    """Rows without a time are footers and subtotals, unless they hold part of one or stand amid the data."""
    unread = np.isnan(wall)
    if not unread.any():
        return
    if unread.all():
        raise InputError(f"{sheet.path}: {quoted(columns[0].name)} holds no times. Write them like 2026-06-15 07:30.")
    amid = np.arange(len(wall)) < np.flatnonzero(~unread)[-1]
    for column in columns:
        unread &= np.array([re.match(vocabulary.TOTAL, words(text)) is None for text in column.texts])[column.codes]
    for column in columns:
        digits = np.array([re.match(r"\W*\d|.*\d:\d\d", text) is not None for text in column.texts])[column.codes]
        if (rows := np.flatnonzero(unread & ((amid & digits) | has_clock))).size:
            text = " ".join(it.text(rows[0]) for it in columns).strip()
            raise InputError(
                f"{sheet.path}: {sheet.place(rows[0])}: {quoted(text)} is not a whole date and time."
                " Write it like 2026-06-15 07:30."
            )


def _counted_timeline(
    sheet: Sheet, columns: list[Column], days: Floats, zone: str, layout: Layout, source: Source
) -> Timeline:
    counter, numbers = columns[-1], counts(columns[-1])
    ranged, most = is_hour_range(counter), np.nan_to_num(numbers[~np.isnan(days)]).max(initial=0)
    if ranged or (most <= 25 and re.fullmatch(vocabulary.HOUR, counter.phrase)):
        step = float(HOUR)
    else:
        fitting = (float(it) for it in (3600, 1800, 900, 300) if DAY / it - 1 <= most <= (DAY + HOUR) / it)
        if not (step := 60 * (source.minutes or 0) or next(fitting, 0)):
            raise InputError(
                f"{sheet.path}: {quoted(counter.name)} counts to {most:g}, so it is ambiguous how long each lasts."
                f" Use {source.setting('minutes', 'LENGTH')}."
            )
    from_one = re.search(r"\bend|^he$", counter.phrase) is not None or layout.stamps == "end"
    from_one = from_one or ((most >= DAY / step or step != HOUR) and not (numbers == 0).any())
    index = numbers - (not ranged and (source.stamps == "end" if source.stamps else from_one))
    wall, offset = counted_times(days, index, step, ZoneInfo(zone))
    _check_unread_rows(sheet, columns, wall, ~np.isnan(numbers))
    return Timeline(wall, offset, np.full(len(wall), step), columns, zone)


def _cer_timeline(column: Column, zone: str) -> Timeline:
    """Three digits count the day and two its half hour."""
    days, halves = np.divmod(counts(column), 100)
    wall, offset = counted_times(days + _CER_DAY_ZERO, halves - 1, HOUR / 2, ZoneInfo(zone))
    return Timeline(wall, offset, np.full(len(wall), HOUR / 2), [column], zone)
