"""The community's joint problem: the homes, and the pairs that connect them."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import sparse

from peerwatt.agent.model.costs import price_scale, value_schedule
from peerwatt.agent.model.home import Home, PowerLimits
from peerwatt.agent.solvers.interface import SolverName
from peerwatt.agent.solvers.planner import Planner, solver_factory
from peerwatt.arrays import Floats
from peerwatt.community.community import Community
from peerwatt.errors import InputError


class JointProblem:
    """Trades are pairs × slots, exported by each pair's first home. Marginal prices are homes × slots."""

    def __init__(self, community: Community, names: Iterable[str] | None = None, solver: SolverName = "auto") -> None:
        self.terms, self.solver = community.terms, solver
        self.names = sorted(set(community.homes if names is None else names))
        if unknown := [name for name in self.names if name not in community.homes]:
            raise InputError(f"this community has no home {', '.join(unknown)}. Use the names of its homes/ folders.")
        if not self.names:
            raise InputError("no home is left to judge. Leave at least one in.")
        self.planners = [Planner(community.homes[name], self.terms, (), solver) for name in self.names]
        self.homes = [planner.convex_home for planner in self.planners]
        self.price_scale = float(np.mean([price_scale(home, self.terms) for home in self.homes]))
        row = {name: index for index, name in enumerate(self.names)}
        self.pairs = [(a, b) for a, b in community.trading_pairs() if a in row and b in row]
        self.first, self.second = (np.array([row[pair[end]] for pair in self.pairs], dtype=int) for end in (0, 1))
        self.first_fee = self._fees(community, self.pairs)
        self.second_fee = self._fees(community, [(b, a) for a, b in self.pairs])
        self.fee = self.first_fee + self.second_fee
        count, ends = len(self.pairs), np.concatenate([self.first, self.second])
        self.incidence = sparse.csr_array(
            (np.repeat([1.0, -1.0], count), (ends, np.tile(np.arange(count), 2))), shape=(len(row), count)
        )
        self.peer_counts = np.bincount(ends, minlength=len(row))

    def trade_cost(self, trades_kw: Floats) -> float:
        """Both ends' fees and surcharges. Payments between homes cancel."""
        quadratic = 2 * self.terms.alpha * np.vdot(trades_kw, trades_kw)
        return self.terms.slot_hours * float(quadratic + (self.fee * np.abs(trades_kw)).sum())

    def pair_prices(self, marginal: Floats) -> Floats:
        """The price at which both ends of a pair want the same trade, also where that trade is zero."""
        seller, buyer = marginal[self.first], marginal[self.second]
        lean = np.divide(buyer - seller, self.fee, out=np.zeros_like(seller), where=self.fee > 0).clip(-1, 1)
        prices: Floats = (seller + buyer + (self.first_fee - self.second_fee) * lean) / 2
        return prices

    def lower_bound(self, marginal: Floats) -> float:
        """No trades cost less than this, whatever the marginal prices (weak duality).

        Each home buys and sells freely at its own marginal price, and each pair earns what it can from the
        difference between its ends. At the optimum's marginal prices the bound is exact.
        """
        marginal = np.array([_bounded_prices(home, row) for home, row in zip(self.homes, marginal, strict=True)])
        margin = np.maximum(np.abs(marginal[self.first] - marginal[self.second]) - self.fee, 0.0)
        alpha, most = self.terms.alpha, self.terms.max_trade_kw
        volume = np.minimum(margin / (4 * alpha), most) if alpha else most
        earned = self.terms.slot_hours * float(((margin - 2 * alpha * volume) * volume).sum())
        return sum(map(self._cost_at, self.homes, marginal)) - earned

    def _cost_at(self, home: Home, prices: Floats) -> float:
        price_taker = replace(home, buy=prices, sell=prices, grid=PowerLimits())
        solver = solver_factory(price_taker, self.solver)(price_taker, self.terms, ())
        nothing = np.zeros((0, self.terms.slots))
        solver.solve(nothing, np.zeros(0), nothing, nothing)
        cost = value_schedule(price_taker, self.terms, solver.schedule()).cost
        for limit_kw, margin in ((home.grid.import_kw, prices - home.buy), (home.grid.export_kw, home.sell - prices)):
            if np.isfinite(limit_kw):
                cost -= self.terms.slot_hours * limit_kw * float(np.maximum(margin, 0.0).sum())
        return cost

    def _fees(self, community: Community, ends: list[tuple[str, str]]) -> Floats:
        surcharges = [community.homes[home].surcharge.get(peer, 0.0) for home, peer in ends]
        return np.array([self.terms.beta + surcharge for surcharge in surcharges], dtype=np.float64).reshape(-1, 1)


def _bounded_prices(home: Home, prices: Floats) -> Floats:
    """Beyond its tariff, a home with no [grid] limit could earn without end from its supplier."""
    lowest = home.sell if np.isinf(home.grid.export_kw) else -np.inf
    highest = home.buy if np.isinf(home.grid.import_kw) else np.inf
    return np.clip(prices, lowest, highest)
