from dataclasses import replace

import numpy as np
import pytest

from peerwatt.agent.control import Setpoint, choose_setpoints
from peerwatt.agent.model.home import PowerLimits
from peerwatt.agent.model.kinds.battery import Battery
from peerwatt.agent.model.kinds.water_heater import WaterHeater
from peerwatt.agent.model.terms import Sharing
from peerwatt.agent.solvers.planner import Planner
from peerwatt.backtest.plant import Plant
from tests.support import make_home, make_terms

LOSSLESS = Battery(
    10, 5, 5, soc_min=0, soc_start=0, soc_end=0, charge_efficiency=1, discharge_efficiency=1, wear_cost=0.1
)
HALF_FULL = replace(LOSSLESS, soc_start=0.5)


def setpoints(home, sold_kw=0.0, sharing=None):
    terms = make_terms(home.load_kw.size, sharing=sharing)
    plan = Planner(home, terms, ()).plan(np.zeros(terms.slots) + sold_kw)
    return choose_setpoints(home, terms, plan.outlook)


def modes(home, device="battery", **options):
    return [setpoint.mode for setpoint in setpoints(home, **options)[device]]


def obey(home, chosen, months=None):
    slots = home.load_kw.size
    plant = Plant(home, make_terms(slots), np.array(months or [0] * slots))
    for slot in range(slots):
        plant.step({name: rows[slot] for name, rows in chosen.items()})
    return plant.take_flows()


@pytest.mark.parametrize(
    ("setpoint", "with_load_kw", "with_sun_kw"),
    [
        (Setpoint("self_use", 0, 0), -3, 3),
        (Setpoint("self_use", 0, 0, meter_kw=-1), -4, 2),
        (Setpoint("hold", 0, 4), -1, 3),
        (Setpoint("hold", 0, 7), 0, 3),
        (Setpoint("charge", 1, 7), 1, 3),
        (Setpoint("charge", 5, 7), 2, 3),
        (Setpoint("export", -2, 0), -3, -2),
        (Setpoint("feed_in", 0, 6), -3, 1),
    ],
)
def test_what_a_half_full_battery_does_in_each_mode(setpoint, with_load_kw, with_sun_kw):
    for series, expected in (({"load_kw": 3}, with_load_kw), ({"pv_kw": 3}, with_sun_kw)):
        flows = obey(make_home(battery=HALF_FULL, **series), {"battery": [setpoint]})
        assert flows.power_kw[0, 0] == pytest.approx(expected)


def test_under_one_price_a_battery_is_left_to_its_inverter_even_where_the_plan_sells_it_off():
    home = make_home(slots=6, load_kw=[1, 0, 0, 1, 1, 1], pv_kw=[0, 9, 9, 0, 0, 0], battery=HALF_FULL)
    assert set(modes(home)) == {"self_use"}


def test_a_battery_keeps_what_the_dear_hour_needs_whatever_the_load_before_it():
    home = make_home(slots=3, load_kw=[1, 1, 4], buy=[30, 30, 30.1], battery=HALF_FULL)
    flows = obey(replace(home, load_kw=np.array([3.0, 3, 4])), setpoints(home))
    assert flows.power_kw[0] == pytest.approx([-1, 0, -4], abs=1e-3)


def test_a_battery_tops_up_before_the_peak_only_if_the_sun_has_failed():
    home = make_home(slots=3, load_kw=[0, 0, 4], pv_kw=[4, 0, 0], buy=[20, 20, 50], battery=LOSSLESS)
    chosen = setpoints(home)
    assert obey(home, chosen).metered_kw == pytest.approx([0, 0, 0], abs=1e-3)
    assert obey(replace(home, pv_kw=np.array([1.0, 0, 0])), chosen).metered_kw == pytest.approx([0, 3, 0], abs=1e-3)


def test_a_battery_is_saved_for_the_metered_peak():
    home = make_home(slots=3, load_kw=[2, 2, 7], battery=HALF_FULL, peak_price=100.0)
    assert obey(home, setpoints(home)).metered_kw == pytest.approx([2, 2, 2], abs=1e-3)


def test_a_battery_makes_up_a_firm_sale_and_exports_a_shared_one():
    home = make_home(load_kw=1, battery=HALF_FULL, sell=0)
    quiet, busy = (replace(home, load_kw=np.array([kw])) for kw in (0.0, 2.0))
    firm, shared = setpoints(home, 2.0), setpoints(home, 2.0, Sharing())
    assert [obey(real, firm).metered_kw[0] for real in (quiet, busy)] == pytest.approx([-2, -2])
    assert [obey(real, shared).metered_kw[0] for real in (quiet, busy)] == pytest.approx([-3, -1], abs=1e-3)


def test_a_battery_follows_feed_in_prices_and_the_panels_stop_at_negative_ones():
    home = make_home(slots=3, pv_kw=[3, 9, 0], sell=[20, -1, 25], battery=LOSSLESS)
    assert modes(home) == ["feed_in", "self_use", "export"]
    assert obey(home, setpoints(home)).metered_kw == pytest.approx([-3, 0, -5], abs=1e-3)


def test_a_tank_heats_when_it_is_cheap_and_its_thermostat_guards_the_minimum():
    tank = WaterHeater(litres=200, power_kw=3, litres_per_hour=np.array([0.0, 30, 0]))
    home = make_home(slots=3, buy=[10, 40, 20], sell=0, other_devices=(tank,))
    chosen = setpoints(home)
    assert [setpoint.mode for setpoint in chosen["water_heater"]] == ["heat", "off", "off"]
    bath = replace(home, other_devices=(replace(tank, litres_per_hour=np.array([0.0, 150, 0])),))
    unit = bath.reservoirs(make_terms(3))[0]
    assert unit.level(obey(bath, chosen).stored_kwh[0, 1]) == pytest.approx(45)


@pytest.mark.parametrize(
    ("changes", "setpoint", "battery_kw", "metered_kw"),
    [
        ({"battery": replace(HALF_FULL, charge_from="pv"), "pv_kw": 1}, Setpoint("charge", 5, 10), 1, 0),
        ({"battery": replace(HALF_FULL, discharge_to="home"), "load_kw": 1}, Setpoint("export", -5, 0), -1, 0),
        ({"inverter_kw": 4, "pv_kw": 3}, Setpoint("export", -5, 0), -1, -4),
        ({"inverter_kw": 4, "pv_kw": 10}, Setpoint("feed_in", 0, 0), 5, -4),
        ({"connection": PowerLimits(3, 2), "load_kw": 1}, Setpoint("charge", 5, 10), 2, 3),
        ({"connection": PowerLimits(3, 2), "pv_kw": 9}, Setpoint("self_use", 0, 0), 5, -2),
    ],
)
def test_no_setpoint_takes_a_home_past_its_limits(changes, setpoint, battery_kw, metered_kw):
    flows = obey(make_home(**{"battery": HALF_FULL} | changes), {"battery": [setpoint]})
    assert (flows.power_kw[0, 0], flows.metered_kw[0]) == pytest.approx((battery_kw, metered_kw))


def test_the_peak_is_paid_once_in_each_month():
    home = make_home(slots=5, load_kw=[4, 3, 6, 3, 5], peak_price=10.0, peak_kw=2.5)
    assert obey(home, {}, months=[1, 1, 1, 2, 2]).own_cost == pytest.approx([15, 0, 20, 5, 20])
