"""The home's problem, on cases small enough to work out by hand."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from peerwatt.agent.model.home import FlexibleLoad, PowerLimits
from peerwatt.agent.solvers.general import GeneralSolver
from peerwatt.agent.solvers.planner import Planner
from peerwatt.errors import PeerwattError
from tests.model.homes import lossless
from tests.support import ROOT, make_home, make_terms

both_solvers = pytest.mark.parametrize("solver", ["auto", "clarabel"])


def close(expected):
    return approx(expected, abs=1e-5)


def respond(home, solver, prices, most_kw=20.0, **terms):
    """The home's exports in a single slot, when each peer offers one price."""
    planner = Planner(home, make_terms(**terms), [f"p{peer}" for peer in range(len(prices))], solver)
    linear = -np.array(prices, dtype=float)[:, None]
    bound = np.full_like(linear, most_kw)
    return planner.solver.solve(linear, np.zeros(len(prices)), -bound, bound).ravel()


@both_solvers
def test_a_seller_exports_until_the_fee_eats_the_margin(solver):
    # 10 + 1 + 2t = price, while PV is left over. At 10.5 the linear fee stops both directions.
    assert respond(make_home(pv_kw=10), solver, [15, 19, 10.5]) == close([2, 4, 0])


@both_solvers
def test_surcharge_and_trade_bound(solver):
    assert respond(make_home(pv_kw=10, surcharge={"p0": 2.0}), solver, [15, 19], most_kw=3) == close([1, 3])


@both_solvers
@pytest.mark.parametrize("money", [1e-4, 1e-2, 1e4])
def test_the_money_unit_changes_no_trade(solver, money):
    home = make_home(pv_kw=3, buy=30 * money, sell=10 * money)
    trades = respond(home, solver, [20 * money, 22 * money], alpha=money, beta=money, opening_price=20 * money)
    assert trades == close([1, 2])  # all 3 kW go, at a marginal price of 17


@both_solvers
def test_a_price_spike_does_not_blur_the_other_slots(solver):
    home = make_home(slots=3, load_kw=1, buy=[1e6, 2, 1], sell=0, battery=lossless(soc_start=0.1, soc_end=0.1))
    assert Planner(home, make_terms(3), [], solver).alone.schedule.grid_kw == close([0, 1, 2])


@both_solvers
def test_a_grid_limit_stops_resale_and_the_fuse_does_not(solver):
    assert respond(make_home(grid=PowerLimits(import_kw=1)), solver, [41]) == close([1])
    assert respond(make_home(connection=PowerLimits(1, 1)), solver, [41]) == close([5])


@both_solvers
def test_the_battery_shifts_cheap_energy_with_losses_and_wear(solver):
    battery = lossless(charge_efficiency=0.8, discharge_efficiency=0.5, wear_cost=1.0)
    home = make_home(slots=2, load_kw=[0, 1], buy=[10, 40], sell=0, battery=battery)
    plan = Planner(home, make_terms(2, slot_minutes=30), [], solver).alone
    assert plan.schedule.charge_kw == close([2.5, 0])
    assert plan.schedule.soc_kwh == close([1, 0])
    assert (plan.supplier_bill, plan.cost) == close((12.5, 12.5 + 0.5 * 3.5))


@both_solvers
@pytest.mark.parametrize(("total", "load"), [(0.0, [1, 0.5]), (1.0, [1.25, 0.75])])
def test_flexible_load_follows_the_price_and_its_daily_total(solver, total, load):
    # The marginal value 40·(1 − load/2) meets the price, less the same discount in both slots.
    home = make_home(slots=2, load_kw=1, buy=[20, 30], value=40, flexible=FlexibleLoad(0.1, 2.0, total))
    assert Planner(home, make_terms(2), [], solver).alone.schedule.load_kw == close(load)


@both_solvers
def test_the_car_charges_while_plugged_in_and_under_the_fuse(solver):
    car = lossless(discharge_kw=0.0, soc_start=0.2, soc_end=0.6, plugged_slots=range(1, 3))
    home = make_home(slots=4, buy=[1, 30, 20, 1], sell=0, ev=car, connection=PowerLimits(import_kw=3))
    schedule = Planner(home, make_terms(4), [], solver).alone.schedule
    assert schedule.ev_charge_kw == close([0, 1, 3, 0])
    assert schedule.ev_soc_kwh == close([2, 3, 6, 6])


@both_solvers
def test_the_grid_takes_what_contracts_leave_and_overshoot_is_reported(solver):
    home = make_home(slots=2, pv_kw=[3, 0], grid=PowerLimits(import_kw=1), committed_kw=np.array([1.0, 0.0]))
    planner = Planner(home, make_terms(2), ["b"], solver)
    plan = planner.plan(np.array([1.0, 2.5]))
    assert plan.schedule.p2p_kw == close([2, 2.5])
    assert plan.schedule.grid_kw == close([-1, 2.5])
    assert (plan.supplier_bill, plan.grid_excess_kw) == close((65, 1.5))
    assert planner.plan(np.zeros(2)) is planner.alone
    assert planner.alone.grid_excess_kw == 0


class QuietMornings(GeneralSolver):
    def extra_constraints(self, model):
        return [model.charge_kw[0] <= 2]

    def extra_cost(self, model):
        return 5 * cp.max(model.grid_kw)


def test_a_subclass_adds_constraints_and_costs():
    home = make_home(slots=2, load_kw=[0, 5], buy=[10, 40], sell=0, battery=lossless())
    plan = Planner(home, make_terms(2), ["b"], QuietMornings).alone
    assert plan.schedule.grid_kw == close([2, 3])
    assert (plan.supplier_bill, plan.cost) == close((140, 155))


def test_an_impossible_extension_names_the_home():
    home = make_home("villa", battery=lossless(soc_end=0.4))
    with pytest.raises(PeerwattError, match=r"home villa .*added constraints"):
        Planner(home, make_terms(), [], QuietMornings).plan(np.ones(1))


def test_solving_again_matches_a_fresh_solver():
    home, terms = make_home(slots=2, pv_kw=[4, 0], load_kw=1, battery=lossless(wear_cost=1.0)), make_terms(2)
    bound, used = np.full((1, 2), 20.0), GeneralSolver(home, terms, ["b"])
    used.solve(np.full((1, 2), -90.0), np.array([0.5]), -bound / 10, bound / 10)
    arguments = np.full((1, 2), -20.0), np.array([7.0]), -bound, bound
    assert used.solve(*arguments) == close(GeneralSolver(home, terms, ["b"]).solve(*arguments))


@pytest.mark.parametrize(("numba", "loads_cvxpy"), [("", False), ("sys.modules['numba'] = None", True)])
def test_cvxpy_is_loaded_only_without_the_exact_solver(numba, loads_cvxpy):
    script = f"""
import sys
{numba}
from peerwatt.agent.model.feasibility import shortfalls
from peerwatt.agent.model.home import PowerLimits, Storage
from peerwatt.agent.solvers.planner import Planner, preload
from tests.support import make_home, make_terms
home = make_home(slots=2, load_kw=[1, 4], buy=[-5, 30], battery=Storage(10, 5, 5), connection=PowerLimits(3.5))
preload("auto")
print(shortfalls(home, make_terms(2)), "rationing" in str(list(sys.modules)), end=" ")
print(Planner(home, make_terms(2), []).alone.grid_excess_kw == 0, "cvxpy" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.split() == ["[]", "False", "True", str(loads_cvxpy)], done.stderr
