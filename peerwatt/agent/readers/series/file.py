"""A file of time series, opened once for all the series that it holds."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.readers.findings import Findings, listing, quoted
from peerwatt.agent.readers.rows import words
from peerwatt.agent.readers.series import meaning, selection, vocabulary
from peerwatt.agent.readers.series.choices import fitting
from peerwatt.agent.readers.series.combine import added
from peerwatt.agent.readers.series.excerpt import excerpt
from peerwatt.agent.readers.series.guesses import outliers
from peerwatt.agent.readers.series.guesses.decimals import read_numbers
from peerwatt.agent.readers.series.guesses.names import family, is_other_side
from peerwatt.agent.readers.series.guesses.night import with_nights
from peerwatt.agent.readers.series.guesses.split_numbers import Splits, find_splits
from peerwatt.agent.readers.series.intervals import Intervals
from peerwatt.agent.readers.series.layouts import named, recognise
from peerwatt.agent.readers.series.registers import take_differences
from peerwatt.agent.readers.series.series import Series
from peerwatt.agent.readers.series.shapes import open_table
from peerwatt.agent.readers.series.shapes.calendar_columns import with_whole_dates
from peerwatt.agent.readers.series.shapes.melt import melted
from peerwatt.agent.readers.series.sheet import Column
from peerwatt.agent.readers.series.source import FILE_KEYS, Context, Source
from peerwatt.agent.readers.series.stamps import DAY, HOUR
from peerwatt.agent.readers.series.timeline import read_timeline
from peerwatt.agent.readers.series.units import Unit, units_in
from peerwatt.arrays import Floats, Ints
from peerwatt.errors import InputError

__all__ = ["Context", "Household", "SeriesFile"]


@dataclass(frozen=True, eq=False)
class Household:
    """One household's share of a file: some of its rows, or one of its columns."""

    name: str
    rows: Ints
    column: Column | None = None


class SeriesFile:
    def __init__(self, source: Source, context: Context, findings: Findings) -> None:
        self.source, self.context, self.findings = source, context, findings
        sheet, self._narrowed_by = excerpt(open_table(source, context.max_json_bytes), source, context)
        findings.warnings += sheet.form.warnings
        self.sheet = melted(with_whole_dates(sheet), source)
        self.layout = recognise(self.sheet, source)
        self.timeline = read_timeline(self.sheet, self.layout, source, context.zone, context.day, findings)
        self.keys = [
            it for it in selection.key_columns(self.sheet, self.layout, source) if it not in self.timeline.columns
        ]
        self.columns = selection.value_columns(self.sheet, {*self.keys, *self.timeline.columns})
        self._numbers: dict[Column, Floats] = {}

    def serves(self, source: Source) -> bool:
        """Whether opening the file for this other source would keep nothing more of it."""
        own = replace(self.source, kind=source.kind) if source.shared and self.source.shared else self.source
        tables = [
            {words(name): it for name, it in one.where.items() if words(name) in ("block", "sheet")}
            for one in (own, source)
        ]
        keys = ("path", *FILE_KEYS, *self._narrowed_by)
        return tables[0] == tables[1] and all(getattr(own, key) == getattr(source, key) for key in keys)

    @property
    def local_zone(self) -> str | None:
        """Where the people live whom the file is about, if it tells."""
        zones = (self.layout.local_zone, self.timeline.zone, self.layout.zone)
        return next((zone for zone in zones if zone and zone != "UTC" and not zone.startswith("Etc/")), None)

    def matching_columns(self, source: Source) -> list[Column]:
        return selection.matching_columns(self.columns, self.layout, source)

    def holds(self, source: Source) -> bool:
        """Whether the file's layout or its headers name this kind of series."""
        if any(entry.where for entry in self.layout.entries()):
            return self._has_rows(source.kind, self._timed_rows)
        return any(column.shape for column in self.matching_columns(replace(source, shared=True)))

    def households(self, source: Source) -> list[Household]:
        rows = selection.filtered(self.sheet, self._timed_rows, source)
        if self.keys and not isinstance(source.where.get(self.keys[0].name), tuple):
            key = self.keys[0]
            names, name_of = np.unique(list(key.texts), return_inverse=True)
            owner = name_of[key.codes[rows]]
            order = np.argsort(owner, kind="stable")
            groups = np.split(order, np.flatnonzero(np.diff(owner[order])) + 1)
            found = {str(names[owner[group[0]]]): rows[group] for group in groups}
            wanted = fitting(list(found), source) if key.words == "series" else []
            return [Household(name, found[name]) for name in wanted or found]
        columns = self.matching_columns(source)
        parts = selection.is_sum(self.columns, self.layout, source) or sum(bool(family(it.name)) for it in columns) > 1
        if len(columns) < 2 or self.layout.series or parts:
            return [Household("", rows)]
        others = [it for it in columns if re.match(vocabulary.TOTAL, it.words) or is_other_side(it.name, source.kind)]
        if source.column is None and 0 < len(others) < len(columns):
            self.findings.warnings.append(
                f"{source.path}: {listing(it.name for it in others)} is no household's load, and is left out."
            )
            columns = [column for column in columns if column not in others]
        return [Household(re.sub(r" ?[(\[].*", "", column.label), rows, column) for column in columns]

    def likely_kind(self, source: Source) -> str:
        """For a person who shows a file without saying what it holds."""
        usual = self.layout.usual_kind
        for kind in ("load", "pv", "price") if self.layout.series or not (source.unit or source.column) else ():
            asked = replace(source, kind=kind, column=None, shared=True)
            is_register = kind == "price" and any(family(it.name) for it in self.matching_columns(asked))  # low tariff
            if self.holds(asked) and not is_register:
                return usual if usual and self.layout.series else kind
        names = [source.unit] if source.unit else [column.name for column in self.columns if column.shape == "number"]
        for texts in (names, *meaning.units_around(self.sheet, self._timed_rows, self.sheet.columns[0])):
            if units := [unit for text in texts for unit in units_in(text)]:
                return "price" if (all if texts is names else any)(unit.is_price for unit in units) else "load"
        return usual or "load"

    def measures_pv_too(self, source: Source, household: Household) -> bool:
        """Whether a meter file has the household's PV beside its load."""
        if any(entry.where for entry in self.layout.entries()):
            return self._has_rows("pv", household.rows)
        pv, load = (replace(source, kind=kind, shared=True) for kind in ("pv", "load"))
        columns = self.matching_columns(pv)
        is_one = len(columns) == 1 or selection.is_sum(self.columns, self.layout, pv)
        return is_one and columns != self.matching_columns(load) and any(column.shape for column in columns)

    def read(self, source: Source, household: Household | None = None) -> list[Series]:
        """The series that add up to what `source` asks for; mostly one."""
        sheet, layout = self.sheet, self.layout
        rows = household.rows if household else selection.filtered(sheet, self._timed_rows, source)
        selection.check_keys(self.keys, rows, source)
        if household and household.column:
            columns = [household.column]
        else:
            columns = selection.choose_columns(sheet, self.columns, rows, layout, source)
        if source.column is None and not layout.series and is_other_side(columns[0].name, source.kind):
            self.findings.warnings.append(
                f"{source.path}: {quoted(columns[0].name)} was read as {source.kind}, despite its name. If that is"
                f" right, say so with {source.setting('column', columns[0].label)}."
            )
        parts = []
        for channel in selection.channels(sheet, rows, layout, source, self.findings):
            terms = [
                self._series(source, columns, it)
                for it in selection.addends(sheet, channel, self.timeline.wall, source)
            ]
            part = added(terms) if len(terms) > 1 else terms[0]
            part = with_nights(part, ZoneInfo(self.local_zone or self.context.zone)) if source.kind == "pv" else part
            parts.append(replace(part, name=f"{part.name} of {household.name}") if household and self.keys else part)
        return parts

    @cached_property
    def _timed_rows(self) -> Ints:
        current = ~np.isnan(self.timeline.wall)
        if flag := named(self.sheet.columns, self.layout.superseded):
            current &= flag.holds(lambda text: words(text) not in ("false", "0"))
        if not current.any():
            raise InputError(f"{self.sheet.path}: no row has a current reading. Download the file again.")
        return np.flatnonzero(current)

    @cached_property
    def _splits(self) -> Splits | None:
        possible = self.sheet.form.bare_commas and not self.sheet.form.melted
        return find_splits(self.sheet, set(self.columns), self._timed_rows) if possible else None

    def _has_rows(self, kind: str, rows: Ints) -> bool:
        return any(selection.entry_rows(self.sheet, rows, entry) for entry in self.layout.entries(kind))

    def _cells(self, source: Source, column: Column, rows: Ints) -> Floats:
        if column not in self._numbers:
            self._numbers[column] = read_numbers(self.sheet, column, source)
        return self._numbers[column][column.codes[rows]]

    def _summed(self, readings: Intervals, splits: Splits | None) -> tuple[Unit, bool]:
        """Gives the readings their values, in the first column's unit. Returns that, and whether they are a total."""
        source, rows, terms, units = readings.source, readings.rows, list[Floats](), list[Unit]()
        for column in readings.columns:
            values = self._cells(source, column, rows)
            values = splits.mended(column, rows, values, source.decimal) if splits else values
            readings.values = outliers.within_bounds(values, source)
            if (
                len(readings.columns) == 1
                or not np.isnan(values).all()
                or (column is readings.columns[-1] and not units)
            ):
                units.append(meaning.find_unit(readings, column, self.findings))
                terms.append(readings.values * (units[-1].kilo / units[0].kilo) ** (-1 if source.is_price else 1))
        if len({(unit.is_energy, unit.cents or units[0].cents) for unit in units}) > 1:
            raise InputError(
                f"{source.path}: {quoted(readings.name)} cannot be added, since their units differ. Choose others."
            )
        readings.values = np.sum(terms, axis=0)
        is_register = meaning.is_running_total(readings, units[0], self.findings)
        if not is_register:  # a total that is not shown has not fallen to zero
            readings.values = np.where(np.isnan(terms).all(axis=0), np.nan, np.nansum(terms, axis=0))
            meaning.zero_where_idle(readings)
        return units[0], is_register

    def _series(self, source: Source, columns: list[Column], rows: Ints) -> Series:
        layout = self.layout.about(self.sheet, source.kind, columns[0], int(rows[0]))
        readings = Intervals(self.sheet, self.timeline, layout, source, columns, rows, np.empty(0))
        splits = None if source.decimal == "." else self._splits

        def written() -> Floats:
            """For each reading that is left, its cell; of several, the largest, which a meter's code would be."""
            cells = np.nan_to_num([self._cells(source, column, readings.rows) for column in columns])
            largest: Floats = np.take_along_axis(cells, np.abs(cells).argmax(axis=0)[None], 0)[0]
            return largest

        with np.errstate(over="ignore", invalid="ignore"):
            unit, is_register = self._summed(readings, splits)
            is_energy = unit.is_energy and not unit.is_price
            readings.build(self.findings, is_energy, is_register, self.context.slot_seconds)
            if splits:
                for column in columns:
                    splits.note(readings, column)
            meaning.note_failed_rows(readings)
            if not is_register:
                outliers.note_lost_thousands(readings, unit)
            readings.values = _converted(readings.values, unit)
            if is_register:
                outliers.drop_codes_from_total(readings, written())
                take_differences(readings)
            if is_energy:
                readings.values = readings.values * (HOUR / (readings.ends - readings.starts))
            outliers.screen(readings, written(), unit, is_register)
            readings.values = readings.values * source.scale + source.add
        meaning.check_range(readings)
        naive = np.isnan(self.timeline.offset[rows[0]])
        how = [
            *([f"{layout.name} layout"] if layout.name else []),
            f"{unit}{' as a running total' * is_register}",
            f"{'end' if readings.marks_end or layout.timing == 'since previous' else 'start'} times "
            + (f"in {self.timeline.zone}" if naive else "with offsets"),
        ]
        return Series(
            source,
            readings.starts,
            readings.ends,
            readings.values,
            readings.span,
            readings.name,
            unit,
            readings.step,
            self.local_zone,
            DAY if self.timeline.typical_day else None,
            readings.remarks,
            ", ".join(how),
            readings.pauses,
            readings.totals,
        )


def _converted(values: Floats, unit: Unit) -> Floats:
    """To kW, kWh, per kWh or °C. Dividing by 1,000 is exact more often than multiplying by 0.001."""
    if unit == meaning.FAHRENHEIT:
        return (values - 32) / 1.8
    shrink = unit.kilo > 1 if unit.is_price else unit.kilo < 1
    return values if unit.kilo == 1 else values / 1000 if shrink else values * 1000
