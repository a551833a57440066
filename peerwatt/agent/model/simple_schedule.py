"""A quick proof that most homes are possible: one device after another takes what it needs as late as it can."""

from dataclasses import replace

import numpy as np

from peerwatt.agent.model.problem import HomeProblem
from peerwatt.agent.model.reservoir import Reservoir
from peerwatt.arrays import Floats

TOLERANCE = 1e-9
_ORDER = ("load", "ev", "battery")  # the last can cover what the supply cannot


def simple_schedule_fits(problem: HomeProblem, import_limit_kw: Floats) -> bool:
    """For a home whose devices can each keep their floors. False proves nothing."""
    units, pv_kw = problem.reservoirs, np.minimum(problem.pv_kw, problem.inverter_kw)
    supply_kw = import_limit_kw + pv_kw
    is_shared = np.isfinite(problem.inverter_kw) or sum(unit.pv_only for unit in units) > 1
    has_plenty = (problem.most_load_kw + sum(unit.charge_kw for unit in units) <= supply_kw).all()
    if has_plenty and not is_shared and not any(unit.min_charge_kw for unit in units):
        return True
    extra = problem.least_total_load - float(problem.least_load_kw.sum())
    spare = np.clip(supply_kw - problem.least_load_kw, 0.0, problem.most_load_kw - problem.least_load_kw)
    if extra > spare.sum() + TOLERANCE:
        return False
    headroom = supply_kw - problem.least_load_kw - spare * (extra / spare.sum() if extra > TOLERANCE else 0.0)
    inverted_kw, spare_pv_kw = pv_kw.copy(), pv_kw.copy()
    for unit in sorted(units, key=lambda unit: (not unit.runs, _ORDER.index(unit.column))):
        most_kw, lacking_kw = headroom.clip(0), (-headroom).clip(0, unit.discharge_kw)
        if unit.column == "battery":
            most_kw = np.minimum(most_kw, problem.inverter_kw + inverted_kw)
            lacking_kw = np.minimum(lacking_kw, problem.inverter_kw - inverted_kw)
        most_kw = np.minimum(np.minimum(most_kw, spare_pv_kw) if unit.pv_only else most_kw, unit.charge_kw)
        charge_kw = _earliest_runs(unit, most_kw) if unit.runs else _latest_charging(unit, most_kw, lacking_kw)
        stored = unit.stored_kwh(charge_kw, lacking_kw)
        if (stored < unit.floor_kwh - TOLERANCE).any() or (stored > unit.ceiling_kwh + TOLERANCE).any():
            return False
        headroom += lacking_kw - charge_kw
        inverted_kw += (lacking_kw - charge_kw) * (unit.column == "battery")
        spare_pv_kw -= charge_kw * unit.pv_only
    return bool(headroom.min() >= -TOLERANCE)


def _earliest_runs(unit: Reservoir, most_kw: Floats) -> Floats:
    charge_kw = np.zeros(most_kw.size)
    for run in unit.runs:
        blocks = (slice(start, start + run.power_kw.size) for start in run.starts)
        if block := next((block for block in blocks if (run.power_kw <= most_kw[block] + TOLERANCE).all()), None):
            charge_kw[block] = run.power_kw
    return charge_kw


def _latest_charging(unit: Reservoir, most_kw: Floats, discharge_kw: Floats) -> Floats:
    draws = unit.draw_kwh + unit.slot_hours * discharge_kw / unit.discharge_efficiency
    most_kw = np.where(most_kw < unit.min_charge_kw, 0.0, most_kw)
    needed = replace(unit, charge_kw=most_kw, draw_kwh=draws).needed_kwh()
    columns = (unit.retention, draws, unit.slot_hours * unit.charge_efficiency, unit.least_charge_kw, most_kw, needed)
    stored, charges = unit.start_kwh, []
    for kept, draw, gain, least, most, goal in zip(*(column.tolist() for column in columns), strict=True):
        stored = kept * stored - draw
        wanted = (goal - stored) / gain
        charges.append(max(least, min(max(wanted, unit.min_charge_kw), most) if wanted > TOLERANCE / 1000 else 0.0))
        stored += gain * charges[-1]
    return np.array(charges)
