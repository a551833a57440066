"""A home's series: series.csv, and whatever home.toml puts in its place or beside it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.findings import Findings, listing, quoted, suggestion
from peerwatt.agent.readers.profile import Profile
from peerwatt.agent.readers.series.combine import added, joined
from peerwatt.agent.readers.series.file import Context, SeriesFile
from peerwatt.agent.readers.series.layouts import FILE_NAME
from peerwatt.agent.readers.series.numbers import is_number
from peerwatt.agent.readers.series.series import Series
from peerwatt.agent.readers.series.slots import first_day
from peerwatt.agent.readers.series.source import FILE_KEYS, SERIES_KEYS, Source, choice, each
from peerwatt.agent.readers.series.stamps import DAY
from peerwatt.agent.readers.sizes import SUSPECT_RATIO
from peerwatt.agent.readers.tariffs import TARIFF_KEYS, constant, time_of_use
from peerwatt.agent.readers.toml import Table, time_of_day
from peerwatt.errors import InputError

KINDS = ("load", "pv", "buy", "sell", "value", "shared_charge")
_OPTIONAL = ("pv", "shared_charge")


def context_of(terms: Terms, only_days: float | None = None) -> Context:
    """With `only_days`, a long file is kept only from that many days before the market to as many after it."""
    context, opens = Context(terms.timezone, first_day(terms), 60 * terms.slot_minutes), terms.start.timestamp()
    if only_days is None:
        return context
    return replace(
        context, span=(opens - DAY * only_days, opens + context.slot_seconds * terms.slots + DAY * only_days)
    )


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
        if (folder / FILE_NAME).is_file():
            self._common = replace(self._common, layouts=folder / FILE_NAME)
        if file_settings := {key: table.values[key] for key in FILE_KEYS if key in table}:
            self._common = self._common.configured(Table(table.path, file_settings, findings, table.name))
        self._opened: list[SeriesFile] = []
        self._faulty: set[tuple[object, ...]] = set()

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
        if (isinstance(given, str) and not is_number(given)) or _are_names(given):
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
        if _are_names(settings.values.get("file")):
            names = each(choice(settings, "file"))
        else:
            names = (settings.text("file") or source.path.name,)
        source, paths = source.configured(settings), [source.path.parent / it.replace("\\", "/") for it in names]
        sources = [replace(source, path=path, shared=path == source.path) for path in paths]
        if len(table.findings.problems) > known_problems or not (parts := self._joined(sources)):
            return []
        _check_added_charge(parts[0], charges or [], self.findings)
        return [*parts, *(charges or [])]

    def _joined(self, sources: list[Source]) -> list[Series]:
        """A file of a list may be absent or empty, as tomorrow's is before it is published."""
        self.paths.update(source.path for source in sources)
        awaited = [source for source in sources if len(sources) > 1 and _is_void(source.path)]
        awaited = awaited if len(awaited) < len(sources) else []
        self.findings.warnings += [
            f"{source.path}: no such file yet, or an empty one. It is left out." for source in awaited
        ]
        files = [(self._file(source), source) for source in sources if source not in awaited]
        read = [file.read(source) for file, source in files if file]
        if len(read) < len(files) or len(read) == 1:
            return read[0] if len(files) == len(read) else []
        firsts = [parts[0] for parts in read]
        if any(it.period for it in firsts) or len({it.unit.cents for it in firsts} - {None}) > 1:
            raise InputError(
                f"{listing(str(it.source.path) for it in firsts)} cannot be joined: each needs dates, and prices need"
                " the same money. Give one of them, or convert the others."
            )
        return [joined([added(parts) if len(parts) > 1 else parts[0] for parts in read])]

    def _charges(self, settings: Table, source: Source) -> list[Series] | None:
        """An `add` that varies is a series of its own."""
        charge = settings.values.get("add")
        if not isinstance(charge, dict):
            return None
        source = replace(source, table=f"{settings.name}.add")
        if not charge or any(key[:1].isdigit() for key in charge):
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
        if kind == "shared_charge" and source.path not in self.paths:
            return None
        with self.findings.gathering():
            if file := self._file(source):
                parts = _optional(file, source) if kind in _OPTIONAL else file.read(source)
                return Profile(parts) if parts else None
        return None

    def _file(self, source: Source) -> SeriesFile | None:
        """None for a file whose faults have been reported."""
        key = (source.path, *(getattr(source, name) for name in FILE_KEYS))
        if key in self._faulty or (file := next((it for it in self._opened if it.serves(source)), None)):
            return None if key in self._faulty else file
        self.paths.add(source.path)
        self._faulty.add(key)
        self._opened.append(SeriesFile(source, self.context, self.findings))
        self._faulty.remove(key)
        return self._opened[-1]


def _are_names(given: object) -> bool:
    return isinstance(given, list) and bool(given) and all(isinstance(it, str) and not is_number(it) for it in given)


def _is_void(path: Path) -> bool:
    try:
        return path.stat().st_size < 20 and path.is_file() and path.read_bytes().strip() in (b"", b"[]", b"{}", b"null")
    except (OSError, ValueError) as error:
        return isinstance(error, FileNotFoundError)


def _check_added_charge(series: Series, charges: list[Series], findings: Findings) -> None:
    """A charge in cents on prices in euros makes a sum that looks right, and hardly varies."""
    source = series.source
    size = float(np.abs(series.values - source.add).mean()) if source.is_price and series.values.size else 0.0
    charge = source.add + sum(float(part.values.mean()) for part in charges if part.values.size)
    if size and SUSPECT_RATIO * size < abs(charge):
        findings.warnings.append(
            f"{source.path}: {quoted(series.name)} is about {size:.3g} per kWh, but add is {charge:g}: likely a"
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
    if file.matching_columns(source):
        parts = file.read(source)
        if any(part.values.size or part.remarks for part in parts):
            return parts
        file.findings.warnings.append(f"{source.path}: {quoted(parts[0].name)} is empty, so the home has no {what}.")
        return []
    used = [it for kind in KINDS for it in file.matching_columns(replace(source, kind=kind))]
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
