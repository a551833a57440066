"""Putting profiles, a preset and a graph together."""

from dataclasses import replace
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.findings import quoted
from peerwatt.agent.readers.toml import with_fixed_offset, zone_fault
from peerwatt.community.community import Community
from peerwatt.community.generate.graph import random_pairs
from peerwatt.community.generate.presets import PRESETS, Site
from peerwatt.community.generate.profiles import Clock, household_loads, pv_yields
from peerwatt.errors import InputError
from peerwatt.limits import MAX_HOMES, MAX_SLOT_MINUTES, MAX_SLOTS, YEARS

DEFAULT_DAY = date(2026, 6, 15)
DEFAULT_ZONE = "Europe/London"


def generate_community(
    homes: int = 50,
    pairs: int | None = None,
    seed: int = 0,
    preset: str = "retail",
    *,
    start: date | None = None,
    slots: int | None = None,
    slot_minutes: int = 60,
    timezone: str = DEFAULT_ZONE,
) -> Community:
    """The same arguments give the same community. By default a home has ten peers and the market lasts a day."""
    if preset not in PRESETS:
        raise InputError(f"--preset {quoted(preset)} is unknown. Choose {' or '.join(PRESETS)}.")
    if not 1 <= homes <= MAX_HOMES:
        raise InputError(f"--homes {homes} is out of range. Choose from 1 to {MAX_HOMES:,}.")
    chosen = PRESETS[preset]
    terms = day_terms(start or DEFAULT_DAY, slots, slot_minutes, timezone)
    graph_rng, load_rng, pv_rng, device_rng = np.random.default_rng(seed).spawn(4)
    graph = random_pairs(homes, min(5 * homes, homes * (homes - 1) // 2) if pairs is None else pairs, graph_rng)
    clock = Clock.of(terms)
    loads, yields = household_loads(homes, clock, load_rng).round(4), pv_yields(homes, clock, pv_rng)
    ids = [f"h{number:0{max(3, len(str(homes - 1)))}}" for number in range(homes)]
    built = {
        name: chosen.equip(Site(name, clock, loads[row], yields[row], None, None), device_rng)
        for row, name in enumerate(ids)
    }
    middle = np.mean([np.abs(home.buy + home.sell).mean() / 2 for home in built.values()])
    terms = replace(terms, opening_price=float(f"{middle:.3g}") or 1.0, alpha=chosen.alpha, beta=chosen.beta)
    return Community(terms, built, [(ids[a], ids[b]) for a, b in graph])


def day_terms(start: date, slots: int | None, slot_minutes: int, timezone: str) -> Terms:
    """Slots from `start`, by default for one local day."""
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
        slots = max(1, (with_fixed_offset(local + timedelta(days=1)) - opens) // timedelta(minutes=slot_minutes))
    if not 1 <= slots <= MAX_SLOTS:
        raise InputError(f"--slots {slots} is out of range. Choose from 1 to {MAX_SLOTS:,}.")
    return Terms(opens, slots, slot_minutes, timezone, opening_price=1.0, alpha=0.0, beta=0.0)
