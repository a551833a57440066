"""Whether the mark in a number such as 1.800 sets off decimals or thousands."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from peerwatt.agent.readers.findings import quoted
from peerwatt.agent.readers.series import numbers
from peerwatt.agent.readers.series.sheet import Column, Sheet
from peerwatt.agent.readers.series.source import Source
from peerwatt.agent.readers.series.units import units_in
from peerwatt.arrays import Floats
from peerwatt.errors import InputError

_THOUSANDS_RATIO = 32  # the root of 1,000: beyond it, a number is nearer to its neighbours with thousands
_MOST_THOUSAND_WATTS = 30


def read_numbers(sheet: Sheet, column: Column, source: Source) -> Floats:
    """For each of the column's texts: its number, NaN if it marks a missing reading, or infinity if it is neither."""
    plain = source.decimal == "." or (source.decimal is None and sheet.form.separator in ("", ","))
    values = None
    if plain and not re.search(r"[^-\d.e ]", " ".join(column.texts)) and not _has_decimal_commas(sheet):
        with suppress(ValueError):
            values = np.fromiter(map(float, column.texts), float)
    if values is None:
        mark = source.decimal or _decimal_mark(sheet, column, source)
        values = np.fromiter((numbers.parse_number(text, mark) for text in column.texts), float)
    if source.decimal is None and sheet.form.separator and (doubtful := _likely_thousands(column, values, source)):
        # The file's other columns may have true decimals, so the setting is for this series alone.
        raise _ambiguous(sheet, column, doubtful, replace(source, shared=False))
    return values


def _likely_thousands(column: Column, values: Floats, source: Source) -> str | None:
    """A cell such as 1.800 that was given decimals, though it fits its unit or its neighbours better as 1,800."""
    marked = []
    for index, text in enumerate(column.texts):
        if ("." in text or "," in text) and np.isfinite(values[index]):
            if not numbers.is_ambiguous(text):
                return None
            marked.append(index)
    if not marked:
        return None
    sizes = np.abs(values)
    size, whole = np.median(sizes[marked]), np.delete(sizes, marked)
    whole = whole[np.isfinite(whole) & (whole > 0)]
    beside_hundreds = whole.size and np.median(whole) > max(_THOUSANDS_RATIO * size, 50)
    stated = f"{column.name} {column.texts[marked[0]]}"
    in_watts = any(unit.kilo < 1 for unit in units_in(source.unit or stated)) and size < _MOST_THOUSAND_WATTS
    return column.texts[marked[0]] if beside_hundreds or in_watts else None


def _has_decimal_commas(sheet: Sheet) -> bool:
    return any("," in text for column in sheet.columns if column.shape == "number" for text in column.sample)


def _decimal_mark(sheet: Sheet, column: Column, source: Source) -> str:
    doubtful = next(filter(numbers.is_ambiguous, column.texts), None)
    if doubtful is None:
        return "."
    marks = numbers.proven_marks(column.texts) or numbers.proven_marks(
        text for other in sheet.columns if other.shape == "number" for text in other.texts[:1000]
    )
    if len(marks) == 1:
        return marks.pop()
    if sheet.form.separator in ("", ",", " ") and not any("," in text for text in column.texts):
        return "."
    raise _ambiguous(sheet, column, doubtful, source)


def _ambiguous(sheet: Sheet, column: Column, doubtful: str, source: Source) -> InputError:
    place = sheet.place(column.first_row(doubtful))
    return InputError(
        f"{sheet.path}: {place}: {quoted(doubtful)} in {quoted(column.name)} is ambiguous: it may have"
        f" decimals or thousands. Name the decimal mark with {source.setting('decimal', '.', ',')}."
    )
