"""A solver for a home's whole horizon and each pair's total position, seen as one for a market's new trades."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from peerwatt.agent.model.home import Home, PowerLimits
from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.problem import HomeProblem, compile_home, padded
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.solvers.interface import LocalSolver
from peerwatt.arrays import Floats, Ints

SolverFactory = Callable[[Home, Terms, Sequence[str]], LocalSolver]


def positions(home: Home, terms: Terms, peer_ids: Sequence[str]) -> Floats:
    """What earlier markets left with each peer in this market's slots."""
    if not home.positions_kw:
        return np.broadcast_to(0.0, (len(peer_ids), terms.slots))  # takes no memory
    table = np.zeros((len(peer_ids), terms.slots))
    for row, peer in enumerate(peer_ids):
        if peer in home.positions_kw:
            table[row] = padded(home.positions_kw[peer][: terms.slots], terms.slots)
    return table


def extra_cost(solver: LocalSolver) -> float:
    """What a subclass of `GeneralSolver` added to its last solve."""
    return float(getattr(solver, "extra_cost_value", float)())


class Solvers:
    """Makes solvers for a home's `problem` and for narrower ones. A solver class takes a home, so it gets one."""

    def __init__(self, factory: SolverFactory, home: Home, terms: Terms) -> None:
        self._factory, self.home, self.terms = factory, home, terms
        self.problem = compile_home(home, terms)

    def make(self, problem: HomeProblem, peer_ids: Sequence[str]) -> LocalSolver:
        return self._factory(self.home_of(problem), self.terms, peer_ids)

    def home_of(self, problem: HomeProblem) -> Home:
        """Prices, [grid] limits and commitments go into the home's own fields, where any solver class finds them."""
        home, own = self.home, self.problem
        if problem is own:
            return home
        if problem.grid_import_kw is not own.grid_import_kw or problem.grid_export_kw is not own.grid_export_kw:
            home = replace(home, grid=PowerLimits(problem.grid_import_kw, problem.grid_export_kw))
        narrowed = problem if home.narrowed or problem.reservoirs is not own.reservoirs else None
        return replace(home, buy=problem.buy, sell=problem.sell, committed_kw=problem.committed_kw, narrowed=narrowed)


class NewTrades:
    """A `LocalSolver`. The one inside it trades position + new trade, so its fees fall on that total.

    A `direction` of 1 allows only sales in a slot of the market, -1 only purchases, and 0 both.
    """

    def __init__(self, solvers: Solvers, problem: HomeProblem, peer_ids: Sequence[str], direction: Ints) -> None:
        terms = solvers.terms
        self._terms, self._market = terms, slice(terms.slots)
        self._fees = np.array([terms.beta + solvers.home.surcharge.get(peer, 0.0) for peer in peer_ids], float)
        held = self._held_kw = positions(solvers.home, terms, peer_ids)
        sells, buys = (problem.tradable[self._market] & (sign * direction >= 0) for sign in (1, -1))
        self._charge = problem.shared_charge[self._market] * buys
        self._is_plain = (
            problem.slots == terms.slots and (sells & buys).all() and not (held.any() or self._charge.any())
        )
        if held.any():
            problem = replace(problem, committed_kw=problem.committed_kw - padded(held.sum(axis=0), problem.slots))
        # Where only one direction bears the shared charge, each peer counts twice: as a buyer and as a seller.
        self._sides = 2 if (self._charge * sells).any() else 1
        self._inner = solvers.make(problem, tuple(peer_ids) * self._sides)
        if not self._is_plain:  # else these would be a sixth of a simulated market's memory, and unused
            # A position beyond the cap may stay, so that no trade is always an answer.
            self._least_kw = np.where(buys, np.minimum(-terms.max_trade_kw - held, 0.0), 0.0)
            self._most_kw = np.where(sells, np.maximum(terms.max_trade_kw - held, 0.0), 0.0)
            self._arguments = np.zeros((3, self._sides * len(peer_ids), problem.slots))

    def solve(self, linear: Floats, penalty: Floats, lower_kw: Floats, upper_kw: Floats) -> Floats:
        if self._is_plain:
            return self._inner.solve(linear, penalty, lower_kw, upper_kw)
        lower_kw = np.minimum(np.maximum(lower_kw, self._least_kw), upper_kw)
        upper_kw = np.maximum(np.minimum(upper_kw, self._most_kw), lower_kw)
        held, whole, peers = self._held_kw, self._arguments, len(penalty)
        market = whole[:, :, self._market]
        market[0, :peers] = linear - self._charge - penalty[:, None] * held
        market[1, :peers], market[2, :peers] = lower_kw + held, upper_kw + held
        if self._sides == 2:
            market[0, peers:], market[1:, peers:] = market[0, :peers] + self._charge, np.maximum(market[1:, :peers], 0)
            market[1:, :peers] = np.minimum(market[1:, :peers], 0.0)
            penalty = np.tile(penalty, 2)
        total_kw = self._inner.solve(whole[0], penalty, whole[1], whole[2])[:, self._market]
        if self._sides == 2:
            total_kw = total_kw[:peers] + total_kw[peers:]
        return np.minimum(np.maximum(total_kw - held, lower_kw), upper_kw)

    def schedule(self) -> Schedule:
        return self._inner.schedule()

    def felt_cost(self, trades_kw: Floats) -> float:
        """What the last solve's objective has beyond its schedule's cost and the peers' terms, in money."""
        total_kw = self._held_kw + trades_kw
        fees = self._terms.alpha * np.vdot(total_kw, total_kw) + self._fees @ np.abs(total_kw).sum(axis=1)
        return float(self._terms.slot_hours * fees) + extra_cost(self._inner)
