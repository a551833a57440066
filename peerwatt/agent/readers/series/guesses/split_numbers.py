"""Unquoted decimal commas in a comma-separated file, where a spare column hides the extra field."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from peerwatt.agent.readers.findings import quoted
from peerwatt.agent.readers.series import vocabulary
from peerwatt.agent.readers.series.guesses.names import is_named_as_series
from peerwatt.agent.readers.series.intervals import Intervals
from peerwatt.agent.readers.series.numbers import is_missing, is_number
from peerwatt.agent.readers.series.sheet import Column, Sheet
from peerwatt.agent.readers.series.units import units_in
from peerwatt.arrays import Floats, Ints, Mask

_WHOLE = re.compile(r"[-+]?\d{1,15}").fullmatch
_ZERO = re.compile(r"-?0+").fullmatch


@dataclass(frozen=True, eq=False)
class Splits:
    sheet: Sheet
    spare: Column  # where the extra field ends up
    first: Ints  # for each row, the first column that may have lost its decimals; beyond the last if none
    likely: bool  # else a doubt that only merits a warning
    proven: bool  # just these rows are too long, and their commas cannot group thousands

    def mended(self, column: Column, rows: Ints, values: Floats, decimal: str | None) -> Floats:
        values, chosen = values.copy(), self._mendable(column, rows, decimal)
        values[chosen] = [float(self._cells(row).replace(",", ".")) for row in rows[chosen]]
        return values

    def note(self, readings: Intervals, column: Column) -> None:
        source, rows = readings.source, readings.rows
        mended = self._mendable(column, rows, source.decimal)
        doubtful = ~mended & (self.first[rows] <= self.sheet.columns.index(column))
        comma, point = source.setting("decimal", ","), source.setting("decimal", ".")

        def joined(row: int) -> str:
            return f"was read with the next field, as {quoted(self._cells(row))}. To be sure, use {comma}."

        def doubt(row: int) -> str:
            alone = self._mendable(column, np.array([row]), ",").all()
            cure = f", or use {comma} if the comma is a decimal one" if alone else ""
            return (
                f"is ambiguous: a comma in {quoted(self._cells(row))} may be part of a number, which spills into"
                f" {quoted(self.spare.name) if self.spare.name else 'the next column'}. If so, write numbers"
                f" without commas{cure}. If these are separate fields, use {point}."
            )

        readings.note(mended & (source.decimal is None), joined, fatal=False)
        readings.note(doubtful, doubt, fatal=self.likely or source.decimal == ",")

    def _mendable(self, column: Column, rows: Ints, decimal: str | None) -> Mask:
        """Only the number just before the spare column can have been split, and its comma is a decimal one."""
        at = self.sheet.columns.index(column)
        alone = (self.first[rows] == at) & (self.sheet.columns.index(self.spare) == at + 1)
        mendable: Mask = alone & (decimal == "," or self.proven)
        return mendable

    def _cells(self, row: int) -> str:
        columns = self.sheet.columns
        return ",".join(column.text(row) for column in columns[self.first[row] : columns.index(self.spare) + 1])


def find_splits(sheet: Sheet, columns: Collection[Column], rows: Ints) -> Splits | None:
    """`columns` hold neither times nor keys, and `rows` are those with a time."""
    sound = len(sheet.columns)
    first = np.full(len(sheet.lines), sound)
    runs = np.array(sheet.form.long_lines).reshape(-1, 2)
    overlong = runs[:, 0].searchsorted(sheet.lines[rows], "right") > runs[:, 1].searchsorted(sheet.lines[rows])
    for at, (left, spare) in enumerate(pairwise(sheet.columns)):
        if left not in columns or spare not in columns:
            continue
        first[(first == sound) & left.holds(_WHOLE) & spare.holds(str.isdecimal)] = at
        unsplit = rows[first[rows] == sound]
        # A number in a row that cannot have been split shows that the column holds numbers of its own.
        if unsplit.size == rows.size or any(is_number(spare.texts[it]) for it in np.unique(spare.codes[unsplit])):
            continue
        filled = spare.holds(lambda text: text.isdecimal() or is_number(text))
        spilt, others = rows[filled[rows]], rows[~filled[rows]]
        if not spilt.size:
            continue
        proven = bool(others.size and (filled[rows] == overlong).all())
        worded = spare.holds(lambda text: not is_missing(text))[others].sum() > spilt.size
        likely = bool(proven or worded or not spare.phrase or re.match(vocabulary.TEXT, spare.phrase))
        if likely or _look_like_decimals(sheet.columns[first[spilt[0]]], spare, spilt, others, bool(overlong.all())):
            grouped = spare.holds(lambda text: len(text) == 3) & ~left.holds(_ZERO)
            return Splits(sheet, spare, np.where(filled, first, sound), likely, proven and not grouped[spilt].all())
    return None


def _look_like_decimals(origin: Column, spare: Column, spilt: Ints, others: Ints, overlong: bool) -> bool:
    """For a column that may well hold numbers of its own. `origin` is the one that would have lost them."""
    numbers, pointed = spare.distinct(spilt), origin.holds(lambda text: "." in text)
    if pointed[spilt].any():
        return False
    is_status, units = re.search(vocabulary.CODE, spare.phrase) is not None, units_in(origin.name)
    if any(unit.kilo < 1 for unit in units):  # whole watts are normal, but 1,800 may have been split
        small = origin.holds(lambda text: len(text) < 3)[spilt].all()
        return bool(is_status and small and all(len(text) == 3 for text in numbers))
    varied = len(numbers) > np.clip(spilt.size / 3, 2, 4)  # a status repeats a few codes
    if varied and (overlong or any(re.match(r"0\d", text) for text in numbers)):
        return True
    if is_named_as_series(spare):
        in_kilowatts = any(unit.kilo == 1 and not unit.is_price for unit in units_in(spare.name))
        # No home draws hundreds of kilowatts, beside a column with just a few.
        hundreds = 2 * sum(len(text) == 3 and text.isdecimal() for text in numbers) > len(numbers)
        huge = in_kilowatts and hundreds and origin.holds(lambda text: len(text) == 1)[spilt].all()
        return bool(huge or (others.size > spilt.size and pointed[others].mean() > 0.8))
    only_zeros = origin.holds(_ZERO)[spilt].all() and not all(map(_ZERO, numbers))
    if pointed[others].any() or (is_status and only_zeros):
        return True
    # Whole cents are common, but whole kilowatts are not.
    return bool(varied and (is_status or any(only_zeros or not unit.is_price for unit in units)))
