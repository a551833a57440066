"""What a column's numbers stand for, and whether they can."""

import re

import numpy as np

from peerwatt.agent.readers.findings import Findings, listing, quoted
from peerwatt.agent.readers.rows import phrase, words
from peerwatt.agent.readers.series import numbers, vocabulary
from peerwatt.agent.readers.series.choices import which_rows, which_unit
from peerwatt.agent.readers.series.guesses.outliers import is_code
from peerwatt.agent.readers.series.guesses.totals import falls_often, rises_steadily
from peerwatt.agent.readers.series.intervals import Intervals
from peerwatt.agent.readers.series.layouts import named
from peerwatt.agent.readers.series.sheet import Column, Sheet
from peerwatt.agent.readers.series.stamps import HOUR
from peerwatt.agent.readers.series.units import (
    KILOWATT,
    KILOWATT_HOUR,
    PER_KWH,
    Unit,
    is_unit,
    names_whole_money,
    units_in,
    without_unit,
)
from peerwatt.arrays import Ints
from peerwatt.errors import InputError

FAHRENHEIT = Unit(1.0, is_energy=False, name="°F")
_FACTOR = r"(?i)((/|per |pro ) ?10+|(?<![\w.])0[.,]0*1|(\bx|×) ?10+) ?[km]?wh?\b|\b[km]?wh? ?[x×*/] ?10+\b(?! ?min)"
_NO_HOUSEHOLD_KW = 100
_STANDBY_KW = 0.05
_USUAL_CENTS, _USUAL_WHOLE_MONEY = 60, 10  # per kWh; prices that often exceed this may well be per MWh


def find_unit(readings: Intervals, column: Column, findings: Findings) -> Unit:
    source, layout, place = readings.source, readings.layout, f"{readings.source.path}: {quoted(column.label)}"
    if source.nature.measure == "temperature":
        in_fahrenheit = re.search(r"(?i)\bf\b|fahrenheit", (source.unit or column.name).replace("_", " "))
        return FAHRENHEIT if in_fahrenheit else Unit(1.0, is_energy=False, name="°C")
    if source.nature.measure == "water":
        per_hour = re.search(r"(?i)(/ ?|per[ _])h", source.unit or column.name) is not None
        return Unit(1.0, is_energy=not per_hour, name="litres" + " per hour" * per_hour)
    if source.unit is None and source.scale == 1 and (factor := re.search(_FACTOR, column.name)):
        raise InputError(
            f"{place} has {quoted(factor[0])} in its unit, so its size is ambiguous. Convert it with"
            f" {source.setting('scale', 'FACTOR')}, or name the plain unit with {source.setting('unit', 'UNIT')}."
        )
    if unit := _unit_of_column(readings, column) or (source.is_price and _price_unit_in_title(readings, findings)):
        return unit
    stated, default = _unit_around_column(readings, column), _default_unit(readings)
    # A `scale` may be there to make up for the default, which then has to stay.
    corrected = abs(source.scale) < 1 if source.is_price else abs(source.scale) != 1
    if stated and not (default and corrected and stated.kilo != 1):
        return stated
    if source.is_price:
        sizes = np.abs(readings.values[np.isfinite(readings.values)])
        from_exchange = re.search(vocabulary.WHOLESALE, column.phrase) or readings.sheet.form.row_name == "item"
        usual = _USUAL_WHOLE_MONEY if from_exchange or names_whole_money(column.name) else _USUAL_CENTS
        is_plain = source.shared or readings.timeline.typical_day or without_unit(column.name) == source.kind != "price"
        doubt = not (is_plain or corrected or layout.unit) and sizes.size and np.quantile(sizes, 0.9) > usual
        if stated or doubt:
            why = f"is {stated}, but scale is taken to convert that" if stated else "names no unit and was read per kWh"
            cure = source.setting("unit", "per MWh", "per kWh")
            findings.warnings.append(f"{place} {why}. Exchanges quote per MWh. To be sure, use {cure}.")
        return PER_KWH
    cure = which_unit(source, column, readings.values)
    if default is None:
        prices = " If these are prices, use --as price." * (source.option == "")
        raise InputError(f"{place} names no unit, so it is ambiguous. Put one in the header, or use {cure}.{prices}")
    findings.warnings.append(f"{place} names no unit and was read as {default}. To be sure, use {cure}.")
    return default


def _unit_of_column(readings: Intervals, column: Column) -> Unit | None:
    """From the setting, the header, a column of units, the layout, or the cells themselves."""
    sheet, layout, source = readings.sheet, readings.layout, readings.source
    cure = source.setting("unit", *(("EUR/MWh", "ct/kWh") if source.is_price else ("kW", "W", "kWh", "Wh")))
    label = _nearest(sheet, column, [it for it in sheet.columns if re.match(vocabulary.UNIT, it.words)])
    stated = [text for text in label.distinct(readings.rows) if not numbers.is_missing(text)] if label else []
    fits = not layout.scale_overrides_unit and any(it.is_price == source.is_price for it in units_in(layout.unit or ""))
    usual = [layout.unit] if layout.unit and fits else []
    texts = [source.unit] if source.unit else [column.name] if units_in(column.name) else stated or usual
    if label and texts is stated and len({units_in(text) for text in stated}) > 1:
        raise InputError(f"{sheet.path}: {which_rows(source, label, readings.rows)}")
    beside = _units_in_cells(sheet, column)
    texts = texts if source.unit else [*texts, *beside]
    units = {unit for text in texts for unit in units_in(text)}
    if len(units) > 1:
        raise InputError(f"{sheet.path}: the unit of {quoted(column.name)} is ambiguous: {listing(texts)}. Use {cure}.")
    unit = units.pop() if units and all(map(units_in, texts)) else None
    if unit and source.is_price and (source.unit or source.shared):
        unit = _one_unit(texts, True) or unit
    if not texts or (unit is None and source.is_price and not source.unit):
        return None
    if unit is None or unit.is_price != source.is_price:
        raise InputError(f"{sheet.path}: {listing(texts)} gives no unit for the {source.kind} series. Use {cure}.")
    return unit


def _units_in_cells(sheet: Sheet, column: Column) -> list[str]:
    beside = re.findall(numbers.UNIT_BESIDE, "\n".join(text for text in column.texts if not text[-1:].isdigit()))
    beside = sorted({text.lower(): text for text in beside}.values())
    if len(beside) == 1 and re.match("(?i)(ct?|p|¢)(/|$)", beside[0]):
        beside += sorted(set(re.findall("[€£$]", "".join(column.texts))))
    if len(beside) > 1:
        raise InputError(
            f"{sheet.path}: the cells of {quoted(column.name)} are in different units: {listing(beside)}. Export them"
            " as plain numbers in one unit."
        )
    return list(filter(units_in, beside))


def _price_unit_in_title(readings: Intervals, findings: Findings) -> Unit | None:
    source, form = readings.source, readings.sheet.form
    if not (title := re.search(r"(?i)([a-z€£$]{0,5}) ?(/|per|pro) ?MWh\b", form.preamble)):
        return None
    if not any(title[0] in text for text in form.units):
        findings.warnings.append(
            f"{source.path}: {quoted(readings.name)} names no unit and was read as {quoted(title[0])}, which stands"
            f" above the table. To be sure, use {source.setting('unit', 'EUR/MWh', 'EUR/kWh')}."
        )
    return next(iter(units_in(f"{title[1]}/MWh")))


def _unit_around_column(readings: Intervals, column: Column) -> Unit | None:
    said = units_around(readings.sheet, readings.rows, column)
    return next(
        (it for texts in ([readings.layout.unit or ""], *said) if (it := _one_unit(texts, readings.source.is_price))),
        None,
    )


def units_around(sheet: Sheet, rows: Ints, column: Column) -> list[list[str]]:
    """Texts that may state its unit, the surest first: a column's cells, labelled ones, and lines above the table."""
    labels = [it for it in sheet.columns if it.shape is None and 0 < len(it.texts) <= 16]
    labels = [
        it for it in labels if any(is_unit(text) or units_in("".join(text.partition("(")[1:])) for text in it.texts)
    ]
    label = _nearest(sheet, column, labels)
    # A number before it makes a unit that of a fuse or a roof.
    lines = [re.sub(r"(?i)\d ?[km]?wh?\b", "", line) for line in sheet.form.preamble.split("\n")]
    lines = [
        it for it in lines if re.search(rf"{vocabulary.UNIT_LABEL}|\b(in|en) [km]?(ilo)?w", phrase(it)) or "(" in it
    ]
    return [label.distinct(rows) if label else [], sheet.form.units, lines]


def _one_unit(texts: list[str], is_price: bool) -> Unit | None:
    """For a price, an amount of energy is the one that it is per."""
    units = {unit for text in texts for unit in units_in(text)}
    if is_price:
        units = {unit for unit in units if unit.is_price} or {Unit(it.kilo, True, True) for it in units if it.is_energy}
    units = {unit for unit in units if unit.is_price == is_price}
    return units.pop() if len(units) == 1 else None


def _nearest(sheet: Sheet, column: Column, labels: list[Column]) -> Column | None:
    """Where each column of values has its own column of units, that follows it."""
    after = [label for label in labels if sheet.columns.index(label) > sheet.columns.index(column)]
    return next(iter(after or labels), None)


def _default_unit(readings: Intervals) -> Unit | None:
    source = readings.source
    if source.is_price:
        return PER_KWH
    counts_up = readings.on_change and source.cumulative is None and rises_steadily(_in_time_order(readings)[0])
    if source.cumulative or counts_up or (readings.on_change and source.shared):
        return KILOWATT_HOUR
    return KILOWATT if source.shared else None


def _in_time_order(readings: Intervals) -> tuple[np.ndarray, float]:
    """The values, and the mean hours from one to the next."""
    instants = readings.timeline.wall[readings.rows] - np.nan_to_num(readings.timeline.offset[readings.rows])
    values = readings.values[np.argsort(instants, kind="stable")]
    return values[np.isfinite(values) & ~is_code(values)], max(float(np.ptp(instants)), 1) / HOUR / len(instants)


def is_running_total(readings: Intervals, unit: Unit, findings: Findings) -> bool:
    source, place = readings.source, f"{readings.source.path}: {quoted(readings.name)}"
    if unit.is_price or not unit.is_energy:
        if source.cumulative:
            raise InputError(f"{place} is no energy, so it cannot be cumulative. Check its unit.")
        return False
    if (stated := readings.layout.cumulative if source.cumulative is None else source.cumulative) is not None:
        return stated
    (values, hours), choice = _in_time_order(readings), source.setting("cumulative", "true", "false")
    if readings.on_change:
        if falls_often(values):
            raise InputError(f"{place} falls too often for a running total, so it is ambiguous. Use {choice}.")
        return True
    power_kw = float(np.median(values)) * unit.kilo / hours if values.size > 2 else 0.0
    rests = power_kw * abs(source.scale) > 10 * _NO_HOUSEHOLD_KW and hours * HOUR >= 1 and (np.diff(values) >= 0).all()
    if not (rests or rises_steadily(values)):
        return False
    certain = power_kw > _NO_HOUSEHOLD_KW or re.search(vocabulary.REGISTER, readings.columns[0].phrase) is not None
    findings.warnings.append(
        f"{place} keeps rising, and was read as {'a running total' if certain else 'the energy of each row'}."
        f" To be sure, use {choice}."
    )
    return certain


def zero_where_idle(readings: Intervals) -> None:
    """An empty cell is 0 where its row, or the layout, says that nothing flowed."""
    if readings.source.nature.measure != "power" or np.isfinite(readings.values).all():
        return
    idle = np.zeros(len(readings.sheet.lines), bool)
    for column in readings.sheet.columns:
        if column in readings.columns or (column.shape is None and len(column.texts) < 100):
            idle |= column.holds(lambda text: re.fullmatch(vocabulary.NO_FLOW, words(text)))
        if readings.layout.blank_is_zero and re.match(vocabulary.STATUS, column.words):
            idle |= column.holds(lambda text: text and not re.fullmatch(vocabulary.FAILED, words(text)))
    if readings.layout.blank_is_zero and not named(readings.sheet.columns, vocabulary.STATUS):
        idle[:] = True
    worded = readings.columns[0].holds(lambda text: re.fullmatch(vocabulary.NO_FLOW, words(text)))[readings.rows]
    readings.values = np.where(idle[readings.rows] & (np.isnan(readings.values) | worded), 0, readings.values)


def note_failed_rows(readings: Intervals) -> None:
    """A meter that has no reading may write 0, and say so only in its status."""
    status = named(readings.sheet.columns, vocabulary.STATUS)
    if status is None or status.shape or status.words in map(words, readings.source.where):
        return
    if (failed := status.holds(lambda text: re.fullmatch(vocabulary.FAILED, words(text)))).any():
        good = tuple(status.distinct(readings.rows[~failed[readings.rows]])[:8]) or ("VALUE",)
        cure = readings.source.row_setting(status.name, good if len(good) > 1 else good[0])
        readings.note(
            failed[readings.rows],
            lambda row: (
                f"is used, though its {quoted(status.name)} is {quoted(status.text(row))}. To keep only the"
                f" good rows, use {cure}."
            ),
            fatal=False,
            unmeasured=True,
        )


def check_range(readings: Intervals) -> None:
    source, values, most = readings.source, readings.values, readings.source.nature.most
    if not values.size or (values.min() >= 0 and values.max() <= most):
        return
    readings.note(
        ~(np.abs(values) <= most), f"comes to more than the limit of {most:,.0f}. Check its unit.", fatal=True
    )
    readings.values = np.clip(np.nan_to_num(values), -most, most)
    if source.nature.least == 0:
        standby = (values >= -_STANDBY_KW) & source.nature.outward
        cure = f"If the file's sign is the other way round, use {source.setting('scale', f'{-source.scale:g}')}."
        if np.mean(values > _STANDBY_KW) > 0.1:
            cure = "If it is a net flow, choose another column or other rows. If it is a fault, empty the cell."
        readings.note((values < 0) & ~standby, f"is negative, which {source.kind} cannot be. {cure}", fatal=True)
        readings.note((values < 0) & standby, "is slightly negative, and counts as zero.", fatal=False)
        readings.values = np.maximum(readings.values, 0)
