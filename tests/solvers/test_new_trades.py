"""Positions from earlier markets and slots beyond the market, which the planner hides from the negotiation."""

from dataclasses import replace

import numpy as np
import pytest

from peerwatt.agent.model.home import Storage
from peerwatt.agent.solvers.general import GeneralSolver
from peerwatt.agent.solvers.planner import Planner
from tests.support import make_home, make_terms


class OwnSolver(GeneralSolver):
    def extra_constraints(self, model):
        return [model.charge_kw <= 4.0]


every_solver = pytest.mark.parametrize("solver", ["auto", OwnSolver])


def respond(planner, prices, penalty=0.0):
    linear = -np.array(prices, dtype=float, ndmin=2)
    bound = np.full(linear.shape, planner.terms.max_trade_kw)
    return planner.solver.solve(linear, np.full(len(linear), penalty), -bound, bound)


def holding(home, **positions_kw):
    positions_kw = {peer: np.array(kw, dtype=float, ndmin=1) for peer, kw in positions_kw.items()}
    return replace(home, positions_kw=positions_kw, committed_kw=sum(positions_kw.values()))


@every_solver
def test_unchanged_prices_bring_no_new_trade(solver):
    home, terms = make_home(pv_kw=10, surcharge={"c": 2.0}), make_terms()
    first = respond(Planner(home, terms, "bc", solver), [[15], [19]])
    np.testing.assert_allclose(first, [[2], [3]], atol=1e-6)
    planner = Planner(holding(home, b=first[0], c=first[1], absent=1), terms, "bc", solver)
    np.testing.assert_allclose(respond(planner, [[15], [19]], penalty=3.0), 0, atol=1e-6)
    np.testing.assert_allclose(planner.solver.schedule().p2p_kw, [6], atol=1e-6)


@every_solver
@pytest.mark.parametrize(("held_kw", "new_kw"), [(1.5, 0.5), (2, 0), (3, 0), (-1, 2)])
def test_the_cap_holds_for_the_total_position(solver, held_kw, new_kw):
    planner = Planner(holding(make_home(pv_kw=10), b=held_kw), make_terms(max_trade_kw=2.0), "b", solver)
    np.testing.assert_allclose(respond(planner, [25]), [[new_kw]], atol=1e-6)


def test_the_fees_of_contracts_add_up_to_those_of_their_total():
    home, terms = make_home(surcharge={"b": 2.0}), make_terms(slot_minutes=30)
    first = Planner(home, terms, "b").fees(np.array([[3.0]]))
    second = Planner(holding(home, b=3), terms, "b").fees(np.array([[-1.0]]))
    assert np.add(first, second).tolist() == [(2**2 + 2) / 2, 2 * 2 / 2]


@every_solver
def test_a_home_buys_in_the_market_for_the_slots_beyond_it(solver):
    battery = Storage(10, 5, 5, soc_min=0, soc_start=0, soc_end=0, charge_efficiency=1, discharge_efficiency=1)
    home = make_home(slots=3, load_kw=[0, 1, 2], buy=[40, 30, 30], battery=battery)
    planner = Planner(home, make_terms(1, alpha=0.1), "b", solver)
    np.testing.assert_allclose(respond(planner, [20]), [[-3]], atol=1e-6)
    plan = planner.plan(np.array([-3.0]))
    np.testing.assert_allclose([plan.outlook.p2p_kw, plan.outlook.soc_kwh], [[-3, 0, 0], [3, 2, 0]], atol=1e-6)
    assert planner.alone.cost - plan.cost == pytest.approx(90)
