"""What a home's devices allow, and the schedule that follows from their powers."""

from collections.abc import Sequence

import numpy as np

from peerwatt.agent.model.home import Home, Storage
from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.terms import Terms
from peerwatt.arrays import Floats


def load_range(home: Home) -> tuple[Floats, Floats]:
    if home.flexible is None:
        return home.load_kw, home.load_kw
    return home.flexible.min_factor * home.load_kw, home.flexible.max_factor * home.load_kw


def required_load(home: Home) -> float:
    """The least sum of the load over the slots, in kW."""
    return (home.flexible.min_total_factor if home.flexible else 1.0) * float(home.load_kw.sum())


def load_curvature(home: Home) -> Floats:
    """A flexible load is worth value·load − curvature·load² per hour."""
    highest = load_range(home)[1]
    curvature: Floats = np.divide(home.value, 2 * highest, out=np.zeros(highest.size), where=highest > 0)
    return curvature


def power_range(unit: Storage, slots: int) -> tuple[Floats, Floats]:
    """The most that a device can charge and discharge in each slot."""
    plugged = np.ones(slots)
    if unit.plugged_slots is not None:
        plugged[: max(unit.plugged_slots.start, 0)] = plugged[max(unit.plugged_slots.stop, 0) :] = 0.0
    return unit.charge_kw * plugged, unit.discharge_kw * plugged


def inflow_kw(unit: Storage, charge_kw: Floats, discharge_kw: Floats) -> Floats:
    """The rate at which the stored energy grows."""
    return unit.charge_efficiency * charge_kw - discharge_kw / unit.discharge_efficiency


def build_schedule(
    home: Home, terms: Terms, load_kw: Floats, pv_kw: Floats, storage_kw: Sequence[Floats], p2p_kw: Floats
) -> Schedule:
    """`storage_kw` holds the battery's charge and discharge, then the car's."""
    charge, discharge, ev_charge, ev_discharge = storage_kw
    soc = _soc_kwh(home.battery, terms, charge, discharge)
    ev_soc = _soc_kwh(home.ev, terms, ev_charge, ev_discharge)
    grid = load_kw - pv_kw + charge - discharge + ev_charge - ev_discharge + p2p_kw
    return Schedule(load_kw, pv_kw, charge, discharge, soc, ev_charge, ev_discharge, ev_soc, grid, p2p_kw)


def _soc_kwh(unit: Storage | None, terms: Terms, charge_kw: Floats, discharge_kw: Floats) -> Floats:
    if unit is None:
        return np.zeros(terms.slots)
    return unit.soc_start * unit.capacity_kwh + terms.slot_hours * np.cumsum(inflow_kw(unit, charge_kw, discharge_kw))
