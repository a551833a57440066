"""A home with at most one storage, solved by nested searches that start from the last solve's prices."""

from collections.abc import Callable
from dataclasses import fields
from functools import cache

import numpy as np

from peerwatt.agent.model.home import Home
from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.solvers.exact import jit, layout, peers
from peerwatt.agent.solvers.exact.day import solve_day
from peerwatt.arrays import Floats


@cache
def compiled() -> Callable[..., None]:
    state = (jit.records(layout.HOME), jit.records(layout.SLOT), jit.TABLE, jit.ROW, jit.TABLE)
    return jit.load(solve_day, (*state, *jit.INPUTS, jit.TABLE))


class OneStorage:
    def __init__(self, home: Home, terms: Terms, fees: Floats) -> None:
        storage = home.battery or home.ev
        self._record, self._slots = layout.home_record(home, terms, storage), layout.slot_records(home, storage)
        self._book, self._prices = peers.new_book(fees, terms.slots), np.zeros(terms.slots)
        self._columns = np.zeros((len(fields(Schedule)), terms.slots))

    def solve(self, linear: Floats, penalty: Floats, lower: Floats, upper: Floats) -> Floats:
        trades = np.empty(linear.shape)
        state = (self._record, self._slots, self._book, self._prices, self._columns)
        compiled()(*state, linear, penalty, lower, upper, trades)
        return trades

    def schedule(self) -> Schedule:
        return Schedule(*self._columns.copy())
