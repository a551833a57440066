"""The exact solver as the negotiator sees it."""

from collections.abc import Callable, Sequence
from functools import cache

import numba
import numpy as np

from peerwatt.agent.model.home import Home, Storage
from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.solvers.exact import jit, layout, peers
from peerwatt.agent.solvers.exact.day import solve_day
from peerwatt.arrays import Floats


def supports(home: Home) -> bool:
    return home.battery is None or home.ev is None


def warm_up() -> None:
    """Loads the machine code, compiling it first if no process has."""
    _compiled_day()


@cache
def _compiled_day() -> Callable[..., None]:
    row, table = numba.float64[::1], numba.float64[:, ::1]
    given_row, given_table = row.copy(readonly=True), table.copy(readonly=True)
    state = (numba.from_dtype(layout.HOME)[::1], numba.from_dtype(layout.SLOT)[::1], table, row)
    return jit.load(solve_day, (*state, given_table, given_row, given_table, given_table, table))


class ExactSolver:
    """A `LocalSolver` for a home whose `sell` never exceeds its `buy`. Each solve starts from the last one's prices."""

    def __init__(self, home: Home, terms: Terms, peer_ids: Sequence[str]) -> None:
        self._home, self._hours = home, terms.slot_hours
        self._shape = (len(peer_ids), terms.slots)
        storage = home.battery or home.ev
        self._record = layout.home_record(home, terms, storage)
        self._slots = layout.slot_records(home, storage)
        self._book = np.zeros((peers.PAIR_ROWS + peers.SLOT_ROWS * terms.slots, len(peer_ids)))
        self._book[peers.FEE] = [terms.beta + home.surcharge.get(peer, 0.0) for peer in peer_ids]
        self._prices = np.zeros(terms.slots)
        self._solve = _compiled_day()

    def solve(self, linear: Floats, penalty: Floats, lower_kw: Floats, upper_kw: Floats) -> Floats:
        shape = self._shape
        # The kernels check no index.
        if not (linear.shape == lower_kw.shape == upper_kw.shape == shape and len(penalty) == shape[0]):
            raise ValueError(f"expected arrays for {shape[0]} peers and {shape[1]} slots")
        trades = np.empty(shape)
        self._solve(self._record, self._slots, self._book, self._prices, linear, penalty, lower_kw, upper_kw, trades)
        return trades

    def schedule(self) -> Schedule:
        slots = self._slots
        p2p_kw = peers.total_export(self._book, self._prices) + slots["committed_kw"]
        grid_kw = slots["load"] - slots["pv"] + slots["charge"] - slots["discharge"] + p2p_kw
        battery, ev = self._storage_columns(self._home.battery), self._storage_columns(self._home.ev)
        return Schedule(slots["load"].copy(), slots["pv"].copy(), *battery, *ev, grid_kw, p2p_kw)

    def _storage_columns(self, storage: Storage | None) -> tuple[Floats, Floats, Floats]:
        if storage is None:
            return np.zeros(self._shape[1]), np.zeros(self._shape[1]), np.zeros(self._shape[1])
        charge, discharge = self._slots["charge"].copy(), self._slots["discharge"].copy()
        inflow = storage.charge_efficiency * charge - discharge / storage.discharge_efficiency
        return charge, discharge, storage.soc_start * storage.capacity_kwh + self._hours * np.cumsum(inflow)
