"""Which columns say when a row starts and ends."""

import re
from itertools import pairwise

from peerwatt.agent.readers.findings import listing, quoted
from peerwatt.agent.readers.series import vocabulary
from peerwatt.agent.readers.series.counted import is_counter, is_hour_range
from peerwatt.agent.readers.series.sheet import Column, Sheet
from peerwatt.agent.readers.series.source import Source
from peerwatt.agent.readers.series.stamps import is_span
from peerwatt.agent.readers.series.units import units_in
from peerwatt.errors import InputError


def is_time_as_number(spoken_name: str, cell: str) -> bool:
    """Unix time, yyyymmdd and a spreadsheet's days look like readings, so their column's name has to tell."""
    return bool(re.search(vocabulary.TIME, spoken_name) and re.fullmatch(r"\d{5,14}([.,]\d+)?", cell))


def time_columns(sheet: Sheet, source: Source) -> tuple[list[Column], list[Column]]:
    """The columns that together give a row's start, and those for its end."""
    timelike = [column for column in sheet.columns if column.shape in ("both", "date", "clock")]
    timelike = [column for column in timelike if column.name not in sheet.form.nested] or timelike
    if all(column.shape == "clock" for column in timelike):
        timelike += [it for it in sheet.columns if it.sample and is_time_as_number(it.phrase, it.sample[0])]
    _refuse_shifted_columns(sheet)
    chosen = [sheet.column(source.time_column, source.setting("time_column", "NAME"))] if source.time_column else []
    if timelike and all(map(_holds_days, timelike)) and (counter := _counter(sheet, timelike[0], chosen)):
        return [*_one_moment(timelike), counter], []
    ends = [column for column in timelike if _holds_ends(column)]
    starts = [column for column in timelike if column not in ends]
    if chosen:
        chosen += [column for column in starts if {column.shape, chosen[0].shape} == {"date", "clock"}][:1]
        return ([], chosen) if chosen[0] in ends else (chosen, [])
    if not timelike:
        raise InputError(f"{sheet.path}: no column holds times. Name it with {source.setting('time_column', 'NAME')}.")
    _refuse_tables_side_by_side(sheet, starts, source)
    start, end = _one_moment(starts), _one_moment(ends)
    if [it.shape for it in start] == ["date"] and [it.shape for it in end] in (["clock"], ["both"]):
        return [], start + end if end[0].shape == "clock" else end
    return start, end


def _counter(sheet: Sheet, days: Column, chosen: list[Column]) -> Column | None:
    """The column that numbers each day's intervals. A period may also be a tariff's, so it needs many rows a day."""
    repeating = 12 * len(days.texts) <= len(sheet.lines)
    names = f"{vocabulary.HOUR}|{vocabulary.PERIOD}" if repeating else vocabulary.HOUR
    named = [it for it in sheet.columns if re.fullmatch(names, it.phrase) or is_hour_range(it)]
    return next((it for it in chosen + named if is_counter(it) and (len(it.texts) > 1 or not repeating)), None)


def _holds_days(column: Column) -> bool:
    midnights = [re.fullmatch(r"\d{8}|.*[ T]00?:00(:00)?", text) for text in column.sample if text[:1].isdigit()]
    return column.shape == "date" or (bool(midnights) and all(midnights))


def _holds_ends(column: Column) -> bool:
    named = re.search(vocabulary.END, column.phrase) and not re.search(vocabulary.START, column.phrase)
    return bool(named) and not any(map(is_span, column.sample))


def _varied(columns: list[Column], *shapes: str) -> list[Column]:
    """Those of these shapes, without one such as the date of the export."""
    shaped = [column for column in columns if column.shape in shapes]
    return [column for column in shaped if all(2 * len(column.texts) > len(it.texts) for it in shaped)]


def _one_moment(columns: list[Column]) -> list[Column]:
    signs = ("utc", vocabulary.START, vocabulary.TIME)
    ranked = sorted(columns, key=lambda it: [not re.search(sign, it.phrase) for sign in signs])
    whole, day, clock = (_varied(ranked, *shapes)[:1] for shapes in (["both"], ["date", "number"], ["clock"]))
    if whole and clock and len(clock[0].texts) > len(whole[0].texts):
        return (day or whole) + clock  # a spreadsheet gave the date a midnight
    return whole or day + clock


def _refuse_shifted_columns(sheet: Sheet) -> None:
    for left, right in pairwise(sheet.columns):
        if left.shape == "date" and right.shape == "clock" and units_in(right.name):
            raise InputError(
                f"{sheet.path}: {sheet.place(0)} has a time of day under {quoted(right.name)}, so the columns are"
                " shifted. Give the date and the time a name each in the header."
            )


def _refuse_tables_side_by_side(sheet: Sheet, starts: list[Column], source: Source) -> None:
    stamped = _varied(starts, "both")
    leading = [it for it, right in pairwise(sheet.columns) if it in stamped and right.shape == "number"]
    differ = any(list(it.texts) != list(leading[0].texts) for it in leading[1:])
    if differ and not any("utc" in it.words for it in leading):
        raise InputError(
            f"{sheet.path}: {listing(it.label for it in leading)} hold different times, so it is ambiguous which belong"
            f" to a reading. Choose with {source.setting('time_column', *(it.label for it in leading))}."
        )
