"""A home's convex problem as a sparse quadratic programme, for the interior-point and the integer solver."""

from dataclasses import dataclass
from math import inf

import numpy as np

from peerwatt.agent.model.problem import HomeProblem
from peerwatt.agent.model.reservoir import Reservoir
from peerwatt.agent.solvers.couplings import couplings
from peerwatt.arrays import Floats, Ints

# The least wear, as a share of a typical price. It settles ties against needless cycling.
TIE_WEAR = 1e-8


@dataclass(frozen=True, eq=False)
class Matrix:
    """Minimise Σ cost·x + (curvature / 2)·x² for low ≤ x ≤ high, such that each row's supply + Σ value·x is zero."""

    low: Floats
    high: Floats
    cost: Floats
    curvature: Floats
    supply: Floats
    rows: Ints  # these three list the entries
    columns: Ints
    values: Floats


class Programme:
    """Rows and columns come in groups of one per slot, and are known by their indices. Costs are per hour.

    No column reaches further than the next slot's rows, so the normal equations are banded if rows are sorted by
    `row_slots`. Trades are left out: an export draws on the `outside` rows.
    """

    def __init__(self, problem: HomeProblem, price_scale: float) -> None:
        self._slots = problem.slots
        self._supplies: list[Floats] = []
        self._columns: list[Floats] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self.outside = self.add_rows(-problem.committed_kw)
        is_metered = problem.peak_price > 0 or min(problem.import_kw.min(), problem.export_kw.min()) < inf
        self._inside = self.add_rows() if is_metered else self.outside
        self.load = self.add_columns(problem.least_load_kw, problem.most_load_kw, -problem.value, 2 * problem.curvature)
        self.pv = self.add_columns(0.0, problem.pv_kw)
        self.connect(self._inside, self.load, -1.0)
        self.connect(self._inside, self.pv, 1.0)
        self.flows = [self._add_reservoir(unit, TIE_WEAR * price_scale) for unit in problem.reservoirs]
        # Interior points and big-M rows need finite bounds, so a missing limit becomes one that is out of reach.
        most_kw = sum((unit.charge_kw + unit.discharge_kw for unit in problem.reservoirs), problem.most_load_kw)
        self.beyond_kw = 1 + float((most_kw + problem.pv_kw).max())
        if problem.least_total_load > problem.least_load_kw.sum():
            self._add_total_load(problem)
        for coupling in couplings(problem):
            rows = self.add_rows()
            self.connect(rows, self.pv, 1.0)
            for member in coupling.charges:
                self.connect(rows, self.flows[member][0], -1.0)
            for member in coupling.discharges:
                self.connect(rows, self.flows[member][1], 1.0)
            self.connect(rows, self.add_columns(coupling.least_kw, min(coupling.most_kw, self.beyond_kw)), -1.0)
        if is_metered:
            self._add_meter(problem)
        self.supplier: list[Ints] = []
        self.overshoot: list[Ints] = []  # what passes a [grid] limit; the solver adds the price of that
        self._add_supplier(1.0, problem.grid_import_kw, problem.buy)
        self.supplied = self.supplier + self.overshoot  # so far, all that the supplier delivers
        self._add_supplier(-1.0, problem.grid_export_kw, -problem.sell)

    @property
    def row_slots(self) -> Ints:
        return np.tile(np.arange(self._slots), len(self._supplies))

    def add_rows(self, supply: Floats | float = 0.0) -> Ints:
        self._supplies.append(np.full(self._slots, supply))
        return self._group(len(self._supplies) - 1)

    def add_columns(
        self, low: Floats | float, high: Floats | float, cost: Floats | float = 0.0, curvature: Floats | float = 0.0
    ) -> Ints:
        group = np.empty((4, self._slots))
        group[0], group[1], group[2], group[3] = low, high, cost, curvature
        self._columns.append(group)
        return self._group(len(self._columns) - 1)

    def connect(self, rows: Ints, columns: Ints, values: Floats | float) -> None:
        self._entries.append((rows, columns, np.full(rows.size, values)))

    def matrix(self) -> Matrix:
        low, high, cost, curvature = np.hstack(self._columns)
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        used = values != 0
        return Matrix(low, high, cost, curvature, np.hstack(self._supplies), rows[used], columns[used], values[used])

    def _group(self, number: int) -> Ints:
        return np.arange(number * self._slots, (number + 1) * self._slots)

    def _add_reservoir(self, unit: Reservoir, least_wear: float) -> tuple[Ints, Ints]:
        """What is stored is counted in kW·slots."""
        wear = max(unit.wear_cost, least_wear)
        charge = self.add_columns(unit.least_charge_kw, unit.charge_kw, wear)
        discharge = self.add_columns(0.0, unit.discharge_kw, wear)
        self.connect(self._inside, charge, -1.0)
        self.connect(self._inside, discharge, 1.0)
        if (unit.least_charge_kw < unit.charge_kw).any() or unit.discharge_kw.any():
            supply_kwh = -unit.draw_kwh
            supply_kwh[0] += unit.retention[0] * unit.start_kwh
            rows = self.add_rows(supply_kwh / unit.slot_hours)
            self.connect(rows, charge, unit.charge_efficiency)
            self.connect(rows, discharge, -1 / unit.discharge_efficiency)
            self._add_carry(rows, unit.floor_kwh / unit.slot_hours, unit.ceiling_kwh / unit.slot_hours, unit.retention)
        return charge, discharge

    def _add_carry(self, rows: Ints, low: Floats, high: Floats | float, retention: Floats) -> None:
        """From each slot's row to the next slot's, and out of the last."""
        carried = self.add_columns(low, high)
        self.connect(rows, carried, -1.0)
        self.connect(rows[1:], carried[:-1], retention[1:])

    def _add_total_load(self, problem: HomeProblem) -> None:
        """Each slot passes on how far the load is ahead of its share of the total."""
        most = float(problem.most_load_kw.sum())
        rows = self.add_rows(-problem.most_load_kw * min(problem.least_total_load / most, 1.0) if most else 0.0)
        self.connect(rows, self.load, 1.0)
        low = np.full(self._slots, -1 - 2 * most)
        low[-1] = 0.0
        self._add_carry(rows, low, 1 + 2 * most, np.ones(self._slots))

    def _add_meter(self, problem: HomeProblem) -> None:
        beyond = self.beyond_kw
        metered = self.add_columns(-np.minimum(problem.export_kw, beyond), np.minimum(problem.import_kw, beyond))
        self.connect(self.outside, metered, -1.0)
        self.connect(self._inside, metered, 1.0)
        if problem.peak_price > 0:
            # The metered power and its headroom add up to the peak in the first slot, and to the same in each next.
            first = np.arange(self._slots) == 0
            rows, headroom = self.add_rows(), self.add_columns(0.0, 3 * beyond)
            paid_kw = min(problem.peak_kw, beyond)
            peak = self.add_columns(paid_kw * first, 2 * beyond * first, problem.peak_price / problem.slot_hours)
            self.connect(rows[:1], peak[:1], -1.0)
            for columns in (metered, headroom):
                self.connect(rows, columns, 1.0)
                self.connect(rows[1:], columns[:-1], -1.0)

    def _add_supplier(self, sign: float, limit_kw: Floats, price: Floats) -> None:
        self.supplier.append(self.add_columns(0.0, limit_kw, price))
        self.connect(self.outside, self.supplier[-1], sign)
        if limit_kw.min() < inf:
            self.overshoot.append(self.add_columns(0.0, np.where(limit_kw < inf, inf, 0.0), price))
            self.connect(self.outside, self.overshoot[-1], sign)
