"""What was understood of a community, a home or a series file, and everything that is wrong with it."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np

from peerwatt.agent.gateway.feed.sources import SOURCES_FILE, read_sources
from peerwatt.agent.gateway.membership import Memory
from peerwatt.agent.gateway.settings import DEFAULT_PATHS, SETTINGS_FILE, read_settings_file
from peerwatt.agent.model.feasibility import shortfalls, tariff_warnings
from peerwatt.agent.model.home import Home
from peerwatt.agent.model.horizon import Horizon
from peerwatt.agent.model.kinds.battery import Battery
from peerwatt.agent.model.kinds.car import Car
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.calendar import read_calendar
from peerwatt.agent.readers.findings import Findings
from peerwatt.agent.readers.home import inspect_home, inspect_household
from peerwatt.agent.readers.market import read_terms
from peerwatt.agent.readers.peers import inspect_pairs
from peerwatt.agent.readers.series.coverage import covers
from peerwatt.agent.readers.series.file import Context, SeriesFile
from peerwatt.agent.readers.series.series import Series
from peerwatt.agent.readers.series.slots import first_day
from peerwatt.agent.readers.series.stamps import HOUR
from peerwatt.agent.readers.sizes import doubtful_power, doubtful_sizes
from peerwatt.agent.readers.toml import Table, read_toml, zone_fault
from peerwatt.agent.service.membership import Membership
from peerwatt.community import describe
from peerwatt.community.generate.build import day_terms
from peerwatt.community.load import home_folders, unknown_peers
from peerwatt.community.own_terms import dated_series, own_terms
from peerwatt.community.sources import source_from_options
from peerwatt.errors import InputError
from peerwatt.limits import is_valid_id

# A target out of reach is a problem in a single market and a warning under a calendar. Where market.toml has a
# problem the slots are unknown, so targets are not judged.
Setting = Literal["market", "calendar", "unknown"]

_HOUSEHOLDS_SHOWN = 30


def check(
    path: Path,
    findings: Findings,
    *,
    day: date | None = None,
    zone: str | None = None,
    kind: str | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Iterator[str]:
    """Lines for a person, as they become known. `day` and `zone` replace the market's; `kind` is for a series file."""
    if zone and (fault := zone_fault(zone)):
        raise InputError(f"--timezone {zone!r} {fault}")
    if not path.exists():
        raise InputError(f"{path}: no such file or folder. Give a community, a home's folder or a series file.")
    in_home = path.name == "series.csv" and (path.parent / "home.toml").exists() and not (kind or settings)
    folder = path.parent if in_home or path.name in ("market.toml", "peers.csv", "home.toml") else path
    with findings.gathering():
        if not folder.is_dir():
            yield from _check_file(path, kind, settings or {}, Context(zone or machine_zone(), day), findings)
        elif kind or settings:
            raise InputError(f"{path}: --as and --set are for a series file. A home's settings go in its home.toml.")
        elif (folder / "home.toml").exists() or (folder / "series.csv").exists():
            yield from _check_home(folder, day, zone, findings)
        else:
            yield from _check_community(folder, day, zone, findings)


def machine_zone() -> str:
    names = (os.environ.get("TZ", "").lstrip(":"), str(Path("/etc/localtime").resolve()).partition("zoneinfo/")[2])
    return next((name for name in names if name and not zone_fault(name)), "UTC")


def _check_community(folder: Path, day: date | None, zone: str | None, findings: Findings) -> Iterator[str]:
    folders, pairs = home_folders(folder), None
    first, market = next(iter(folders.values())), _market(folder / "market.toml", day, zone, findings)
    terms, setting = market or (own_terms(first, day, zone or _zone_of(folder / "market.toml")), "unknown")
    if setting == "calendar" and not day:
        opens = terms.start.timestamp()
        if not all(covers(series, opens, opens + 1) for series in dated_series(_series(first, terms))):
            terms = _on_day(terms, first_day(own_terms(first, None, terms.timezone)), zone)
            yield f"The series do not reach the calendar's next market, so this checks {first_day(terms)}."
    with findings.gathering():
        pairs = inspect_pairs(folder / "peers.csv", folders, findings)
    if market:
        yield describe.market(terms)
    if pairs is not None:
        yield describe.graph(list(folders), pairs)
    homes = {name: home for name, path in folders.items() if (home := _inspect(path, terms, setting, findings, name))}
    findings.warnings += unknown_peers(folders, homes)
    yield from describe.readings(
        [series for path in folders.values() for series in _series(path, terms)], terms.timezone
    )
    yield ""
    yield from describe.table_of_homes(list(homes.values()), terms)


def _check_home(folder: Path, day: date | None, zone: str | None, findings: Findings) -> Iterator[str]:
    place, membership, fed = folder.resolve(), None, frozenset[str]()
    paths = [place / "market.toml", *([place.parent.parent / "market.toml"] if place.parent.name == "homes" else [])]
    path = next((path for path in paths if path.exists()), None)
    # On a gateway the id is not the folder's name, which may then be anything.
    home_id = place.name if place.parent.name == "homes" or is_valid_id(place.name) else "home"
    with findings.gathering():
        membership = _membership(folder)
    with findings.gathering():
        fed = read_sources(folder).kinds
    market = path and _market(path, day, zone, findings)
    if membership and not path:
        upcoming = membership.calendar.upcoming(datetime.now(UTC).timestamp())
        market, home_id = (_on_day(upcoming.terms, day, zone), "calendar"), membership.home
    if market:
        terms, setting = market
        yield describe.market(terms)
    else:
        terms = own_terms(folder, day, zone or _zone_of(path))
        setting = "unknown" if path else "calendar" if (folder / SETTINGS_FILE).exists() else "market"
        yield f"No market is at hand, so this checks {describe.period(terms)}. --day and --timezone choose others."
    home = _inspect(folder, terms, "calendar" if fed and setting == "market" else setting, findings, home_id, fed)
    yield from describe.readings(_series(folder, terms), terms.timezone)
    yield from (f"{kind:<7} from {SOURCES_FILE}, while the agent runs" for kind in sorted(fed))
    if home:
        yield ""
        yield from describe.devices(home, terms) if fed else describe.home(home, terms)


def _check_file(
    path: Path, kind: str | None, settings: Mapping[str, Any], context: Context, findings: Findings
) -> Iterator[str]:
    source = source_from_options(path, kind or "load", "", settings)
    file = SeriesFile(source, context, findings)
    source = replace(source, kind=kind or file.likely_kind(source))
    households = file.households(source) if source.kind == "load" else []
    zone = source.timezone or (file.timeline.zone if file.layout.zone else context.zone)
    for household in households[:_HOUSEHOLDS_SHOWN] if households else (None,):
        for series in file.read(source, household):
            yield from describe.readings([series], zone)
            days = list(describe.days(series, zone, context.day, most=1 if len(households) > 1 else 31))
            yield from days
            for remark in series.remarks:
                (findings.problems if remark.fatal else findings.warnings).append(remark.summary(0, len(remark.starts)))
            if not series.values.size:
                findings.problems.append(f"{path}: {series.name!r} holds no readings. Choose another column.")
            elif not days:
                findings.warnings.append(f"{path}: {series.name!r} has no readings on {context.day}.")
            if series.values.size and not source.is_price:
                doubts = doubtful_power(source.kind, series.values, (series.ends - series.starts).sum() / HOUR)
                findings.warnings += [f"{path}: {series.name!r}: {doubt}" for doubt in doubts]
    if len(households) > _HOUSEHOLDS_SHOWN:
        yield f"... and {len(households) - _HOUSEHOLDS_SHOWN:,} more households."


def _market(path: Path, day: date | None, zone: str | None, findings: Findings) -> tuple[Terms, Setting] | None:
    with findings.gathering():
        calendar = read_calendar(path)
        if calendar and "start" not in read_toml(path):
            return _on_day(calendar.upcoming(datetime.now(UTC).timestamp()).terms, day, zone), "calendar"
        return _on_day(read_terms(path), day, zone), "market"
    return None


def _on_day(terms: Terms, day: date | None, zone: str | None) -> Terms:
    if day:
        whole_day = day_terms(day, None, terms.slot_minutes, zone or terms.timezone)
        terms = replace(terms, start=whole_day.start, slots=whole_day.slots)
    return replace(terms, timezone=zone or terms.timezone)


def _zone_of(market: Path | None) -> str:
    """The time zone of a market.toml with some other problem, or else this machine's."""
    with Findings().gathering():
        if market and (zone := Table(market, read_toml(market), Findings()).zone("timezone")):
            return zone
    return machine_zone()


def _inspect(
    folder: Path, terms: Terms, setting: Setting, findings: Findings, home_id: str, fed: frozenset[str] = frozenset()
) -> Home | None:
    if setting == "market":
        return inspect_home(folder, terms, findings, home_id)
    known_problems = len(findings.problems)
    household = inspect_household(folder, terms, findings, home_id, fed)
    if setting == "unknown" or len(findings.problems) > known_problems:
        series = {}
        for name in (name for name in household.sources if name not in fed):
            with findings.gathering():
                series[name] = household.sources[name].exact(terms, findings.warnings)
        if len(findings.problems) == known_problems:
            home = household.filled(Horizon(terms, terms.slots), series, {})
            # Only what holds whatever the market's slots are: a battery may help, but need not reach its target.
            helpers = (replace(device, soc_end=0.0) for device in home.devices if isinstance(device, Battery))
            findings.problems += [
                f"{folder / 'home.toml'}: {it}" for it in shortfalls(home.with_devices(helpers), terms)
            ]
        return None
    usual = {"buy": 1.0 if math.isnan(terms.opening_price) else terms.opening_price}
    stand_ins = {kind: np.full(household.horizon(terms).slots, usual.get(kind, 0.0)) for kind in fed}
    # A commuter that is already home has been charging under the plans before this one.
    cars = (it for it in household.devices if isinstance(it, Car) and isinstance(it.arrive, tuple))
    levels = {car.name: max(car.soc_start, car.soc_end) * car.capacity_kwh for car in cars}
    with findings.gathering():
        placed = household.place(terms, series=stand_ins, levels=levels)
        doubts = [*doubtful_sizes(placed.home, terms), *(notice.text for notice in placed.warnings)]
        findings.warnings += [*(f"{folder}: {doubt}" for doubt in doubts), *tariff_warnings(placed.home, terms)]
        return placed.home
    return None


def _membership(folder: Path) -> Membership | None:
    """What the agent in this folder remembers of the community that it has joined."""
    state = os.environ.get("PEERWATT_STATE") or folder / (
        read_settings_file(folder).text("state") or DEFAULT_PATHS["state"]
    )
    try:
        return Memory(Path(state)).membership
    except OSError as error:
        raise InputError(f"{state}: cannot be read ({error.strerror}). Run the command as the agent's user.") from None


def _series(folder: Path, terms: Terms) -> list[Series]:
    """Reading the home itself reports the problems."""
    return [part for it in inspect_household(folder, terms, Findings()).profiles.values() for part in it.parts]
