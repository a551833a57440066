"""The least total cost that homes can reach by trading, as a planner who saw everything would find it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.problem import padded
from peerwatt.arrays import Floats
from peerwatt.community.community import Community
from peerwatt.community.joint import JointProblem
from peerwatt.community.splitting import Splitting
from peerwatt.errors import PeerwattError

Method = Literal["central", "duality"]
Solution = tuple[float, Floats, Floats, list[Schedule]]  # cost, trades, marginal prices and convex schedules

CENTRAL_HOMES = 100
CENTRAL_SIZE = 30_000  # homes and pairs, times slots
PATIENCE = 10  # batches of steps in which the gap must halve
MAX_STEPS = 10_000


@dataclass(frozen=True, eq=False)
class Optimum:
    """Costs include fees and surcharges. They are those of the convex model, and of stand-in tariffs if any.

    Directions under [sharing] and the devices' switches are rounded from a relaxed optimum, which is the lower bound.
    """

    cost: float
    lower_bound: float  # no trades cost less; `cost - lower_bound` is the duality gap
    cost_alone: float
    pairs: list[tuple[str, str]]
    trades_kw: Floats  # pairs × slots, exported by the pair's first home
    prices: Floats  # pairs × slots, also where nothing is traded
    schedules: dict[str, Schedule]
    method: Method


def central_optimum(
    community: Community, names: Iterable[str] | None = None, *, method: Method | None = None, gap: float = 1e-8
) -> Optimum:
    """The optimum among `names` (default: all homes).

    "central" is one cvxpy problem, and the default at moderate sizes. "duality" works home by home until the
    duality gap is below `gap` times the gains from trade, or stops shrinking.
    """
    problem = JointProblem(community, names)
    cost_alone = sum(planner.alone.cost for planner in problem.planners)
    method = method or suitable_method(problem)
    lower_bound, (cost, trades_kw, marginal, schedules) = _solve(problem, method, cost_alone, gap)
    if problem.has_choices:
        problem = problem.choosing_as(dict(zip(problem.names, schedules, strict=True)))
        _, (cost, trades_kw, marginal, _) = _solve(problem, method, cost_alone, gap)
    nets_kw = zip(problem.planners, problem.incidence @ trades_kw, strict=True)
    real = {planner.home.id: planner.plan(net_kw).schedule for planner, net_kw in nets_kw}
    lower_bound = min(lower_bound, cost)
    return Optimum(cost, lower_bound, cost_alone, problem.pairs, trades_kw, problem.pair_prices(marginal), real, method)


def suitable_method(problem: JointProblem) -> Method:
    size = (len(problem.homes) + len(problem.pairs)) * problem.terms.slots
    return "central" if len(problem.homes) <= CENTRAL_HOMES and size <= CENTRAL_SIZE else "duality"


def solve_centrally(problem: JointProblem) -> Solution:
    import cvxpy as cp

    from peerwatt.agent.solvers.formulation import HomeModel
    from peerwatt.agent.solvers.general import ZERO_TRADE_KW, minimise

    terms, scale = problem.terms, problem.price_scale
    net_kw = cp.Variable((len(problem.homes), terms.slots))
    models = []
    for row, home in enumerate(problem.homes):
        ahead = home.load_kw.size - terms.slots
        models.append(HomeModel(home, terms, cp.hstack([net_kw[row], np.zeros(ahead)]) if ahead else net_kw[row]))
    costs = [model.linear_cost + sum(map(cp.sum_squares, model.cost_roots)) for model in models]
    constraints = [constraint for model in models for constraint in model.constraints]
    trades = cp.Constant(np.zeros((1, terms.slots)))
    if problem.pairs:
        trades = cp.Variable((len(problem.pairs), terms.slots))
        fees = cp.multiply(problem.fee, cp.abs(trades)) + cp.multiply(problem.tilt, trades)
        costs.append(2 * terms.alpha * cp.sum_squares(trades) + cp.sum(fees))
        constraints += [trades <= problem.most_kw, trades >= problem.least_kw]
    clearing = net_kw == (problem.incidence @ trades if problem.pairs else 0.0)
    joint = cp.Problem(cp.Minimize(cp.sum(costs) / scale), [*constraints, clearing])
    minimise(joint, "the community's central problem")
    trades_kw = np.where(np.abs(trades.value) < ZERO_TRADE_KW, 0.0, trades.value)[: len(problem.pairs)]
    trades_kw = trades_kw.clip(problem.least_kw, problem.most_kw)
    nets_kw = zip(models, problem.incidence @ trades_kw, strict=True)
    schedules = [model.schedule(padded(net, model.home.load_kw.size)) for model, net in nets_kw]
    return terms.slot_hours * scale * float(joint.value), trades_kw, -scale * clearing.dual_value, schedules


def _solve(problem: JointProblem, method: Method, cost_alone: float, gap: float) -> tuple[float, Solution]:
    """A lower bound, and the best solution found."""
    if method == "central":
        solution = solve_centrally(problem)
        return problem.lower_bound(solution[2]), solution
    search = _search(problem, cost_alone, gap)
    return search.lower, (search.upper, search.best_trades_kw, search.best_marginal, search.schedules)


def _search(problem: JointProblem, cost_alone: float, gap: float) -> Splitting:
    search = Splitting(problem)
    rounding = 1e-11 * problem.price_scale * len(problem.homes) * problem.terms.slots
    gaps: list[float] = []
    while search.steps < MAX_STEPS and (len(gaps) < PATIENCE or gaps[-1] < gaps[-PATIENCE] / 2):
        search.tighten()
        gaps.append(search.upper - search.lower)
        if gaps[-1] <= gap * (cost_alone - search.lower) + rounding:
            break
    if math.isinf(search.upper):
        raise PeerwattError("no trades keep every home within its [grid] limits. Check them, and earlier contracts.")
    return search
