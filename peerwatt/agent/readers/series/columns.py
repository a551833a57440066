"""Choosing the column that holds a series, and reading its unit and numbers."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from peerwatt.agent.readers.findings import listing, quoted, suggestion
from peerwatt.agent.readers.rows import words
from peerwatt.agent.readers.series import numbers
from peerwatt.agent.readers.series.layouts import Layout
from peerwatt.agent.readers.series.sheet import Column, Sheet
from peerwatt.agent.readers.series.source import Source
from peerwatt.agent.readers.series.units import Unit, units_in, without_unit
from peerwatt.arrays import Floats
from peerwatt.errors import InputError

STANDARD_NAMES = {
    "load": "load_kw",
    "pv": "pv_kw",
}
_PRICE_WORDS = r"\b(price|prices|tariff|rate|preis|prijs|prix|lmp)\b"
_OTHER_NAMES = {
    "load": r"\b(load|consumption|usage|demand|verbrauch|verbruik|consommation)\b|^last( [km]?wh?)?$",
    "pv": r"\b(pv|solar|photovoltaic|generation|production|erzeugung|opwek)\b",
    "buy": r"\b(buy|buying|purchase|import (price|rate|tariff))\b",
    "sell": r"\b(sell|selling|(feed in|export) (price|rate|tariff))\b",
    "value": r"^value\b",
    "price": _PRICE_WORDS,
    "shared_charge": r"^shared charge\b",
    "import": r"\b(import(ed)?|offtake|\w*bezug|afname)\b",
    "export": r"\b(export(ed)?|feed in|injection|\w*einspeisung|teruglevering)\b",
    "net": r"\b(net|metered|grid)\b",
    "limit": r"\b(limit|envelope)\b",
    "temperature": r"\b(temp|temperat\w+|t2m)\b",
    "water": r"\b(water|draws?|litres?|liters?)\b",
}
# Words that make a column a part, an extreme or a cause of what the rest of its name says.
_QUALIFIERS = r"\b(self|eigen|peak|max|maximum|minimum|reactive|kva\w*|\w*radia\w+)\b"
_AMOUNT_WORDS = r"(?<!unit )\b(costs?|kosten|amount|betrag)\b"
_EXPORT = r"(?!.*\b(import\w*|bezug|net)\b).*\b(export(ed)?|feed in|injection|\w*einspeisung|teruglevering)\b.*"
_THOUSANDS_RATIO = 32  # the root of 1,000: beyond it, a number is nearer to its neighbours with thousands
_MOST_THOUSAND_WATTS = 30


def choose_column(sheet: Sheet, columns: list[Column], layout: Layout, source: Source) -> Column:
    """`columns` are those that hold neither times nor keys."""
    fitting = matching_columns(columns, layout, source)
    if len(fitting) == 1:
        return fitting[0]
    cure = source.setting("column", "NAME")
    if fitting:
        raise InputError(
            f"{sheet.path}: it is ambiguous which column holds the {source.kind} series:"
            f" {listing(it.name for it in fitting)}. Choose one with {cure}."
        )
    wanted, names = (
        source.column or STANDARD_NAMES.get(source.kind, source.kind),
        [column.name for column in columns if column.name],
    )
    others = f"The other columns are {listing(names)}." if names else "It has no other columns."
    raise InputError(
        f"{sheet.path}: no column {quoted(wanted)}.{suggestion(wanted, names)} {others} Add it, or use {cure}."
    )


def matching_columns(columns: list[Column], layout: Layout, source: Source) -> list[Column]:
    if source.column is not None:
        wanted = words(source.column)
        return (
            [column for column in columns if column.name == source.column.strip()]
            or [column for column in columns if wanted in (column.words, without_unit(column.name))]
            or [column for column in columns if f" {wanted} " in f" {column.words} "]
        )
    if source.kind != "shared_charge" and (pattern := layout.columns.get("price" if source.is_price else source.kind)):
        return [column for column in columns if re.match(pattern, column.words)]
    exact = [column for column in columns if without_unit(column.name) == words(source.kind)]
    if exact or (source.shared and source.kind in ("value", "shared_charge")):
        return exact
    numbered = [column for column in columns if column.shape == "number"]
    if len(numbered) == 1 and source.unit and not (source.shared or layout.columns):
        return numbered
    numeric = [column for column in numbered if _may_hold(column, source)]
    alike = [column for column in numeric if re.search(_OTHER_NAMES[source.kind], column.phrase)]
    if (plain := [it for it in alike if not re.search(_QUALIFIERS, it.phrase)]) or source.shared or layout.columns:
        return plain
    priced = [column for column in numeric if source.is_price and re.search(_PRICE_WORDS, column.phrase)]
    with_unit = [column for column in numeric if units_in(column.name)]
    return priced or [it for it in numeric if it in with_unit or (with_unit and it in alike)] or numeric


def is_named_as_opposite(column: Column, kind: str) -> bool:
    opposite = {"load": "pv", "pv": "load", "buy": "sell", "sell": "buy"}.get(kind)
    says = [name for name in (kind, opposite) if name and re.search(_OTHER_NAMES[name], column.phrase)]
    return says == [opposite] or (kind == "load" and not says and re.fullmatch(_EXPORT, column.phrase) is not None)


def is_named_as_series(column: Column) -> bool:
    return bool(units_in(column.name)) or any(
        re.search(_OTHER_NAMES[it], column.phrase) for it in list(_OTHER_NAMES)[:6]
    )


def _may_hold(column: Column, source: Source) -> bool:
    units = units_in(column.name)
    if source.is_price:
        return all(unit.is_price for unit in units) if units else not re.search(_AMOUNT_WORDS, column.phrase)
    return not any(unit.is_price for unit in units) and not re.search(f"{_PRICE_WORDS}|{_AMOUNT_WORDS}", column.phrase)


def find_unit(sheet: Sheet, column: Column, stated: list[str], layout: Layout, source: Source) -> Unit | None:
    """From the setting, the header, the rows' own unit cells (`stated`) or the layout. None if nothing says."""
    examples = ("EUR/MWh", "ct/kWh") if source.is_price else ("kW", "W", "kWh", "Wh")
    cure = source.setting("unit", *examples)
    known = any(re.match(pattern, column.words) for pattern in layout.columns.values())
    usual = [layout.unit] if known and layout.unit and ("/" in layout.unit) == source.is_price else []
    texts = [source.unit] if source.unit else [column.name] if units_in(column.name) else stated or usual
    beside = sorted({text.lower(): text for text in re.findall(numbers.UNIT_BESIDE, "\n".join(column.texts))}.values())
    if len(beside) == 1 and re.match("(?i)(ct?|p|¢)(/|$)", beside[0]):
        beside += sorted(set(re.findall("[€£$]", "".join(column.texts))))
    if len(beside) > 1:
        raise InputError(
            f"{sheet.path}: the cells of {quoted(column.name)} are in different units: {listing(beside)}. Export them"
            " as plain numbers in one unit."
        )
    texts = texts if source.unit else [*texts, *filter(units_in, beside)]
    if not texts:
        return None
    units = {unit for text in texts for unit in units_in(text)}
    if len(units) > 1:
        raise InputError(f"{sheet.path}: the unit of {quoted(column.name)} is ambiguous: {listing(texts)}. Use {cure}.")
    unit = units.pop() if units and all(map(units_in, texts)) else None
    if unit and source.is_price and unit.is_energy and (source.unit or source.shared):
        unit = Unit(unit.kilo, is_energy=True, is_price=True, cents=unit.cents)
    if unit is None and source.is_price and not source.unit:
        return None
    if unit is None or unit.is_price != source.is_price:
        raise InputError(f"{sheet.path}: {listing(texts)} gives no unit for the {source.kind} series. Use {cure}.")
    return unit


def read_numbers(sheet: Sheet, column: Column, source: Source) -> Floats:
    """For each of the column's texts: its number, NaN if it marks a missing reading, or infinity if it is neither."""
    plain = source.decimal == "." or (source.decimal is None and sheet.separator in ("", ","))
    values = None
    if plain and not re.search(r"[^-\d.e ]", " ".join(column.texts)) and not _has_decimal_commas(sheet):
        with suppress(ValueError):
            values = np.array(column.texts, dtype=float)
    if values is None:
        mark = source.decimal or _decimal_mark(sheet, column, source)
        values = np.array([numbers.parse_number(text, mark) for text in column.texts])
    if source.decimal is None and sheet.separator and (doubtful := _likely_thousands(column, values, source)):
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
    if sheet.separator in ("", ",", " ") and not any("," in text for text in column.texts):
        return "."
    raise _ambiguous(sheet, column, doubtful, source)


def _ambiguous(sheet: Sheet, column: Column, doubtful: str, source: Source) -> InputError:
    row = int(np.argmax(column.codes == column.texts.index(doubtful)))
    return InputError(
        f"{sheet.path}: {sheet.place(row)}: {quoted(doubtful)} in {quoted(column.name)} is ambiguous: it may have"
        f" decimals or thousands. Name the decimal mark with {source.setting('decimal', '.', ',')}."
    )
