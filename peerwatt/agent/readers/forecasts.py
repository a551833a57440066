"""A home's series: series.csv, and whatever home.toml puts in its place or beside it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.findings import Findings, listing, quoted, suggestion
from peerwatt.agent.readers.profile import Profile
from peerwatt.agent.readers.series.columns import matching_columns
from peerwatt.agent.readers.series.file import Context, SeriesFile
from peerwatt.agent.readers.series.numbers import is_number
from peerwatt.agent.readers.series.series import Series
from peerwatt.agent.readers.series.slots import first_day
from peerwatt.agent.readers.series.source import FILE_KEYS, SERIES_KEYS, Source
from peerwatt.agent.readers.sizes import SUSPECT_RATIO
from peerwatt.agent.readers.tariffs import TARIFF_KEYS, constant, time_of_use
from peerwatt.agent.readers.toml import Table, time_of_day
from peerwatt.arrays import Floats
from peerwatt.errors import InputError

KINDS = ("load", "pv", "buy", "sell", "value", "shared_charge")
_OPTIONAL = ("pv", "shared_charge")


def context_of(terms: Terms) -> Context:
    return Context(terms.timezone, first_day(terms), 60 * terms.slot_minutes)


def read_forecasts(
    folder: Path, table: Table, terms: Terms, findings: Findings, needs_value: bool
) -> dict[str, Floats]:
    """By kind. Zeros stand for what the home does not have, and for what has a problem."""
    forecasts = {kind: np.zeros(terms.slots) for kind in KINDS}
    for kind, profile in SeriesReader(folder, table, context_of(terms), findings).forecasts(needs_value).items():
        with findings.gathering():
            forecasts[kind] = profile.on_slots(terms, findings)
    return forecasts


def open_series(
    folder: Path, table: Table, context: Context, findings: Findings, needs_value: bool
) -> dict[str, list[Series]]:
    opened = SeriesReader(folder, table, context, findings).forecasts(needs_value)
    return {kind: profile.parts for kind, profile in opened.items()}


class SeriesReader:
    """Reads each file of a home once. Problems go to `findings`, and a series that has one is left out.

    `table` is [series] of home.toml, which may be empty. Its settings for whole files hold for all of them.
    """

    def __init__(self, folder: Path, table: Table, context: Context, findings: Findings) -> None:
        self.table, self.context, self.findings = table, context, findings
        self.paths: set[Path] = set()  # every file that was asked for
        self._common = Source(folder / "series.csv", "load", shared=True)
        if file_settings := {key: table.values[key] for key in FILE_KEYS if key in table}:
            self._common = self._common.configured(Table(table.path, file_settings, findings, table.name))
        self._opened: dict[tuple[object, ...], SeriesFile | None] = {}

    def forecasts(self, needs_value: bool) -> dict[str, Profile]:
        """By the names in KINDS. A home need not have pv or shared_charge."""
        self.table.allow(*KINDS, *FILE_KEYS)
        opened = {}
        for kind in KINDS:
            if kind in self.table:
                profile = self.read(self.table, kind, kind)
            else:
                profile = self._from_series_csv(kind) if needs_value or kind != "value" else None
            if profile and (needs_value or kind != "value"):
                opened[kind] = profile
        _check_one_money([profile.parts[0] for profile in opened.values()], self.findings)
        return opened

    def read(self, table: Table, key: str, kind: str) -> Profile | None:
        """The series under `key`: a number, a table by time of day, a file, or a file's settings.

        `kind` is one of `series.kinds.KINDS`. None if the key is absent or the series has a problem.
        """
        known_problems, parts = len(self.findings.problems), []
        if key in table:
            with self.findings.gathering():
                parts = self._parts(
                    table, key, replace(self._common, kind=kind, table=f"{table.name}.{key}".lstrip("."))
                )
        return Profile(parts) if parts and len(self.findings.problems) == known_problems else None

    def _parts(self, table: Table, key: str, source: Source) -> list[Series]:
        given, in_place = table.values[key], replace(source, path=table.path)
        if isinstance(given, str) and not is_number(given):
            table = Table(table.path, {key: {"file": given}}, table.findings, table.name)
        elif not isinstance(given, dict):
            return [constant(table, key, in_place)]
        settings, known_problems = table.table(key), len(table.findings.problems)
        if any(name in settings for name in TARIFF_KEYS):
            return [time_of_use(settings, in_place)]
        if clock := next(filter(time_of_day, settings.values), None):
            settings.complain(clock, 'belongs in a tariff. Write it like daily = { "07:00" = 30, "23:00" = 18 }.')
            return []
        settings.allow("file", *SERIES_KEYS, *FILE_KEYS, *TARIFF_KEYS)
        charges = self._charges(settings, source)
        if charges is not None:
            settings.values = {name: value for name, value in settings.values.items() if name != "add"}
        if (name := settings.text("file")) is not None:
            path = source.path.parent / name.replace("\\", "/")
            source = replace(source, path=path, shared=path == source.path)
        source = source.configured(settings)
        if len(table.findings.problems) > known_problems or (file := self._file(source)) is None:
            return []
        parts = file.read(source)
        _check_added_charge(parts[0], charges or [], self.findings)
        return [*parts, *(charges or [])]

    def _charges(self, settings: Table, source: Source) -> list[Series] | None:
        """An `add` that varies is a series of its own."""
        added = settings.values.get("add")
        if not isinstance(added, dict):
            return None
        source = replace(source, table=f"{settings.name}.add")
        if not added or any(key[:1].isdigit() for key in added):
            return [time_of_use(settings, replace(source, path=settings.path), "add")]
        return self._parts(settings, "add", source)

    def _from_series_csv(self, kind: str) -> Profile | None:
        source, table = replace(self._common, kind=kind), self.table
        if not source.path.exists():
            if kind not in _OPTIONAL and any(other in table for other in KINDS):
                table.complain(kind, f"is missing, and there is no {source.path.name}. Give a number or a file here.")
            if kind in _OPTIONAL or table.faulty:
                return None
        # Where home.toml gives everything else, a series.csv beside it may be anything.
        if kind == "shared_charge" and not any(key[0] == source.path for key in self._opened):
            return None
        with self.findings.gathering():
            if file := self._file(source):
                parts = _optional(file, source) if kind in _OPTIONAL else file.read(source)
                return Profile(parts) if parts else None
        return None

    def _file(self, source: Source) -> SeriesFile | None:
        """None for a file whose faults have been reported."""
        key = (source.path, *(getattr(source, name) for name in FILE_KEYS))
        if key not in self._opened:
            self.paths.add(source.path)
            self._opened[key] = None
            self._opened[key] = SeriesFile(source, self.context, self.findings)
        return self._opened[key]


def _check_added_charge(series: Series, charges: list[Series], findings: Findings) -> None:
    """A charge in cents on prices in euros makes a sum that looks right, and hardly varies."""
    source = series.source
    size = float(np.abs(series.values - source.add).mean()) if source.is_price and series.values.size else 0.0
    added = source.add + sum(float(part.values.mean()) for part in charges if part.values.size)
    if size and SUSPECT_RATIO * size < abs(added):
        findings.warnings.append(
            f"{source.path}: {quoted(series.name)} is about {size:.3g} per kWh, but add is {added:g}: likely a"
            f" factor of 100. To turn the file's prices into cents, use {source.setting('scale', '100')}."
        )


def _check_one_money(opened: list[Series], findings: Findings) -> None:
    by_money = {series.unit.cents: series for series in opened if series.source.scale == 1}
    if (cents := by_money.get(1)) and (whole := by_money.get(100)):
        findings.problems.append(
            f"{whole.source.path}: {quoted(whole.name)} is in whole money but {quoted(cents.name)} is in cents."
            f" Bring both to the market's money, for cents with {whole.source.setting('scale', '100')}."
        )


def _optional(file: SeriesFile, source: Source) -> list[Series]:
    """Without its column there is no such series, which a misspelt header must not bring about unseen."""
    what, standard = ("PV", "pv_kw") if source.kind == "pv" else (source.kind, source.kind)
    if matching_columns(file.columns, file.layout, source):
        parts = file.read(source)
        if any(part.values.size or part.remarks for part in parts):
            return parts
        file.findings.warnings.append(f"{source.path}: {quoted(parts[0].name)} is empty, so the home has no {what}.")
        return []
    used = [it for kind in KINDS for it in matching_columns(file.columns, file.layout, replace(source, kind=kind))]
    unused = [column.name for column in file.columns if column.shape == "number" and column not in used]
    if misspelt := [name for name in unused if suggestion(name, [standard]) and len(name) <= len(standard) + 1]:
        doubt = f"{source.path}: the column {listing(misspelt)} is unknown. Did you mean {standard!r}?"
        if source.kind == "pv":
            raise InputError(doubt)
        file.findings.warnings.append(doubt)
    if unused and source.kind == "pv":
        cure = f"If that is wrong, name the column pv_kw, or use {source.setting('column', 'NAME')}."
        file.findings.warnings.append(f"{source.path}: the home has no PV, and {listing(unused)} is not used. {cure}")
    return []
