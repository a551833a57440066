"""Sheets with a row per day and a column per time of day."""

import re
from dataclasses import replace

import numpy as np

from peerwatt.agent.readers.findings import quoted
from peerwatt.agent.readers.series import vocabulary
from peerwatt.agent.readers.series.guesses.split_numbers import find_splits
from peerwatt.agent.readers.series.sheet import Column, Sheet
from peerwatt.agent.readers.series.source import Source
from peerwatt.agent.readers.series.stamps import DAY, parse_span, shape_of
from peerwatt.errors import InputError


def clock_columns(sheet: Sheet) -> list[Column]:
    clocks = [column for column in sheet.columns if ":" in (it := _clock(column.name)) and shape_of(it) == "clock"]
    return clocks if len(clocks) >= 12 else []


def _clock(name: str) -> str:
    """Also of a header such as 00-01, HE1 or Hour 1."""
    hour = re.fullmatch(rf"(?i)(?:he|{vocabulary.HOUR}) ?(?P<one>\d\d?)|(?P<first>\d\d) ?- ?\d\d", name)
    return f"{hour['one'] or hour['first']}:00" if hour else name


def melted(sheet: Sheet, source: Source) -> Sheet:
    """Such a sheet with a row per reading, which is in the last column. Any other sheet stays as it is."""
    if not (clocks := clock_columns(sheet)):
        return sheet
    if sheet.form.bare_commas and source.decimal != ".":
        _refuse_shifted_days(sheet, clocks, source)
    try:
        seconds = np.array([parse_span(_clock(column.name), "dmy")[0].second for column in clocks])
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
        *(replace(it, codes=it.codes.repeat(count)) for it in sheet.columns if it not in clocks),
        Column("start time", texts, np.tile(np.arange(count, dtype=np.int32), rows)),
        Column("reading", [text for column in clocks for text in column.texts], readings),
    ]
    return replace(sheet, columns=columns, lines=sheet.lines.repeat(count), form=replace(sheet.form, melted=True))


def _refuse_shifted_days(sheet: Sheet, clocks: list[Column], source: Source) -> None:
    """One unquoted decimal comma moves the rest of its day, and the last reading into a spare column."""
    rows = np.arange(len(sheet.lines))
    splits = find_splits(sheet, set(sheet.columns[sheet.columns.index(clocks[0]) :]), rows)
    if splits is None or splits.spare in clocks:
        return
    shifted = rows[splits.first < len(sheet.columns)]
    if splits.likely or 2 * len(shifted) <= len(rows):
        raise InputError(
            f"{sheet.path}: {sheet.place(shifted[0])}: {quoted(splits.spare.text(shifted[0]))} in"
            f" {quoted(splits.spare.name)} may be a reading that a comma inside a number pushed there. If so, write"
            f" numbers without commas. If not, use {source.setting('decimal', '.')}."
        )
