"""Turning a convex optimum into a schedule in which no device charges and discharges at once.

The convex model may do both to burn energy in the losses. Netting the two at the same state of charge frees that
energy, and the rest of this module finds it a place that breaks no limit.
"""

import numpy as np

from peerwatt.agent.model.costs import ROUNDING_KW, value_schedule
from peerwatt.agent.model.devices import build_schedule, inflow_kw, load_range, power_range
from peerwatt.agent.model.home import Home, Storage
from peerwatt.agent.model.plan import Plan, Schedule
from peerwatt.agent.model.terms import Terms
from peerwatt.arrays import Floats


def real_plan(home: Home, terms: Terms, convex: Schedule) -> Plan:
    if not ((convex.charge_kw * convex.discharge_kw).any() or (convex.ev_charge_kw * convex.ev_discharge_kw).any()):
        return value_schedule(home, terms, convex)
    metered = convex.grid_kw - convex.p2p_kw
    allowed = np.clip(-home.grid.export_kw - convex.p2p_kw, -home.connection.export_kw, home.connection.import_kw)
    # Below this, drawing less costs money: the home is paid to import, or pays to export.
    thrifty = np.where(home.sell < 0, np.minimum(metered, -convex.p2p_kw), -np.inf)
    thrifty = np.maximum(allowed, np.where((home.buy < 0) & (convex.grid_kw > 0), metered, thrifty))
    floors = [allowed] if np.array_equal(allowed, thrifty) else [allowed, thrifty]
    plans = (value_schedule(home, terms, _Repair(home, terms, convex).run(floor, thrifty)) for floor in floors)
    return min(plans, key=lambda plan: (round(plan.grid_excess_kw, 6), plan.cost))


class _Repair:
    """Each device has one signed power per slot, positive when it charges, so an overlap cannot be written."""

    def __init__(self, home: Home, terms: Terms, convex: Schedule) -> None:
        self.home, self.terms, self.convex = home, terms, convex
        battery = (home.battery, convex.charge_kw, convex.discharge_kw)
        car = (home.ev, convex.ev_charge_kw, convex.ev_discharge_kw)
        self.power_kw = np.zeros((2, terms.slots))
        self.units: dict[int, Storage] = {}
        # The device that burnt more goes first, and keeps its own energy at no further wear.
        burners = sorted(enumerate((battery, car)), key=lambda entry: -np.minimum(*entry[1][1:]).sum())
        for row, (unit, charge, discharge) in burners:
            if unit:
                self.units[row] = unit
                self.power_kw[row] = _power(unit, inflow_kw(unit, charge, discharge))
        self.most_load_kw = load_range(home)[1]

    def run(self, floor_kw: Floats, thrifty_kw: Floats) -> Schedule:
        """Storage moves only to hold the meter above `floor_kw`; PV is curtailed to hold it above `thrifty_kw`."""
        convex = self.convex
        # Twice, because what one device cannot take may fit the other once that has moved.
        for row in (*self.units, *self.units):
            if self._is_below(floor_kw):
                self._reroute(row, floor_kw)
        if self._is_below(-self.home.connection.export_kw):
            self._protect_fuse()
        metered = convex.load_kw - convex.pv_kw + self.power_kw.sum(axis=0)
        curtailed = np.clip(thrifty_kw - metered, 0.0, convex.pv_kw)
        load = np.clip(convex.load_kw + floor_kw - metered - curtailed, convex.load_kw, self.most_load_kw)
        storage = [np.maximum(sign * power, 0.0) for power in self.power_kw for sign in (1, -1)]
        return build_schedule(self.home, self.terms, load, convex.pv_kw - curtailed, storage, convex.p2p_kw)

    def _is_below(self, floor_kw: Floats | float) -> bool:
        """Even with no PV and all the load that the home can use."""
        return bool((self.most_load_kw + self.power_kw.sum(axis=0) < floor_kw - ROUNDING_KW / 10).any())

    def _reroute(self, row: int, floor_kw: Floats) -> None:
        """Keeps the freed energy in one device, which makes room beforehand where it would overflow."""
        home, convex, unit, hours = self.home, self.convex, self.units[row], self.terms.slot_hours
        power, other = self.power_kw[row], self.power_kw[1 - row]
        most_charge, most_discharge = power_range(unit, self.terms.slots)
        cap = np.minimum(home.connection.import_kw, home.grid.import_kw - convex.p2p_kw)
        highest = np.clip(cap - (convex.load_kw - convex.pv_kw + other), power, np.maximum(most_charge, power))
        lowest = np.clip(floor_kw - self.most_load_kw - other, -most_discharge, highest)
        least, planned, most = (hours * _inflow(unit, kw) for kw in (lowest, power, highest))
        room = np.full(self.terms.slots, unit.ceiling_kwh)
        need = np.full(self.terms.slots, unit.floor_kwh)
        need[-1] = max(unit.floor_kwh, unit.soc_end * unit.capacity_kwh)
        for slot in range(self.terms.slots - 1, 0, -1):
            room[slot - 1] = min(unit.ceiling_kwh, room[slot] - least[slot])
            need[slot - 1] = max(unit.floor_kwh, need[slot] - most[slot])
        levels = [unit.soc_start * unit.capacity_kwh]
        for slot in range(self.terms.slots):
            soc = levels[-1]
            wanted = max(min(soc + planned[slot], room[slot]), soc + least[slot], need[slot])
            levels.append(min(wanted, soc + most[slot], unit.ceiling_kwh))
        self.power_kw[row] = _power(unit, np.diff(levels) / hours)

    def _protect_fuse(self) -> None:
        """Discharges less, and charges less once full. No state of charge falls, so this always succeeds."""
        hours = self.terms.slot_hours
        soc = {row: unit.soc_start * unit.capacity_kwh for row, unit in self.units.items()}
        for slot, power in enumerate(self.power_kw.T):
            for row, unit in self.units.items():
                power[row] = min(power[row], max(unit.ceiling_kwh - soc[row], 0.0) / hours / unit.charge_efficiency)
            for row, unit in self.units.items():
                excess = -self.home.connection.export_kw - self.most_load_kw[slot] - power.sum()
                power[row] += max(min(excess, -power[row]), 0.0)
                soc[row] += hours * float(_inflow(unit, power[row]))


def _inflow(unit: Storage, power_kw: Floats) -> Floats:
    return inflow_kw(unit, np.maximum(power_kw, 0.0), np.maximum(-power_kw, 0.0))


def _power(unit: Storage, inflow: Floats) -> Floats:
    return np.where(inflow > 0, inflow / unit.charge_efficiency, inflow * unit.discharge_efficiency)
