"""A home's programme with its switches as integer variables, solved by HiGHS."""

from math import inf

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.problem import HomeProblem
from peerwatt.agent.model.reservoir import Reservoir
from peerwatt.agent.solvers.programme import Programme
from peerwatt.arrays import Floats, Ints, Mask

OVERSHOOT_FACTOR = 1e3  # times the dearest price
LOAD_PIECES = 4
# Counted in nodes and not in seconds, so that the answer is the same on any machine.
LIMITS = {"node_limit": 200, "mip_rel_gap": 1e-4}


class IntegerProgramme(Programme):
    """Linear: the flexible load's curve is cut into straight pieces."""

    def __init__(self, problem: HomeProblem, price_scale: float) -> None:
        super().__init__(problem, price_scale)
        self._problem = problem
        self.switches: list[Ints] = []
        self.metered = [(self.load, 1.0), (self.pv, -1.0)]
        self.metered += [term for charge, discharge in self.flows for term in ((charge, 1.0), (discharge, -1.0))]
        for unit, (charge, discharge) in zip(problem.reservoirs, self.flows, strict=True):
            if unit.min_charge_kw:
                on = self.add_switches(unit.charge_kw >= unit.min_charge_kw)
                self.at_most(0.0, (charge, 1.0), (on, -unit.charge_kw))
                self.at_most(0.0, (charge, -1.0), (on, unit.min_charge_kw))
                self.at_most(unit.discharge_kw, (discharge, 1.0), (on, unit.discharge_kw))
            if unit.runs:
                self._add_runs(unit, charge)
            if unit.home_only:
                gives = self.add_switches(unit.discharge_kw > 0)
                self.at_most(0.0, (discharge, 1.0), (gives, -unit.discharge_kw))
                self.at_most(self.beyond_kw, (gives, self.beyond_kw), *((at, -sign) for at, sign in self.metered))
        if problem.curvature.any():
            self._add_load_pieces()

    def add_switches(self, allowed: Mask) -> Ints:
        self.switches.append(self.add_columns(0.0, allowed.astype(float)))
        return self.switches[-1]

    def at_most(self, bound: Floats | float, *summands: tuple[Ints, Floats | float]) -> None:
        rows = self.add_rows(-bound)
        for columns, values in (*summands, (self.add_columns(0.0, inf), 1.0)):
            self.connect(rows, columns, values)

    def schedule(self, solution: Floats) -> Schedule:
        flows = [(solution[charge], solution[discharge]) for charge, discharge in self.flows]
        return self._problem.schedule(solution[self.load], solution[self.pv], flows, self._problem.committed_kw)

    def _add_runs(self, unit: Reservoir, charge: Ints) -> None:
        slots, rows = np.arange(charge.size), self.add_rows()
        self.connect(rows, charge, -1.0)
        for run in unit.runs:
            starts = self.add_switches(np.isin(slots, run.starts))[list(run.starts)]
            self.connect(self.add_rows(-1.0 * (slots == 0))[:1].repeat(starts.size), starts, 1.0)
            for later, power_kw in enumerate(run.power_kw):
                self.connect(rows[np.array(run.starts) + later], starts, power_kw)

    def _add_load_pieces(self) -> None:
        problem = self._problem
        rows, width = self.add_rows(problem.least_load_kw), (problem.most_load_kw - problem.least_load_kw) / LOAD_PIECES
        self.connect(rows, self.load, -1.0)
        for piece in range(LOAD_PIECES):
            slope = 2 * problem.curvature * (problem.least_load_kw + (piece + 0.5) * width)
            self.connect(rows, self.add_columns(0.0, width, slope), 1.0)


def best_schedule(problem: HomeProblem, price_scale: float) -> Schedule | None:
    """With no trades but those committed. None if no schedule keeps the rules."""
    programme = IntegerProgramme(problem, price_scale)
    matrix = programme.matrix()
    cost, integrality = matrix.cost / price_scale, np.zeros(matrix.cost.size)
    cost[programme.overshoot] += OVERSHOOT_FACTOR * max(np.abs(cost).max(), 1.0)
    integrality[programme.switches] = 1
    table = sparse.csr_array((matrix.values, (matrix.rows, matrix.columns)), shape=(matrix.supply.size, cost.size))
    rows = LinearConstraint(table, -matrix.supply, -matrix.supply)
    bounds = Bounds(matrix.low, matrix.high)
    found = milp(cost, constraints=rows, integrality=integrality, bounds=bounds, options=dict(LIMITS))
    return None if found.x is None else programme.schedule(found.x.clip(matrix.low, matrix.high))
