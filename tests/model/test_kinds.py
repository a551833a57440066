"""What each kind of device does, by hand, and that the independent check notices when it does something else."""

import math
from dataclasses import replace
from datetime import UTC, datetime, time

import numpy as np
import pytest
from pytest import approx

from peerwatt.agent.model.feasibility import shortfalls, within_reach
from peerwatt.agent.model.home import PowerLimits
from peerwatt.agent.model.horizon import Horizon
from peerwatt.agent.model.kinds.appliance import Appliance
from peerwatt.agent.model.kinds.battery import Battery
from peerwatt.agent.model.kinds.car import Car
from peerwatt.agent.model.kinds.heat_pump import HeatPump
from peerwatt.agent.model.kinds.water_heater import WaterHeater
from peerwatt.agent.model.plan import Contract
from peerwatt.agent.model.problem import compile_home
from peerwatt.agent.model.terms import Sharing
from peerwatt.agent.solvers.planner import Planner
from peerwatt.community.audit import account, schedule_faults
from tests.support import make_home, make_terms

DAY = make_terms(24)
NIGHT_RATE = [10] * 6 + [30] * 18


def home_with(*devices, slots=24, **settings):
    horizon = Horizon(make_terms(slots), slots)
    return make_home(slots=slots, **{"sell": 0} | settings).with_devices(it.placed(horizon, None) for it in devices)


def planned(home, terms=DAY):
    plan = Planner(home, terms, []).alone
    assert schedule_faults(home, terms, plan.schedule, {}) == []
    assert account(home, terms, plan.schedule, {}).cost == approx(plan.cost)
    return plan


def unmanaged(device, terms=DAY):
    """Its power and level in each slot with no agent."""
    horizon = Horizon(terms, terms.slots)
    device = device.placed(horizon, None)
    unit = device.reservoir(horizon)
    stored, rows = unit.start_kwh, []
    for slot in range(terms.slots):
        power, stored = unit.step(slot, stored, device.unmanaged_kw(unit, slot, stored, 0.0))
        rows.append((power, unit.level(stored)))
    return np.array(rows).T


def daily(hour):
    return (time(hour),) * 7


def test_a_tank_heats_its_draws_at_the_night_rate():
    tank = WaterHeater(litres=300, power_kw=3, loss_w=0, draws=((time(19), 100),))
    draw_kwh = 100 * 30 * 4.186 / 3600
    assert planned(home_with(tank, buy=NIGHT_RATE)).cost == approx(10 * draw_kwh)
    power, level = unmanaged(tank)
    assert power[19:21] == approx([3, draw_kwh - 3]) and power.sum() == approx(draw_kwh) and level[-1] == approx(55)


def test_a_full_tank_loses_what_its_label_says():
    power, _ = unmanaged(WaterHeater(litres=200, power_kw=2, loss_w=60, setpoint_c=65, litres_per_day=0, cop=3))
    assert power == approx(0.02)


def test_a_heat_pump_needs_its_heat_load_on_the_design_day_and_less_power_when_it_is_mild():
    pump = HeatPump(power_kw=3, heat_load_kw=6, outdoor_c=-10.0, flow_c=35)
    assert pump.cop_at(7) == approx(4.5) and pump.cop_at(-10) == approx(4.5 * 28 / 45)
    assert unmanaged(pump)[0] == approx((6 - 0.48) / 2.8)
    assert unmanaged(replace(pump, outdoor_c=7.0))[0] == approx((2.6 - 0.48) / 4.5)


def test_a_building_is_warmed_ahead_of_the_dear_hours_and_stays_in_its_band():
    pump = HeatPump(power_kw=3, outdoor_c=np.linspace(-2, 6, 24))
    plan = planned(home_with(pump, buy=NIGHT_RATE))
    level = plan.schedule.devices["heat_pump"].level
    assert level[5] == approx(22, abs=1e-4) and level[-1] == approx(20, abs=1e-4)
    assert plan.cost < unmanaged(pump)[0] @ NIGHT_RATE - 25


def test_a_building_may_overheat_in_summer_but_is_not_heated_then():
    home = home_with(HeatPump(power_kw=3, outdoor_c=np.array([12.0] * 6 + [35.0] * 18)), buy=-1, sell=-1)
    assert shortfalls(home, DAY) == []
    course = planned(home).schedule.devices["heat_pump"]
    assert course.level.max() > 25 and course.power_kw[course.level > 22.001] == approx(0, abs=1e-6)


def test_an_appliance_ends_by_its_latest_time_and_may_use_part_of_a_slot():
    washer = Appliance(2, 1.5, time(8), time(17, 30))
    assert planned(home_with(washer, buy=np.arange(40.0, 16, -1))).schedule.load_kw[15:19] == approx([0, 2, 1, 0])
    assert unmanaged(washer)[0][7:11] == approx([0, 2, 1, 0])


def test_an_appliance_runs_once_a_day_when_its_window_spans_midnight():
    power, _ = unmanaged(Appliance(1, 2, time(22), time(6)), make_terms(72))
    assert np.flatnonzero(power).tolist() == [0, 1, 22, 23, 46, 47]


def test_a_stay_lasts_from_an_arrival_to_the_next_departure():
    car = Car(50, 10, soc_start=0.2, soc_end=0.8, arrive=daily(18), depart=(time(7),) * 5 + (None, None))
    thursday = make_terms(24 * 5, start=datetime(2026, 6, 4, 12, tzinfo=UTC))
    placed = car.placed(Horizon(thursday, thursday.slots), None)
    assert [placed.plugged_slots, *placed.later_stays] == [range(6, 19), range(30, 91), range(102, 115)]
    power, level = unmanaged(car, thursday)
    assert power.sum() == approx(3 * 30 / 0.95) and power[[6, 30, 102]] == approx(10) and level[29] == approx(40)


def test_stays_follow_the_wall_clock_through_a_clock_change():
    terms = make_terms(48, start=datetime(2026, 10, 24, 10, tzinfo=UTC), timezone="Europe/Berlin")
    placed = Car(50, 10, arrive=daily(18), depart=daily(7)).placed(Horizon(terms, 48), None)
    assert [len(stay) for stay in (placed.plugged_slots, *placed.later_stays)] == [14, 13]


def test_standby_stops_when_a_battery_that_cannot_charge_is_empty():
    battery = Battery(10, 5, 5, soc_start=0.11, soc_end=0.1, charge_from="pv", standby_kw=0.05)
    home = home_with(battery, load_kw=1)
    assert shortfalls(home, DAY) == []
    assert planned(home).schedule.soc_kwh[:4] == approx([1.05, 1, 1, 1], abs=1e-6)


def test_the_peak_is_billed_once_and_only_above_what_is_paid_for():
    home = home_with(load_kw=[1] * 23 + [5], peak_price=100, peak_kw=3)
    assert planned(home).supplier_bill == approx(28 * 30 + 200)


def test_battery_and_ev_still_stand_for_the_first_of_their_kind():
    home = home_with(Car(40, 7), Battery(5, 2, 2, name="garage"), Battery(10, 5, 5), Car(60, 11))
    assert [device.name for device in home.devices] == ["garage", "ev", "battery", "ev2"]
    larger = replace(home, battery=replace(home.battery, capacity_kwh=8), ev=None)
    assert [(it.name, it.capacity_kwh) for it in larger.devices] == [("garage", 8), ("battery", 10), ("ev2", 60)]


FUSE = PowerLimits(import_kw=2)
OUT_OF_REACH = {
    "a small heat pump": (
        home_with(HeatPump(power_kw=1, heat_load_kw=9, outdoor_c=-10.0)),
        "the building falls",
    ),
    "a bath from a small tank": (
        home_with(WaterHeater(litres=50, power_kw=1, draws=((time(20), 150),))),
        "short of [water_heater] min_c at 2026-06-01T21:00",
    ),
    "an appliance above the fuse": (home_with(Appliance(3, 2), connection=FUSE), "Raise import_kw to 3,"),
    "a charger whose minimum is above the fuse": (
        home_with(Car(40, 7, soc_end=0.9, min_charge_kw=2.5), connection=FUSE),
        "Raise import_kw to 2.5,",
    ),
    "a battery behind a small inverter": (
        home_with(Battery(100, 10, 10, soc_end=1.0), inverter_kw=1),
        "[inverter] ac_kw = 1",
    ),
    "a load above a varying limit": (
        home_with(load_kw=3, connection=PowerLimits(np.array([5.0] * 23 + [1.0]))),
        "Raise import_kw by 2 throughout",
    ),
}


@pytest.mark.parametrize("case", OUT_OF_REACH)
def test_what_is_out_of_reach_is_named_and_the_nearest_home_can_be_planned(case):
    home, phrase = OUT_OF_REACH[case]
    nearest, (notice,) = within_reach(home, DAY)
    assert phrase in notice.text
    assert shortfalls(nearest, DAY) == [] and math.isfinite(planned(nearest).cost)


def spike(slot, kw):
    return np.eye(24)[slot] * kw


MISDEEDS = {
    "below min_charge_kw": (home_with(Car(40, 7, min_charge_kw=2)), spike(3, 1)),
    'charge_from = "pv"': (home_with(Battery(10, 5, 5, charge_from="pv"), pv_kw=1), spike(3, 2)),
    'discharge_to = "home"': (home_with(Battery(10, 5, 5, soc_end=0, discharge_to="home"), load_kw=1), spike(3, -2)),
    "[inverter] ac_kw": (home_with(Battery(10, 5, 5, soc_end=0), pv_kw=4, inverter_kw=5), spike(3, -2)),
    "one unbroken run": (home_with(Appliance(1, 2)), spike(3, 1) + spike(5, 1)),
    "between earliest and latest": (home_with(Appliance(1, 1, time(8), time(12))), spike(12, 1)),
    "heated beyond max_c": (home_with(WaterHeater(litres=100, power_kw=3, litres_per_day=0)), spike(0, 2)),
    "below min_c": (home_with(HeatPump(power_kw=3, outdoor_c=0.0, start_c=22, setpoint_c=20)), spike(0, 0)),
    "soc_end is missed": (
        home_with(Car(40, 7, soc_end=0.6, arrive=(time(2), time(20)) + (None,) * 5, depart=daily(4))),
        spike(0, 0),
    ),
}


@pytest.mark.parametrize("rule", MISDEEDS)
def test_the_check_names_the_rule_that_a_schedule_breaks(rule):
    home, power = MISDEEDS[rule]
    flows = [(power.clip(0), (-power).clip(0))]
    schedule = compile_home(home, DAY).schedule(home.load_kw, home.pv_kw, flows, np.zeros(24))
    assert any(rule in fault for fault in schedule_faults(home, DAY, schedule, {}))


def test_under_sharing_the_check_wants_every_contract_backed():
    terms, home = make_terms(2, sharing=Sharing()), make_home(slots=2, load_kw=[0, 1], pv_kw=[2, 0])

    def faults(**exports):
        contracts = {peer: Contract(np.array(kw, dtype=float), np.zeros(2)) for peer, kw in exports.items()}
        net_kw = sum(contract.export_kw for contract in contracts.values())
        schedule = compile_home(home, terms).schedule(home.load_kw, home.pv_kw, [], net_kw)
        return [fault.split(" by ")[0] for fault in schedule_faults(home, terms, schedule, contracts)]

    assert faults(b=[1, -1], c=[1, 0]) == []
    assert faults(b=[3, 0], c=[-1, 0]) == [
        "a: its sales exceed its metered export",
        "a: its purchases exceed its metered import",
    ]
