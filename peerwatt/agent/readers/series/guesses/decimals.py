"""Whether the mark in a number such as 1.800 sets off decimals or thousands."""

from dataclasses import replace
from itertools import compress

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
    values = numbers.parse_numbers(column.texts, source.decimal or _decimal_mark(sheet, column, source))
    if source.decimal is None and sheet.form.separator and (doubtful := _likely_thousands(column, values, source)):
        # The file's other columns may have true decimals, so the setting is for this series alone.
        raise _ambiguous(sheet, column, doubtful, replace(source, shared=False))
    return values


def _likely_thousands(column: Column, values: Floats, source: Source) -> str | None:
    """A cell such as 1.800 that was given decimals, though it fits its unit or its neighbours better as 1,800."""
    marked = np.array(["." in text or "," in text for text in column.texts], bool) & np.isfinite(values)
    if not marked.any() or not all(map(numbers.is_ambiguous, compress(column.texts, marked))):
        return None
    first, size = column.texts[int(marked.argmax())], np.median(np.abs(values[marked]))
    whole = np.abs(values[~marked & np.isfinite(values) & (values != 0)])
    beside_hundreds = whole.size and np.median(whole) > max(_THOUSANDS_RATIO * size, 50)
    in_watts = any(unit.kilo < 1 for unit in units_in(source.unit or f"{column.name} {first}"))
    return first if beside_hundreds or (in_watts and size < _MOST_THOUSAND_WATTS) else None


def _decimal_mark(sheet: Sheet, column: Column, source: Source) -> str:
    """By the column's own cells, else by those of the others, else by the separator."""
    if (doubtful := next(filter(numbers.is_ambiguous, column.texts), None)) is None:
        return "."
    others = (text for other in sheet.columns if other.shape == "number" for text in other.texts[:1000])
    if len(marks := numbers.proven_marks(column.texts) or numbers.proven_marks(others)) == 1:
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
