"""The exact solver against Clarabel, against itself from a cold start, and against answers worked out by hand."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from peerwatt import generate_community
from peerwatt.agent.model.home import FlexibleLoad, PowerLimits, Storage
from peerwatt.agent.model.problem import compile_home
from peerwatt.agent.solvers.general import GeneralSolver
from tests.solvers.exact_cases import Case, check_schedule
from tests.support import make_home, make_terms, require

try:
    from peerwatt.agent.solvers.exact import ExactSolver, any_devices, supports
except ImportError:
    pytestmark = pytest.mark.usefixtures("without_numba")

SEEDS = st.integers(0, 2**32)
MONEY = st.sampled_from([1.0, 0.01, 10_000.0])
BOTH = ("battery", "ev")
LOSSLESS = {"charge_efficiency": 1.0, "discharge_efficiency": 1.0}


@pytest.fixture
def without_numba():
    require(False, "Numba")


def examples(count):
    return settings(max_examples=count)


def compare_with_clarabel(case):
    solver, reference = (kind(case.home, case.terms, case.peers) for kind in (ExactSolver, GeneralSolver))
    offers = case.offers()
    for given_offers in (offers, case.nearby(offers), case.offers()):
        case.compare(solver, reference, given_offers)


def plan(home, net_export_kw=0.0, solver=None):
    slots = len(home.buy)
    terms, pinned = make_terms(slots), np.full((1, slots), net_export_kw, dtype=float)
    solver = solver or ExactSolver(home, terms, ["b"])
    assert (solver.solve(np.zeros((1, slots)), np.ones(1), pinned, pinned) == pinned).all()
    check_schedule(home, terms, solver.schedule(), pinned[0])
    return solver.schedule()


@examples(150)
@given(SEEDS, MONEY)
@example(68345, 1.0)
@pytest.mark.long
def test_same_objective_and_trades_as_clarabel(seed, money):
    compare_with_clarabel(Case(seed, money))


@examples(60)
@given(SEEDS, MONEY)
def test_same_as_clarabel_with_battery_and_car(seed, money):
    compare_with_clarabel(Case(seed, money, BOTH))


@examples(30)
@given(SEEDS, MONEY)
def test_same_as_clarabel_with_any_devices(seed, money):
    compare_with_clarabel(Case(seed, money, "any"))


@pytest.mark.parametrize("seed", range(12))
def test_same_as_clarabel_when_each_trade_is_a_variable(seed, monkeypatch):
    monkeypatch.setattr(any_devices, "QUICK_STEPS", 0)
    compare_with_clarabel(Case(seed, storages=BOTH))


def test_clarabel_takes_a_solve_that_stalls(monkeypatch):
    case = Case(4, storages=BOTH, peers=2)
    solver, reference = (kind(case.home, case.terms, case.peers) for kind in (ExactSolver, GeneralSolver))
    with monkeypatch.context() as patch:
        patch.setattr(any_devices, "QUICK_STEPS", 0)
        patch.setattr(any_devices, "SURE_STEPS", 0)
        case.compare(solver, reference, case.offers())
    case.compare(solver, reference, case.offers())


@pytest.mark.parametrize("storages", [("battery",), BOTH])
@pytest.mark.parametrize(("slots", "peers"), [(24, 82), (288, 3)])
def test_same_as_clarabel_at_full_size(storages, slots, peers):
    compare_with_clarabel(Case(4, storages=storages, slots=slots, peers=peers))


def test_rounding_among_tied_slots_does_not_stall_the_interior_point_method():
    community = generate_community(50, 250, 0, "retail")
    terms = community.terms
    pinned = np.array(
        [
            [
                -2.496277,
                -2.526871,
                -2.5312479999999997,
                -2.541263,
                -2.5411799999999998,
                -2.5296089999999998,
                -0.666573,
                -0.3056,
                0.466587,
                0.4388890000000001,
                0.514831,
                0.482135,
                0.522375,
                0.48759499999999995,
                0.562573,
                0.613262,
                0.6910660000000001,
                1.000278,
                0.702485,
                0.174622,
                -0.04688,
                -0.049275,
                -0.048176,
                -0.048773,
            ]
        ]
    )
    method = any_devices.AnyDevices(compile_home(community.homes["h047"], terms), terms, np.full(1, terms.beta))
    assert method.solve(0 * pinned, np.full(1, terms.opening_price), pinned, pinned) is not None


def check_warm_starts(case):
    warm, offers = ExactSolver(case.home, case.terms, case.peers), case.offers()
    for round_ in range(6):
        trades, cost, overshoot = case.judge(warm, offers)
        cold_trades, cold_cost, cold_overshoot = case.judge(ExactSolver(case.home, case.terms, case.peers), offers)
        np.testing.assert_allclose(trades, cold_trades, atol=1e-7)
        assert cost == pytest.approx(cold_cost, rel=1e-8, abs=1e-6 * case.money)
        assert overshoot == pytest.approx(cold_overshoot, abs=1e-7)
        offers = case.nearby(offers) if round_ % 3 < 2 else case.offers()


@examples(400)
@given(SEEDS, MONEY)
@pytest.mark.long
def test_a_warm_start_changes_no_answer(seed, money):
    check_warm_starts(Case(seed, money))


def test_daily_total_is_met_when_valueless_load_sets_the_batterys_worth():
    """Here the slope says that the total is about to be met, while it hardly moves."""
    check_warm_starts(Case(3874, 0.01))


@examples(150)
@given(SEEDS, st.sampled_from([("battery",), ("ev",), BOTH]))
def test_no_overlap_unless_wasting_energy_pays(seed, storages):
    case = Case(seed, storages=storages, peers=0)
    sell = np.maximum(case.home.sell, 0)
    case.home = replace(case.home, sell=sell, buy=np.maximum(case.home.buy, sell), grid=PowerLimits())
    solver = ExactSolver(case.home, case.terms, [])
    case.judge(solver, case.offers())
    schedule = solver.schedule()
    assert np.minimum(schedule.charge_kw, schedule.discharge_kw).max() <= 1e-7
    assert np.minimum(schedule.ev_charge_kw, schedule.ev_discharge_kw).max() <= 1e-7


@examples(50)
@given(SEEDS)
def test_a_plan_does_not_depend_on_earlier_solves(seed):
    case = Case(seed, peers=1)
    used, fresh = (ExactSolver(case.home, case.terms, case.peers) for _ in range(2))
    linear, penalty, *_ = offers = case.offers()
    pinned = used.solve(*offers) / 2
    for solver in (used, fresh):
        solver.solve(linear, penalty, pinned, pinned)
    np.testing.assert_array_equal(astuple(used.schedule()), astuple(fresh.schedule()))


def test_a_trade_is_a_soft_threshold_within_its_bounds():
    home = make_home(load_kw=10.0, surcharge={"shy": 4.0})  # it imports, so its marginal price is 30
    solver = ExactSolver(home, make_terms(), ["cheap", "shy", "level", "capped"])
    linear, lower = np.array([[-23.0], [-23.0], [-29.5], [-10.0]]), np.array([[-20.0], [-20], [-20], [-1]])
    trades = solver.solve(linear, np.zeros(4), lower, -lower)
    np.testing.assert_allclose(trades[:, 0], [-3, -1, 0, -1], atol=1e-12)
    trades[:] = 99  # the result belongs to the caller
    np.testing.assert_allclose(solver.schedule().grid_kw, [5], atol=1e-12)


@pytest.mark.parametrize("car", [None, Storage(40, 7, 7, **LOSSLESS)])
@pytest.mark.parametrize("price", [0.0, 30.0])
def test_free_storage_rests_under_a_flat_price(price, car):
    battery = Storage(10, 5, 5, **LOSSLESS)
    schedule = plan(make_home(slots=8, load_kw=np.arange(8), buy=price, sell=price, battery=battery, ev=car))
    flows = [schedule.charge_kw, schedule.discharge_kw, schedule.ev_charge_kw, schedule.ev_discharge_kw]
    assert np.max(flows) <= 1e-7


def test_a_car_spreads_its_charging_over_equally_cheap_slots():
    car = Storage(10, 7, 0, soc_start=0.2, soc_end=0.8, plugged_slots=range(1, 5), **LOSSLESS)
    schedule = plan(make_home(slots=6, buy=[11, 20, 30, 20, 20, 11], ev=car))
    np.testing.assert_allclose(schedule.ev_charge_kw, [0, 2, 0, 2, 2, 0], atol=1e-9)


def test_pv_is_curtailed_only_below_a_price_of_zero():
    schedule = plan(make_home(slots=3, load_kw=1.0, pv_kw=3.0, buy=[30, 30, -1], sell=[0, -5, -5]))
    np.testing.assert_allclose(schedule.pv_kw, [3, 1, 0], atol=1e-9)


@pytest.mark.parametrize("car", [None, Storage(0, 0, 0)])
def test_a_grid_limit_is_overshot_as_little_as_possible_whatever_that_costs(car):
    battery = Storage(10, 2, 2, wear_cost=500.0, **LOSSLESS)
    schedule = plan(make_home(slots=2, battery=battery, ev=car, grid=PowerLimits(import_kw=3.0)), [6.0, 0.0])
    np.testing.assert_allclose(schedule.grid_kw, [4, 2], atol=1e-7)


def test_load_of_no_value_moves_to_the_cheapest_slots():
    schedule = plan(make_home(slots=4, load_kw=1.0, buy=[40, 20, 30, 35], flexible=FlexibleLoad(0.5, 1.75)))
    np.testing.assert_allclose(schedule.load_kw, [0.5, 1.75, 1.25, 0.5], atol=1e-9)


def test_arrays_of_the_wrong_shape_are_refused_and_read_only_ones_accepted():
    solver = ExactSolver(make_home(slots=2), make_terms(2), ["b"])
    zeros = np.zeros((1, 2))
    zeros.flags.writeable = False
    assert not solver.solve(zeros, np.ones(1), zeros, zeros).any()
    with pytest.raises(ValueError, match="1 peers and 2 slots"):
        solver.solve(zeros, np.ones(1), np.zeros((1, 1)), zeros)


def test_every_kind_of_home_is_supported():
    assert supports(make_home(battery=Storage(10, 5, 5), ev=Storage(40, 7, 0), flexible=FlexibleLoad(0.5, 1.5)))
