"""A file of time series, opened once for all the series that it holds."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import chain

import numpy as np

from peerwatt.agent.readers.findings import Findings, listing, quoted
from peerwatt.agent.readers.rows import words
from peerwatt.agent.readers.series.columns import (
    choose_column,
    is_named_as_opposite,
    matching_columns,
    read_numbers,
)
from peerwatt.agent.readers.series.intervals import Intervals
from peerwatt.agent.readers.series.layouts import named, recognise
from peerwatt.agent.readers.series.meaning import check_range, find_meaning, note_failed_rows
from peerwatt.agent.readers.series.melt import melted
from peerwatt.agent.readers.series.outliers import drop_codes_from_total, note_lost_thousands, screen, within_bounds
from peerwatt.agent.readers.series.registers import take_differences
from peerwatt.agent.readers.series.series import Series
from peerwatt.agent.readers.series.sheet import TOTAL_WORDS, Column, sheet_from_text
from peerwatt.agent.readers.series.source import Source
from peerwatt.agent.readers.series.split_numbers import Splits, find_splits
from peerwatt.agent.readers.series.stamps import DAY, HOUR
from peerwatt.agent.readers.series.time_columns import HOUR_WORDS
from peerwatt.agent.readers.series.timeline import read_timeline
from peerwatt.agent.readers.series.units import units_in
from peerwatt.agent.readers.text import read_text
from peerwatt.arrays import Floats, Ints
from peerwatt.errors import InputError

_KEY_NAMES = (
    r"(series|id|mpan|nmi|(household|house|home|customer|meter|site|building|entity|user|data) ?(id|no|number)?)$"
)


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
        text = read_text(source.path, source.encoding)
        if re.match(r"\s*(//.*\s*)?(\{|\[\s*[\[{\]])", text):
            from peerwatt.agent.readers.series.json_sheet import sheet_from_json

            self.sheet = sheet_from_json(source.path, text)
        else:
            self.sheet = melted(sheet_from_text(source.path, text), source)
        self.layout = recognise(self.sheet.columns)
        self.timeline = read_timeline(self.sheet, self.layout, source, context.zone, context.day, findings)
        keys = [named(self.sheet.columns, name) for name in (*self.layout.keys, _KEY_NAMES)]
        # A column that differs in every row numbers the rows, or is itself a reading.
        self.keys = [it for it in dict.fromkeys(keys) if it and (self.layout.keys or _repeats(it))]
        if source.id_column is not None:
            self.keys = [self.sheet.column(source.id_column, source.setting("id_column", "NAME"))]
        taken = [*self.keys, *self.timeline.columns]
        self.columns = [it for it in self.sheet.columns if it not in taken and not re.fullmatch(HOUR_WORDS, it.words)]
        if self.sheet.melted:  # the other numbers, such as a total, are per day
            self.columns = self.columns[-1:]
        self._numbers: dict[Column, Floats] = {}
        if short := self.sheet.short_lines:
            more = f", like {len(short) - 1:,} more" if len(short) > 1 else ""
            findings.warnings.append(f"{source.path}: line {short[0]} has too few fields and is left out{more}.")

    @property
    def local_zone(self) -> str | None:
        """Where the people live whom the file is about, if it tells."""
        zones = (self.layout.local_zone, self.timeline.zone, self.layout.zone)
        return next((zone for zone in zones if zone and zone != "UTC" and not zone.startswith("Etc/")), None)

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
        if len(columns) < 2 or self.layout.columns:
            return [Household("", rows)]
        others = [it for it in columns if re.match(TOTAL_WORDS, it.words) or is_named_as_opposite(it, source.kind)]
        if source.column is None and 0 < len(others) < len(columns):
            self.findings.warnings.append(
                f"{source.path}: {listing(it.name for it in others)} is no household's load, and is left out."
            )
            columns = [column for column in columns if column not in others]
        return [Household(re.sub(r" ?[(\[].*", "", column.name), rows, column) for column in columns]

    def likely_kind(self, source: Source) -> str:
        """For a person who shows a file without saying what it holds."""
        if self.layout.columns:
            held = (kind for kind in self.layout.columns if self._has_channel(kind, self._timed_rows))
            return next(held, next(iter(self.layout.columns)))
        for kind in () if source.unit or source.column else ("load", "pv", "price"):
            if matching_columns(self.columns, self.layout, replace(source, kind=kind, shared=True)):
                return kind
        texts = [source.unit] if source.unit else [column.name for column in self.columns if column.shape == "number"]
        units = [unit for text in texts for unit in units_in(text)]
        priced = all(unit.is_price for unit in units) if units else self.layout.name == "evcc"
        return "price" if priced else "load"

    def measures_pv_too(self, source: Source, household: Household) -> bool:
        """Whether a meter file has the household's PV beside its load."""
        if self.layout.channel:
            return self._has_channel("pv", household.rows)
        pv, load = (
            matching_columns(self.columns, self.layout, replace(source, kind=it, shared=True)) for it in ("pv", "load")
        )
        return len(pv) == 1 and pv != load

    def read(self, source: Source, household: Household | None = None) -> list[Series]:
        """The series that add up to what `source` asks for; mostly one."""
        column = (household and household.column) or choose_column(self.sheet, self.columns, self.layout, source)
        rows = household.rows if household else self._filtered(self._timed_rows, source.where, source)
        if source.column is None and not self.layout.name and is_named_as_opposite(column, source.kind):
            self.findings.warnings.append(
                f"{source.path}: {quoted(column.name)} was read as {source.kind}, despite its name. If that is right,"
                f" say so with {source.setting('column', column.name)}."
            )
        for key in self.keys:
            if len(names := key.distinct(rows)) > 1:
                raise InputError(
                    f"{source.path}: {quoted(key.name)} holds several series, so it is ambiguous which to read:"
                    f" {listing(names, 8)}. Choose one with {source.row_setting(key.name, names[0])}."
                )
        parts = [self._series(source, column, part) for part in self._channels(source, rows)]
        if household and self.keys:
            return [replace(part, name=f"{column.name} of {household.name}") for part in parts]
        return parts

    @cached_property
    def _timed_rows(self) -> Ints:
        current = ~np.isnan(self.timeline.wall)
        if flag := named(self.sheet.columns, self.layout.superseded):
            current &= np.array([words(text) not in ("false", "0") for text in flag.texts])[flag.codes]
        if not current.any():
            raise InputError(f"{self.sheet.path}: no row has a current reading. Download the file again.")
        return np.flatnonzero(current)

    @cached_property
    def _splits(self) -> Splits | None:
        possible = self.sheet.bare_commas and not self.sheet.melted
        return find_splits(self.sheet, set(self.columns), self._timed_rows) if possible else None

    def _filtered(self, rows: Ints, where: Mapping[str, str], source: Source) -> Ints:
        for name, wanted in where.items():
            column = self.sheet.column(name, "`where`")
            spoken = [words(text) for text in column.texts]
            matches = np.array([text == words(wanted) for text in spoken])
            if not matches.any():
                matches = np.array([text.startswith(f"{words(wanted)} ") for text in spoken])
            if not (matching := matches[column.codes[rows]]).any():
                raise InputError(
                    f"{source.path}: no row has {quoted(wanted)} in {quoted(column.name)}. Set `where` to one of"
                    f" {listing(column.distinct(rows))}."
                )
            rows = rows[matching]
        return rows

    def _has_channel(self, kind: str, rows: Ints) -> bool:
        column = named(self.sheet.columns, self.layout.channel)
        texts = column.distinct(rows) if column else []
        return any(re.match(self.layout.channels[kind][0], words(text)) for text in texts)

    def _channels(self, source: Source, rows: Ints) -> list[Ints]:
        column = named(self.sheet.columns, self.layout.channel)
        if column is None or column.words in map(words, source.where):
            return [rows]
        parts = [
            rows[np.array([bool(re.match(pattern, words(text))) for text in column.texts])[column.codes[rows]]]
            for pattern in self.layout.channels.get(source.kind, ())
        ]
        known = "|".join(chain.from_iterable(self.layout.channels.values()))
        if unknown := [text for text in column.distinct(rows) if not re.match(known, words(text))]:
            self.findings.warnings.append(
                f"{source.path}: rows with {listing(unknown)} in {quoted(column.name)} are left out."
                f" To read them, use {source.row_setting(column.name, unknown[0])}."
            )
        if not parts or not parts[0].size:
            raise InputError(
                f"{source.path}: no rows hold the {source.kind} series. {quoted(column.name)} has"
                f" {listing(column.distinct(rows))}. Choose with {source.row_setting(column.name, 'VALUE')}."
            )
        return [part for part in parts if part.size]

    def _series(self, source: Source, column: Column, rows: Ints) -> Series:
        if column not in self._numbers:
            self._numbers[column] = read_numbers(self.sheet, column, source)
        numbers = self._numbers[column]
        values = numbers[column.codes[rows]]
        splits = None if source.decimal == "." else self._splits
        if splits:
            values = splits.mended(column, rows, values, source.decimal)
        readings = Intervals(
            self.sheet, self.timeline, self.layout, source, column, rows, within_bounds(values, source)
        )
        unit, is_register = find_meaning(readings, self.findings)
        is_energy = unit.is_energy and not unit.is_price
        readings.build(self.findings, is_energy, is_register, self.context.slot_seconds)
        if splits:
            splits.note(readings)
        note_failed_rows(readings)
        if not is_register:
            note_lost_thousands(readings, unit)
        with np.errstate(over="ignore", invalid="ignore"):
            # Dividing by 1,000 is exact more often than multiplying by 0.001.
            shrink = unit.kilo > 1 if unit.is_price else unit.kilo < 1
            values = readings.values
            readings.values = values if unit.kilo == 1 else values / 1000 if shrink else values * 1000
            if is_register:
                drop_codes_from_total(readings, numbers[column.codes[readings.rows]])
                take_differences(readings)
            if is_energy:
                readings.values = readings.values * (HOUR / (readings.ends - readings.starts))
            screen(readings, numbers[column.codes[readings.rows]], unit, is_register)
            readings.values = readings.values * source.scale + source.add
        check_range(readings)
        naive = np.isnan(self.timeline.offset[rows[0]])
        how = [
            *([f"{self.layout.name} layout"] if self.layout.name else []),
            f"{unit}{' as a running total' * is_register}",
            f"{'end' if readings.marks_end else 'start'} times "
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
            readings.pauses,
        )


def _repeats(column: Column) -> bool:
    counted = column.shape != "number" or all(text.isdigit() for text in column.sample[:2])
    return counted and len(column.texts) <= len(column.codes) / 2
