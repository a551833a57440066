"""The reference solver: the home model in cvxpy, compiled once and solved by Clarabel."""

import warnings
from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from peerwatt.agent.model.costs import price_scale
from peerwatt.agent.model.home import Home
from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.problem import compile_home
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.solvers.formulation import HomeModel
from peerwatt.arrays import Floats
from peerwatt.errors import PeerwattError

TOLERANCES = (1e-11, 1e-8, 1e-6)  # tried in turn
ZERO_TRADE_KW = 1e-8
# Overshooting a [grid] limit costs this many times the steepest price in the problem.
OVERSHOOT_FACTOR = 100.0


class GeneralSolver:
    """A `LocalSolver`. To extend the model, subclass it and override `extra_constraints` or `extra_cost`."""

    def __init__(self, home: Home, terms: Terms, peer_ids: Sequence[str]) -> None:
        self.home, self.terms = home, terms
        problem = compile_home(home, terms)
        self._slots, self._scale = problem.slots, price_scale(home, terms)
        self._steepest_price = max(float(np.abs([problem.buy, problem.sell, problem.value]).max()), self._scale)
        self._steepest_price += (
            sum(unit.wear_cost for unit in problem.reservoirs) + problem.peak_price / terms.slot_hours
        )
        self._fees = np.array([terms.beta + home.surcharge.get(peer, 0.0) for peer in peer_ids])
        self._net_export_kw = np.zeros(self._slots)
        self._overshoot_price = cp.Parameter(nonneg=True)
        constraints: list[cp.Constraint] = []
        net_export, linear_cost, squares, overshoot = np.zeros(self._slots), 0.0, 0.0, 0.0
        if peer_ids:
            net_export, linear_cost, constraints = self._trading()
            squares = cp.sum_squares(self._stretched)
        if np.isfinite([problem.grid_import_kw, problem.grid_export_kw]).any():
            overshoot = cp.Variable(self._slots, nonneg=True)
            linear_cost += self._overshoot_price * cp.sum(overshoot)
        model = self._model = HomeModel(home, terms, net_export, overshoot)
        squares += sum(cp.sum_squares(root / np.sqrt(self._scale)) for root in model.cost_roots)
        # cvxpy compiles an objective through a dense table of its variables by all parameters, which would take
        # gigabytes. So one variable stands for all linear costs, and the squares carry no parameter.
        linear_total = cp.Variable()
        constraints.append(linear_total >= linear_cost + model.linear_cost / self._scale)
        self._extra_cost = cp.Constant(0.0) + self.extra_cost(model)
        objective = linear_total + squares + self._extra_cost / (terms.slot_hours * self._scale)
        self._problem = cp.Problem(
            cp.Minimize(objective), constraints + model.constraints + self.extra_constraints(model)
        )

    def extra_constraints(self, model: HomeModel) -> list[cp.Constraint]:
        """Further convex constraints on the model's variables."""
        return []

    def extra_cost(self, model: HomeModel) -> cp.Expression:
        """A further convex cost, in money over the whole market. It is felt, not billed."""
        return 0.0

    def solve(self, linear: Floats, penalty: Floats, lower_kw: Floats, upper_kw: Floats) -> Floats:
        steepest, trades = self._steepest_price, np.zeros((0, self._slots))
        if self._fees.size:
            curvature = self.terms.alpha + penalty / 2
            self._unit_kw.value = np.sqrt(self._scale / curvature)
            unit_kw = self._unit_kw.value[:, None]
            self._linear.value = (linear * unit_kw / self._scale).ravel(order="F")
            self._lower.value, self._upper.value = lower_kw / unit_kw, upper_kw / unit_kw
            reach = np.maximum(np.abs(lower_kw), np.abs(upper_kw))
            slopes = np.abs(linear) + self._fees[:, None] + 2 * curvature[:, None] * reach
            steepest += float(slopes.max(where=lower_kw < upper_kw, initial=0.0))
        self._overshoot_price.value = OVERSHOOT_FACTOR * steepest / self._scale
        minimise(self._problem, f"the problem of home {self.home.id}")
        if self._fees.size:
            trades = self._stretched.value * unit_kw
            trades = np.clip(np.where(np.abs(trades) < ZERO_TRADE_KW, 0.0, trades), lower_kw, upper_kw, order="C")
        self._net_export_kw = trades.sum(axis=0)
        return trades

    def schedule(self) -> Schedule:
        return self._model.schedule(self._net_export_kw)

    def extra_cost_value(self) -> float:
        """`extra_cost` at the last solve."""
        return float(self._extra_cost.value)

    def _trading(self) -> tuple[cp.Expression, cp.Expression, list[cp.Constraint]]:
        """Each pair's trade is counted in its own unit, in which its quadratic cost is a plain square."""
        shape = (self._fees.size, self._slots)
        stretched = self._stretched = cp.Variable(shape)
        self._linear, self._lower, self._upper = cp.Parameter(stretched.size), cp.Parameter(shape), cp.Parameter(shape)
        self._unit_kw = cp.Parameter(self._fees.size, nonneg=True)
        cost = self._linear @ cp.vec(stretched, order="F")
        if self._fees.any():
            cost += cp.multiply(self._unit_kw, self._fees / self._scale) @ cp.sum(cp.abs(stretched), axis=1)
        net_export = cp.Variable(self._slots)
        rules = [net_export == self._unit_kw @ stretched, stretched >= self._lower, stretched <= self._upper]
        return net_export, cost, rules


def minimise(problem: cp.Problem, what: str) -> None:
    """Solves as tightly as Clarabel can."""
    for tolerance in TOLERANCES:
        # "Almost solved" then still means solved to the solver's usual standard.
        fallback = max(tolerance, 1e-8)
        settings = {f"tol_{name}": tolerance for name in ("gap_abs", "gap_rel", "feas")}
        settings |= {f"reduced_tol_{name}": fallback for name in ("gap_abs", "gap_rel", "feas")}
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate|.*too many (parameters|subexpressions)")
                problem.solve(solver=cp.CLARABEL, warm_start=False, max_threads=1, **settings)
        except cp.SolverError:
            outcome = "numerical trouble"
            continue
        if (outcome := problem.status) in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return
    raise PeerwattError(f"Clarabel could not solve {what} ({outcome}). Check its limits and any added constraints.")
