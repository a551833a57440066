"""Closing in on the joint optimum from both sides, one home at a time.

This is the primal-dual method of Chambolle and Pock, a linearised ADMM. A step moves all trades at once, then lets
each home answer its net export with a marginal price. No problem grows with the number of peers.
"""

import math

import numpy as np

from peerwatt.agent.model.costs import value_schedule
from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.solvers.new_trades import NewTrades, Solvers
from peerwatt.agent.solvers.planner import solver_factory
from peerwatt.arrays import Floats
from peerwatt.community.joint import JointProblem

RELAXATION = 1.8
FEASIBLE_KW = 1e-6
LEAST_STEPS = 25


class Splitting:
    """`lower` ≤ the optimum's cost ≤ `upper` at all times. `best_trades_kw` with `schedules` costs `upper`."""

    def __init__(self, problem: JointProblem, trades_kw: Floats | None = None, marginal: Floats | None = None) -> None:
        self.problem = problem
        self.lower, self.upper, self.steps = -math.inf, math.inf, 0
        self._trades = (
            np.zeros((len(problem.pairs), problem.terms.slots))
            if trades_kw is None
            else trades_kw.clip(problem.least_kw, problem.most_kw)
        )
        middle = problem.middle_prices
        self._marginal = middle if marginal is None else marginal.copy()
        self.best_trades_kw, self.best_marginal = self._trades.copy(), self._marginal.copy()
        self.schedules: list[Schedule] = []
        free_trade, either_way = problem.free_trade, np.zeros(problem.terms.slots, np.int64)
        makers = (Solvers(solver_factory(home, problem.solver), home, free_trade) for home in problem.homes)
        self._solvers = [NewTrades(solvers, solvers.problem, ("",), either_way) for solvers in makers]
        self._difference = problem.incidence.T.tocsr()
        self._peer_counts = np.maximum(problem.peer_counts, 1)[:, None]
        self._is_nearly_linear = problem.terms.alpha * problem.terms.max_trade_kw < 0.01 * problem.price_scale
        # Prices per kW of a pair's trade: how far prices move in a step, relative to trades.
        factor = 0.03 if self._is_nearly_linear else 0.2
        self._stiffness = factor * problem.price_scale * math.sqrt(self._peer_counts.mean())
        self._consider(np.zeros_like(self._trades))
        if trades_kw is not None:
            self._consider(self._trades.copy())

    def tighten(self) -> None:
        """Takes a batch of steps, longer as the search goes on, and updates both bounds."""
        before = self._trades.copy(), self._marginal.copy()
        steps = max(LEAST_STEPS, self.steps // 6)
        self.steps += steps
        if self._is_nearly_linear:
            trades, marginal = self._restart_from_mean(steps)
        else:
            for _ in range(steps):
                trades, marginal = self._step()
        self._consider(trades)
        for prices in (marginal, self._levelled(marginal)) if self._is_nearly_linear else (marginal,):
            if (bound := self.problem.lower_bound(prices)) > self.lower:
                self.lower, self.best_marginal = bound, prices
        self._rebalance(*before)

    def _restart_from_mean(self, steps: int) -> tuple[Floats, Floats]:
        """With little or no quadratic fee the steps circle the optimum, and their mean lies closer to it."""
        trades, marginal = np.zeros_like(self._trades), np.zeros_like(self._marginal)
        for _ in range(steps):
            for total, part in zip((trades, marginal), self._step(), strict=True):
                total += part
        self._trades, self._marginal = trades / steps, marginal / steps
        return self._trades.copy(), self._marginal.copy()

    def _step(self) -> tuple[Floats, Floats]:
        problem, terms = self.problem, self.problem.terms
        reach = 0.5 / self._stiffness
        trades = self._trades - reach * (self._difference @ self._marginal + problem.tilt)
        trades -= np.clip(trades, -reach * problem.fee, reach * problem.fee)
        trades /= 1 + 4 * terms.alpha * reach
        np.clip(trades, problem.least_kw, problem.most_kw, out=trades)
        change = trades - self._trades
        penalty = self._stiffness / self._peer_counts
        linear = -self._marginal - penalty * (problem.incidence @ (trades + change))
        # Out of reach of any trades, because a bound that held would leak into the marginal price.
        most = np.repeat((2.0 * terms.max_trade_kw + 1.0) * self._peer_counts, terms.slots, axis=1)
        arguments = zip(self._solvers, linear[:, None], penalty, -most[:, None], most[:, None], strict=True)
        net_kw = np.concatenate([solver.solve(*rest) for solver, *rest in arguments])
        marginal = -linear - penalty * net_kw
        self._trades += RELAXATION * change
        self._marginal += RELAXATION * (marginal - self._marginal)
        return trades, marginal

    def _rebalance(self, trades_before: Floats, marginal_before: Floats) -> None:
        """Gives the longer steps to whichever of trades and prices still has farther to go."""
        traded = math.sqrt(2) * float(np.linalg.norm(self._trades - trades_before))
        priced = float(np.linalg.norm(np.sqrt(self._peer_counts) * (self._marginal - marginal_before)))
        if traded > 0 and priced > 0:
            self._stiffness *= float(np.clip(math.sqrt(priced / traded / self._stiffness), 0.5, 2.0))

    def _consider(self, trades_kw: Floats) -> None:
        """Keeps these trades if every home can honour them and they are the cheapest yet."""
        problem = self.problem
        net_kw, nothing = problem.incidence @ trades_kw, np.zeros((1, problem.terms.slots))
        penalty, cost, schedules = np.array([problem.price_scale]), problem.trade_cost(trades_kw), []
        for home, solver, pinned in zip(problem.homes, self._solvers, net_kw[:, None], strict=True):
            solver.solve(nothing, penalty, pinned, pinned)
            plan = value_schedule(home, problem.free_trade, solver.schedule())
            if plan.grid_excess_kw > FEASIBLE_KW:
                return
            cost += plan.cost
            schedules.append(plan.outlook)
        if cost < self.upper:
            self.upper, self.best_trades_kw, self.schedules = cost, trades_kw, schedules

    def _levelled(self, marginal: Floats) -> Floats:
        """Prices that differ by no more than the fee on any pair.

        With little or no quadratic fee, the bound charges the least excess at the whole of `max_trade_kw`.
        """
        problem = self.problem
        floor, ceiling = marginal.copy(), marginal.copy()
        forth = np.where(problem.most_kw > 0, problem.fee + problem.tilt, np.inf)
        back = np.where(problem.least_kw < 0, problem.fee - problem.tilt, np.inf)
        for _ in range(4):
            for seller, buyer, fee in ((problem.first, problem.second, forth), (problem.second, problem.first, back)):
                np.minimum.at(floor, buyer, floor[seller] + fee)
                np.maximum.at(ceiling, seller, ceiling[buyer] - fee)
        return (floor + ceiling) / 2
