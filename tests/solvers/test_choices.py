"""Discrete choices: directions under [sharing], and the devices' switches."""

import tracemalloc
from dataclasses import replace
from datetime import time

import numpy as np
import pytest
from pytest import approx

from peerwatt import GeneralSolver, central_optimum, simulate
from peerwatt.agent.model.home import PowerLimits
from peerwatt.agent.model.kinds.appliance import Appliance
from peerwatt.agent.model.kinds.battery import Battery
from peerwatt.agent.model.kinds.car import Car
from peerwatt.agent.model.terms import Sharing
from peerwatt.agent.solvers.choices import RELAXED_ROUNDS, REVIEWS, ROUNDS_BETWEEN_REVIEWS
from peerwatt.agent.solvers.planner import Planner
from peerwatt.community.community import Community
from scripts.benchmarks.choices import least_cost
from tests.model.homes import faults_of, lossless
from tests.solvers.exact_cases import Case
from tests.support import make_home, make_terms

every_solver = pytest.mark.parametrize("solver", ["auto", GeneralSolver])
EMPTY = {"soc_min": 0.0, "soc_start": 0.0, "charge_efficiency": 1.0, "discharge_efficiency": 1.0}


def close(expected):
    return approx(np.array(expected), abs=1e-5)


def shared(slots=1, **changes):
    return make_terms(slots, sharing=Sharing(), **{"alpha": 0.0, "beta": 0.0} | changes)


def respond(planner, prices, penalty=0.5):
    linear = -np.array(prices, dtype=float, ndmin=2)
    bound = np.full(linear.shape, 20.0)
    return planner.solver.solve(linear, np.full(len(linear), penalty), -bound, bound)


def last_offers(planner, prices):
    respond(planner, prices)
    planner.commit()
    return respond(planner, prices)


@every_solver
def test_a_home_neither_resells_nor_relays(solver):
    planner = Planner(make_home(slots=2, load_kw=1, pv_kw=[0, 3]), shared(2), "bc", solver)
    assert not planner.choose(False)
    assert respond(planner, [[50, 50], [2, 2]]) == close([[0, 2], [-1, 0]])


@every_solver
def test_a_battery_home_ends_with_one_direction_in_each_slot(solver):
    planner = Planner(make_home(slots=2, load_kw=1, battery=lossless()), shared(2), "bc", solver)
    offers = last_offers(planner, [[5, 35], [8, 40]])
    assert (offers[:, 0] <= 0).all() and (offers[:, 1] >= 0).all()
    assert offers.sum(axis=0) == close([-6, 4])
    assert planner.honours(planner.plan(offers.sum(axis=0)))


@every_solver
def test_a_plan_backs_its_contracts_at_a_cost_or_says_that_it_cannot(solver):
    home = make_home(slots=2, load_kw=1, buy=[31, 30], battery=lossless())
    planner = Planner(home, shared(2), "b", solver)
    plan = planner.plan(np.array([0.0, 2.0]))
    assert (plan.schedule.grid_kw, plan.cost) == (close([4, 0]), close(124))
    assert planner.honours(plan)
    for unbacked in ([0.0, 4.5], [0.1, 0.0], [-6.5, 0.0]):
        plan = planner.plan(np.array(unbacked))
        assert not planner.honours(plan) and plan.grid_excess_kw == 0


@every_solver
@pytest.mark.parametrize("battery", [None, lossless(capacity_kwh=0.0)])
def test_the_shared_charge_falls_on_purchases_alone(solver, battery):
    home = make_home(slots=2, load_kw=[4, 0], pv_kw=[0, 4], battery=battery, shared_charge=np.full(2, 6.0))
    planner = Planner(home, shared(2), "b", solver)
    assert respond(planner, [23, 11]) == close([[-2, 2]])
    assert planner.plan(np.array([-2.0, 2.0])).supplier_bill == close(2 * 30 + 2 * 6 - 2 * 10)


def test_alpha_steers_but_is_not_billed():
    planner = Planner(make_home(pv_kw=10), shared(alpha=1.0, beta=1.0), "b")
    assert planner.fees(respond(planner, [15], penalty=0.0)) == approx((2, 0))


def test_a_direction_takes_the_true_price_where_feed_in_pays_more():
    home = make_home(slots=2, load_kw=[1, 0], buy=20, sell=[25, 5], battery=lossless(soc_start=0.3))
    plan = Planner(home, shared(2), "b").plan(np.array([1.0, 0.0]))
    assert (plan.schedule.grid_kw, plan.supplier_bill) == (close([-1, 0]), close(-25))


def test_no_trade_is_offered_where_a_price_is_only_estimated():
    planner = Planner(make_home(slots=2, pv_kw=10, estimated_from=1), make_terms(2), "b")
    assert respond(planner, [15, 15], penalty=0.0) == close([[2, 0]])


def test_choices_are_made_in_time_reviewed_and_then_left_alone():
    planner = Planner(make_home(slots=2, load_kw=1, battery=lossless()), shared(2), "b")

    def play(prices, rounds, balanced=False):
        return [(respond(planner, prices), planner.choose(balanced))[1] for _ in range(rounds)]

    assert play([40, 25], RELAXED_ROUNDS + 1) == [True] * RELAXED_ROUNDS + [False]
    assert respond(planner, [5, 40])[0, 1] == 0
    assert sum(play([5, 40], REVIEWS * ROUNDS_BETWEEN_REVIEWS)) == 1
    assert not any(play([40, 25], 2 * RELAXED_ROUNDS))
    assert respond(planner, [5, 40])[0, 1] == close(4)
    planner.reopen()
    assert play([40, 25], 2, balanced=True) == [True, False]


def test_trimming_gives_up_a_slot_whose_direction_costs_more_than_it_earns():
    """To sell 0.5 kW at 36, the battery must first cover 3 kW of load with energy that costs 30, not 20."""
    home = make_home(slots=3, load_kw=[0, 3, 0], buy=[30, 20, 50], battery=lossless())
    draft, price = np.array([[0.0, 0.5, 1.0]]), np.array([[0.0, 36.0, 36.0]])
    solver = Planner(home, shared(3), "b").solver_for(draft)
    assert solver.solve(-price, np.full(1, 0.01), 0 * draft, draft) == close([[0, 0, 1]])


@every_solver
def test_a_charger_runs_at_its_minimum_or_not_at_all(solver):
    car = Car(10.0, 3.0, soc_end=0.4, min_charge_kw=1.4, **EMPTY)
    home = make_home(slots=3, buy=[10, 20, 30], ev=car)
    assert Planner(home, make_terms(3), "b", solver).alone.schedule.ev_charge_kw == close([2.6, 1.4, 0])


@every_solver
def test_appliances_run_unbroken_and_take_turns_under_a_fuse(solver):
    home = make_home(slots=6, buy=[10, 40, 11, 30, 12, 50], connection=PowerLimits(3.0))
    home = home.with_devices(Appliance(2.0, 2.0, time(0), time(6), name=name) for name in ("dryer", "washer"))
    plan = Planner(home, make_terms(6), "b", solver).alone
    assert plan.schedule.load_kw == close([2, 2, 2, 2, 0, 0])
    assert faults_of(home, make_terms(6), plan) == []


def test_an_appliance_moves_to_the_slots_that_peers_make_cheap():
    home = make_home(slots=4, buy=[20, 20, 30, 30]).with_devices([Appliance(2.0, 2.0, time(0), time(4))])
    planner = Planner(home, shared(4), "b")
    offers = last_offers(planner, [40, 40, 12, 12])
    assert offers == close([[0, 0, -2, -2]])
    assert planner.plan(offers[0]).schedule.load_kw == close([0, 0, 2, 2])


@pytest.mark.parametrize("seed", range(25))
def test_the_plans_of_any_devices_pass_the_audit(seed):
    case = Case(seed, storages="any", slots=6, peers=0)
    home = replace(case.home, grid=PowerLimits(), committed_kw=None)
    for terms in (case.terms, replace(case.terms, sharing=Sharing())):
        planner = Planner(home, terms, "b")
        assert faults_of(home, terms, planner.alone) == []
        net_kw = last_offers(planner, case.money * case.series(0, 40))[0]
        plan = planner.plan(net_kw)
        assert planner.honours(plan) and faults_of(home, terms, plan, net_kw) == []


def street(ahead=0):
    def home(id, **settings):
        return make_home(id, 3 + ahead, **{k: v + v[:ahead] if isinstance(v, list) else v for k, v in settings.items()})

    homes = (
        home("a", load_kw=1, pv_kw=[0, 6, 0], battery=Battery(4.0, 3.0, 3.0, soc_end=0.0, wear_cost=1.0, **EMPTY)),
        home("b", load_kw=[1, 1, 3], shared_charge=np.full(3 + ahead, 2.0)),
        home("c", load_kw=0.5, buy=[12, 33, 33], sell=5),
    )
    return Community(shared(3, beta=0.5), {it.id: it for it in homes}, [("a", "b"), ("a", "c"), ("b", "c")])


def test_a_market_reaches_the_mixed_integer_optimum():
    results = simulate(community := street())
    alone = sum(outcome.alone.cost for outcome in results.homes.values())
    assert results.summary["saving"] == approx(alone - least_cost(community), rel=0.01)


@pytest.mark.parametrize("method", ["central", "duality"])
@pytest.mark.parametrize("ahead", [0, 2])
def test_the_central_optimum_is_backed(method, ahead):
    optimum = central_optimum(community := street(ahead), method=method)
    assert optimum.lower_bound <= optimum.cost < optimum.cost_alone - 10
    for schedule in optimum.schedules.values():
        assert (schedule.p2p_kw * schedule.grid_kw).max() <= 1e-4
    assert optimum.cost == approx(central_optimum(community).cost if ahead else least_cost(community), abs=0.05)


def test_a_plain_market_keeps_no_tables_for_positions_or_choices():
    peers, slots = [f"p{number}" for number in range(2000)], 24
    respond(Planner(make_home(slots=slots), make_terms(slots), peers[:1]), np.zeros(slots))  # loads the machine code
    tracemalloc.start()
    try:
        planner = Planner(make_home(slots=slots), make_terms(slots), peers)
        respond(planner, np.zeros((len(peers), slots)))
        held_bytes = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert held_bytes < 4 * (8 * len(peers) * slots)  # the exact solver's book is three such tables
