"""One home's folder: home.toml and its series."""

import math
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from peerwatt.agent.model.feasibility import shortfalls, tariff_warnings
from peerwatt.agent.model.home import FlexibleLoad, Home, PowerLimits
from peerwatt.agent.model.horizon import Horizon
from peerwatt.agent.model.household import Household
from peerwatt.agent.model.kinds.car import Car
from peerwatt.agent.model.kinds.device import KINDS
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.devices import read_devices
from peerwatt.agent.readers.findings import Findings, quoted
from peerwatt.agent.readers.forecasts import SeriesReader, context_of
from peerwatt.agent.readers.profile import Profile
from peerwatt.agent.readers.sizes import doubtful_sizes
from peerwatt.agent.readers.toml import Table, read_toml
from peerwatt.arrays import Floats
from peerwatt.limits import ID_RULE, MAX_LOAD_FACTOR, MAX_POWER_KW, MAX_PRICE, is_valid_id

_TABLES = ("load", "connection", "grid", "inverter", "tariff", "peers", "series")
_LIMITS = ("import_kw", "export_kw")


@dataclass(frozen=True, eq=False)
class FiledHousehold(Household):
    paths: frozenset[Path]  # read it again when one of these changes
    profiles: Mapping[str, Profile]  # the sources as they were read


@dataclass(frozen=True)
class _FileSource:
    profile: Profile

    def exact(self, terms: Terms, warnings: list[str]) -> Floats:
        return self.profile.on_slots(terms, Findings(warnings=warnings))

    def known(self, terms: Terms, warnings: list[str]) -> Floats:
        return self.profile.known(terms, Findings(warnings=warnings), fill=True)


def read_household(
    folder: Path, terms: Terms, home_id: str | None = None, fed: Collection[str] = (), only_days: float | None = None
) -> FiledHousehold:
    """Raises InputError with every problem, and logs warnings. The id defaults to the folder's name.

    `terms` give the time zone, and the day of a file that has only times. The series in `fed` need no file.
    With `only_days`, a long file is kept only that far on both sides of `terms`.
    """
    findings = Findings()
    household = inspect_household(folder, terms, findings, home_id, fed, only_days)
    findings.conclude()
    return household


def inspect_household(
    folder: Path,
    terms: Terms,
    findings: Findings,
    home_id: str | None = None,
    fed: Collection[str] = (),
    only_days: float | None = None,
) -> FiledHousehold:
    """Adds to `findings`. What has a problem is left out or replaced by something harmless."""
    home_id = unicodedata.normalize("NFC", folder.absolute().name if home_id is None else home_id)
    if not is_valid_id(home_id):
        findings.problems.append(f"{folder}: {quoted(home_id)} cannot be a home's id. Use {ID_RULE}.")
    path, known_problems = folder / "home.toml", len(findings.problems)
    root = Table(path, {}, findings)
    with findings.gathering():
        parsed = Table(path, read_toml(path), findings)
        parsed.check_version()
        root = parsed
    outline = Home(home_id, np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0))
    if len(findings.problems) > known_problems and not (folder / "series.csv").exists():
        return FiledHousehold(outline, {}, frozenset([path]), {})  # the unreadable file may well point at other series
    root.allow("version", *KINDS, *_TABLES)
    reader = SeriesReader(folder, root.table("series"), context_of(terms, only_days), findings)
    flexible = _read_flexible_load(root.table("load")) if "load" in root else None
    devices, profiles = read_devices(root, terms.timezone, reader)
    outline = _with_limits(replace(outline.with_devices(devices), flexible=flexible), root, reader, profiles)
    blocked, surcharge = _read_preferences(root.table("peers"))
    profiles = _read_forecasts(folder, reader, flexible is not None, fed) | profiles
    sources = {name: _FileSource(profile) for name, profile in profiles.items()}
    outline = replace(outline, blocked=blocked, surcharge=surcharge)
    return FiledHousehold(outline, sources, frozenset([path, *reader.paths]), profiles)


def read_home(folder: Path, terms: Terms, home_id: str | None = None) -> Home:
    """The home for one market by itself. Raises InputError with every problem, and logs warnings."""
    findings = Findings()
    home = inspect_home(folder, terms, findings, home_id)
    findings.conclude()
    assert home is not None
    return home


def inspect_home(folder: Path, terms: Terms, findings: Findings, home_id: str | None = None) -> Home | None:
    """Adds to `findings`, and returns no home if it has a problem. A target out of reach is one."""
    known_problems, path = len(findings.problems), folder / "home.toml"
    household, series = inspect_household(folder, terms, findings, home_id, only_days=0), {}
    for name, source in household.sources.items():
        with findings.gathering():
            series[name] = source.exact(terms, findings.warnings)
    if len(findings.problems) > known_problems:
        return None
    home = household.filled(Horizon(terms, terms.slots), series, {})
    findings.warnings += [f"{folder}: {doubt}" for doubt in doubtful_sizes(home, terms)]
    home, lacking = _with_cars_that_leave_later(home, terms, path, findings)
    findings.problems += [f"{path}: {shortfall}" for shortfall in lacking]
    findings.warnings += tariff_warnings(home, terms)
    return None if lacking else home


def _with_cars_that_leave_later(home: Home, terms: Terms, path: Path, findings: Findings) -> tuple[Home, list[str]]:
    """A dated stay that outlasts the market keeps its whole target only if that can be reached."""
    horizon, lacking = home.horizon(terms), shortfalls(home, terms)
    for car in (device for device in home.devices if isinstance(device, Car)):
        is_dated, stays = not isinstance(car.arrive, tuple), car.stays(horizon)
        if is_dated and not car.plugged_slots and (not stays or stays[0][1] > horizon.end):
            findings.warnings.append(
                f"{path}: [ev] arrive and depart lie outside this market's slots, so {car.label} is not charged."
                " Times of day, such as arrive = 18:00:00, recur daily."
            )
        if not (lacking and stays and stays[0][1] > horizon.end):
            continue
        eased = car.with_share_due(horizon) if is_dated else car
        home = home.with_devices(eased if device.name == car.name else device for device in home.devices)
        due = f" The car leaves after this market, and {eased.soc_end:.4g} of its capacity is due by then."
        lacking = [shortfall + due * (f"{car.label} falls" in shortfall) for shortfall in shortfalls(home, terms)]
        if not lacking:
            findings.warnings.append(
                f"{path}: [ev] {car.label} leaves after this market ends, and is charged to"
                f" {eased.soc_end:.0%} by then. Later markets must add the rest."
            )
    return home, lacking


def _read_forecasts(folder: Path, reader: SeriesReader, needs_value: bool, fed: Collection[str]) -> dict[str, Profile]:
    """A series that is fed from elsewhere is still read from series.csv if it is there, to fall back on."""
    table, spare = reader.table, {}
    optional = [kind for kind in fed if kind not in table]
    if optional and (folder / "series.csv").exists():
        quiet = Table(table.path, table.values, Findings(), table.name)
        spare = SeriesReader(folder, quiet, reader.context, quiet.findings).forecasts(needs_value)
    table.values = {**table.values, **dict.fromkeys(optional, 0)}
    profiles = {kind: profile for kind, profile in reader.forecasts(needs_value).items() if kind not in optional}
    return profiles | {kind: spare[kind] for kind in optional if kind in spare}


def _with_limits(home: Home, root: Table, reader: SeriesReader, profiles: dict[str, Profile]) -> Home:
    """A limit that varies is added to `profiles`."""
    connection, grid, inverter, tariff = (root.table(name) for name in ("connection", "grid", "inverter", "tariff"))
    connection.allow(*_LIMITS)
    grid.allow(*_LIMITS)
    inverter.allow("ac_kw")
    tariff.allow("peak_price", "peak_kw")
    fuse = {}
    for key in _LIMITS:
        given = connection.values.get(key)
        if not isinstance(given, dict) and not (isinstance(given, str) and Path(given).suffix[1:2].isalpha()):
            fuse[key] = connection.number(key, math.inf, 0, math.inf)
        elif profile := reader.read(connection, key, "limit"):
            profiles[f"connection.{key}"] = profile
    return replace(
        home,
        connection=PowerLimits(**fuse),
        grid=PowerLimits(*(grid.number(key, math.inf, 0, math.inf) for key in _LIMITS)),
        inverter_kw=inverter.number("ac_kw", math.inf, 0, math.inf, above=True),
        peak_price=tariff.number("peak_price", None if "peak_kw" in tariff else 0.0, 0, MAX_PRICE),
        peak_kw=tariff.number("peak_kw", 0.0, 0, MAX_POWER_KW),
    )


def _read_flexible_load(table: Table) -> FlexibleLoad:
    table.allow("min_factor", "max_factor", "min_total_factor")
    for key in ("min_factor", "max_factor"):
        if key not in table:
            table.complain(key, "is missing. Add it; 1 is the forecast itself.")
    least = table.share("min_factor", 1, most=MAX_LOAD_FACTOR)
    most = table.share("max_factor", 1, most=MAX_LOAD_FACTOR, above=True)
    total = table.share("min_total_factor", 1, most=MAX_LOAD_FACTOR)
    if not table.faulty and least > most:
        table.complain("min_factor", f"is above max_factor = {most:g}. Both are multiples of load_kw, not percentages.")
    return FlexibleLoad(least, most, total)


def _read_preferences(peers: Table) -> tuple[frozenset[str], dict[str, float]]:
    peers.allow("blocked", "surcharge")
    listed = peers.values.get("blocked", [])
    if not isinstance(listed, list) or not all(isinstance(peer, str) for peer in listed):
        peers.complain("blocked", 'must be a list of ids in quotes, such as ["h001", "h002"].')
        listed = []
    if bad := [peer for peer in listed if not is_valid_id(peer)]:
        peers.complain("blocked", f"holds {quoted(bad[0])}, which cannot be an id. An id has {ID_RULE}.")
    surcharges = peers.table("surcharge")
    for peer, price in surcharges.values.items():
        if not is_valid_id(peer):
            surcharges.complain(peer, f"cannot be an id. An id has {ID_RULE}.")
        elif isinstance(price, dict):
            surcharges.complain(peer, "is no price. Put an id that holds a dot between double quotes.")
    return frozenset(listed), {peer: surcharges.number(peer, 0, 0, MAX_PRICE) for peer in surcharges.values}
