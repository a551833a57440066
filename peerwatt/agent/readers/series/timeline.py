"""Finding a sheet's time columns, and reading them as its rows' wall-clock times."""

import re
from dataclasses import dataclass, replace
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.readers.findings import Findings, quoted
from peerwatt.agent.readers.series.clock import utc_offsets
from peerwatt.agent.readers.series.dates import read_stamps
from peerwatt.agent.readers.series.layouts import Layout
from peerwatt.agent.readers.series.sheet import CER_NAMES, TIME_WORDS, Column, Sheet
from peerwatt.agent.readers.series.source import Source
from peerwatt.agent.readers.series.stamps import DAY, EPOCH, parse_span, shape_of
from peerwatt.agent.readers.series.zones import stated_zone
from peerwatt.arrays import Floats, Mask
from peerwatt.errors import InputError

_END_WORDS = r"\b(end|ending|ends|until|till|to|bis|ende|tot|fin|endtime|enddate)\b"
HOUR_WORDS = r"(hour|hr|stunde|uur|heure)( ending| beginning)?"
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
    starts, ends = _time_columns(sheet, source)
    marks_end, starts, ends = not starts, starts or ends, ends if starts else []
    zone = source.timezone or stated_zone(" ".join(it.name for it in starts), sheet.preamble, source) or zone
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
    if timed and not ends and (start[1] == DAY).any() and not (start[1] == 0).any():
        marks_end = True
    if np.unique(start[2]).size > 4:
        raise InputError(
            f"{sheet.path}: the offsets from UTC in {quoted(starts[0].name)} keep changing. If they are end times,"
            " put a space on both sides of the dash."
        )
    marks_end = marks_end if source.stamps is None or ends or sheet.melted else source.stamps == "end"
    return Timeline(wall, start[2], _lengths(start, end), [*starts, *ends], zone, marks_end, typical_day)


def melted(sheet: Sheet, source: Source) -> Sheet:
    """A sheet with a row per day and a column per time of day, turned into one with a row per reading."""
    clocks = [column for column in sheet.columns if ":" in column.name and shape_of(column.name) == "clock"]
    if len(clocks) < 12:
        return sheet
    try:
        seconds = np.array([parse_span(column.name, "dmy")[0].second for column in clocks])
    except ValueError:
        raise InputError(f"{sheet.path}: a column is headed by a time that does not exist. Correct it.") from None
    if seconds[1] > seconds[2]:
        clocks, seconds = clocks[::-1], seconds[::-1]
    if source.stamps == "end" or (source.stamps is None and seconds[-1] % DAY == 0):
        seconds = (seconds - np.median(np.diff(seconds))) % DAY
    rows, count = len(sheet.lines), len(clocks)
    texts = [f"{int(second) // 3600}:{int(second) // 60 % 60:02}" for second in seconds]
    shifts = np.cumsum([0, *(len(column.texts) for column in clocks[:-1])], dtype=np.int32)
    readings = (np.column_stack([column.codes for column in clocks]) + shifts).ravel()
    columns = [
        *(Column(it.name, it.texts, it.codes.repeat(count)) for it in sheet.columns if it not in clocks),
        Column("start time", texts, np.tile(np.arange(count, dtype=np.int32), rows)),
        Column("reading", [text for column in clocks for text in column.texts], readings),
    ]
    return replace(sheet, columns=columns, lines=sheet.lines.repeat(count), melted=True)


def _time_columns(sheet: Sheet, source: Source) -> tuple[list[Column], list[Column]]:
    """The columns that together give a row's start, and those for its end."""
    timelike = [column for column in sheet.columns if column.shape in ("both", "date", "clock")]
    if not any(column.shape != "clock" for column in timelike):
        timelike += [it for it in sheet.columns if it.shape == "number" and re.search(TIME_WORDS, it.words)]
        timelike += [it for it in sheet.columns if it.shape == "number" and it.words == "end"]
    hours = [it for it in sheet.columns if it.shape == "number" and re.fullmatch(HOUR_WORDS, it.words)]
    if hours and all(column.shape == "date" for column in timelike):
        timelike.append(_hours_as_clock(hours[0]))
    ends = [column for column in timelike if re.search(_END_WORDS, column.words)]
    starts = [column for column in timelike if column not in ends]
    if source.time_column is not None:
        chosen = [sheet.column(source.time_column, source.setting("time_column", "NAME"))]
        halves = {"date", "clock"} - {chosen[0].shape}
        return chosen + [column for column in starts if {column.shape} == halves][:1], []
    if not timelike:
        raise InputError(f"{sheet.path}: no column holds times. Name it with {source.setting('time_column', 'NAME')}.")
    start, end = _one_moment(starts), _one_moment(ends)
    if [it.shape for it in start] == ["date"] and [it.shape for it in end] == ["clock"]:
        return [], start + end
    return start, end


def _one_moment(columns: list[Column]) -> list[Column]:
    def best(*shapes: str) -> list[Column]:
        fitting = [column for column in columns if column.shape in shapes]
        most = max((len(column.texts) for column in fitting), default=0)
        varied = [column for column in fitting if len(column.texts) > most / 2]  # not the date of the export
        return sorted(varied, key=lambda it: ("utc" not in it.words, not re.search(TIME_WORDS, it.words)))[:1]

    whole, halves = best("both"), best("date", "number") + best("clock")
    if whole and halves and halves[-1].shape == "clock" and len(halves[-1].texts) > len(whole[0].texts):
        return halves if len(halves) == 2 else whole + halves  # a spreadsheet gave the date a midnight
    return whole or halves


def _hours_as_clock(column: Column) -> Column:
    name = "hour ending" if "24" in column.texts and "0" not in column.texts else column.name
    return Column(name, [f"{text}:00" if text.isdigit() else text for text in column.texts], column.codes)


def _merged(stamps: list[Floats]) -> Floats:
    """A date column and a clock column as one."""
    if len(stamps) == 1:
        return stamps[0]
    dated, clocked = stamps if np.isnan(stamps[1][0]).all() else stamps[::-1]
    return np.stack([dated[0], clocked[1], dated[2], *clocked[3:]])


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
        digits = np.array([re.match(r"\W*\d|.*\d:\d\d", text) is not None for text in column.texts])[column.codes]
        if (rows := np.flatnonzero(unread & ((amid & digits) | has_clock))).size:
            text = " ".join(it.text(rows[0]) for it in columns).strip()
            raise InputError(
                f"{sheet.path}: {sheet.place(rows[0])}: {quoted(text)} is not a whole date and time."
                " Write it like 2026-06-15 07:30."
            )


def _cer_timeline(column: Column, zone: str) -> Timeline:
    """Three digits count the day and two its half hour, from local midnight on the days that have 46 or 50."""
    codes = np.array([int(text) if re.fullmatch(r"[0-9]{3,5}", text) else 0 for text in column.texts])
    days, halves = np.divmod(codes, 100)
    valid = (halves >= 1) & (halves <= 50)
    last = np.zeros(1000, int)
    np.maximum.at(last, days, halves * valid)
    midnight = DAY * (days + _CER_DAY_ZERO).astype(float)
    offset = np.where(np.isin(last[days], (46, 49, 50)), utc_offsets(midnight, ZoneInfo(zone))[0], np.nan)
    wall = np.where(valid, midnight + 1800 * (halves - 1), np.nan)
    return Timeline(wall[column.codes], offset[column.codes], np.full(len(column.codes), 1800.0), [column], zone)
