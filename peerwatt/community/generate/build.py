"""Putting profiles, a preset and a graph together."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.model.terms import Sharing, Terms
from peerwatt.agent.readers.calendar import parse_calendar
from peerwatt.agent.readers.findings import Findings, quoted
from peerwatt.agent.readers.series.file import Context
from peerwatt.agent.readers.sizes import doubtful_sizes
from peerwatt.agent.readers.toml import with_fixed_offset, zone_fault
from peerwatt.community.community import Community
from peerwatt.community.generate.graph import random_pairs
from peerwatt.community.generate.measured import FileChoice, InputFile, MeteredDay
from peerwatt.community.generate.presets import PRESETS, Site, with_heat
from peerwatt.community.generate.profiles import Clock, household_loads, pv_yields
from peerwatt.community.generate.weather import Weather, lived_in
from peerwatt.errors import InputError
from peerwatt.limits import MAX_HOMES, MAX_SLOT_MINUTES, MAX_SLOTS, YEARS, is_valid_id

DEFAULT_HOMES = 50
DEFAULT_DAY = date(2026, 6, 15)
DEFAULT_ZONE = "Europe/London"
MAX_DAYS = 1100
_MOST_READINGS = 50_000_000  # about 3 GB of files


@dataclass(frozen=True, eq=False)
class GeneratedCommunity(Community):
    origin: str  # for a person: what was measured and what is made up


def generate_community(
    homes: int | None = None,
    pairs: int | None = None,
    seed: int = 0,
    preset: str = "retail",
    *,
    start: date | None = None,
    slots: int | None = None,
    slot_minutes: int = 60,
    timezone: str | None = None,
    meters: FileChoice | None = None,
    pv: FileChoice | None = None,
    prices: FileChoice | None = None,
    days: int | None = None,
    calendar: str | None = None,
    sharing: bool = False,
    water_heaters: float = 0.0,
    heat_pumps: float = 0.0,
) -> GeneratedCommunity:
    """The arguments are the options of `peerwatt generate`, and the same ones give the same community.

    `meters`, `pv` and `prices` are each a path, or a dict of "file" and that series' settings.
    """
    if preset not in PRESETS:
        raise InputError(f"--preset {quoted(preset)} is unknown. Choose {' or '.join(PRESETS)}.")
    if homes is not None and not 1 <= homes <= MAX_HOMES:
        raise InputError(f"--homes {homes} is out of range. Choose from 1 to {MAX_HOMES:,}.")
    for option, share in (("--water-heaters", water_heaters), ("--heat-pumps", heat_pumps)):
        if not 0 <= share <= 1:
            raise InputError(f"{option} {share} is out of range. Give the share of homes that have one, from 0 to 1.")
    if days is None and calendar is not None:
        raise InputError("--calendar needs --days, which says for how long its markets have data.")
    # Checked before any slow reading.
    terms = day_terms(start or DEFAULT_DAY, slots, slot_minutes, timezone or DEFAULT_ZONE, days)
    if (homes or DEFAULT_HOMES) * terms.slots > _MOST_READINGS and days:
        raise InputError(f"That would be over {_MOST_READINGS:,} readings. Choose fewer --homes or --days.")
    table = None if days is None else _calendar(calendar or "day-ahead", terms)
    findings, files = Findings(), {}
    for option, kind, choice in (("meters", "load", meters), ("prices", "price", prices), ("pv", "pv", pv)):
        if choice is not None:
            context = Context(timezone or DEFAULT_ZONE, start, 60 * slot_minutes)
            files[option] = file = InputFile(option, kind, choice, context, findings)
            timezone = timezone or file.home_zone(DEFAULT_ZONE)
            start = start or file.first_whole_day(timezone)
    terms = day_terms(start or DEFAULT_DAY, slots, slot_minutes, timezone or DEFAULT_ZONE, days)

    graph_rng, load_rng, pv_rng, device_rng, weather_rng, heat_rng = np.random.default_rng(seed).spawn(6)
    clock = Clock.of(terms)
    weather = Weather.over(clock, weather_rng)
    chosen = PRESETS[preset]
    sites = _sites(homes, terms, clock, weather if days else None, files, load_rng, pv_rng)
    ids, count = [site.id for site in sites], len(sites)
    graph = random_pairs(count, min(5 * count, count * (count - 1) // 2) if pairs is None else pairs, graph_rng)
    built = {
        site.id: with_heat(chosen.equip(site, device_rng), weather.outdoor_c, water_heaters, heat_pumps, heat_rng)
        for site in sites
    }
    if days:  # a backtest takes the load as measured
        built = {name: replace(home, flexible=None, value=0 * home.value) for name, home in built.items()}
    middle = np.mean([np.abs(home.buy + home.sell).mean() / 2 for home in built.values()])
    terms = replace(terms, opening_price=float(f"{middle:.3g}") or 1.0, alpha=chosen.alpha, beta=chosen.beta)
    terms = replace(terms, sharing=Sharing() if sharing else None)
    if files:
        findings.warnings += [f"{home.id}: {doubt}" for home in built.values() for doubt in doubtful_sizes(home, terms)]
    findings.conclude()
    origin = _origin(files, days, preset, seed, own_pv=any(site.metered_pv_kw is not None for site in sites))
    return GeneratedCommunity(terms, built, [(ids[a], ids[b]) for a, b in graph], origin, calendar=table)


def _calendar(kind: str, terms: Terms) -> dict[str, str | int]:
    tables: dict[str, dict[str, str | int]] = {
        "day-ahead": {"kind": kind, "gate": "18:00"},
        "rolling": {"kind": kind, "every_minutes": math.lcm(60, terms.slot_minutes), "horizon_hours": 24},
    }
    if kind not in tables:
        raise InputError(f"--calendar {quoted(kind)} is unknown. Choose {' or '.join(tables)}.")
    if 24 * 60 % terms.slot_minutes:
        raise InputError(f"--slot-minutes {terms.slot_minutes} does not divide a day, as --days needs. Try 15 or 30.")
    parse_calendar(tables[kind], terms, "--slot-minutes")
    return tables[kind]


def _sites(
    homes: int | None,
    terms: Terms,
    clock: Clock,
    weather: Weather | None,
    files: dict[str, InputFile],
    load_rng: np.random.Generator,
    pv_rng: np.random.Generator,
) -> list[Site]:
    """Sorted by id. With `weather`, the made-up days differ from each other."""
    wholesale = files["prices"].wholesale_cents(terms) if "prices" in files else None
    if "meters" in files:
        days = files["meters"].metered_days(homes, terms, load_rng)[:MAX_HOMES]
    else:
        loads = household_loads(homes or DEFAULT_HOMES, clock, load_rng)
        days = [MeteredDay("", kw, None) for kw in (lived_in(loads, clock, load_rng) if weather else loads)]
    if "pv" in files:
        yields = [files["pv"].pv_per_kwp(terms)] * len(days)
    else:
        yields = list(pv_yields(len(days), clock, pv_rng) * (weather.sunshine if weather else 1.0))
    sites = [
        Site(
            name,
            clock,
            day.load_kw.round(4),
            pv_per_kwp,
            None if "pv" in files else day.pv_kw,
            wholesale,
            bool(weather),
        )
        for name, day, pv_per_kwp in zip(_ids([day.name for day in days]), days, yields, strict=True)
    ]
    return sorted(sites, key=lambda site: site.id)


def _ids(households: list[str]) -> list[str]:
    """The households' own names if all make ids, with -2, -3 and so on for their further days; else numbers."""
    seen: Counter[str] = Counter()
    ids = []
    for name in households:
        seen[name] += 1
        ids.append(name if seen[name] == 1 else f"{name}-{seen[name]}")
    if all(map(is_valid_id, ids)) and len({name.casefold() for name in ids}) == len(ids):
        return ids
    return [f"h{number:0{max(3, len(str(len(ids) - 1)))}}" for number in range(len(ids))]


def _origin(files: dict[str, InputFile], days: int | None, preset: str, seed: int, own_pv: bool) -> str:
    parts = {"meters": "loads and PV" if own_pv else "loads", "pv": "sunshine", "prices": "wholesale prices"}
    onwards = f", {days} days onwards" if days else ""
    measured = [f"From {file.origin}{onwards}: {parts[option]}." for option, file in files.items()]
    rest = "The rest is made up" if measured else "Profiles, tariffs, devices and peers are all made up"
    return "\n".join([*measured, f"{rest} (preset {preset}, seed {seed})."])


def day_terms(start: date, slots: int | None, slot_minutes: int, timezone: str, days: int | None = None) -> Terms:
    """Slots from `start`, by default for one local day."""
    if days is not None and slots is not None:
        raise InputError("--days and --slots both set the length. Give one of them.")
    if days is not None and not 1 <= days <= MAX_DAYS:
        raise InputError(f"--days {days} is out of range. Choose from 1 to {MAX_DAYS:,}.")
    if fault := zone_fault(timezone):
        raise InputError(f"--timezone {quoted(timezone)} {fault}")
    if start.year not in YEARS:
        raise InputError(f"--start {start} is out of range. Choose a year from {YEARS[0]} to {YEARS[-1]}.")
    if not 1 <= slot_minutes <= MAX_SLOT_MINUTES:
        raise InputError(f"--slot-minutes {slot_minutes} is out of range. Choose from 1 to {MAX_SLOT_MINUTES:,}.")
    zone = ZoneInfo(timezone)
    local = start if isinstance(start, datetime) else datetime.combine(start, time())
    local = local.astimezone(zone) if local.tzinfo else local.replace(tzinfo=zone)
    opens = with_fixed_offset(local)
    if slots is None:
        slots = max(1, (with_fixed_offset(local + timedelta(days or 1)) - opens) // timedelta(minutes=slot_minutes))
    if days is None and not 1 <= slots <= MAX_SLOTS:
        raise InputError(f"--slots {slots} is out of range. Choose from 1 to {MAX_SLOTS:,}.")
    return Terms(opens, slots, slot_minutes, timezone, opening_price=1.0, alpha=0.0, beta=0.0)
