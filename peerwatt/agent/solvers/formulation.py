"""One home's devices and supplier, written in cvxpy."""

import math

import cvxpy as cp
import numpy as np

from peerwatt.agent.model.devices import build_schedule, load_curvature, load_range, power_range, required_load
from peerwatt.agent.model.home import Home, Storage
from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.terms import Terms
from peerwatt.arrays import Floats


class HomeModel:
    """Variables named as the columns of a schedule, their constraints, and the cost per hour before trade fees.

    The cost is `linear_cost`, which is piecewise linear, plus the sum of the squares of `cost_roots`.
    The tariff must be convex. `grid_slack_kw` widens both `[grid]` limits.
    """

    def __init__(
        self, home: Home, terms: Terms, net_export_kw: cp.Expression | Floats, grid_slack_kw: cp.Expression = 0.0
    ) -> None:
        self.home, self.terms = home, terms
        self.constraints: list[cp.Constraint] = []
        self.linear_cost: cp.Expression = 0.0
        self.cost_roots: list[cp.Expression] = []
        self.load_kw = self._add_load()
        self.pv_kw = self._bounded(np.zeros(terms.slots), home.pv_kw)
        self.charge_kw, self.discharge_kw, self.soc_kwh = self._add_storage(home.battery)
        self.ev_charge_kw, self.ev_discharge_kw, self.ev_soc_kwh = self._add_storage(home.ev)
        stored_kw = self.charge_kw - self.discharge_kw + self.ev_charge_kw - self.ev_discharge_kw
        self.metered_kw = self.load_kw - self.pv_kw + stored_kw
        self.p2p_kw = net_export_kw if home.committed_kw is None else net_export_kw + home.committed_kw
        self.grid_kw = cp.Variable(terms.slots)
        self.balance = self.grid_kw == self.metered_kw + self.p2p_kw
        self.constraints.append(self.balance)
        self._add_supplier(grid_slack_kw)

    def schedule(self, net_export_kw: Floats) -> Schedule:
        """The solved values, with the solver's rounding taken out of the bounds and balances."""
        flows = (self.load_kw, self.pv_kw, self.charge_kw, self.discharge_kw, self.ev_charge_kw, self.ev_discharge_kw)
        load, pv, *storage = (np.maximum(flow.value, 0.0) for flow in flows)
        load, pv = np.clip(load, *load_range(self.home)), np.minimum(pv, self.home.pv_kw)
        committed = 0.0 if self.home.committed_kw is None else self.home.committed_kw
        return build_schedule(self.home, self.terms, load, pv, storage, net_export_kw + committed)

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
        lowest, highest = load_range(self.home)
        load = self._bounded(lowest, highest)
        if self.home.flexible:
            if (required := required_load(self.home)) > lowest.sum():
                self.constraints.append(cp.sum(load) >= min(required, highest.sum()))
            self.linear_cost -= self.home.value @ load
            self.cost_roots.append(cp.multiply(np.sqrt(load_curvature(self.home)), load))
        return load

    def _add_storage(self, unit: Storage | None) -> tuple[cp.Expression, cp.Expression, cp.Expression]:
        zeros = np.zeros(self.terms.slots)
        if unit is None:
            return cp.Constant(zeros), cp.Constant(zeros), cp.Constant(zeros)
        charge, discharge = (self._bounded(zeros, most) for most in power_range(unit, self.terms.slots))
        level = cp.Variable(self.terms.slots + 1)
        inflow = unit.charge_efficiency * charge - discharge / unit.discharge_efficiency
        soc = level[1:]
        self.constraints += [
            level[0] == unit.soc_start * unit.capacity_kwh,
            soc == level[:-1] + self.terms.slot_hours * inflow,
            soc >= unit.floor_kwh,
            soc <= unit.ceiling_kwh,
            soc[-1] >= unit.soc_end * unit.capacity_kwh,
        ]
        self.linear_cost += unit.wear_cost * cp.sum(charge + discharge)
        return charge, discharge, soc

    def _add_supplier(self, grid_slack_kw: cp.Expression) -> None:
        home = self.home
        self.linear_cost += home.sell @ self.grid_kw
        if (spread := np.flatnonzero(home.buy > home.sell)).size:
            self.linear_cost += (home.buy - home.sell)[spread] @ cp.pos(self.grid_kw[spread])
        for flow, limit, slack in (
            (self.metered_kw, home.connection.import_kw, 0.0),
            (-self.metered_kw, home.connection.export_kw, 0.0),
            (self.grid_kw, home.grid.import_kw, grid_slack_kw),
            (-self.grid_kw, home.grid.export_kw, grid_slack_kw),
        ):
            if math.isfinite(limit) and not flow.is_constant():
                self.constraints.append(flow <= limit + slack)
