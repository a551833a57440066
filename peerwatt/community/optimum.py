"""The least total cost that homes can reach by trading, as a planner who saw everything would find it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from peerwatt.agent.model.overlap import real_plan
from peerwatt.agent.model.plan import Schedule
from peerwatt.arrays import Floats
from peerwatt.community.community import Community
from peerwatt.community.joint import JointProblem
from peerwatt.community.splitting import Splitting
from peerwatt.errors import PeerwattError

Method = Literal["central", "duality"]

CENTRAL_HOMES = 100
CENTRAL_SIZE = 30_000  # homes and pairs, times slots
PATIENCE = 10  # batches of steps in which the gap must halve
MAX_STEPS = 10_000


@dataclass(frozen=True, eq=False)
class Optimum:
    """Costs include fees and surcharges. They are those of the convex model, and of stand-in tariffs if any."""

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
    if method == "central":
        cost, trades_kw, marginal, schedules = solve_centrally(problem)
        lower_bound = min(problem.lower_bound(marginal), cost)
    else:
        search = _search(problem, cost_alone, gap)
        cost, trades_kw, marginal = search.upper, search.best_trades_kw, search.best_marginal
        lower_bound, schedules = min(search.lower, cost), search.schedules
    real = {
        home.id: real_plan(home, problem.terms, schedule).schedule
        for home, schedule in zip(problem.homes, schedules, strict=True)
    }
    return Optimum(cost, lower_bound, cost_alone, problem.pairs, trades_kw, problem.pair_prices(marginal), real, method)


def suitable_method(problem: JointProblem) -> Method:
    size = (len(problem.homes) + len(problem.pairs)) * problem.terms.slots
    return "central" if len(problem.homes) <= CENTRAL_HOMES and size <= CENTRAL_SIZE else "duality"


def solve_centrally(problem: JointProblem) -> tuple[float, Floats, Floats, list[Schedule]]:
    """The cost, the trades, the marginal prices and the convex schedules."""
    import cvxpy as cp

    from peerwatt.agent.solvers.formulation import HomeModel
    from peerwatt.agent.solvers.general import ZERO_TRADE_KW, minimise

    terms, scale = problem.terms, problem.price_scale
    net_kw = cp.Variable((len(problem.homes), terms.slots))
    models = [HomeModel(home, terms, net_kw[row]) for row, home in enumerate(problem.homes)]
    costs = [model.linear_cost + sum(map(cp.sum_squares, model.cost_roots)) for model in models]
    constraints = [constraint for model in models for constraint in model.constraints]
    trades = cp.Constant(np.zeros((1, terms.slots)))
    if problem.pairs:
        trades = cp.Variable((len(problem.pairs), terms.slots))
        costs.append(2 * terms.alpha * cp.sum_squares(trades) + cp.sum(problem.fee.ravel() @ cp.abs(trades)))
        constraints += [trades <= terms.max_trade_kw, trades >= -terms.max_trade_kw]
    clearing = net_kw == (problem.incidence @ trades if problem.pairs else 0.0)
    joint = cp.Problem(cp.Minimize(cp.sum(costs) / scale), [*constraints, clearing])
    minimise(joint, "the community's central problem")
    trades_kw = np.where(np.abs(trades.value) < ZERO_TRADE_KW, 0.0, trades.value)[: len(problem.pairs)]
    schedules = [model.schedule(net) for model, net in zip(models, problem.incidence @ trades_kw, strict=True)]
    return terms.slot_hours * scale * float(joint.value), trades_kw, -scale * clearing.dual_value, schedules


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
