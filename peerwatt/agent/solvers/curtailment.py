"""Storing free energy before curtailing it. That costs nothing in the plan, and pays when a forecast is wrong."""

import numpy as np

from peerwatt.agent.model.costs import ROUNDING_KW
from peerwatt.agent.model.overlap import flows_of, inflow_kw, power_kw
from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.problem import HomeProblem
from peerwatt.agent.model.reservoir import Reservoir
from peerwatt.agent.solvers.couplings import couplings
from peerwatt.arrays import Floats


def store_free_energy(problem: HomeProblem, schedule: Schedule) -> Schedule:
    """Fills batteries and cars from curtailed PV as early as they can be. The meter sees no change."""
    if (problem.pv_kw - schedule.pv_kw).max() <= ROUNDING_KW:
        return schedule
    pv, flows = schedule.pv_kw, flows_of(problem, schedule)
    for index, unit in enumerate(problem.reservoirs):
        if unit.column == "load" or (unit.wear_cost and not np.isin(unit.retention, (0.0, 1.0)).all()):
            continue
        charge, discharge = flows[index]
        power = charge - discharge
        more_kw = np.minimum(problem.pv_kw - pv, unit.charge_kw - power)
        less_kw = np.minimum(pv, charge - unit.least_charge_kw)
        for coupling in couplings(problem):
            if index not in coupling.charges:
                flow = pv + sum(flows[member][1] for member in coupling.discharges)
                flow = flow - sum(flows[member][0] for member in coupling.charges)
                more_kw = np.minimum(more_kw, coupling.most_kw - flow)
                less_kw = np.minimum(less_kw, flow - coupling.least_kw)
        filled = _fullest(unit, power, power - np.maximum(less_kw, 0.0), power + np.maximum(more_kw, 0.0))
        pv = (pv + filled - power).clip(0.0, problem.pv_kw)
        flows[index] = np.maximum(filled, 0.0), np.maximum(-filled, 0.0)
    return problem.schedule(schedule.base_load_kw, pv, flows, schedule.p2p_kw)


def _fullest(unit: Reservoir, planned_kw: Floats, least_kw: Floats, most_kw: Floats) -> Floats:
    """The power within these bounds that keeps the level highest. Energy is counted above the planned level."""
    planned = inflow_kw(unit, planned_kw)
    fall, rise = (unit.slot_hours * np.abs(inflow_kw(unit, bound) - planned) for bound in (least_kw, most_kw))
    room = np.maximum(unit.ceiling_kwh - unit.stored_kwh(np.maximum(planned_kw, 0), np.maximum(-planned_kw, 0)), 0.0)
    if unit.wear_cost:  # energy that is never used would not be free, so charging only comes earlier
        room[np.append(unit.retention[1:], 0.0) == 0] = 0.0
    for slot in range(room.size - 1, 0, -1):
        if unit.retention[slot]:
            room[slot - 1] = min(room[slot - 1], (room[slot] + fall[slot]) / unit.retention[slot])
    extra, added = 0.0, np.zeros(room.size)
    for slot in range(room.size):
        extra *= unit.retention[slot]
        added[slot] = min(rise[slot], room[slot] - extra)
        extra += added[slot]
    return np.where(added != 0, power_kw(unit, planned + added / unit.slot_hours).clip(least_kw, most_kw), planned_kw)
