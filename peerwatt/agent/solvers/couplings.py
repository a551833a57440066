"""The limits that tie some reservoirs to the PV, in one form for every solver."""

from math import inf
from typing import NamedTuple

from peerwatt.agent.model.problem import HomeProblem


class Coupling(NamedTuple):
    """In each slot, PV used + the listed reservoirs' discharges − their charges lies between these limits."""

    least_kw: float
    most_kw: float
    charges: list[int]
    discharges: list[int]


def couplings(problem: HomeProblem) -> list[Coupling]:
    """Those that can bind."""
    found, units = [], problem.reservoirs
    if solar := [index for index, unit in enumerate(units) if unit.pv_only]:
        found.append(Coupling(0.0, inf, solar, []))
    if problem.inverter_kw < inf:
        batteries = [index for index, unit in enumerate(units) if unit.column == "battery"]
        most_out_kw = sum((units[index].discharge_kw for index in batteries), problem.pv_kw).max()
        most_in_kw = sum(units[index].charge_kw.max() for index in batteries)
        if max(most_out_kw, most_in_kw) > problem.inverter_kw:
            found.append(Coupling(-problem.inverter_kw, problem.inverter_kw, batteries, batteries))
    return found
