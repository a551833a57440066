"""A home with a battery and a car, solved by an interior-point method on its network."""

from collections.abc import Callable
from functools import cache

import numba
import numpy as np

from peerwatt.agent.model.devices import build_schedule
from peerwatt.agent.model.home import Home
from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.solvers.exact import banded, jit, layout, peers
from peerwatt.agent.solvers.exact.interior import solve_network
from peerwatt.agent.solvers.exact.layout import Records
from peerwatt.agent.solvers.exact.network import ARC, DEVICE_ROWS, NODE, Network
from peerwatt.arrays import Floats

QUICK_STEPS, SURE_STEPS = 80, 300
ZERO_TRADE_KW = 1e-10


@cache
def compiled() -> Callable[..., bool]:
    state = (jit.records(layout.HOME), jit.records(layout.SLOT), jit.TABLE, jit.ROW)
    network = (jit.records(ARC), jit.records(NODE), jit.TABLE, numba.float64, numba.int64)
    return jit.load(solve_network, (*state, *network, *jit.INPUTS, jit.TABLE))


class TwoStorages:
    def __init__(self, home: Home, terms: Terms, fees: Floats) -> None:
        self._home, self._terms, self._fees = home, terms, fees
        self._record, self._slots = layout.home_record(home, terms, None), layout.slot_records(home, None)
        self._network = Network(home, terms, self._record["price_scale"][0])
        self._own = _Problem(self._network.arcs, self._network.nodes)
        self._book = peers.new_book(fees, terms.slots)
        self._powers = np.zeros((DEVICE_ROWS + 1, terms.slots))

    def solve(self, linear: Floats, penalty: Floats, lower: Floats, upper: Floats) -> Floats | None:
        """First with the peers folded into each slot's response, so that the problem does not grow with them.

        Where that response is nearly a step, Newton's method can swing across it. Then each trade gets its own arcs.
        None means that this failed too, which takes prices or bounds millions of times the usual.
        """
        traded_kw = np.maximum(-lower, upper).sum(axis=0) + np.abs(self._slots["committed_kw"])
        reach_kw = self._network.metered_kw + traded_kw.max()
        problem, trades = self._own, np.empty(linear.shape)
        if not self._run(problem, self._book, reach_kw, QUICK_STEPS, linear, penalty, lower, upper, trades):
            trade_arcs = self._network.trade_arcs(self._fees, 2 * self._terms.alpha + penalty, linear, lower, upper)
            problem = _Problem(np.concatenate([self._network.arcs, trade_arcs]), self._network.nodes)
            no_peers = (array[:0] for array in (linear, penalty, lower, upper, trades))
            if not self._run(problem, self._book[:, :0].copy(), reach_kw, SURE_STEPS, *no_peers):
                return None
            exports, imports = problem.flows()[len(self._network.arcs) :].reshape(2, *linear.shape)
            trades = np.where(np.abs(exports - imports) < ZERO_TRADE_KW, 0.0, exports - imports).clip(lower, upper)
        self._powers[:-1] = problem.flows().reshape(-1, len(self._slots))[:DEVICE_ROWS]
        self._powers[-1] = trades.sum(axis=0) + self._slots["committed_kw"]
        return trades

    def schedule(self) -> Schedule:
        load, pv, *storage, p2p_kw = self._powers.copy()
        return build_schedule(self._home, self._terms, load, pv, storage, p2p_kw)

    def _run(self, problem: "_Problem", book: Floats, reach_kw: float, max_steps: int, *arrays: Floats) -> bool:
        band = np.empty((len(problem.nodes) + banded.WIDTH, banded.WIDTH + 1))
        state = (self._record, self._slots, book, np.empty(len(self._slots)))
        return compiled()(*state, problem.arcs, problem.nodes, band, reach_kw, max_steps, *arrays)


class _Problem:
    """The arcs that can move. An interior-point method needs an interior, so the others become supplies."""

    def __init__(self, arcs: Records, nodes: Records) -> None:
        self._movable = arcs["high"] - arcs["low"] > 1e-13
        self._lows = arcs["low"].copy()
        self.arcs, self.nodes, fixed = arcs[self._movable], nodes.copy(), arcs[~self._movable]
        np.add.at(self.nodes["supply"], fixed["source"], -fixed["taken"] * fixed["low"])
        np.add.at(self.nodes["supply"], fixed["sink"], fixed["given"] * fixed["low"])

    def flows(self) -> Floats:
        flows: Floats = self._lows.copy()
        flows[self._movable] = self.arcs["flow"].clip(self.arcs["low"], self.arcs["high"])
        return flows
