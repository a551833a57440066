from datetime import datetime, time
from itertools import pairwise

import pytest

from peerwatt.agent.readers.calendar import parse_calendar
from peerwatt.errors import InputError
from peerwatt.limits import is_valid_id
from tests.support import make_terms


def at(stamp):
    return datetime.fromisoformat(stamp).timestamp()


def calendar(timezone="Europe/Berlin", slot_minutes=15, **table):
    return parse_calendar(table, make_terms(timezone=timezone, slot_minutes=slot_minutes), "market.toml")


def markets(calendar, since, count):
    found = [calendar.upcoming(at(since))]
    while len(found) < count:
        found.append(calendar.upcoming(found[-1].window_end_at))
    return found


@pytest.mark.parametrize(
    ("asked", "name", "start", "slots", "gate"),
    [
        ("2026-03-28T09:00+01:00", "2026-03-29", "2026-03-29T00:00:00+01:00", 92, "2026-03-28T18:00+01:00"),
        ("2026-03-28T18:15+01:00", "2026-03-30", "2026-03-30T00:00:00+02:00", 96, "2026-03-29T18:00+02:00"),
        ("2026-10-24T18:14+02:00", "2026-10-25", "2026-10-25T00:00:00+02:00", 100, "2026-10-24T18:00+02:00"),
        ("2026-10-25T02:30+01:00", "2026-10-26", "2026-10-26T00:00:00+01:00", 96, "2026-10-25T18:00+01:00"),
    ],
)
def test_day_ahead_keeps_local_time_across_clock_changes(asked, name, start, slots, gate):
    market = calendar(kind="day-ahead").upcoming(at(asked))
    assert (market.id, market.terms.start.isoformat(), market.terms.slots) == (name, start, slots)
    assert (market.opens_at, market.gate_at, market.window_end_at) == (at(gate) - 900, at(gate), at(gate) + 900)


@pytest.mark.parametrize("zone", ["Europe/London", "America/Santiago", "America/Havana", "Australia/Lord_Howe"])
def test_days_tile_a_year_even_where_clocks_change_at_midnight_or_skip_the_gate(zone):
    year = markets(calendar(zone, 30, kind="day-ahead", gate="01:30"), "2026-01-01T00:00Z", 365)
    assert len({market.terms.slots for market in year}) == 3
    for earlier, later in pairwise(year):
        assert earlier.terms.start.timestamp() + 1800 * earlier.terms.slots == later.terms.start.timestamp()
        assert earlier.window_end_at <= later.opens_at < later.gate_at < later.terms.start.timestamp()


def test_rolling_markets_pass_through_the_repeated_hour_with_distinct_ids():
    night = markets(calendar(kind="rolling", horizon_hours=4), "2026-10-25T01:50+02:00", 9)
    assert [market.id for market in night[::4]] == ["2026-10-25T0000Z", "2026-10-25T0100Z", "2026-10-25T0200Z"]
    assert [market.terms.start.isoformat()[11:] for market in night[:5:4]] == ["02:00:00+02:00", "02:00:00+01:00"]
    for market in night:
        start = market.terms.start.timestamp()
        assert (market.opens_at, market.gate_at, market.window_end_at) == (start - 660, start - 360, start - 120)
        assert market.terms.slots == 16
        assert is_valid_id(market.id)


def test_hourly_markets_start_on_the_local_hour():
    market = calendar("Asia/Kolkata", 60, kind="rolling", every_minutes=60).upcoming(at("2026-06-01T09:10+05:30"))
    assert market.terms.start.isoformat() == "2026-06-01T10:00:00+05:30"


@pytest.mark.parametrize(
    "table", [{"kind": "Day ahead", "gate": time(9, 5)}, {"kind": "rolling", "horizon_hours": 1.5}]
)
def test_a_calendar_is_rebuilt_from_its_table(table):
    original = calendar(**table)
    assert calendar(**original.table) == original


@pytest.mark.parametrize(
    ("settings", "cure"),
    [
        ({}, 'needs kind = "day-ahead"'),
        ({"kind": "day-ahead", "gates": "18:00"}, "Did you mean 'gate'"),
        ({"kind": "day-ahead", "gate": 18}, 'such as "18:00"'),
        ({"kind": "day-ahead", "gate": "23:50"}, "past midnight"),
        ({"kind": "day-ahead", "negotiation_minutes": 1400}, "before the last one has settled"),
        ({"kind": "day-ahead", "slot_minutes": 120}, "a day of 2[35] hours"),
        ({"kind": "rolling", "slot_minutes": 30}, "whole number of slots of 30 minutes"),
        ({"kind": "rolling", "horizon_hours": 1.1}, "horizon_hours must be"),
        ({"kind": "rolling", "horizon_hours": float("nan")}, "above 0"),
        ({"kind": "rolling", "every_minutes": 60, "horizon_hours": 0.5}, "slots with no plan"),
        ({"kind": "rolling", "gate_minutes_before": 1}, "after delivery starts"),
        ({"kind": "rolling", "negotiation_minutes": 12}, "within every_minutes"),
    ],
)
def test_an_impossible_calendar_is_refused_with_the_cure(settings, cure):
    with pytest.raises(InputError, match=rf"market.toml: \[calendar\] .*{cure}"):
        calendar(**settings)
