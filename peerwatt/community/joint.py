"""The community's joint problem: the homes, and the pairs that connect them."""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import replace
from math import inf
from typing import Self

import numpy as np
from scipy import sparse

from peerwatt.agent.model.costs import price_scale, value_schedule
from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.problem import HomeProblem
from peerwatt.agent.solvers.choices import Choices
from peerwatt.agent.solvers.interface import SolverName
from peerwatt.agent.solvers.planner import Planner
from peerwatt.arrays import Floats
from peerwatt.community.community import Community
from peerwatt.errors import InputError


class JointProblem:
    """Trades are pairs × slots, exported by each pair's first home. Marginal prices are homes × slots.

    A trade t lies between `least_kw` and `most_kw`, and costs 2·alpha·t² + fee·|t| + tilt·t per hour. Discrete choices
    are relaxed until `choosing_as` fixes them.
    """

    def __init__(self, community: Community, names: Iterable[str] | None = None, solver: SolverName = "auto") -> None:
        self.terms, self.solver = community.terms, solver
        self.free_trade = replace(self.terms, alpha=0.0, beta=0.0, max_trade_kw=inf, sharing=None)
        self.names = sorted(set(community.homes if names is None else names))
        if unknown := [name for name in self.names if name not in community.homes]:
            raise InputError(f"this community has no home {', '.join(unknown)}. Use the names of its homes/ folders.")
        if not self.names:
            raise InputError("no home is left to judge. Leave at least one in.")
        self.planners = [Planner(community.homes[name], self.terms, (), solver) for name in self.names]
        row = {name: index for index, name in enumerate(self.names)}
        self.pairs = [(a, b) for a, b in community.trading_pairs() if a in row and b in row]
        self.first, self.second = (np.array([row[pair[end]] for pair in self.pairs], dtype=int) for end in (0, 1))
        count, ends = len(self.pairs), np.concatenate([self.first, self.second])
        self.incidence = sparse.csr_array(
            (np.repeat([1.0, -1.0], count), (ends, np.tile(np.arange(count), 2))), shape=(len(row), count)
        )
        self.peer_counts = np.bincount(ends, minlength=len(row))
        self._narrow([planner.options.relaxed for planner in self.planners])
        self.price_scale = float(np.mean([price_scale(home, self.terms) for home in self.homes]))
        self.middle_prices = np.array([(home.buy + home.sell)[: self.terms.slots] / 2 for home in self.homes])

        # A charge on purchases alone is half of it on every trade, and a lean against buying by the other half.
        problems = [planner.solvers.problem for planner in self.planners]
        self._half_charge = np.array([problem.shared_charge[: self.terms.slots] / 2 for problem in problems])
        self.first_fee = self._fees(community, self.pairs) + self._half_charge[self.first]
        self.second_fee = self._fees(community, [(b, a) for a, b in self.pairs]) + self._half_charge[self.second]
        self.fee = self.first_fee + self.second_fee
        self.tilt = self._half_charge[self.second] - self._half_charge[self.first]
        self.has_choices = any(planner.options.exist for planner in self.planners)

    def choosing_as(self, schedules: Mapping[str, Schedule]) -> Self:
        """The convex problem that is left when each home makes the discrete choices that suit its schedule."""
        narrower = copy(self)
        narrower._narrow([planner.options.round(schedules[planner.home.id]) for planner in self.planners])
        return narrower

    def trade_cost(self, trades_kw: Floats) -> float:
        """Both ends' fees, surcharges and shared charges. Payments between homes cancel."""
        quadratic = 2 * self.terms.alpha * np.vdot(trades_kw, trades_kw)
        return self.terms.slot_hours * float(quadratic + (self.fee * np.abs(trades_kw) + self.tilt * trades_kw).sum())

    def pair_prices(self, marginal: Floats) -> Floats:
        """The price at which both ends of a pair want the same trade, also where that trade is zero."""
        marginal = marginal - self._half_charge
        seller, buyer = marginal[self.first], marginal[self.second]
        lean = np.divide(buyer - seller, self.fee, out=np.zeros_like(seller), where=self.fee > 0).clip(-1, 1)
        prices: Floats = (seller + buyer + (self.first_fee - self.second_fee) * lean) / 2
        return prices

    def lower_bound(self, marginal: Floats) -> float:
        """No trades cost less than this, whatever the marginal prices (weak duality).

        Each home buys and sells freely at its own marginal price, and each pair earns what it can from the
        difference between its ends. At the optimum's marginal prices the bound is exact.
        """
        marginal = np.array([_bounded_prices(own, row) for own, row in zip(self._problems, marginal, strict=True)])
        spread = marginal[self.second] - marginal[self.first] - self.tilt
        margin, most = np.maximum(np.abs(spread) - self.fee, 0.0), np.where(spread > 0, self.most_kw, -self.least_kw)
        alpha = self.terms.alpha
        volume = np.minimum(margin / (4 * alpha), most) if alpha else most
        earned = self.terms.slot_hours * float(((margin - 2 * alpha * volume) * volume).sum())
        return sum(map(self._cost_at, self.planners, self._problems, marginal)) - earned

    def _narrow(self, choices: list[Choices]) -> None:
        problems = [planner.options.problem(own) for planner, own in zip(self.planners, choices, strict=True)]
        # The pairs bear the shared charge.
        self._problems = [replace(own, shared_charge=np.zeros(own.slots)) for own in problems]
        self.homes = [it.solvers.home_of(own) for it, own in zip(self.planners, self._problems, strict=True)]
        direction = np.array([own.direction for own in choices])
        tradable = np.array([own.tradable[: self.terms.slots] for own in problems])
        sells, buys = tradable & (direction >= 0), tradable & (direction <= 0)
        self.most_kw = self.terms.max_trade_kw * (sells[self.first] & buys[self.second])
        self.least_kw = -self.terms.max_trade_kw * (buys[self.first] & sells[self.second])

    def _cost_at(self, planner: Planner, problem: HomeProblem, prices: Floats) -> float:
        market, terms = slice(self.terms.slots), self.free_trade
        buy, sell, import_kw, export_kw = np.array(
            [problem.buy, problem.sell, problem.grid_import_kw, problem.grid_export_kw]
        )
        earned = 0.0
        for limit_kw, margin in ((import_kw, prices - buy[market]), (export_kw, sell[market] - prices)):
            earned += terms.slot_hours * float(limit_kw[market][margin > 0] @ margin[margin > 0])
            limit_kw[market] = inf
        buy[market] = sell[market] = prices
        price_taker = replace(problem, buy=buy, sell=sell, grid_import_kw=import_kw, grid_export_kw=export_kw)
        solver, nothing = planner.solvers.make(price_taker, ()), np.zeros((0, problem.slots))
        solver.solve(nothing, np.zeros(0), nothing, nothing)
        return value_schedule(planner.solvers.home_of(price_taker), terms, solver.schedule()).cost - earned

    def _fees(self, community: Community, ends: list[tuple[str, str]]) -> Floats:
        surcharges = [community.homes[home].surcharge.get(peer, 0.0) for home, peer in ends]
        return np.array([self.terms.beta + surcharge for surcharge in surcharges], dtype=np.float64).reshape(-1, 1)


def _bounded_prices(problem: HomeProblem, prices: Floats) -> Floats:
    """Beyond its tariff, a home with no [grid] limit could earn without end from its supplier."""
    lowest = np.where(problem.grid_export_kw < inf, -inf, problem.sell)
    highest = np.where(problem.grid_import_kw < inf, inf, problem.buy)
    return np.clip(prices, lowest[: prices.size], highest[: prices.size])
