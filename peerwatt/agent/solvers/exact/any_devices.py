"""A home with any devices, solved by an interior-point method on its programme."""

from collections.abc import Callable
from functools import cache

import numba
import numpy as np

from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.problem import HomeProblem
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.solvers.exact import interior, jit, layout, peers
from peerwatt.agent.solvers.exact.layout import Records
from peerwatt.agent.solvers.programme import Programme
from peerwatt.arrays import Floats, Ints

QUICK_STEPS, SURE_STEPS = 80, 300
ZERO_TRADE_KW = 1e-10


@cache
def compiled() -> Callable[..., bool]:
    state = (jit.records(layout.HOME), jit.records(layout.SLOT), jit.TABLE, jit.ROW)
    entries = jit.records(interior.ENTRY)
    system = (jit.TABLE, jit.TABLE, numba.int64[::1], entries, entries, jit.TABLE, numba.float64, numba.int64)
    return jit.load(interior.solve_programme, (*state, *system, *jit.INPUTS, jit.TABLE))


class AnyDevices:
    def __init__(self, problem: HomeProblem, terms: Terms, fees: Floats) -> None:
        self._problem, self._alpha, self._fees = problem, terms.alpha, fees
        self._record, self._slots = layout.home_record(problem, terms), layout.slot_records(problem)
        self._programme = self._new_programme()
        self._own = self._solved = _System(self._programme)
        self._book = peers.new_book(fees, problem.slots)
        self._p2p_kw = np.zeros(problem.slots)

    def solve(self, linear: Floats, penalty: Floats, lower: Floats, upper: Floats) -> Floats | None:
        """First with the peers folded into each slot's response, so that the problem does not grow with them.

        Where that response is nearly a step, Newton's method can swing across it. Then each trade becomes a variable.
        None means that this failed too, which takes prices or bounds millions of times the usual.
        """
        traded_kw = np.maximum(-lower, upper).sum(axis=0) + np.abs(self._problem.committed_kw)
        reach_kw = self._programme.beyond_kw + traded_kw.max()
        system, trades = self._own, np.empty(linear.shape)
        if not self._run(system, self._book, reach_kw, QUICK_STEPS, linear, penalty, lower, upper, trades):
            system, columns = self._with_trades(linear, 2 * self._alpha + penalty, lower, upper)
            no_peers = (array[:0] for array in (linear, penalty, lower, upper, trades))
            if not self._run(system, self._book[:, :0].copy(), reach_kw, SURE_STEPS, *no_peers):
                return None
            exports, imports = system.solution()[columns]
            trades = np.where(np.abs(exports - imports) < ZERO_TRADE_KW, 0.0, exports - imports).clip(lower, upper)
        self._solved, self._p2p_kw = system, trades.sum(axis=0) + self._problem.committed_kw
        return trades

    def schedule(self) -> Schedule:
        solution, programme = self._solved.solution(), self._programme
        flows = [(solution[charge], solution[discharge]) for charge, discharge in programme.flows]
        return self._problem.schedule(solution[programme.load], solution[programme.pv], flows, self._p2p_kw)

    def _new_programme(self) -> Programme:
        return Programme(self._problem, self._record["price_scale"][0])

    def _with_trades(self, linear: Floats, curvature: Floats, lower: Floats, upper: Floats) -> tuple["_System", Ints]:
        """Also returns the columns of the exports and of the imports."""
        programme, columns = self._new_programme(), np.zeros((2, *linear.shape), np.int64)
        for side, (sign, least, most) in enumerate(((1.0, lower, upper), (-1.0, -upper, -lower))):
            for peer, fee in enumerate(self._fees):
                bounds = np.maximum(least[peer], 0.0), np.maximum(most[peer], 0.0)
                columns[side, peer] = programme.add_columns(*bounds, fee + sign * linear[peer], curvature[peer])
                programme.connect(programme.outside, columns[side, peer], -sign)
        return _System(programme), columns

    def _run(self, system: "_System", book: Floats, reach_kw: float, max_steps: int, *arrays: Floats) -> bool:
        state = (self._record, self._slots, book, np.empty(len(self._slots)))
        return compiled()(*state, *system.arguments, reach_kw, max_steps, *arrays)


class _System:
    """A programme in the kernel's arrays. The method needs an interior, so columns that cannot move become supplies."""

    def __init__(self, programme: Programme) -> None:
        matrix = programme.matrix()
        self._lows, self._movable = matrix.low, matrix.high - matrix.low > 1e-13
        table = np.zeros((interior.VARIABLE_LINES, matrix.low.size))
        table[: interior.IS_SUPPLIER] = matrix.low, matrix.high, matrix.cost, matrix.curvature
        table[interior.IS_SUPPLIER, programme.supplier + programme.overshoot] = 1.0
        table[interior.OVERSHOOTS, programme.overshoot] = 1.0
        self._table = np.ascontiguousarray(table[:, self._movable])

        moves = self._movable[matrix.columns]
        fixed = np.where(moves, 0.0, matrix.values * matrix.low[matrix.columns])
        supply = matrix.supply + np.bincount(matrix.rows, fixed, matrix.supply.size)
        order = np.argsort(programme.row_slots, kind="stable")
        # A row in which nothing moves is left out, unless it is broken: then the method must fail.
        order = order[(np.isin(order, matrix.rows[moves]) | (np.abs(supply[order]) > 1e-9))]
        position = np.zeros(supply.size, np.int64)
        position[order] = np.arange(order.size)

        entries = np.zeros(np.count_nonzero(moves), interior.ENTRY)
        entries["row"], entries["value"] = position[matrix.rows[moves]], matrix.values[moves]
        entries["variable"] = np.cumsum(self._movable)[matrix.columns[moves]] - 1
        shares = _band_shares(entries)
        width = int(shares["place"].max()) + 1
        rows, band = np.zeros((interior.ROW_LINES, order.size + width)), np.zeros((order.size + width, width))
        rows[interior.SUPPLY, : order.size] = supply[order]
        self.arguments = self._table, rows, position[programme.outside], entries, shares, band

    def solution(self) -> Floats:
        table, solution = self._table, self._lows.copy()
        solution[self._movable] = table[interior.PRIMAL].clip(table[interior.LOW], table[interior.HIGH])
        return solution


def _band_shares(entries: Records) -> Records:
    """The products of each two entries of one column, which its scaling turns into the normal equations."""
    entries = entries[np.lexsort((entries["row"], entries["variable"]))]
    found = []
    for apart in range(np.bincount(entries["variable"].astype(np.int64)).max()):
        first, second = entries[: entries.size - apart], entries[apart:]
        same = first["variable"] == second["variable"]
        shares, second = first[same], second[same]
        shares["place"] = second["row"] - shares["row"]
        shares["value"] *= second["value"]
        found.append(shares)
    return np.concatenate(found)
