"""What a column's numbers stand for, and whether they can."""

import re

import numpy as np

from peerwatt.agent.readers.findings import Findings, quoted
from peerwatt.agent.readers.rows import words
from peerwatt.agent.readers.series.columns import find_unit
from peerwatt.agent.readers.series.intervals import Intervals
from peerwatt.agent.readers.series.layouts import named
from peerwatt.agent.readers.series.numbers import is_missing
from peerwatt.agent.readers.series.outliers import is_code
from peerwatt.agent.readers.series.registers import falls_often, rises_steadily
from peerwatt.agent.readers.series.stamps import HOUR
from peerwatt.agent.readers.series.units import KILOWATT, PER_KWH, Unit, units_in
from peerwatt.errors import InputError

_UNIT_NAMES = r"(units?|uom|eenheid|einheit|unité|unit of measurement)$"
_REGISTER_WORDS = r"\b(total|cumulative|register|index|meter reading|today|lifetime)\b|(zähler|meter)stand"
_FACTOR = r"(?i)((/|per |pro ) ?10+|(?<![\w.])0[.,]0*1|(\bx|×) ?10+) ?[km]?wh?\b|\b[km]?wh? ?[x×*/] ?10+\b(?! ?min)"
_STATUS_NAMES = r".*\b(status|quality|qualität|flag|validity)\b"
_FAILED = r"invalid|missing|error|bad|faulty?|failed|no data|offline|fehler|fehlt|ungültig|gestört"
_KILOWATT_HOUR = Unit(1.0, is_energy=True)
_NO_HOUSEHOLD_KW = 100
_STANDBY_KW = 0.05


def find_meaning(readings: Intervals, findings: Findings) -> tuple[Unit, bool]:
    """The unit, and whether the values are a running total."""
    source, column, rows, values = readings.source, readings.column, readings.rows, readings.values
    if source.nature.measure == "temperature":
        if re.search(r"(?i)°f|\bf\b|fahrenheit", source.unit or column.name):
            readings.values = (values - 32) / 1.8
        return KILOWATT, False
    if source.nature.measure == "water":
        return Unit(1.0, is_energy=not re.search(r"/ ?h|per h", source.unit or column.name)), bool(source.cumulative)
    unit_column = named(readings.sheet.columns, _UNIT_NAMES)
    stated = [text for text in unit_column.distinct(rows) if not is_missing(text)] if unit_column else []
    unit = find_unit(readings.sheet, column, stated, readings.layout, source)
    place = f"{source.path}: {quoted(column.name)}"
    if source.unit is None and source.scale == 1 and (factor := re.search(_FACTOR, column.name)):
        raise InputError(
            f"{place} has {quoted(factor[0])} in its unit, so its size is ambiguous. Convert it with"
            f" {source.setting('scale', 'FACTOR')}, or name the plain unit with {source.setting('unit', 'UNIT')}."
        )
    if unit is None and source.is_price:
        unit = _price_unit_in_title(readings, findings)
    if unit and (unit.is_price or not unit.is_energy):
        if source.cumulative:
            raise InputError(f"{place} is no energy, so it cannot be cumulative. Check its unit.")
        return unit, False
    instants = readings.timeline.wall[rows] - np.nan_to_num(readings.timeline.offset[rows])
    in_order = values[np.argsort(instants, kind="stable")]
    in_order = in_order[~is_code(in_order)]
    rising = source.cumulative is None and rises_steadily(in_order)
    cure = source.setting("unit", "kW", "W", "kWh", "Wh")
    if unit is None and not (source.cumulative or (rising and readings.layout.on_change) or source.shared):
        raise InputError(f"{place} names no unit, so it is ambiguous. Put one in the header, or use {cure}.")
    if unit is None:
        unit = _KILOWATT_HOUR if source.cumulative or readings.layout.on_change else KILOWATT
        findings.warnings.append(f"{place} names no unit and was read as {unit}. To be sure, use {cure}.")
    if source.cumulative is not None or not unit.is_energy:
        return unit, bool(source.cumulative)
    choice = source.setting("cumulative", "true", "false")
    if readings.layout.on_change and falls_often(in_order):
        raise InputError(f"{place} falls too often for a running total, so it is ambiguous. Use {choice}.")
    if readings.layout.on_change:
        return unit, True
    if rising and not readings.layout.name:
        hours = max(float(np.ptp(instants)), 1) / HOUR / len(rows)
        certain = bool(np.nanmedian(values) * unit.kilo / hours > _NO_HOUSEHOLD_KW)
        certain = certain or re.search(_REGISTER_WORDS, column.phrase) is not None
        findings.warnings.append(
            f"{place} keeps rising, and was read as {'a running total' if certain else 'the energy of each row'}."
            f" To be sure, use {choice}."
        )
        return unit, certain
    return unit, False


def _price_unit_in_title(readings: Intervals, findings: Findings) -> Unit:
    source = readings.source
    if not (named_unit := re.search(r"(?i)([a-z€£$]{0,5}) ?(/|per|pro) ?MWh\b", readings.sheet.preamble)):
        return PER_KWH
    findings.warnings.append(
        f"{source.path}: {quoted(readings.column.name)} names no unit and was read as {quoted(named_unit[0])}, which"
        f" stands above the table. To be sure, use {source.setting('unit', 'EUR/MWh', 'EUR/kWh')}."
    )
    return next(iter(units_in(f"{named_unit[1]}/MWh")))


def note_failed_rows(readings: Intervals) -> None:
    """A meter that has no reading may write 0, and say so only in its status."""
    status = named(readings.sheet.columns, _STATUS_NAMES)
    if status is None or status.shape or status.words in map(words, readings.source.where):
        return
    failed = np.array([re.fullmatch(_FAILED, words(text)) is not None for text in status.texts])
    if failed.any():
        good = next((text for text, bad in zip(status.texts, failed, strict=True) if not bad), "VALUE")
        cure = f"To keep only the good rows, use {readings.source.row_setting(status.name, good)}."
        readings.note(
            failed[status.codes[readings.rows]],
            lambda row: f"is used, though its {quoted(status.name)} is {quoted(status.text(row))}. {cure}",
            fatal=False,
            unmeasured=True,
        )


def check_range(readings: Intervals) -> None:
    source, values = readings.source, readings.values
    most = source.nature.most
    if not values.size or (values.min() >= 0 and values.max() <= most):
        return
    readings.note(
        ~(np.abs(values) <= most), f"comes to more than the limit of {most:,.0f}. Check its unit.", fatal=True
    )
    readings.values = np.clip(np.nan_to_num(values), -most, most)
    if source.nature.least == 0:
        standby = (values >= -_STANDBY_KW) & (source.kind == "pv")
        flip = f"If the file's sign is the other way round, use {source.setting('scale', '-1')}."
        readings.note((values < 0) & ~standby, f"is negative, which {source.kind} cannot be. {flip}", fatal=True)
        readings.note((values < 0) & standby, "is slightly negative, and counts as zero.", fatal=False)
        readings.values = np.maximum(readings.values, 0)
