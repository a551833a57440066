"""Reading a sheet's time columns as its rows' wall-clock times."""

import re
from dataclasses import dataclass
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.readers.findings import Findings, quoted
from peerwatt.agent.readers.rows import words
from peerwatt.agent.readers.series.counted import counted_times
from peerwatt.agent.readers.series.dates import read_stamps
from peerwatt.agent.readers.series.layouts import Layout
from peerwatt.agent.readers.series.sheet import CER_NAMES, TOTAL_WORDS, Column, Sheet
from peerwatt.agent.readers.series.source import Source
from peerwatt.agent.readers.series.stamps import DAY, EPOCH, HOUR
from peerwatt.agent.readers.series.time_columns import HOUR_WORDS, time_columns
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
    if len(sheet.columns) == len(CER_NAMES) and sheet.columns[1].name == CER_NAMES[1]:
        return _cer_timeline(sheet.columns[1], zone)
    starts, ends = time_columns(sheet, source)
    marks_end, starts, ends = not starts, starts or ends, ends if starts else []
    _check_repeated_headers(sheet, starts[0])
    zone = source.timezone or stated_zone(sheet, starts, source, found) or zone
    if starts[-1].shape == "number" and re.fullmatch(HOUR_WORDS, starts[-1].phrase):
        days = read_stamps(sheet, starts[:1], layout, source, day, found)[0][0]
        return _hour_timeline(sheet, starts, days, zone, source)
    stamps = read_stamps(sheet, [*starts, *ends], layout, source, day, found)
    start, end = _merged(stamps[: len(starts)]), _merged(stamps[len(starts) :])[:3] if ends else None
    start, end = start[:3], start[3:] if end is None else end

    typical_day = bool(np.isnan(start[0]).all())
    timed = not np.isnan(start[1]).all()
    wall = (0 if typical_day else DAY * start[0]) + np.nan_to_num(start[1])
    wall[np.isnan(start[1]) & typical_day] = np.nan
    if timed and len(starts) > 1:
        wall[np.isnan(start[1])] = np.nan
    _check_unread_rows(sheet, starts[:1] if sheet.melted else starts, wall, ~np.isnan(start[1]) & (not sheet.melted))
    if timed and not (ends or typical_day or sheet.melted) and _midnight_closes_its_day(wall):
        wall[start[1] == 0] += DAY
        marks_end = True
    if timed and not ends and (start[1] == DAY).any() and not (start[1] == 0).any():
        marks_end = True
    if np.unique(start[2]).size > 4:
        raise InputError(
            f"{sheet.path}: the offsets from UTC in {quoted(starts[0].name)} keep changing. If they are end times,"
            " put a space on both sides of the dash."
        )
    marks_end = marks_end if source.stamps is None or ends or sheet.melted else source.stamps == "end"
    offset = start[2] if source.timezone else stated_offsets(sheet, start[2], ~np.isnan(wall), source)
    return Timeline(wall, offset, _lengths(start, end), [*starts, *ends], zone, marks_end, typical_day)


def _midnight_closes_its_day(wall: Floats) -> bool:
    """Whether each 00:00 follows the last time of its own date, as where it is written for 24:00."""
    wall = wall[~np.isnan(wall)]
    wall = wall[np.append(True, wall[1:] != wall[:-1])]
    rising = np.mean(np.diff(wall) > 0) if len(wall) > 12 else 0.5
    wall = wall[::-1] if rising < 0.5 else wall
    midnights = np.flatnonzero(wall % DAY == 0)
    if 0.1 < rising < 0.9 or not midnights.size or not midnights[0]:
        return False
    return bool((wall[midnights - 1] - wall[midnights] == (wall % DAY).max()).all())


def _merged(stamps: list[Floats]) -> Floats:
    """A date column and a clock column as one."""
    if len(stamps) == 1:
        return stamps[0]
    dated, clocked = stamps if np.isnan(stamps[1][0]).all() else stamps[::-1]
    return np.stack([dated[0], clocked[1], np.where(np.isnan(clocked[2]), dated[2], clocked[2]), *clocked[3:]])


def _lengths(start: Floats, end: Floats) -> Floats:
    if np.isnan(end[:2]).all():
        return np.full(end.shape[1], np.nan)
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
        unread &= np.array([re.match(TOTAL_WORDS, words(text)) is None for text in column.texts])[column.codes]
    for column in columns:
        digits = np.array([re.match(r"\W*\d|.*\d:\d\d", text) is not None for text in column.texts])[column.codes]
        if (rows := np.flatnonzero(unread & ((amid & digits) | has_clock))).size:
            text = " ".join(it.text(rows[0]) for it in columns).strip()
            raise InputError(
                f"{sheet.path}: {sheet.place(rows[0])}: {quoted(text)} is not a whole date and time."
                " Write it like 2026-06-15 07:30."
            )


def _check_repeated_headers(sheet: Sheet, times: Column) -> None:
    """Files that were joined must agree in their columns and units."""
    codes = [code for code, text in enumerate(times.texts) if text and text.casefold() == times.name.casefold()]
    for row in np.flatnonzero(np.isin(times.codes, codes)).tolist() if codes and not sheet.melted else ():
        for column in sheet.columns:
            if not f"{column.words} ".startswith(f"{words(column.text(row))} ".lstrip()):
                raise InputError(
                    f"{sheet.path}: {sheet.place(row)} is another header, with {quoted(column.text(row))} in place of"
                    f" {quoted(column.name)}. Save each table as a file of its own."
                )


def _whole_numbers(column: Column) -> Floats:
    return np.array([int(text) if re.fullmatch("[0-9]{1,5}", text) else np.nan for text in column.texts])[column.codes]


def _hour_timeline(sheet: Sheet, columns: list[Column], days: Floats, zone: str, source: Source) -> Timeline:
    hours = _whole_numbers(columns[-1])
    from_one = "ending" in columns[-1].phrase or ((hours >= 24).any() and not (hours == 0).any())
    index = hours - (source.stamps == "end" if source.stamps else from_one)
    wall, offset = counted_times(days, index, HOUR, ZoneInfo(zone))
    _check_unread_rows(sheet, columns, wall, ~np.isnan(hours))
    return Timeline(wall, offset, np.full(len(wall), float(HOUR)), columns, zone)


def _cer_timeline(column: Column, zone: str) -> Timeline:
    """Three digits count the day and two its half hour."""
    days, halves = np.divmod(_whole_numbers(column), 100)
    wall, offset = counted_times(days + _CER_DAY_ZERO, halves - 1, HOUR / 2, ZoneInfo(zone))
    return Timeline(wall, offset, np.full(len(wall), HOUR / 2), [column], zone)
