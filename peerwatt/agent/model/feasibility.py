"""Whether a home can meet its own constraints without trading, and by how much it misses if not."""

import math

import numpy as np

from peerwatt.agent.model.devices import load_range, power_range, required_load
from peerwatt.agent.model.home import Home, Storage
from peerwatt.agent.model.terms import Terms
from peerwatt.arrays import Floats

TOLERANCE = 1e-9
DEVICE_NAMES = {"battery": "the battery", "ev": "the car"}


def shortfalls(home: Home, terms: Terms) -> list[str]:
    """One sentence for each constraint that cannot hold; none for a possible home.

    Export limits never bind a home alone, since PV can be curtailed. Without an import limit the devices are
    independent, so each is checked by itself, and then all of them against the supply that they share.
    """
    units = {table: unit for table, unit in (("battery", home.battery), ("ev", home.ev)) if unit}
    problems = {table: _device_shortfall(table, unit, terms) for table, unit in units.items()}
    problems["load"] = _total_shortfall(home, terms)
    found = [problem for problem in problems.values() if problem]
    supply_kw = _import_limit_kw(home) + home.pv_kw
    if math.isfinite(supply_kw[0]) and not _simple_schedule_fits(home, terms, supply_kw):
        found += _supply_shortfalls(home, terms, frozenset(table for table in problems if problems[table]))
    return [f"home {home.id}: {problem}" for problem in found]


def tariff_warnings(home: Home, terms: Terms) -> list[str]:
    inverted = np.flatnonzero(home.sell > home.buy)
    if not inverted.size:
        return []
    first = inverted[0]
    return [
        f"home {home.id}: the feed-in price is above the import price in {inverted.size} of {terms.slots} slots, first"
        f" at {terms.slot_stamps()[first]} (sell {home.sell[first]:g}, buy {home.buy[first]:g}). It plans those slots"
        " with one cautious price and is billed at the true ones, so it may miss some gains."
        " If this is a mistake, check that buy and sell are not swapped."
    ]


def _device_shortfall(table: str, unit: Storage, terms: Terms) -> str | None:
    target = unit.soc_end * unit.capacity_kwh
    most_charge = power_range(unit, terms.slots)[0]
    reach = unit.soc_start * unit.capacity_kwh + terms.slot_hours * unit.charge_efficiency * float(most_charge.sum())
    missing = target - min(reach, unit.ceiling_kwh)
    if missing <= TOLERANCE:
        return None
    opening = f"{DEVICE_NAMES[table]} falls {missing:.4g} kWh short of [{table}] soc_end = {unit.soc_end:g}"
    if unit.ceiling_kwh <= reach:
        return f"{opening}, which is above soc_max = {unit.soc_max:g}. Lower soc_end or raise soc_max."
    hours = terms.slot_hours * (terms.slots if unit.plugged_slots is None else np.count_nonzero(most_charge))
    stay = ", or widen arrive and depart" if table == "ev" else ""
    return (
        f"{opening}: {hours:g} h of this market at charge_kw = {unit.charge_kw:g} bring it to {reach:.4g} of"
        f" {target:.4g} kWh. Lower soc_end or raise charge_kw{stay}."
    )


def _total_shortfall(home: Home, terms: Terms) -> str | None:
    missing = terms.slot_hours * (required_load(home) - float(load_range(home)[1].sum()))
    if home.flexible is None or missing <= TOLERANCE:
        return None
    return (
        f"the load falls {missing:.4g} kWh short of [load] min_total_factor = {home.flexible.min_total_factor:g}"
        f" even at max_factor = {home.flexible.max_factor:g}. Lower min_total_factor or raise max_factor."
    )


def _grid_limit_kw(home: Home) -> Floats:
    """Imports under earlier contracts bypass [grid]. Exports owed may overshoot it, which a plan reports."""
    committed = np.zeros(home.load_kw.size) if home.committed_kw is None else home.committed_kw
    return home.grid.import_kw + np.maximum(-committed, 0.0)


def _import_limit_kw(home: Home) -> Floats:
    return np.minimum(home.connection.import_kw, _grid_limit_kw(home))


def _simple_schedule_fits(home: Home, terms: Terms, supply_kw: Floats) -> bool:
    """Proves most homes possible at once: storage charges as early as it can and covers what the supply cannot."""
    lowest, highest = load_range(home)
    extra = required_load(home) - float(lowest.sum())
    spare = np.clip(supply_kw - lowest, 0.0, highest - lowest)
    if extra > spare.sum() + TOLERANCE:
        return False
    headroom = (supply_kw - lowest - spare * (extra / spare.sum() if extra > TOLERANCE else 0.0)).tolist()
    for unit in (home.ev, home.battery):
        if unit is None:
            continue
        soc, target = unit.soc_start * unit.capacity_kwh, unit.soc_end * unit.capacity_kwh
        goal = unit.ceiling_kwh if unit.discharge_kw and min(headroom) < 0 else min(target, unit.ceiling_kwh)
        gain, drain = terms.slot_hours * unit.charge_efficiency, terms.slot_hours / unit.discharge_efficiency
        most_charge, most_discharge = (most.tolist() for most in power_range(unit, terms.slots))
        for slot, free in enumerate(headroom):
            charge = max(min(free, most_charge[slot], (goal - soc) / gain), 0.0)
            discharge = max(min(-free, most_discharge[slot], (soc - unit.floor_kwh) / drain), 0.0)
            soc += gain * charge - drain * discharge
            headroom[slot] += discharge - charge
        if soc < target - TOLERANCE:
            return False
    return bool(min(headroom) >= -TOLERANCE)


def _supply_shortfalls(home: Home, terms: Terms, excused: frozenset[str]) -> list[str]:
    # SciPy's optimiser is large, and few homes come this far.
    from peerwatt.agent.model.rationing import Rationing

    rationing = Rationing(home, terms, _import_limit_kw(home), excused)
    unserved_kw, missing_kwh = rationing.least_shortfalls()
    if unserved_kw.max() <= TOLERANCE and max(missing_kwh.values()) <= TOLERANCE:
        return []
    raise_kw = rationing.least_raise_kw()
    needed_kw = math.ceil(1000 * (float(_import_limit_kw(home).min()) + raise_kw) - 1e-6) / 1000
    tables = (("connection", home.connection.import_kw), ("grid", home.grid.import_kw))
    limit = " and ".join(f"[{table}] import_kw = {kw:g}" for table, kw in tables if kw < needed_kw)
    cure = f"Raise import_kw to {needed_kw:g}, or"
    problems = []
    if (short := np.flatnonzero(unserved_kw > TOLERANCE)).size:
        worst = int(unserved_kw.argmax())
        others = f" ({terms.slot_hours * unserved_kw.sum():.4g} kWh in {short.size} slots)" if short.size > 1 else ""
        problems.append(
            f"the load of {load_range(home)[0][worst]:.4g} kW at {terms.slot_stamps()[worst]} is"
            f" {unserved_kw[worst]:.4g} kW more than {limit}, PV and storage can supply{others}."
            f" {cure} check the load and its unit."
        )
    for table, missing in missing_kwh.items():
        if missing > TOLERANCE:
            who, key = ("the load", "min_total_factor") if table == "load" else (DEVICE_NAMES[table], "soc_end")
            problems.append(
                f"{who} falls {missing:.4g} kWh short of [{table}] {key}, because the supply under {limit} does not"
                f" cover all that the home needs. {cure} lower {key}."
            )
    return problems
