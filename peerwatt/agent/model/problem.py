"""A home as the solvers see it: a load, PV and reservoirs behind one meter, whatever its devices are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from peerwatt.agent.model.home import Home
from peerwatt.agent.model.plan import Course, Schedule
from peerwatt.agent.model.reservoir import Reservoir
from peerwatt.agent.model.terms import Terms
from peerwatt.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class HomeProblem:
    """Arrays cover the market's slots and then the look-ahead, in which nothing is traded."""

    slot_hours: float
    market_slots: int
    least_load_kw: Floats
    most_load_kw: Floats
    least_total_load: float  # of the load summed over all slots, in kW; -inf for a fixed load
    value: Floats  # the load is worth value·load − curvature·load² per hour; zeros for a fixed load
    curvature: Floats
    pv_kw: Floats
    buy: Floats
    sell: Floats
    shared_charge: Floats  # on each kWh bought from a peer; zeros unless the market has [sharing]
    committed_kw: Floats
    tradable: Mask  # False in the look-ahead, and where a price is only an estimate
    reservoirs: tuple[Reservoir, ...]
    import_kw: Floats  # at the meter; inf where there is no limit
    export_kw: Floats
    grid_import_kw: Floats  # with the supplier
    grid_export_kw: Floats
    inverter_kw: float  # limits pv + discharge − charge of the batteries, either way
    peak_price: float  # money per kW, not per hour, by which the highest metered import exceeds peak_kw
    peak_kw: float

    @property
    def slots(self) -> int:
        return self.pv_kw.size

    def schedule(
        self, load_kw: Floats, pv_kw: Floats, flows_kw: Sequence[tuple[Floats, Floats]], p2p_kw: Floats
    ) -> Schedule:
        """`flows_kw` holds each reservoir's charge and discharge. `p2p_kw` includes what was committed."""
        columns = {column: np.zeros((3, self.slots)) for column in ("battery", "ev", "load")}
        courses = {}
        for unit, (charge, discharge) in zip(self.reservoirs, flows_kw, strict=True):
            stored = unit.stored_kwh(charge, discharge)
            columns[unit.column] += charge, discharge, stored
            courses[unit.name] = Course(charge, discharge, unit.level(stored), unit.column)
        battery, car, other = columns.values()
        load_kw = load_kw + other[0] - other[1]
        grid_kw = load_kw - pv_kw + battery[0] - battery[1] + car[0] - car[1] + p2p_kw
        return Schedule(
            load_kw, pv_kw, battery[0], battery[1], battery[2], car[0], car[1], car[2], grid_kw, p2p_kw, courses
        )


def compile_home(home: Home, terms: Terms) -> HomeProblem:
    if home.narrowed is not None:
        return home.narrowed
    slots = home.load_kw.size
    least, most, total = home.load_kw, home.load_kw, -math.inf
    value, curvature = np.zeros(slots), np.zeros(slots)
    if home.flexible:
        least, most = home.flexible.min_factor * home.load_kw, home.flexible.max_factor * home.load_kw
        value = home.value
        np.divide(value, 2 * most, out=curvature, where=most > 0)
        # Load that could move into the look-ahead would be put off for ever.
        ahead = slice(terms.slots, None)
        least[ahead] = most[ahead] = home.load_kw[ahead].clip(least[ahead], most[ahead])
        total = home.flexible.min_total_factor * float(home.load_kw[: terms.slots].sum()) + float(least[ahead].sum())
    reservoirs, export_kw = _without_needless_choices(
        home.reservoirs(terms), least - home.pv_kw, most - home.pv_kw, np.full(slots, home.connection.export_kw, float)
    )
    return HomeProblem(
        terms.slot_hours,
        terms.slots,
        least,
        most,
        total,
        value,
        curvature,
        home.pv_kw,
        home.buy,
        home.sell,
        padded(home.shared_charge if terms.sharing else None, slots),
        padded(home.committed_kw, slots),
        np.arange(slots) < min(terms.slots, slots if home.estimated_from is None else home.estimated_from),
        reservoirs,
        np.full(slots, home.connection.import_kw, float),
        export_kw,
        np.full(slots, home.grid.import_kw, float),
        np.full(slots, home.grid.export_kw, float),
        home.inverter_kw,
        home.peak_price,
        home.peak_kw,
    )


def padded(values: Floats | None, slots: int) -> Floats:
    """With zeros for the look-ahead."""
    whole = np.zeros(slots)
    if values is not None:
        whole[: values.size] = values
    return whole


def _without_needless_choices(
    units: tuple[Reservoir, ...], least_net_kw: Floats, most_net_kw: Floats, export_kw: Floats
) -> tuple[tuple[Reservoir, ...], Floats]:
    """A `home_only` reservoir leaves a choice only where others could export and yet the home could need it."""
    if not any(unit.home_only for unit in units):
        return units, export_kw
    others_export = least_net_kw < sum(unit.discharge_kw for unit in units if not unit.home_only)
    settled = []
    for unit in units:
        if unit.home_only:
            needed = most_net_kw + sum(other.charge_kw for other in units if other is not unit) > 0
            choice = bool((needed & others_export).any())
            unit = replace(unit, discharge_kw=unit.discharge_kw * needed, home_only=choice)
        settled.append(unit)
    return tuple(settled), np.where(others_export, export_kw, 0.0)
