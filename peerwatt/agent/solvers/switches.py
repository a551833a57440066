"""The devices' discrete choices: a charger's minimum power, an appliance's start, a battery that must not export.

Each is fixed by narrowing bounds. Rounding them one by one can leave no schedule under a fuse, so where the relaxed
schedule breaks a rule they are rounded together, by a mixed-integer programme.
"""

from dataclasses import replace

import numpy as np

from peerwatt.agent.model.overlap import flows_of
from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.problem import HomeProblem
from peerwatt.agent.model.reservoir import Reservoir
from peerwatt.arrays import Floats

OFF_KW = 1e-5


def has_switches(problem: HomeProblem) -> bool:
    return any(unit.min_charge_kw or unit.runs or unit.home_only for unit in problem.reservoirs)


def rounded(problem: HomeProblem, relaxed: Schedule, price_scale: float) -> tuple[HomeProblem, Schedule]:
    """The problem with every switch set to suit this schedule's trades, and a schedule that keeps them.

    If no setting fits, the switches stay relaxed.
    """
    if not has_switches(problem):
        return problem, relaxed
    if narrowed := _set_as_in(problem, relaxed):
        return narrowed, relaxed
    # SciPy's optimiser is large, and few homes come this far.
    from peerwatt.agent.solvers.integer import best_schedule

    schedule = best_schedule(replace(problem, committed_kw=relaxed.p2p_kw), price_scale)
    if schedule and (narrowed := _set_as_in(problem, schedule)):
        return narrowed, schedule
    return problem, relaxed


def _set_as_in(problem: HomeProblem, schedule: Schedule) -> HomeProblem | None:
    """The switches as this schedule has them, or None if it breaks a rule."""
    units, export_kw = [], problem.export_kw
    exports = schedule.grid_kw - schedule.p2p_kw < -OFF_KW
    for unit, (charge, discharge) in zip(problem.reservoirs, flows_of(problem, schedule), strict=True):
        least, most, most_out = unit.least_charge_kw, unit.charge_kw, unit.discharge_kw
        if unit.min_charge_kw:
            on = charge > OFF_KW
            least, most, most_out = np.maximum(least, on * unit.min_charge_kw), most * on, most_out * ~on
        if unit.runs:
            least = most = _nearest_runs(unit, charge)
        if unit.home_only:
            gives = (most_out > 0) & ~exports & ((discharge > OFF_KW) | (problem.pv_kw <= problem.least_load_kw))
            most_out, export_kw = most_out * gives, np.where(gives, 0.0, export_kw)
        if max((least - charge).max(), (charge - most).max(), (discharge - most_out).max()) > OFF_KW:
            return None
        unit = replace(unit, least_charge_kw=np.minimum(least, most), charge_kw=most, discharge_kw=most_out)
        units.append(replace(unit, min_charge_kw=0.0, runs=(), home_only=False))
    return replace(problem, reservoirs=tuple(units), export_kw=export_kw)


def _nearest_runs(unit: Reservoir, charge_kw: Floats) -> Floats:
    profile = np.zeros(charge_kw.size)
    for run in unit.runs:
        length = run.power_kw.size
        start = min(run.starts, key=lambda start: np.abs(charge_kw[start : start + length] - run.power_kw).sum())
        profile[start : start + length] += run.power_kw
    return profile
