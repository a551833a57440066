"""Ordinary situations that break home optimisers."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from peerwatt.agent.model.costs import value_schedule
from peerwatt.agent.model.feasibility import shortfalls, tariff_warnings
from peerwatt.agent.model.home import PowerLimits
from peerwatt.agent.solvers.planner import Planner
from tests.model.homes import faults_of, lossless, lossy, random_home
from tests.support import make_home, make_terms

both_solvers = pytest.mark.parametrize("solver", ["auto", "clarabel"])


def close(expected):
    return approx(expected, abs=1e-5)


@both_solvers
def test_a_high_feed_in_price_is_billed_as_it_is(solver):
    home = make_home(slots=3, load_kw=1, pv_kw=[0, 3, 3], buy=20, sell=[50, 50, 5])
    planner = Planner(home, make_terms(3), ["b"], solver)
    assert planner.convex_home.buy.tolist() == [20, 50, 20]
    assert planner.convex_home.sell.tolist() == [20, 50, 5]
    assert planner.alone.supplier_bill == close(20 - 100 - 10)
    # These contracts turn both flows round, so the stand-in would say −40 + 50.
    assert planner.plan(np.array([-3.0, 3.0, 0.0])).supplier_bill == close(-100 + 20 - 10)


@both_solvers
def test_the_stand_in_finds_that_a_battery_can_earn_the_feed_in_price(solver):
    home = make_home(slots=2, load_kw=1, buy=20, sell=[5, 50], battery=lossless())
    assert Planner(home, make_terms(2), [], solver).alone.supplier_bill == close(6 * 20 - 4 * 50)


def test_the_stand_in_is_never_below_the_true_cost_and_exact_alone():
    random, terms = np.random.default_rng(0), make_terms(6)
    for _ in range(20):
        home = random_home(random, 6, lowest_price=0)
        home = replace(home, sell=random.uniform(0, 40, 6), connection=PowerLimits(), grid=PowerLimits())
        if shortfalls(home, terms):
            continue
        planner = Planner(home, terms, [])
        assert value_schedule(planner.convex_home, terms, planner.alone.schedule).cost == close(planner.alone.cost)
        plan = planner.plan(random.normal(size=6))
        assert value_schedule(planner.convex_home, terms, plan.schedule).cost >= plan.cost - 1e-9


def test_a_high_feed_in_price_is_warned_about_by_name():
    (warning,) = tariff_warnings(make_home("villa", slots=3, buy=20, sell=[20, 50, 5]), make_terms(3))
    assert "home villa" in warning
    assert "1 of 3 slots, first at 2026-06-01T01:00:00+00:00 (sell 50, buy 20)" in warning
    assert tariff_warnings(make_home(buy=20, sell=20), make_terms()) == []


@both_solvers
def test_negative_prices_curtail_pv(solver):
    home = make_home(slots=3, load_kw=1, pv_kw=3, buy=[30, 30, -2], sell=[5, -5, -5])
    plan = Planner(home, make_terms(3), [], solver).alone
    assert plan.schedule.pv_kw == close([3, 1, 0])
    assert plan.supplier_bill == close(-10 - 2)


@both_solvers
def test_being_paid_to_import_burns_no_energy_in_the_battery(solver):
    # The convex optimum draws 5 kW and gives 0.75 back. A real battery is full after 2 kW.
    home = make_home(buy=-10, sell=-20, battery=lossy(soc_start=0.9))
    plan = Planner(home, make_terms(), [], solver).alone
    assert (plan.schedule.charge_kw, plan.schedule.soc_kwh) == (close([2]), close([10]))
    assert plan.schedule.discharge_kw[0] == 0
    assert plan.supplier_bill == close(-20)


@both_solvers
def test_the_battery_makes_room_for_an_import_that_a_contract_forces(solver):
    # 2 kW must be stored, which is 1 kWh, so 0.5 kW goes out beforehand although burning it would be free.
    home = make_home(slots=2, sell=-5, battery=lossy(soc_start=1.0), grid=PowerLimits(export_kw=1))
    plan = Planner(home, make_terms(2), ["b"], solver).plan(np.array([0.0, -3.0]))
    assert plan.grid_excess_kw == 0
    assert plan.schedule.grid_kw[1] >= -1 - 1e-6
    assert faults_of(home, make_terms(2), plan, [0.0, -3.0]) == []


@both_solvers
def test_an_import_with_nowhere_to_go_is_reported_and_not_burnt(solver):
    home = make_home(battery=lossy(soc_start=1.0, soc_end=1.0), grid=PowerLimits(export_kw=0))
    plan = Planner(home, make_terms(), ["b"], solver).plan(np.array([-2.0]))
    assert plan.grid_excess_kw == close(2)
    assert faults_of(home, make_terms(), plan, [-2.0]) == []


@both_solvers
def test_a_battery_and_a_car_do_not_break_the_fuse_with_what_they_cannot_burn(solver):
    full = lossy(soc_start=1.0)
    home = make_home(buy=-5, sell=-5, battery=full, ev=replace(full, soc_end=1.0), connection=PowerLimits(export_kw=0))
    plan = Planner(home, make_terms(), [], solver).alone
    assert plan.schedule.grid_kw == close([0])
    assert faults_of(home, make_terms(), plan) == []


@both_solvers
@pytest.mark.parametrize(("wear_cost", "levels"), [(0.0, [4, 8, 10, 10, 9]), (1.0, [1, 1, 1, 1, 0])])
def test_free_energy_is_stored_before_it_is_curtailed(solver, wear_cost, levels):
    battery, fuse = lossless(wear_cost=wear_cost), PowerLimits(export_kw=0)
    home = make_home(slots=5, load_kw=1, pv_kw=[5, 5, 5, 5, 0], battery=battery, connection=fuse)
    plan = Planner(home, make_terms(5), [], solver).alone
    assert plan.schedule.soc_kwh == close(levels)
    assert plan.cost == close(2 * wear_cost)
    assert faults_of(home, make_terms(5), plan) == []


@both_solvers
def test_a_battery_below_its_floor_is_planned_from_where_it_is(solver):
    battery = lossless(soc_min=0.2, soc_start=0.05, soc_end=0.05)
    home = make_home(slots=3, load_kw=1, buy=[50, 10, 40], sell=0, battery=battery)
    assert shortfalls(home, make_terms(3)) == []
    assert Planner(home, make_terms(3), [], solver).alone.schedule.soc_kwh == close([0.5, 1.5, 0.5])


@pytest.mark.parametrize(("solver", "homes"), [("auto", 150), ("clarabel", 15)])
def test_every_plan_of_awkward_homes_can_be_followed(solver, homes):
    terms, planned = make_terms(6), 0
    for seed in range(homes):
        random = np.random.default_rng(seed)
        home = random_home(random, 6)
        if shortfalls(home, terms):
            continue
        planner = Planner(home, terms, [], solver)
        assert planner.alone.grid_excess_kw == 0
        for net_kw in (np.zeros(6), *random.choice([0.0, 0.0, -1.0, -2.0, 1.0], (3, 6))):
            plan = planner.plan(net_kw)
            assert faults_of(home, terms, plan, net_kw) == [], seed
            assert not (plan.schedule.charge_kw * plan.schedule.discharge_kw).any()
            assert not (plan.schedule.ev_charge_kw * plan.schedule.ev_discharge_kw).any()
            planned += 1
    assert planned > 2 * homes
