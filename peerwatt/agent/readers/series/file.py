"""A file of time series, opened once for all the series that it holds."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from peerwatt.agent.readers.findings import Findings, listing, quoted, suggestion
from peerwatt.agent.readers.rows import words
from peerwatt.agent.readers.series.columns import choose_column, find_unit, matching_columns, read_numbers
from peerwatt.agent.readers.series.intervals import HOUR, Intervals
from peerwatt.agent.readers.series.layouts import named, recognise
from peerwatt.agent.readers.series.registers import rises_steadily, take_differences
from peerwatt.agent.readers.series.series import Series
from peerwatt.agent.readers.series.sheet import Column, sheet_from_text
from peerwatt.agent.readers.series.source import Source
from peerwatt.agent.readers.series.stamps import DAY
from peerwatt.agent.readers.series.timeline import melted, read_timeline
from peerwatt.agent.readers.series.units import KILOWATT, Unit, units_in
from peerwatt.agent.readers.text import read_text
from peerwatt.arrays import Floats, Ints
from peerwatt.errors import InputError
from peerwatt.limits import MAX_POWER_KW, MAX_PRICE

_KEY_NAMES = r"(series|id|mpan|nmi|(household|house|home|customer|meter|site|building|entity|user) ?(id|no|number)?)$"
_UNIT_NAMES = r"(units?|uom|eenheid|einheit|unité|unit of measurement)$"
_KILOWATT_HOUR = Unit(1.0, is_energy=True)
_NO_HOUSEHOLD_KW = 100
_STANDBY_KW = 0.05


@dataclass(frozen=True)
class Context:
    """What the market settles where a file and its settings are silent."""

    zone: str
    day: date | None = None
    slot_seconds: float = HOUR


@dataclass(frozen=True, eq=False)
class Household:
    """One household's share of a file: some of its rows, or one of its columns."""

    name: str
    rows: Ints
    column: Column | None = None


class SeriesFile:
    def __init__(self, source: Source, context: Context, findings: Findings) -> None:
        self.context, self.findings = context, findings
        text = re.sub(r"\A\s*```\w*\n|\n```\s*\Z", "\n", read_text(source.path, source.encoding), count=2)
        if re.match(r"\s*(\{|\[\s*[\[{\]])", text):
            from peerwatt.agent.readers.series.json_sheet import sheet_from_json

            self.sheet = sheet_from_json(source.path, text)
        else:
            self.sheet = melted(sheet_from_text(source.path, text), source)
        self.layout = recognise(self.sheet.columns)
        self.timeline = read_timeline(self.sheet, self.layout, source, context.zone, context.day, findings)
        keys = [named(self.sheet.columns, name) for name in (*self.layout.keys, _KEY_NAMES)]
        # A column that differs in every row numbers the rows, or is itself a reading.
        self.keys = [it for it in dict.fromkeys(keys) if it and (self.layout.keys or _repeats(it))]
        taken = [*self.keys, *self.timeline.columns]
        self.columns = [it for it in self.sheet.columns if it not in taken and not it.words.startswith("hour")]
        self._numbers: dict[Column, Floats] = {}
        if short := self.sheet.short_lines:
            more = f", like {len(short) - 1:,} more" if len(short) > 1 else ""
            findings.warnings.append(f"{source.path}: line {short[0]} has too few fields and is left out{more}.")

    @property
    def local_zone(self) -> str | None:
        """Where the people live whom the file is about, if it tells."""
        zone = self.layout.local_zone or self.layout.zone or self.timeline.zone
        return None if zone == "UTC" or zone.startswith("Etc/") else zone

    def households(self, source: Source) -> list[Household]:
        rows = self._filtered(self._timed_rows, source.where, source)
        if self.keys:
            key = self.keys[0]
            names, name_of = np.unique(key.texts, return_inverse=True)
            owner = name_of[key.codes[rows]]
            order = np.argsort(owner, kind="stable")
            groups = np.split(order, np.flatnonzero(np.diff(owner[order])) + 1)
            return [Household(str(names[owner[group[0]]]), rows[group]) for group in groups]
        columns = matching_columns(self.columns, self.layout, source)
        return [Household(it.name, rows, it) for it in columns] if len(columns) > 1 else [Household("", rows)]

    def likely_kind(self, source: Source) -> str:
        """For a person who shows a file without saying what it holds."""
        if self.layout.columns:
            return next(iter(self.layout.columns))
        texts = [source.unit] if source.unit else [column.name for column in self.columns if column.shape == "number"]
        units = [unit for text in texts for unit in units_in(text)]
        priced = all(unit.is_price for unit in units) if units else self.layout.name == "evcc"
        return "price" if priced else "load"

    def measures_pv_too(self, source: Source, household: Household) -> bool:
        """Whether a meter file has the household's PV beside its load."""
        if channel := named(self.sheet.columns, self.layout.channel):
            texts = map(words, _distinct(channel, household.rows))
            return any(re.match(self.layout.channels["pv"][0], text) for text in texts)
        pv, load = (
            matching_columns(self.columns, self.layout, replace(source, kind=it, shared=True)) for it in ("pv", "load")
        )
        return len(pv) == 1 and pv != load

    def read(self, source: Source, household: Household | None = None) -> list[Series]:
        """The series that add up to what `source` asks for; mostly one."""
        column = (household and household.column) or choose_column(self.sheet, self.columns, self.layout, source)
        rows = household.rows if household else self._filtered(self._timed_rows, source.where, source)
        for key in self.keys:
            if len(names := _distinct(key, rows)) > 1:
                raise InputError(
                    f"{source.path}: {quoted(key.name)} holds several series, so it is ambiguous which to read:"
                    f" {listing(names, 8)}. Choose one with {source.row_setting(key.name, names[0])}."
                )
        return [self._series(source, column, part) for part in self._channels(source, rows)]

    @cached_property
    def _timed_rows(self) -> Ints:
        current = ~np.isnan(self.timeline.wall)
        if flag := named(self.sheet.columns, self.layout.superseded):
            current &= np.array([words(text) not in ("false", "0") for text in flag.texts])[flag.codes]
        if not current.any():
            raise InputError(f"{self.sheet.path}: no row has a current reading. Download the file again.")
        return np.flatnonzero(current)

    def _filtered(self, rows: Ints, where: Mapping[str, str], source: Source) -> Ints:
        for name, wanted in where.items():
            column = next((it for it in self.sheet.columns if it.words == words(name)), None)
            if column is None:
                names = [it.name for it in self.sheet.columns]
                raise InputError(
                    f"{source.path}: `where` names {quoted(name)}, which is no column.{suggestion(name, names)}"
                    f" Use one of {listing(names)}."
                )
            spoken = [words(text) for text in column.texts]
            matches = np.array([text == words(wanted) for text in spoken])
            if not matches.any():
                matches = np.array([text.startswith(f"{words(wanted)} ") for text in spoken])
            if not (matching := matches[column.codes[rows]]).any():
                raise InputError(
                    f"{source.path}: no row has {quoted(wanted)} in {quoted(column.name)}. Set `where` to one of"
                    f" {listing(_distinct(column, rows))}."
                )
            rows = rows[matching]
        return rows

    def _channels(self, source: Source, rows: Ints) -> list[Ints]:
        column = named(self.sheet.columns, self.layout.channel)
        if column is None or column.words in map(words, source.where):
            return [rows]
        parts = [
            rows[np.array([bool(re.match(pattern, words(text))) for text in column.texts])[column.codes[rows]]]
            for pattern in self.layout.channels.get(source.kind, ())
        ]
        if not parts or not parts[0].size:
            raise InputError(
                f"{source.path}: no rows hold the {source.kind} series. {quoted(column.name)} has"
                f" {listing(_distinct(column, rows))}. Choose with {source.row_setting(column.name, '...')}."
            )
        return [part for part in parts if part.size]

    def _series(self, source: Source, column: Column, rows: Ints) -> Series:
        if column not in self._numbers:
            self._numbers[column] = read_numbers(self.sheet, column, source)
        values = self._numbers[column][column.codes[rows]]
        unit, is_register = self._meaning(source, column, rows, values)
        readings = Intervals(self.sheet, self.timeline, self.layout, source, column, rows, values)
        is_energy = unit.is_energy and not unit.is_price
        readings.build(self.findings, is_energy, is_register, self.context.slot_seconds)
        with np.errstate(over="ignore"):
            # Dividing by 1,000 is exact more often than multiplying by 0.001.
            shrink = unit.kilo > 1 if unit.is_price else unit.kilo < 1
            values = readings.values
            readings.values = values if unit.kilo == 1 else values / 1000 if shrink else values * 1000
            if is_register:
                take_differences(readings)
            if is_energy:
                readings.values = readings.values * (HOUR / (readings.ends - readings.starts))
            readings.values = readings.values * source.scale + source.add
        _check_range(readings)
        naive = np.isnan(self.timeline.offset[rows[0]])
        how = [
            *([f"{self.layout.name} layout"] if self.layout.name else []),
            f"{unit}{' as a running total' * is_register}",
            f"{'end' if self.timeline.marks_end else 'start'} times "
            + (f"in {self.timeline.zone}" if naive else "with offsets"),
        ]
        return Series(
            source,
            readings.starts,
            readings.ends,
            readings.values,
            readings.span,
            column.name,
            unit,
            readings.step,
            self.local_zone,
            DAY if self.timeline.typical_day else None,
            readings.remarks,
            ", ".join(how),
        )

    def _meaning(self, source: Source, column: Column, rows: Ints, values: Floats) -> tuple[Unit, bool]:
        """The unit, and whether the values are a running total."""
        unit_column = named(self.columns, _UNIT_NAMES)
        stated = [text for text in _distinct(unit_column, rows) if text] if unit_column else []
        unit = find_unit(self.sheet, column, stated, self.layout, source)
        place = f"{source.path}: {quoted(column.name)}"
        if unit and (unit.is_price or not unit.is_energy):
            if source.cumulative:
                raise InputError(f"{place} is no energy, so it cannot be cumulative. Check its unit.")
            return unit, False
        instants = self.timeline.wall[rows] - np.nan_to_num(self.timeline.offset[rows])
        rising = source.cumulative is None and rises_steadily(values[np.argsort(instants, kind="stable")])
        cure = source.setting("unit", "kW", "W", "kWh", "Wh")
        if unit is None and not (source.cumulative or (rising and self.layout.on_change) or source.shared):
            raise InputError(f"{place} names no unit, so it is ambiguous. Put one in the header, or use {cure}.")
        if unit is None:
            unit = _KILOWATT_HOUR if source.cumulative or self.layout.on_change else KILOWATT
            self.findings.warnings.append(f"{place} names no unit and was read as {unit}. To be sure, use {cure}.")
        if source.cumulative is not None or not unit.is_energy:
            return unit, bool(source.cumulative)
        if self.layout.on_change:
            return unit, True
        if rising and not self.layout.name:
            hours = max(float(np.ptp(instants)), 1) / HOUR / len(rows)
            certain = bool(np.nanmedian(values) * unit.kilo / hours > _NO_HOUSEHOLD_KW)
            self.findings.warnings.append(
                f"{place} keeps rising, and was read as {'a running total' if certain else 'the energy of each row'}."
                f" To be sure, use {source.setting('cumulative', 'true', 'false')}."
            )
            return unit, certain
        return unit, False


def _repeats(column: Column) -> bool:
    counted = column.shape != "number" or all(text.isdigit() for text in column.sample[:2])
    return counted and len(column.texts) <= len(column.codes) / 2


def _distinct(column: Column, rows: Ints) -> list[str]:
    return list({text.casefold(): text for text in (column.texts[it] for it in np.unique(column.codes[rows]))}.values())


def _check_range(readings: Intervals) -> None:
    source, values = readings.source, readings.values
    most = MAX_PRICE if source.is_price else MAX_POWER_KW
    if not values.size or (values.min() >= 0 and values.max() <= most):
        return
    readings.note(
        ~(np.abs(values) <= most), f"comes to more than the limit of {most:,.0f}. Check its unit.", fatal=True
    )
    readings.values = np.clip(np.nan_to_num(values), -most, most)
    if source.kind in ("load", "pv", "value"):
        standby = (values >= -_STANDBY_KW) & (source.kind == "pv")
        flip = f"If the file's sign is the other way round, use {source.setting('scale', '-1')}."
        readings.note((values < 0) & ~standby, f"is negative, which {source.kind} cannot be. {flip}", fatal=True)
        readings.note((values < 0) & standby, "is slightly negative, and counts as zero.", fatal=False)
        readings.values = np.maximum(readings.values, 0)
