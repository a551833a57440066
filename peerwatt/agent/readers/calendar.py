"""The `[calendar]` table of market.toml."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime, time, timedelta
from pathlib import Path
from typing import Any

from peerwatt.agent.model.calendar import Calendar, DayAhead, Rolling
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.findings import listing, quoted, suggestion
from peerwatt.agent.readers.market import read_terms
from peerwatt.agent.readers.toml import read_toml, time_of_day
from peerwatt.errors import InputError
from peerwatt.limits import MAX_SLOTS

_DAY = timedelta(days=1)
_DEFAULTS: dict[str, dict[str, Any]] = {
    "day-ahead": {"gate": time(18), "negotiation_minutes": 15, "settlement_minutes": 15},
    "rolling": {
        "every_minutes": 15,
        "horizon_hours": 8,
        "gate_minutes_before": 6,
        "negotiation_minutes": 5,
        "settlement_minutes": 4,
    },
}


def read_calendar(path: Path) -> Calendar | None:
    """None for a market.toml that describes one market only."""
    table = read_toml(path).get("calendar")
    if table is None:
        return None
    return parse_calendar(table, read_terms(path, datetime(2000, 1, 1, tzinfo=UTC), 1), str(path))


def parse_calendar(table: object, terms: Terms, source: str) -> Calendar:
    """`table` is the file's `[calendar]`, and `source` its name. The start and slots of `terms` are ignored."""
    place = f"{source}: [calendar]"
    kind = table.get("kind") if isinstance(table, Mapping) else None
    kind = re.sub(r"[\s_]+", "-", kind.strip().lower()) if isinstance(kind, str) else None
    if not isinstance(table, Mapping) or kind is None or kind not in _DEFAULTS:
        raise InputError(f'{place} needs kind = "day-ahead" or kind = "rolling".')
    settings = _DEFAULTS[kind] | {key: value for key, value in table.items() if key != "kind"}
    problems = [problem for key, value in settings.items() if (problem := _setting_problem(kind, key, value))]
    if not problems:
        calendar, problems = (_day_ahead if kind == "day-ahead" else _rolling)({"kind": kind} | settings, terms)
        if not problems:
            return calendar
    raise InputError(*(f"{place} {problem}" for problem in problems))


def _setting_problem(kind: str, key: str, value: object) -> str | None:
    known = list(_DEFAULTS[kind])
    if key not in known:
        cure = suggestion(key, known) or f" Its keys are {listing(known)}."
        return f"has no key {quoted(key)} in a {kind} calendar.{cure}"
    if key == "gate":
        return (
            None if _clock_time(value) is not None else f'gate is {quoted(value)}. Write a local time such as "18:00".'
        )
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value <= 100_000:
        return f"{key} is {quoted(value)}. Write a number above 0 and up to 100000, without quotes."
    return None


def _clock_time(value: object) -> time | None:
    if isinstance(value, time):
        return value
    return time_of_day(value.strip()) if isinstance(value, str) else None


def _seconds(minutes: float) -> int:
    """Whole, so that one market's end finds the next without rounding error."""
    return round(60 * minutes)


def _day_ahead(settings: dict[str, Any], terms: Terms) -> tuple[Calendar, list[str]]:
    gate = _clock_time(settings["gate"])
    assert gate is not None
    table = settings | {"gate": gate.isoformat("seconds")}
    calendar = DayAhead(
        terms, table, _seconds(settings["negotiation_minutes"]), _seconds(settings["settlement_minutes"]), gate
    )
    today, slot = datetime.now(UTC).date(), timedelta(minutes=terms.slot_minutes)
    # A year holds every kind of clock change that the zone has.
    for day in (today + offset * _DAY for offset in range(367)):
        market, length = calendar.on(day), calendar.moment(day + _DAY, time()) - calendar.moment(day, time())
        if length % slot:
            hours = length / timedelta(hours=1)
            problem = f"cannot cut {day}, a day of {hours:g} hours, into slots of {terms.slot_minutes} minutes."
            return calendar, [f"{problem} Set slot_minutes to 15 or 30."]
        if market.window_end_at > market.terms.start.timestamp():
            return calendar, ["settlement would run past midnight. Set an earlier gate or fewer settlement_minutes."]
        if market.opens_at < calendar.on(day - _DAY).window_end_at:
            return calendar, ["a market would open before the last one has settled. Lower negotiation_minutes."]
    return calendar, []


def _rolling(settings: dict[str, Any], terms: Terms) -> tuple[Calendar, list[str]]:
    every, before = settings["every_minutes"], settings["gate_minutes_before"]
    negotiation, settlement = settings["negotiation_minutes"], settings["settlement_minutes"]
    exact_slots = settings["horizon_hours"] * 60 / terms.slot_minutes
    slots = round(exact_slots)
    whole = f"a whole number of slots of {terms.slot_minutes} minutes"
    checks = {
        f"every_minutes is {every}. Make it {whole}, or change slot_minutes.": every % terms.slot_minutes == 0,
        f"horizon_hours must be {whole}, and at most {MAX_SLOTS} of them.": (
            abs(exact_slots - slots) < 1e-3 and slots <= MAX_SLOTS
        ),
        "horizon_hours is shorter than every_minutes, which leaves slots with no plan. Lengthen it.": (
            slots * terms.slot_minutes >= every
        ),
        "settlement would end after delivery starts. Raise gate_minutes_before to settlement_minutes or more.": (
            settlement <= before
        ),
        "a market would open before the last one has settled. "
        "Keep negotiation_minutes + settlement_minutes within every_minutes.": negotiation + settlement <= every,
    }
    calendar = Rolling(
        terms, settings, _seconds(negotiation), _seconds(settlement), _seconds(every), _seconds(before), slots
    )
    return calendar, [problem for problem, holds in checks.items() if not holds]
