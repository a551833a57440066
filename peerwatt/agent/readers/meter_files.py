"""A folder of meter files, as a network operator or a logger writes them. Each may hold import, export or both."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from fnmatch import fnmatch
from pathlib import Path

import numpy as np

from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.findings import Findings, listing
from peerwatt.agent.readers.profile import Profile
from peerwatt.agent.readers.series.file import Context, SeriesFile
from peerwatt.agent.readers.series.source import FILE_KEYS, Source
from peerwatt.agent.readers.toml import Table, read_toml
from peerwatt.arrays import Floats
from peerwatt.errors import InputError

SETTINGS_FILE = "readings.toml"
FLOWS = ("import", "export", "net")
_SERIES_KEYS = ("files", "column", "where", "unit", "cumulative", "scale", "min_reading", "max_reading")

MeterFile = Mapping[str, Profile]  # by flow


@dataclass(frozen=True)
class MeterSettings:
    common: Source
    flows: Mapping[str, tuple[str, Source]]  # those that the settings name, each with a pattern for its files
    never_exports: bool


def read_meter_settings(folder: Path) -> MeterSettings:
    """The defaults without the file. Raises InputError."""
    path = folder / SETTINGS_FILE
    table = Table(path, read_toml(path) if path.exists() else {}, Findings())
    table.check_version()
    table.allow("version", *FLOWS, *FILE_KEYS)
    never_exports = table.values.get("export") == 0
    file_keys = {key: table.values[key] for key in FILE_KEYS if key in table}
    common, flows = Source(path, "net").configured(Table(path, file_keys, table.findings)), {}
    for flow in FLOWS:
        if flow in table and not (flow == "export" and never_exports):
            settings = table.table(flow)
            settings.allow(*_SERIES_KEYS, *FILE_KEYS)
            flows[flow] = settings.text("files") or "*", replace(common, kind=flow, table=flow).configured(settings)
    table.findings.conclude()
    return MeterSettings(common, flows, never_exports)


def read_meter_file(path: Path, settings: MeterSettings, context: Context, findings: Findings) -> MeterFile:
    """A flow that the settings do not name must be named by the file, since a guess could swap import and export."""
    try:
        chosen = [source for pattern, source in settings.flows.values() if fnmatch(path.name.lower(), pattern.lower())]
        if chosen:
            sources = [replace(source, path=path) for source in chosen]
            return {it.kind: Profile(SeriesFile(it, context, findings).read(it)) for it in sources}
        return _named_flows(replace(settings.common, path=path, table="import"), context, findings)
    except InputError as error:
        raise InputError(*(problem.replace("home.toml", SETTINGS_FILE) for problem in error.problems)) from None


def _named_flows(common: Source, context: Context, findings: Findings) -> MeterFile:
    file = SeriesFile(common, context, findings)
    found: dict[str, Profile] = {}
    for flow in FLOWS:
        source = replace(common, kind=flow, table=flow)
        if not (flow == "net" and found) and file.holds(source):
            found[flow] = Profile(file.read(source))
    if not found:
        raise InputError(
            f"{common.path}: none of {listing(it.name for it in file.columns)} is named as import, export or net."
            f' Say which is which, as with column = "NAME" under [import] and under [export] in {SETTINGS_FILE}.'
        )
    return found


def metered_kw(files: Iterable[MeterFile], terms: Terms, never_exports: bool) -> Floats:
    """The mean import less export, and NaN unless both are known. A later file corrects an earlier one."""
    known = {flow: np.full(terms.slots, np.nan) for flow in FLOWS}
    if never_exports:
        known["export"][:] = 0
    for file in files:
        values = {flow: profile.known(terms) for flow, profile in file.items()}
        for flow, kw in values.items():
            np.copyto(known[flow], kw, where=~np.isnan(kw))
        if "net" not in file:
            net_kw = known["import"] - known["export"]
            is_new = ~np.isnan(list(values.values())).all(0)
            np.copyto(known["net"], net_kw, where=is_new & ~np.isnan(net_kw))
    return known["net"]
