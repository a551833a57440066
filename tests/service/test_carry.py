"""Where a market starts from."""

from dataclasses import replace

import numpy as np
import pytest

from peerwatt.agent.delivery.entries import Outlook, Readings
from peerwatt.agent.model.home import Storage
from peerwatt.agent.service.carry import Measured, month_peak_kw, starting_level
from peerwatt.agent.service.plans import StoredPlan, planned_level, slots_in_force
from peerwatt.agent.storage.results import SCHEDULE_COLUMNS
from peerwatt.simulation.ledger import MemoryLedger
from tests.service.living import at
from tests.support import make_home, make_terms

HOUR = 3600.0
BATTERY, CAR = make_home(battery=Storage(10, 5, 5), ev=Storage(60, 7, 0)).devices


def plan(name, start_hour, **levels):
    slots = len(next(iter(levels.values()))) - 1
    columns = {column: [0.0] * slots for column in SCHEDULE_COLUMNS}
    paths = {device: [*path, path[-1]] for device, path in levels.items()}
    return StoredPlan(name, start_hour * HOUR, HOUR, "UTC", columns, paths)


def test_each_plan_holds_until_the_next_starts_and_the_battery_then_rests():
    plans = [plan("first", 0, battery=[5, 7, 9, 5]), plan("second", 1, battery=[7, 6, 2])]
    rows = [(slot["market"], slot["time"][11:16]) for slot in slots_in_force(plans, 0.5 * HOUR)]
    assert rows == [("first", "00:00"), ("second", "01:00"), ("second", "02:00")]
    assert [planned_level(plans, "battery", hour * HOUR) for hour in (0.5, 1, 2, 3, 30)] == [6, 7, 6, 2, 2]


@pytest.mark.parametrize(("measured", "start"), [(Measured(4, HOUR), 6), (Measured(9.5, HOUR), 10), (None, 9)])
def test_a_reading_moves_on_with_the_plan_until_the_market_starts(measured, start):
    assert starting_level(BATTERY, 2 * HOUR, [plan("first", 0, battery=[5, 7, 9, 5])], measured) == start


def test_a_reading_that_corrected_the_last_plan_is_not_counted_twice():
    plans = [plan("first", 0, battery=[2, 2, 2]), plan("corrected", 1, battery=[6, 7, 7])]
    assert starting_level(BATTERY, 2 * HOUR, plans, Measured(6, HOUR - 600)) == 7


def test_a_car_is_carried_on_only_within_one_stay():
    plans = [plan("first", 0, ev=[None, 18, 24, None, None])]
    assert starting_level(CAR, 2 * HOUR, plans, None) == 24
    assert starting_level(CAR, 2 * HOUR, plans, Measured(48, 0.5 * HOUR)) == 24
    assert starting_level(CAR, 2 * HOUR, plans, Measured(48, HOUR)) == 54
    assert starting_level(CAR, 24 * HOUR, plans, None) is None


def test_the_month_s_peak_is_metered_or_else_planned_and_ends_with_the_month():
    ledger, terms = MemoryLedger(), make_terms()
    ledger.add_entries(
        [
            Readings(at("00:00") - HOUR, 60, np.array([9.0])),
            Outlook(at("00:00"), "m", 60, np.array([8.0, 5.0, 1.0, 7.0]), np.zeros(4)),
            Readings(at("00:00"), 60, np.array([3.0, np.nan, 6.0])),
        ]
    )
    peaks = [month_peak_kw(ledger, replace(terms, start=terms.start.replace(hour=hour))) for hour in range(4)]
    assert peaks == [0, 3, 5, 6]
