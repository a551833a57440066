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


def time_columns(sheet: Sheet, source: Source) -> tuple[list[Column], list[Column]]:
    """The columns that together give a row's start, and those for its end."""
    timelike = [column for column in sheet.columns if column.shape in ("both", "date", "clock")]
    timelike = [column for column in timelike if column.name not in sheet.form.nested] or timelike
    for left, right in pairwise(sheet.columns):
        if left.shape == "date" and right.shape == "clock" and units_in(right.name):
            raise InputError(
                f"{sheet.path}: {sheet.place(0)} has a time of day under {quoted(right.name)}, so the columns are"
                " shifted. Give the date and the time a name each in the header."
            )
    if not any(column.shape != "clock" for column in timelike):
        numbers = [column for column in sheet.columns if column.shape == "number" and not is_counter(column)]
        timelike += [it for it in numbers if re.search(vocabulary.TIME, it.phrase) or it.words == "end"]
    chosen = [sheet.column(source.time_column, source.setting("time_column", "NAME"))] if source.time_column else []
    if timelike and all(map(_holds_days, timelike)):
        repeating = 12 * len(timelike[0].texts) <= len(sheet.lines)
        names = f"{vocabulary.HOUR}|{vocabulary.PERIOD}" if repeating else vocabulary.HOUR
        counters = [it for it in sheet.columns if re.fullmatch(names, it.phrase) or is_hour_range(it)]
        if counters := [it for it in chosen + counters if is_counter(it) and (len(it.texts) > 1 or not repeating)]:
            return [*_one_moment(timelike), counters[0]], []
    ends = [column for column in timelike if _holds_ends(column)]
    starts = [column for column in timelike if column not in ends]
    if chosen:
        halves = {"date", "clock"} - {chosen[0].shape}
        chosen += [column for column in starts if {column.shape} == halves][:1]
        return ([], chosen) if chosen[0] in ends else (chosen, [])
    if not timelike:
        raise InputError(f"{sheet.path}: no column holds times. Name it with {source.setting('time_column', 'NAME')}.")
    _refuse_tables_side_by_side(sheet, starts, source)
    start, end = _one_moment(starts), _one_moment(ends)
    if [it.shape for it in start] == ["date"] and [it.shape for it in end] in (["clock"], ["both"]):
        return [], start + end if end[0].shape == "clock" else end
    return start, end


def _holds_days(column: Column) -> bool:
    stamps = [text for text in column.sample if text[:1].isdigit()]
    return column.shape == "date" or (
        bool(stamps) and all(re.fullmatch(r"\d{8}|.*[ T]00?:00(:00)?", it) for it in stamps)
    )


def _holds_ends(column: Column) -> bool:
    named = re.search(vocabulary.END, column.phrase) and not re.search(vocabulary.START, column.phrase)
    return bool(named) and not any(map(is_span, column.sample))


def _varied(columns: list[Column]) -> list[Column]:
    """Without one such as the date of the export."""
    most = max((len(column.texts) for column in columns), default=0)
    return [column for column in columns if len(column.texts) > most / 2]


def _refuse_tables_side_by_side(sheet: Sheet, starts: list[Column], source: Source) -> None:
    stamped = _varied([column for column in starts if column.shape == "both"])
    leading = [it for it, right in pairwise(sheet.columns) if it in stamped and right.shape == "number"]
    differ = any(list(it.texts) != list(leading[0].texts) for it in leading[1:])
    if differ and not any("utc" in it.words for it in leading):
        raise InputError(
            f"{sheet.path}: {listing(it.label for it in leading)} hold different times, so it is ambiguous which belong"
            f" to a reading. Choose with {source.setting('time_column', *(it.label for it in leading))}."
        )


def _one_moment(columns: list[Column]) -> list[Column]:
    def best(*shapes: str) -> list[Column]:
        varied = _varied([column for column in columns if column.shape in shapes])
        signs = ("utc", vocabulary.START, vocabulary.TIME)
        return sorted(varied, key=lambda it: [not re.search(sign, it.phrase) for sign in signs])[:1]

    whole, halves = best("both"), best("date", "number") + best("clock")
    if whole and halves and halves[-1].shape == "clock" and len(halves[-1].texts) > len(whole[0].texts):
        return halves if len(halves) == 2 else whole + halves  # a spreadsheet gave the date a midnight
    return whole or halves
