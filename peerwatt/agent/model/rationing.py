"""The programme that decides how far a limited supply falls short of a home's needs."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from peerwatt.agent.model.problem import HomeProblem
from peerwatt.agent.model.reservoir import Reservoir
from peerwatt.arrays import Floats, Ints
from peerwatt.errors import PeerwattError

TOTAL_PRIORITY = 100.0  # a flexible load's total goes short after every device
NODE_LIMIT = 2000

Summands = Sequence[tuple[Floats | float, Ints]]


class Rationing:
    """Linear, but for a charger's minimum power and an appliance's start. The load of a slot goes short last."""

    def __init__(self, problem: HomeProblem, import_limit_kw: Floats, priorities: Sequence[float]) -> None:
        self._ranges: list[Floats] = []
        self._integers: list[int] = []
        self._entries: list[Floats] = []
        self._bounds: list[Floats] = []
        slots, hours = problem.slots, problem.slot_hours
        self._unserved, self._raise = self._variables(slots, 0.0, math.inf), self._variables(1, 0.0, math.inf)
        self._missing_total = self._variables(1, 0.0, math.inf)
        self._missing: list[Ints] = []
        self._priorities = priorities
        load = self._variables(slots, problem.least_load_kw, problem.most_load_kw)
        pv = self._variables(slots, 0.0, problem.pv_kw)
        self._rows(1, hours * problem.least_total_load, math.inf, [(hours, load), (1.0, self._missing_total)])
        drawn = [(1.0, load), (-1.0, pv), (-1.0, self._unserved), (-1.0, self._raise)]
        inverted, spare_pv = [(1.0, pv)], [(1.0, pv)]
        for unit in problem.reservoirs:
            charge, discharge = self._add_reservoir(unit)
            drawn += [(1.0, charge), (-1.0, discharge)]
            inverted += [(-1.0, charge), (1.0, discharge)] * (unit.column == "battery")
            spare_pv += [(-1.0, charge)] * unit.pv_only
        self._rows(slots, -math.inf, import_limit_kw, drawn)
        self._rows(slots, -problem.inverter_kw, problem.inverter_kw, inverted)
        self._rows(slots, 0.0, math.inf, spare_pv)

    def least_shortfalls(self) -> tuple[Floats, list[Floats], float]:
        """The load unserved in each slot (kW), how far each reservoir is below its floors, and the total (kWh)."""
        unserved = float(self._minimise([(1.0, self._unserved)], [self._raise])[self._unserved].sum())
        costs = [*zip(self._priorities, self._missing, strict=True), (TOTAL_PRIORITY, self._missing_total)]
        solution = self._minimise(costs, [self._raise], most_unserved=unserved)
        return solution[self._unserved], [solution[at] for at in self._missing], float(solution[self._missing_total[0]])

    def least_raise_kw(self) -> float | None:
        """How much higher the import limit must be for nothing to go short, if that would help."""
        try:
            solution = self._minimise([(1.0, self._raise)], [self._unserved, self._missing_total, *self._missing])
        except PeerwattError:
            return None
        return float(solution[self._raise[0]])

    def _add_reservoir(self, unit: Reservoir) -> tuple[Ints, Ints]:
        slots, hours = unit.charge_kw.size, unit.slot_hours
        charge = self._variables(slots, unit.least_charge_kw, unit.charge_kw)
        discharge = self._variables(slots, 0.0, unit.discharge_kw)
        # It may miss its targets, but is not drained below its lowest floor.
        empty = np.minimum(unit.floor_kwh.min(), unit.stored_kwh(unit.least_charge_kw, np.zeros(slots)))
        stored = np.append(
            self._variables(1, unit.start_kwh, unit.start_kwh), self._variables(slots, empty, unit.ceiling_kwh)
        )
        flows: Summands = [(hours * unit.charge_efficiency, charge), (-hours / unit.discharge_efficiency, discharge)]
        self._rows(slots, unit.draw_kwh, unit.draw_kwh, [(unit.retention, stored[:-1]), (-1.0, stored[1:]), *flows])
        self._missing.append(self._variables(slots, 0.0, np.maximum(unit.floor_kwh - empty, 0.0)))
        self._rows(slots, unit.floor_kwh, math.inf, [(1.0, stored[1:]), (1.0, self._missing[-1])])
        if unit.min_charge_kw:
            is_on = self._switches(slots)
            self._rows(slots, 0.0, math.inf, [(1.0, charge), (-unit.min_charge_kw, is_on)])
            self._rows(slots, -math.inf, 0.0, [(1.0, charge), (-unit.charge_kw, is_on)])
            self._rows(slots, -math.inf, unit.discharge_kw, [(1.0, discharge), (unit.discharge_kw, is_on)])
        if unit.runs:
            first_row = self._rows(slots, 0.0, 0.0, [(-1.0, charge)])
            for run in unit.runs:
                begins = self._switches(len(run.starts))
                self._rows(1, 0.0, 1.0, [(1.0, begins)])
                for later, power_kw in enumerate(run.power_kw):
                    self._enter(power_kw, first_row + later + np.array(run.starts), begins)
        return charge, discharge

    def _variables(self, count: int, lowest: Floats | float, highest: Floats | float) -> Ints:
        first = sum(map(len, self._ranges))
        self._ranges.append(np.column_stack([np.full(count, lowest), np.full(count, highest)]))
        return np.arange(first, first + count)

    def _switches(self, count: int) -> Ints:
        columns = self._variables(count, 0.0, 1.0)
        self._integers += columns.tolist()
        return columns

    def _rows(self, count: int, lowest: Floats | float, highest: Floats | float, summands: Summands) -> int:
        """A single variable joins every row, and a single row sums all its variables. Returns the first row."""
        first = sum(map(len, self._bounds))
        self._bounds.append(np.column_stack([np.full(count, lowest), np.full(count, highest)]))
        for factor, columns in summands:
            self._enter(factor, first + np.arange(count), columns)
        return first

    def _enter(self, factor: Floats | float, rows: Ints, columns: Ints) -> None:
        self._entries.append(np.array(np.broadcast_arrays(factor, rows, columns)))

    def _minimise(self, costs: Summands, zero: list[Ints], most_unserved: float = math.inf) -> Floats:
        ranges, bounds = np.vstack(self._ranges), np.vstack(self._bounds)
        ranges[np.concatenate(zero)] = 0.0
        objective, is_integer, is_unserved = np.zeros((3, len(ranges)))
        is_integer[self._integers] = is_unserved[self._unserved] = 1
        for cost, columns in costs:
            objective[columns] = cost
        factors, rows, columns = np.hstack(self._entries)
        matrix = sparse.csr_array((factors, (rows.astype(int), columns.astype(int))), shape=(len(bounds), len(ranges)))
        constraints = [LinearConstraint(matrix, *bounds.T), LinearConstraint(is_unserved, ub=most_unserved)]
        result = milp(
            objective,
            integrality=is_integer,
            bounds=Bounds(*ranges.T),
            constraints=constraints,
            options={"node_limit": NODE_LIMIT},
        )
        if result.x is None:
            raise PeerwattError(f"could not decide whether the home's supply covers its needs: {result.message}")
        return np.asarray(result.x)
