from datetime import UTC, datetime

import pytest

from peerwatt.agent.gateway.charge import starting_share, with_reachable_car_target
from peerwatt.agent.gateway.measured import Reading, share_of_capacity
from peerwatt.agent.gateway.plans import StoredPlan, planned_share, slots_in_force
from peerwatt.agent.model.home import Storage
from peerwatt.agent.storage.results import SCHEDULE_COLUMNS
from tests.support import make_home, make_terms

HOUR = 3600.0
BATTERY = Storage(10, 5, 5)


def plan(name, start_hour, **charge):
    slots = len(next(iter(charge.values()))) - 1
    columns = {column: [0.0] * slots for column in SCHEDULE_COLUMNS}
    return StoredPlan(name, start_hour * HOUR, HOUR, "UTC", columns, charge)


def market_at(hour):
    return make_terms(4, start=datetime.fromtimestamp(hour * HOUR, UTC))


@pytest.mark.parametrize(
    ("payload", "unit", "share"),
    [
        (b"55", None, 0.55),
        (b"0", None, 0.0),
        (b" 55,5 %\r\n", "share", 0.555),
        (b"1", "percent", 0.01),
        (b"1", "share", 1.0),
        (b"100.6", None, 1.0),
        (b"4.2 kWh", None, 0.42),
        (b"4.2", "kwh", 0.42),
        (b'"61"', None, 0.61),
        (b'{"voltage": 52, "SoC": 80}', None, 0.8),
        (b'{"value": "0.3"}', "share", 0.3),
        ("55\r\n".encode("utf-16"), None, 0.55),
        ("55\u00a0%".encode("utf-8-sig"), None, 0.55),
    ],
)
def test_readings_as_devices_write_them(payload, unit, share):
    assert share_of_capacity(payload, unit, 10) == pytest.approx(share)


@pytest.mark.parametrize(
    ("payload", "unit", "cure"),
    [
        (b"0.55", None, "Set soc_unit"),
        (b"55", "share", "outside 0 to 1"),
        (b"5500", None, "outside 0 to 100"),
        (b"-20", None, "outside"),
        (b"1e999", None, "outside"),
        (b"unavailable", None, "no state of charge"),
        (b"nan", None, "no state of charge"),
        (b"", None, "no state of charge"),
        (b'{"voltage": 52}', None, "under one of soc"),
        (b"5" * 5000, None, "longer than"),
    ],
)
def test_a_doubtful_reading_is_refused(payload, unit, cure):
    with pytest.raises(ValueError, match=cure):
        share_of_capacity(payload, unit, 10)


def test_each_plan_holds_until_the_next_starts_and_the_battery_then_rests():
    plans = [plan("first", 0, battery=[0.5, 0.7, 0.9, 0.5]), plan("second", 1, battery=[0.7, 0.6, 0.2])]
    assert [(slot["market"], slot["time"][11:16]) for slot in slots_in_force(plans, 0.5 * HOUR)] == [
        ("first", "00:00"),
        ("second", "01:00"),
        ("second", "02:00"),
    ]
    shares = [planned_share(plans, "battery", hour * HOUR) for hour in (0.5, 1, 2, 3, 30)]
    assert shares == pytest.approx([0.6, 0.7, 0.6, 0.2, 0.2])


@pytest.mark.parametrize(("measured", "start"), [(b"40", 0.6), (b"95", 1.0), (b"rubbish", 0.9)])
def test_a_reading_moves_on_with_the_plan_until_the_market_starts(measured, start):
    plans = [plan("first", 0, battery=[0.5, 0.7, 0.9, 0.5])]
    reading = Reading("meter", measured, age_s=600)
    share = starting_share("battery", BATTERY, market_at(2), plans, reading, None, now=HOUR + 600)
    assert share == pytest.approx(start)


def test_a_reading_that_corrected_the_last_plan_is_not_counted_twice():
    plans = [plan("first", 0, battery=[0.2, 0.2, 0.2]), plan("corrected", 1, battery=[0.6, 0.7, 0.7])]
    reading = Reading("meter", b"60", age_s=840)
    assert starting_share("battery", BATTERY, market_at(2), plans, reading, None, HOUR + 240) == pytest.approx(0.7)


def test_a_car_is_carried_on_only_within_one_stay():
    plans, reading = [plan("first", 0, ev=[None, 0.3, 0.4, None, None])], Reading("car", b"80", 0)
    there, later = Storage(60, 7, 0, plugged_slots=range(2)), Storage(60, 7, 0, plugged_slots=range(1, 3))
    assert starting_share("ev", there, market_at(2), plans, None, None, now=0) == 0.4
    assert starting_share("ev", there, market_at(2), plans, reading, None, now=0.5 * HOUR) == 0.4
    assert starting_share("ev", there, market_at(2), plans, reading, None, now=HOUR) == pytest.approx(0.9)
    assert starting_share("ev", later, market_at(2), plans, reading, None, now=HOUR) is None
    assert starting_share("ev", there, market_at(24), plans, None, None, now=20 * HOUR) is None


def test_a_car_that_has_fallen_behind_gets_what_there_is_time_for():
    car = Storage(50, 5, 0, soc_start=0.2, soc_end=0.9, charge_efficiency=1, plugged_slots=range(2))
    assert 0.399 < with_reachable_car_target(make_home(slots=4, ev=car), make_terms(4)).ev.soc_end <= 0.4
