"""What was understood of a community, a home or a series file, and everything that is wrong with it."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from peerwatt.agent.calendar import read_calendar
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.findings import Findings
from peerwatt.agent.readers.forecasts import open_series
from peerwatt.agent.readers.home import inspect_home
from peerwatt.agent.readers.market import read_terms
from peerwatt.agent.readers.peers import inspect_pairs
from peerwatt.agent.readers.series.coverage import stretches
from peerwatt.agent.readers.series.file import Context, SeriesFile
from peerwatt.agent.readers.series.series import Series
from peerwatt.agent.readers.series.slots import first_day
from peerwatt.agent.readers.series.stamps import DAY, HOUR
from peerwatt.agent.readers.sizes import doubtful_power
from peerwatt.agent.readers.toml import Table, read_toml, zone_fault
from peerwatt.community import describe
from peerwatt.community.generate.build import day_terms
from peerwatt.community.load import home_folders, inspect_homes
from peerwatt.community.sources import source_from_options
from peerwatt.errors import InputError
from peerwatt.limits import MAX_SLOTS, is_valid_id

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
    terms = _market_terms(folder / "market.toml", day, zone, findings)
    with findings.gathering():
        pairs = inspect_pairs(folder / "peers.csv", folders, findings)
    if terms:
        yield describe.market(terms)
    if pairs is not None:
        yield describe.graph(list(folders), pairs)
    terms = terms or _own_terms(next(iter(folders.values())), day, zone or machine_zone())
    homes = inspect_homes(folders, terms, findings)
    yield from describe.readings(
        [series for path in folders.values() for series in _series(path, terms)], terms.timezone
    )
    yield ""
    yield from describe.table_of_homes(list(homes.values()), terms)


def _check_home(folder: Path, day: date | None, zone: str | None, findings: Findings) -> Iterator[str]:
    place = folder.resolve()
    markets = [place / "market.toml", *([place.parent.parent / "market.toml"] if place.parent.name == "homes" else [])]
    market = next((path for path in markets if path.exists()), None)
    if terms := market and _market_terms(market, day, zone, findings):
        yield describe.market(terms)
    else:
        terms = _own_terms(folder, day, zone or machine_zone())
        yield f"No market is at hand, so this checks {describe.period(terms)}. --day and --timezone choose others."
    # On a gateway the id is not the folder's name, which may then be anything.
    home_id = place.name if place.parent.name == "homes" or is_valid_id(place.name) else "home"
    home = inspect_home(folder, terms, findings, home_id)
    yield from describe.readings(_series(folder, terms), terms.timezone)
    if home:
        yield ""
        yield from describe.home(home, terms)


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


def _market_terms(path: Path, day: date | None, zone: str | None, findings: Findings) -> Terms | None:
    with findings.gathering():
        calendar = read_calendar(path)
        if calendar and "start" not in read_toml(path):
            terms = calendar.upcoming(datetime.now(UTC).timestamp()).terms
        else:
            terms = read_terms(path)
        if day:
            whole_day = day_terms(day, None, terms.slot_minutes, zone or terms.timezone)
            terms = replace(terms, start=whole_day.start, slots=whole_day.slots)
        return replace(terms, timezone=zone or terms.timezone)
    return None


def _series(folder: Path, terms: Terms) -> list[Series]:
    return _open_quietly(folder, Context(terms.timezone, first_day(terms), 60 * terms.slot_minutes))


def _open_quietly(folder: Path, context: Context) -> list[Series]:
    """Reading the home itself reports the problems."""
    quiet = Findings()
    with quiet.gathering():
        settings = Table(folder / "home.toml", read_toml(folder / "home.toml"), quiet)
        opened = open_series(folder, settings.table("series"), context, quiet, needs_value="load" in settings)
        return [series for parts in opened.values() for series in parts]
    return []


def _own_terms(folder: Path, day: date | None, zone: str) -> Terms:
    """A market that suits the home's own series: all of a short one, or else the shared whole day nearest today."""
    opened = _open_quietly(folder, Context(zone, day))
    steps = [series.step / 60 for series in opened if series.step]
    minutes = next((size for size in (60, 30, 15) if all(step % size == 0 for step in steps)), 5)
    dated = [it for it in opened if not (it.period or it.source.day or it.source.year) and it.values.size]
    today = datetime.now(ZoneInfo(zone)).date()
    terms = day_terms(day or today, None, minutes, zone)
    if dated and not day:
        start, end = dated[0].span
        if end - start <= DAY + HOUR:
            slots = min(max(int(end - start) // (60 * minutes), 1), MAX_SLOTS)
            terms = replace(terms, start=datetime.fromtimestamp(start, UTC), slots=slots)
        else:
            terms = _best_day(dated, today, minutes, zone)
    return replace(terms, opening_price=math.nan)


def _best_day(dated: list[Series], today: date, minutes: int, zone: str) -> Terms:
    local = ZoneInfo(zone)
    spans = [stretches(series) for series in dated]

    def coverage(day: date) -> tuple[int, int]:
        start, end = (datetime.combine(it, time(), local).timestamp() for it in (day, day + timedelta(days=1)))
        whole = sum(any(first <= start and end <= last for first, last in periods) for periods in spans)
        return whole, -abs(day - today).days

    first, last = (datetime.fromtimestamp(instant, local).date() for instant in dated[0].span)
    day = max((first + timedelta(days=later) for later in range((last - first).days + 1)), key=coverage)
    return day_terms(day, None, minutes, zone)
