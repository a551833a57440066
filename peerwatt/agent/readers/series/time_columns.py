"""Finding the columns that say when a row starts and ends."""

import re
from itertools import pairwise

from peerwatt.agent.readers.findings import listing, quoted
from peerwatt.agent.readers.series.sheet import TIME_WORDS, Column, Sheet
from peerwatt.agent.readers.series.source import Source
from peerwatt.agent.readers.series.stamps import is_span
from peerwatt.agent.readers.series.units import units_in
from peerwatt.errors import InputError

HOUR_WORDS = r"(hour|hr|stunde|uur|heure)( ending| beginning)?"
_START_WORDS = r"\b(start|begin|beginning|from|von|van|début)\b"
_END_WORDS = r"\b(end(s|e|ed|ing|time|date|zeit\w*|datum)?|eind\w*|fin|until|till|(?<!ed )to|bis|tot)\b"


def time_columns(sheet: Sheet, source: Source) -> tuple[list[Column], list[Column]]:
    """The columns that together give a row's start, and those for its end."""
    timelike = [column for column in sheet.columns if column.shape in ("both", "date", "clock")]
    for left, right in pairwise(sheet.columns):
        if left.shape == "date" and right.shape == "clock" and units_in(right.name):
            raise InputError(
                f"{sheet.path}: {sheet.place(0)} has a time of day under {quoted(right.name)}, so the columns are"
                " shifted. Give the date and the time a name each in the header."
            )
    if not any(column.shape != "clock" for column in timelike):
        timelike += [it for it in sheet.columns if it.shape == "number" and re.search(TIME_WORDS, it.phrase)]
        timelike += [it for it in sheet.columns if it.shape == "number" and it.words == "end"]
    hours = [it for it in sheet.columns if it.shape == "number" and re.fullmatch(HOUR_WORDS, it.phrase)]
    if hours and timelike and all(column.shape == "date" for column in timelike):
        return [*_one_moment(timelike), hours[0]], []
    ends = [column for column in timelike if _holds_ends(column)]
    starts = [column for column in timelike if column not in ends]
    if source.time_column is not None:
        chosen = [sheet.column(source.time_column, source.setting("time_column", "NAME"))]
        halves = {"date", "clock"} - {chosen[0].shape}
        chosen += [column for column in starts if {column.shape} == halves][:1]
        return ([], chosen) if chosen[0] in ends else (chosen, [])
    if not timelike:
        raise InputError(f"{sheet.path}: no column holds times. Name it with {source.setting('time_column', 'NAME')}.")
    _refuse_tables_side_by_side(sheet, starts, source)
    start, end = _one_moment(starts), _one_moment(ends)
    if [it.shape for it in start] == ["date"] and [it.shape for it in end] == ["clock"]:
        return [], start + end
    return start, end


def _holds_ends(column: Column) -> bool:
    named = re.search(_END_WORDS, column.phrase) and not re.search(_START_WORDS, column.phrase)
    return bool(named) and not any(map(is_span, column.sample))


def _varied(columns: list[Column]) -> list[Column]:
    """Without one such as the date of the export."""
    most = max((len(column.texts) for column in columns), default=0)
    return [column for column in columns if len(column.texts) > most / 2]


def _refuse_tables_side_by_side(sheet: Sheet, starts: list[Column], source: Source) -> None:
    stamped = _varied([column for column in starts if column.shape == "both"])
    leading = [it for it, right in pairwise(sheet.columns) if it in stamped and right.shape == "number"]
    if any(it.texts != leading[0].texts for it in leading) and not any("utc" in it.words for it in leading):
        raise InputError(
            f"{sheet.path}: {listing(it.name for it in leading)} hold different times, so it is ambiguous which belong"
            f" to a reading. Save each table as a file of its own, or use {source.setting('time_column', 'NAME')}."
        )


def _one_moment(columns: list[Column]) -> list[Column]:
    def best(*shapes: str) -> list[Column]:
        varied = _varied([column for column in columns if column.shape in shapes])
        return sorted(varied, key=lambda it: ("utc" not in it.words, not re.search(TIME_WORDS, it.phrase)))[:1]

    whole, halves = best("both"), best("date", "number") + best("clock")
    if whole and halves and halves[-1].shape == "clock" and len(halves[-1].texts) > len(whole[0].texts):
        return halves if len(halves) == 2 else whole + halves  # a spreadsheet gave the date a midnight
    return whole or halves
