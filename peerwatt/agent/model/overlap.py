"""No device can charge and discharge at once, but the convex model may, to burn energy in the losses."""

from dataclasses import replace

import numpy as np

from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.problem import HomeProblem
from peerwatt.agent.model.reservoir import Reservoir
from peerwatt.arrays import Floats

BURNT_KW = 1e-7  # less than this is rounding


def flows_of(problem: HomeProblem, schedule: Schedule) -> list[tuple[Floats, Floats]]:
    """Each reservoir's charge and discharge."""
    courses = (schedule.devices[unit.name] for unit in problem.reservoirs)
    return [(course.charge_kw, course.discharge_kw) for course in courses]


def one_way(problem: HomeProblem, schedule: Schedule) -> HomeProblem | None:
    """Where a reservoir burns energy, it keeps only the direction of its larger flow. None if nothing is burnt.

    That leaves a schedule: the net flows give the same meter readings and no lower levels, and what no longer fits
    into a reservoir need not be imported, generated or discharged elsewhere.
    """
    units = list(problem.reservoirs)
    for index, (unit, (charge, discharge)) in enumerate(zip(units, flows_of(problem, schedule), strict=True)):
        if (burns := charge - discharge - _net_kw(unit, charge, discharge) > BURNT_KW).any():
            charges = charge > discharge
            units[index] = replace(
                unit,
                charge_kw=np.where(burns & ~charges, unit.least_charge_kw, unit.charge_kw),
                discharge_kw=np.where(burns & charges, 0.0, unit.discharge_kw),
            )
    return None if tuple(units) == problem.reservoirs else replace(problem, reservoirs=tuple(units))


def netted(problem: HomeProblem, schedule: Schedule) -> Schedule:
    """Each reservoir's two flows become the one that gives the same level."""
    flows = flows_of(problem, schedule)
    if not any((charge * discharge).any() for charge, discharge in flows):
        return schedule
    powers = [_net_kw(unit, *pair) for unit, pair in zip(problem.reservoirs, flows, strict=True)]
    flows = [(np.maximum(power, 0.0), np.maximum(-power, 0.0)) for power in powers]
    return problem.schedule(schedule.base_load_kw, schedule.pv_kw, flows, schedule.p2p_kw)


def inflow_kw(unit: Reservoir, power_kw: Floats) -> Floats:
    """How fast a signed power, positive when it charges, fills the reservoir."""
    return np.where(power_kw > 0, power_kw * unit.charge_efficiency, power_kw / unit.discharge_efficiency)


def power_kw(unit: Reservoir, inflow: Floats) -> Floats:
    """Undoes `inflow_kw`."""
    return np.divide(inflow, unit.charge_efficiency, out=inflow * unit.discharge_efficiency, where=inflow > 0)


def _net_kw(unit: Reservoir, charge: Floats, discharge: Floats) -> Floats:
    level_with = power_kw(unit, unit.charge_efficiency * charge - discharge / unit.discharge_efficiency)
    return np.where(charge * discharge > 0, level_with, charge - discharge)
