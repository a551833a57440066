"""The linear programme that decides how far a limited supply falls short of a home's needs."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from peerwatt.agent.model.devices import load_range, power_range, required_load
from peerwatt.agent.model.home import Home
from peerwatt.agent.model.terms import Terms
from peerwatt.arrays import Floats, Ints
from peerwatt.errors import PeerwattError

# Who goes short first: the car, then the battery, then the daily total, and the load of a slot last.
WEIGHTS = {"ev": 1.0, "battery": 10.0, "load": 100.0}
UNSERVED_WEIGHT = 1000.0


class Rationing:
    """Every row reads Σ factor·variable ≤ bound. The targets of `excused` tables are left out."""

    def __init__(self, home: Home, terms: Terms, import_limit_kw: Floats, excused: frozenset[str]) -> None:
        self._ranges: list[Floats] = []
        self._entries: list[Floats] = []
        self._bounds: list[float] = []
        self._hours, slots = terms.slot_hours, terms.slots
        self._unserved = self._variables(slots, 0.0, np.inf)
        self._raise = self._variables(1, 0.0, np.inf)
        self._missing = {table: self._variables(1, 0.0, np.inf) for table in WEIGHTS}
        load = self._variables(slots, *load_range(home))
        drawn = [(1.0, load), (-1.0, self._unserved), (-1.0, self._raise)]
        if home.flexible and "load" not in excused:
            self._rows([-self._hours * required_load(home)], [(-self._hours, load), (-1.0, self._missing["load"])])
        for table, unit in (("battery", home.battery), ("ev", home.ev)):
            if unit is None:
                continue
            charge, discharge = (self._variables(slots, 0.0, most) for most in power_range(unit, slots))
            start_kwh = unit.soc_start * unit.capacity_kwh
            soc = np.append(
                self._variables(1, start_kwh, start_kwh), self._variables(slots, unit.floor_kwh, unit.ceiling_kwh)
            )
            # An inequality will do: losing stored energy never helps a home that is short.
            gain, drain = self._hours * unit.charge_efficiency, self._hours / unit.discharge_efficiency
            self._rows([0.0] * slots, [(1.0, soc[1:]), (-1.0, soc[:-1]), (-gain, charge), (drain, discharge)])
            if table not in excused:
                self._rows([-unit.soc_end * unit.capacity_kwh], [(-1.0, soc[-1:]), (-1.0, self._missing[table])])
            drawn += [(1.0, charge), (-1.0, discharge)]
        self._rows((import_limit_kw + home.pv_kw).tolist(), drawn)

    def least_shortfalls(self) -> tuple[Floats, dict[str, float]]:
        """The load unserved in each slot (kW), and what each table's target misses (kWh)."""
        costs = [(WEIGHTS[table], missing) for table, missing in self._missing.items()]
        solution = self._minimise([*costs, (UNSERVED_WEIGHT * self._hours, self._unserved)], zero=[self._raise])
        return solution[self._unserved], {table: float(solution[at[0]]) for table, at in self._missing.items()}

    def least_raise_kw(self) -> float:
        """How much higher the import limit must be for nothing to go short."""
        solution = self._minimise([(1.0, self._raise)], zero=[self._unserved, *self._missing.values()])
        return float(solution[self._raise[0]])

    def _variables(self, count: int, lowest: Floats | float, highest: Floats | float) -> Ints:
        first = sum(map(len, self._ranges))
        self._ranges.append(np.column_stack([np.full(count, lowest), np.full(count, highest)]))
        return np.arange(first, first + count)

    def _rows(self, bounds: list[float], summands: list[tuple[float, Ints]]) -> None:
        """One row per bound. A single variable joins every row, and a single row sums all its variables."""
        rows = len(self._bounds) + np.arange(len(bounds))
        self._entries += [np.array(np.broadcast_arrays(factor, rows, columns)) for factor, columns in summands]
        self._bounds += bounds

    def _minimise(self, costs: list[tuple[float, Ints]], zero: list[Ints]) -> Floats:
        ranges = np.vstack(self._ranges)
        ranges[np.concatenate(zero)] = 0.0
        objective = np.zeros(len(ranges))
        for cost, columns in costs:
            objective[columns] = cost
        factors, rows, columns = np.hstack(self._entries)
        shape = (len(self._bounds), len(ranges))
        matrix = sparse.csr_array((factors, (rows.astype(int), columns.astype(int))), shape=shape)
        result = linprog(objective, matrix, self._bounds, bounds=ranges, options={"primal_feasibility_tolerance": 1e-9})
        if not result.success:
            raise PeerwattError(f"could not decide whether the home's supply covers its needs: {result.message}")
        return np.asarray(result.x)
