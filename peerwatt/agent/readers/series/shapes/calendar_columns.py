"""Sheets that spread a date over columns for the year, the month and the day."""

import re
from dataclasses import replace

import numpy as np

from peerwatt.agent.readers.series import vocabulary
from peerwatt.agent.readers.series.sheet import Column, Sheet


def with_whole_dates(sheet: Sheet) -> Sheet:
    """Those columns as one, and likewise an hour and a minute. A sheet that has dates of its own stays as it is."""
    if any(column.shape in ("date", "both") for column in sheet.columns):
        return sheet
    dated = _joined(sheet, "date", "{}-{:0>2}-{:0>2}", vocabulary.YEAR, vocabulary.MONTH, vocabulary.DAY)
    return sheet if dated is sheet else _joined(dated, "time", "{}:{:0>2}", vocabulary.HOUR, vocabulary.MINUTE)


def _joined(sheet: Sheet, name: str, spelling: str, *part_names: str) -> Sheet:
    parts = [column for it in part_names for column in sheet.columns if re.fullmatch(it, column.phrase)]
    if len(parts) != len(part_names) or not all(column.shape == "number" for column in parts):
        return sheet
    _, rows, codes = np.unique([column.codes for column in parts], axis=1, return_index=True, return_inverse=True)
    texts = [spelling.format(*(column.text(row) for column in parts)) for row in rows]
    whole = Column(name, texts, codes.ravel().astype(np.int32))
    return replace(sheet, columns=[whole, *(column for column in sheet.columns if column not in parts)])
