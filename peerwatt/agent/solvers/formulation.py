"""One home's devices and supplier, written in cvxpy."""

import math

import cvxpy as cp
import numpy as np

from peerwatt.agent.model.home import Home
from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.problem import compile_home
from peerwatt.agent.model.reservoir import Reservoir
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.solvers.couplings import couplings
from peerwatt.arrays import Floats


class HomeModel:
    """Variables named as the columns of a schedule, their constraints, and the cost per hour before trade fees.

    `power_kw` and `level` hold each device's own, by name. The cost is `linear_cost`, which is piecewise linear,
    plus the sum of the squares of `cost_roots`. The tariff must be convex. `grid_slack_kw` widens both `[grid]` limits.
    """

    def __init__(
        self, home: Home, terms: Terms, net_export_kw: cp.Expression | Floats, grid_slack_kw: cp.Expression = 0.0
    ) -> None:
        self.home, self.terms = home, terms
        problem = self._problem = compile_home(home, terms)
        self.constraints: list[cp.Constraint] = []
        self.linear_cost: cp.Expression = 0.0
        self.cost_roots: list[cp.Expression] = []
        self.power_kw: dict[str, cp.Expression] = {}
        self.level: dict[str, cp.Expression] = {}
        self._base_load_kw = self._add_load()
        self.pv_kw = self._bounded(np.zeros(problem.slots), problem.pv_kw)
        self._units = [self._add_reservoir(unit) for unit in problem.reservoirs]
        self.charge_kw, self.discharge_kw, self.soc_kwh = self._sums("battery")
        self.ev_charge_kw, self.ev_discharge_kw, self.ev_soc_kwh = self._sums("ev")
        self.load_kw = sum(
            (self.power_kw[unit.name] for unit in problem.reservoirs if unit.column == "load"), self._base_load_kw
        )
        self.metered_kw = sum(self.power_kw.values(), self._base_load_kw - self.pv_kw)
        self.p2p_kw = net_export_kw + problem.committed_kw
        self.grid_kw = cp.Variable(problem.slots)
        self.balance = self.grid_kw == self.metered_kw + self.p2p_kw
        self.constraints.append(self.balance)
        self._add_couplings()
        self._add_supplier(grid_slack_kw)

    def schedule(self, net_export_kw: Floats) -> Schedule:
        """The solved values, with the solver's rounding taken out of the bounds and balances."""
        problem = self._problem
        load = np.clip(self._base_load_kw.value, problem.least_load_kw, problem.most_load_kw)
        flows = [
            (
                np.clip(charge.value, unit.least_charge_kw, unit.charge_kw),
                np.clip(discharge.value, 0, unit.discharge_kw),
            )
            for unit, (charge, discharge, _) in zip(problem.reservoirs, self._units, strict=True)
        ]
        pv = np.clip(self.pv_kw.value, 0.0, problem.pv_kw)
        return problem.schedule(load, pv, flows, net_export_kw + problem.committed_kw)

    def _bounded(self, lowest: Floats, highest: Floats) -> cp.Expression:
        """Slots with no freedom get no variable: an interior-point solver needs an interior."""
        free = np.flatnonzero(highest > lowest)
        if not free.size:
            return cp.Constant(lowest)
        rise = cp.Variable(free.size)
        self.constraints += [rise >= 0, rise <= (highest - lowest)[free]]
        if free.size == lowest.size:
            return lowest + rise
        source = np.full(lowest.size, free.size)
        source[free] = np.arange(free.size)
        return lowest + cp.hstack([rise, np.zeros(1)])[source]

    def _add_load(self) -> cp.Expression:
        problem = self._problem
        load = self._bounded(problem.least_load_kw, problem.most_load_kw)
        if problem.least_total_load > problem.least_load_kw.sum():
            self.constraints.append(cp.sum(load) >= min(problem.least_total_load, problem.most_load_kw.sum()))
        if problem.value.any():
            self.linear_cost -= problem.value @ load
            self.cost_roots.append(cp.multiply(np.sqrt(problem.curvature), load))
        return load

    def _add_reservoir(self, unit: Reservoir) -> tuple[cp.Expression, cp.Expression, cp.Expression]:
        slots = self._problem.slots
        charge = self._bounded(unit.least_charge_kw, unit.charge_kw)
        discharge = self._bounded(np.zeros(slots), unit.discharge_kw)
        path = cp.Variable(slots + 1)
        inflow = cp.multiply(unit.charge_efficiency, charge) - discharge / unit.discharge_efficiency
        stored = path[1:]
        self.constraints += [
            path[0] == unit.start_kwh,
            stored == cp.multiply(unit.retention, path[:-1]) + unit.slot_hours * inflow - unit.draw_kwh,
            stored >= unit.floor_kwh,
            stored <= unit.ceiling_kwh,
        ]
        self.linear_cost += unit.wear_cost * cp.sum(charge + discharge)
        self.power_kw[unit.name], self.level[unit.name] = charge - discharge, unit.level(stored)
        return charge, discharge, stored

    def _sums(self, column: str) -> list[cp.Expression]:
        """The charge, the discharge and the stored energy of the reservoirs that count in these columns."""
        units = zip(self._problem.reservoirs, self._units, strict=True)
        if members := [variables for unit, variables in units if unit.column == column]:
            return [sum(parts[1:], parts[0]) for parts in zip(*members, strict=True)]
        return [cp.Constant(np.zeros(self._problem.slots))] * 3

    def _add_couplings(self) -> None:
        for coupling in couplings(self._problem):
            flow = self.pv_kw + sum(self._units[member][1] for member in coupling.discharges)
            flow -= sum(self._units[member][0] for member in coupling.charges)
            self._limit(flow, np.full(self._problem.slots, coupling.most_kw))
            self._limit(-flow, np.full(self._problem.slots, -coupling.least_kw))

    def _add_supplier(self, grid_slack_kw: cp.Expression) -> None:
        problem = self._problem
        self.linear_cost += problem.sell @ self.grid_kw
        if (spread := np.flatnonzero(problem.buy > problem.sell)).size:
            self.linear_cost += (problem.buy - problem.sell)[spread] @ cp.pos(self.grid_kw[spread])
        if problem.peak_price:
            rise_kw = cp.pos(cp.max(self.metered_kw) - problem.peak_kw)
            self.linear_cost += problem.peak_price / problem.slot_hours * rise_kw
        self._limit(self.metered_kw, problem.import_kw)
        self._limit(-self.metered_kw, problem.export_kw)
        self._limit(self.grid_kw - grid_slack_kw, problem.grid_import_kw)
        self._limit(-self.grid_kw - grid_slack_kw, problem.grid_export_kw)

    def _limit(self, flow: cp.Expression, most_kw: Floats) -> None:
        if (limited := np.flatnonzero(most_kw < math.inf)).size and not flow.is_constant():
            self.constraints.append(flow[limited] <= most_kw[limited])
