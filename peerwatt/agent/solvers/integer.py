"""A home's programme with its switches as integer variables, solved by HiGHS."""

from dataclasses import replace
from math import inf

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.problem import HomeProblem
from peerwatt.agent.model.reservoir import Reservoir
from peerwatt.agent.solvers.programme import Matrix, Programme
from peerwatt.arrays import Floats, Ints, Mask

OVERSHOOT_FACTOR = 1e3  # times the dearest price
LOAD_PIECES = 4
FULL_SEARCH, OPEN_SWITCHES = 64, 12  # more switches than the first are narrowed down to about twice the second
# HiGHS can fail where a floor is only just reached. Later attempts lower the floors by some kWh, and skip presolve.
ATTEMPTS = ((0.0, True), (1e-4, True), (1e-4, False))
# Counted in nodes and not in seconds, so that the answer is the same on any machine.
LIMITS = {"node_limit": 200, "mip_rel_gap": 1e-4}


class IntegerProgramme(Programme):
    """Linear: the flexible load's curve is cut into straight pieces."""

    def __init__(self, problem: HomeProblem, price_scale: float) -> None:
        super().__init__(problem, price_scale)
        self._problem = problem
        self.switches: list[Ints] = []
        self.starts: list[Ints] = []  # those of the switches that start a run
        self.metered = [(self.load, 1.0), (self.pv, -1.0)]
        self.metered += [term for charge, discharge in self.flows for term in ((charge, 1.0), (discharge, -1.0))]
        for unit, (charge, discharge) in zip(problem.reservoirs, self.flows, strict=True):
            if unit.min_charge_kw:
                self._add_minimum(unit, charge, discharge)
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

    def _add_minimum(self, unit: Reservoir, charge: Ints, discharge: Ints) -> None:
        problem, on = self._problem, self.add_switches(unit.charge_kw >= unit.min_charge_kw)
        self.at_most(0.0, (charge, 1.0), (on, -unit.charge_kw))
        self.at_most(0.0, (charge, -1.0), (on, unit.min_charge_kw))
        self.at_most(unit.discharge_kw, (discharge, 1.0), (on, unit.discharge_kw))
        # Implied, but without it a charger that is partly on lives off a small surplus, and the search is long.
        spare_kw = problem.pv_kw - problem.least_load_kw - problem.committed_kw
        spare_kw += sum(other.discharge_kw for other in problem.reservoirs if other is not unit)
        lacking_kw = np.maximum(unit.min_charge_kw - spare_kw, 0.0) * (spare_kw > 0)
        self.at_most(0.0, (on, lacking_kw), *((columns, -1.0) for columns in self.supplied))

    def _add_runs(self, unit: Reservoir, charge: Ints) -> None:
        slots, rows = np.arange(charge.size), self.add_rows()
        self.connect(rows, charge, -1.0)
        for run in unit.runs:
            self.starts.append(self.add_switches(np.isin(slots, run.starts)))
            starts = self.starts[-1][list(run.starts)]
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
    for slack_kwh, presolve in ATTEMPTS:
        units = tuple(replace(unit, floor_kwh=unit.floor_kwh - slack_kwh) for unit in problem.reservoirs)
        programme = IntegerProgramme(replace(problem, reservoirs=units), price_scale)
        if (solution := _solve(programme, price_scale, LIMITS | {"presolve": presolve})) is not None:
            return programme.schedule(solution)
    return None


def _solve(programme: IntegerProgramme, price_scale: float, options: dict[str, float]) -> Floats | None:
    matrix = programme.matrix()
    cost, integrality = matrix.cost / price_scale, np.zeros(matrix.cost.size)
    cost[programme.overshoot] += OVERSHOOT_FACTOR * max(np.abs(cost).max(), 1.0)
    integrality[programme.switches] = 1
    cost[programme.switches] -= 1e-5  # so that a switch which may as well be on is not left fractional
    table = sparse.csr_array((matrix.values, (matrix.rows, matrix.columns)), shape=(matrix.supply.size, cost.size))
    rows = LinearConstraint(table, -matrix.supply, -matrix.supply)

    def search(low: Floats, high: Floats) -> Floats | None:
        found = milp(cost, constraints=rows, integrality=integrality, bounds=Bounds(low, high), options=dict(options))
        return None if found.x is None else np.clip(found.x, low, high)

    solution, by_slot = None, np.setdiff1d(programme.switches, programme.starts)
    if (by_slot := by_slot[matrix.high[by_slot] > 0]).size > FULL_SEARCH:
        solution = search(*_dive(replace(matrix, cost=cost), table, by_slot))
    return search(matrix.low, matrix.high) if solution is None else solution


def _dive(matrix: Matrix, table: sparse.csr_array, switches: Ints) -> tuple[Floats, Floats]:
    """Bounds that leave few of these switches open, since a search among hundreds can take many seconds.

    Each step solves the linear relaxation and rounds half of the fractional switches, the highest and the lowest, so
    that their sum is kept. Those that are whole in the end are fixed too, except the cheapest to turn.
    """
    bounds = np.column_stack([matrix.low, matrix.high])
    while (relaxed := linprog(matrix.cost, A_eq=table, b_eq=-matrix.supply, bounds=bounds)).success:
        setting = relaxed.x.round()
        doubt = np.abs(relaxed.x - setting)
        fractional, whole = switches[doubt[switches] > 1e-6], switches[doubt[switches] <= 1e-6]
        if is_last := fractional.size <= OPEN_SWITCHES:
            reduced_cost = np.abs(relaxed.lower.marginals + relaxed.upper.marginals)
            fixed = whole[np.argsort(reduced_cost[whole], kind="stable")[OPEN_SWITCHES:]]
        else:
            ranked, on = (
                fractional[np.argsort(-relaxed.x[fractional], kind="stable")],
                round(relaxed.x[fractional].sum()),
            )
            setting[ranked] = np.arange(ranked.size) < on
            fixed = np.delete(ranked, slice(on // 2, (on + ranked.size) // 2))
        bounds[fixed], switches = setting[fixed, None], np.setdiff1d(switches, fixed)
        if is_last:
            break
    return bounds[:, 0], bounds[:, 1]
