"""A home's load, PV and prices: series.csv, and whatever [series] in home.toml puts in its place."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.findings import Findings, listing, quoted, suggestion
from peerwatt.agent.readers.series.columns import matching_columns
from peerwatt.agent.readers.series.file import Context, SeriesFile
from peerwatt.agent.readers.series.numbers import is_number
from peerwatt.agent.readers.series.series import Series
from peerwatt.agent.readers.series.slots import first_day, on_slots
from peerwatt.agent.readers.series.source import FILE_KEYS, SERIES_KEYS, Source
from peerwatt.agent.readers.sizes import SUSPECT_RATIO
from peerwatt.agent.readers.tariffs import TARIFF_KEYS, constant, time_of_use
from peerwatt.agent.readers.toml import Table, time_of_day
from peerwatt.arrays import Floats
from peerwatt.errors import InputError

KINDS = ("load", "pv", "buy", "sell", "value")


def read_forecasts(
    folder: Path, table: Table, terms: Terms, findings: Findings, needs_value: bool
) -> dict[str, Floats]:
    """By kind. Zeros stand for what the home does not have, and for what has a problem."""
    context = Context(terms.timezone, first_day(terms), 60 * terms.slot_minutes)
    forecasts = {kind: np.zeros(terms.slots) for kind in KINDS}
    for kind, parts in open_series(folder, table, context, findings, needs_value).items():
        with findings.gathering():
            forecasts[kind] = on_slots(parts, terms, findings)
    return forecasts


def open_series(
    folder: Path, table: Table, context: Context, findings: Findings, needs_value: bool
) -> dict[str, list[Series]]:
    table.allow(*KINDS, *FILE_KEYS)
    file_settings = {key: table.values[key] for key in FILE_KEYS if key in table}
    common = Source(folder / "series.csv", "load", shared=True)
    if file_settings:
        common = common.configured(Table(table.path, file_settings, findings, table.name))
    files = _Files(context, findings)
    opened = {}
    for kind in KINDS if needs_value or "value" in table else KINDS[:-1]:
        with findings.gathering():
            if parts := _open(replace(common, kind=kind), table, files):
                opened[kind] = parts
    if not needs_value:
        opened.pop("value", None)
    _check_one_money([parts[0] for parts in opened.values()], findings)
    for parts in opened.values():
        _check_added_charge(parts[0], findings)
    return opened


def _check_added_charge(series: Series, findings: Findings) -> None:
    """A charge in cents on prices in euros makes a sum that looks right, and hardly varies."""
    source = series.source
    size = float(np.abs(series.values - source.add).mean()) if source.is_price and series.values.size else 0.0
    if size and SUSPECT_RATIO * size < abs(source.add):
        findings.warnings.append(
            f"{source.path}: {quoted(series.name)} is about {size:.3g} per kWh, but add is {source.add:g}: likely a"
            f" factor of 100. To turn the file's prices into cents, use {source.setting('scale', '100')}."
        )


def _check_one_money(opened: list[Series], findings: Findings) -> None:
    by_money = {series.unit.cents: series for series in opened if series.source.scale == 1}
    if (cents := by_money.get(1)) and (whole := by_money.get(100)):
        findings.problems.append(
            f"{whole.source.path}: {quoted(whole.name)} is in whole money but {quoted(cents.name)} is in cents."
            f" Bring both to the market's money, for cents with {whole.source.setting('scale', '100')}."
        )


class _Files:
    """Reads each file once, and reports its faults once."""

    def __init__(self, context: Context, findings: Findings) -> None:
        self.context, self.findings = context, findings
        self._opened: dict[tuple[object, ...], SeriesFile | None] = {}

    def get(self, source: Source) -> SeriesFile | None:
        key = (source.path, *(getattr(source, name) for name in FILE_KEYS))
        if key not in self._opened:
            self._opened[key] = None
            self._opened[key] = SeriesFile(source, self.context, self.findings)
        return self._opened[key]


def _open(source: Source, table: Table, files: _Files) -> list[Series]:
    kind, given = source.kind, table.values.get(source.kind)
    if isinstance(given, str) and not is_number(given):
        table = Table(table.path, {kind: {"file": given}}, table.findings, table.name)
    elif given is not None and not isinstance(given, dict):
        return [constant(table, replace(source, path=table.path))]
    elif given is None and not source.path.exists():
        if kind != "pv" and any(other in table for other in KINDS):
            table.complain(kind, f"is missing, and there is no {source.path.name}. Give a number or a file here.")
        if kind == "pv" or table.faulty:
            return []
    if given is not None:
        settings, known_problems = table.table(kind), len(table.findings.problems)
        if any(key in settings for key in TARIFF_KEYS):
            return [time_of_use(settings, replace(source, path=table.path))]
        if clock := next(filter(time_of_day, settings.values), None):
            settings.complain(clock, 'belongs in a tariff. Write it like daily = { "07:00" = 30, "23:00" = 18 }.')
            return []
        settings.allow("file", *SERIES_KEYS, *FILE_KEYS, *TARIFF_KEYS)
        if (name := settings.text("file")) is not None:
            path = source.path.parent / name.replace("\\", "/")
            source = replace(source, path=path, shared=path == source.path)
        source = source.configured(settings)
        if len(table.findings.problems) > known_problems:
            return []
    if (file := files.get(source)) is None:
        return []
    if kind == "pv" and given is None:
        return _optional_pv(file, source)
    return file.read(source)


def _optional_pv(file: SeriesFile, source: Source) -> list[Series]:
    """Without its column there is no PV, which a misspelt header must not bring about unseen."""
    if matching_columns(file.columns, file.layout, source):
        parts = file.read(source)
        if any(part.values.size or part.remarks for part in parts):
            return parts
        file.findings.warnings.append(f"{source.path}: {quoted(parts[0].name)} is empty, so the home has no PV.")
        return []
    used = [it for kind in KINDS for it in matching_columns(file.columns, file.layout, replace(source, kind=kind))]
    unused = [column.name for column in file.columns if column.shape == "number" and column not in used]
    cure = f"If that is wrong, name the column pv_kw, or use {source.setting('column', 'NAME')}."
    if misspelt := [name for name in unused if suggestion(name, ["pv_kw"]) and len(name) <= len("pv_kw") + 1]:
        raise InputError(f"{source.path}: the column {listing(misspelt)} is unknown. Did you mean 'pv_kw'?")
    if unused:
        file.findings.warnings.append(f"{source.path}: the home has no PV, and {listing(unused)} is not used. {cure}")
    return []
