"""A home with at most one plain storage, solved by nested searches that start from the last solve's prices."""

from collections.abc import Callable
from functools import cache

import numpy as np

from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.problem import HomeProblem
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.solvers.couplings import couplings
from peerwatt.agent.solvers.exact import jit, layout, peers
from peerwatt.agent.solvers.exact.day import solve_day
from peerwatt.arrays import Floats


@cache
def compiled() -> Callable[..., None]:
    state = (jit.records(layout.HOME), jit.records(layout.SLOT), jit.TABLE, jit.ROW)
    return jit.load(solve_day, (*state, *jit.INPUTS, jit.TABLE))


def covers(problem: HomeProblem) -> bool:
    """The searches need stored energy to keep one worth from slot to slot, and nothing else to tie slots together."""
    if len(problem.reservoirs) > 1 or problem.peak_price > 0 or couplings(problem):
        return False
    return all(
        (unit.retention == 1).all()
        and unit.charge_efficiency.min() == unit.charge_efficiency.max() <= 1
        and not unit.least_charge_kw.any()
        for unit in problem.reservoirs
    )


class OneStorage:
    def __init__(self, problem: HomeProblem, terms: Terms, fees: Floats, forecast_kw: Floats) -> None:
        self._problem = problem
        record, slots = self._record, self._slots = layout.home_record(problem, terms), layout.slot_records(problem)
        slots["forecast"] = forecast_kw
        for unit in problem.reservoirs:
            record["has_storage"], record["start"] = 1.0, unit.start_kwh / unit.slot_hours
            record["charge_efficiency"] = unit.charge_efficiency[0]
            record["discharge_efficiency"] = unit.discharge_efficiency
            slots["charge_kw"], slots["discharge_kw"] = unit.charge_kw, unit.discharge_kw
            # What has been drawn so far counts as still stored, and lifts both limits.
            limits_kwh = np.array([unit.floor_kwh, unit.ceiling_kwh]) + unit.draw_kwh.cumsum()
            slots["floor"], slots["ceiling"] = limits_kwh / unit.slot_hours
        self._book, self._prices = peers.new_book(fees, problem.slots), np.zeros(problem.slots)

    def solve(self, linear: Floats, penalty: Floats, lower: Floats, upper: Floats) -> Floats:
        trades = np.empty(linear.shape)
        compiled()(self._record, self._slots, self._book, self._prices, linear, penalty, lower, upper, trades)
        return trades

    def schedule(self) -> Schedule:
        load, pv, charge, discharge, p2p = (
            self._slots[name].copy() for name in ("load", "pv", "charge", "discharge", "p2p")
        )
        return self._problem.schedule(load, pv, [(charge, discharge) for _ in self._problem.reservoirs], p2p)
