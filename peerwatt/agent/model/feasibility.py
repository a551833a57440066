"""Whether a home can meet its own constraints without trading, by how much it misses, and how near it can come."""

import math
from dataclasses import dataclass, replace

import numpy as np

from peerwatt.agent.model.home import Home
from peerwatt.agent.model.problem import HomeProblem, compile_home
from peerwatt.agent.model.reservoir import Reservoir
from peerwatt.agent.model.simple_schedule import TOLERANCE, simple_schedule_fits
from peerwatt.agent.model.terms import Terms
from peerwatt.arrays import Floats

PROGRAMME_TOLERANCE = 1e-6
MARGIN = 1e-4  # so that rounding, here or in a solver, cannot make the nearest home impossible


@dataclass(frozen=True)
class Notice:
    """Something that a home's owner should know about a plan."""

    device: str  # its name, or "" for the home as a whole
    text: str


def shortfalls(home: Home, terms: Terms) -> list[str]:
    """One sentence for each constraint that cannot hold; none for a possible home."""
    return [f"home {home.id}: {notice.text}" for notice in within_reach(home, terms)[1]]


def within_reach(home: Home, terms: Terms) -> tuple[Home, list[Notice]]:
    """The nearest home that is possible, and what had to give.

    Export limits never bind a home alone, since PV can be curtailed. So each device is checked by itself, and then
    all of them against the supply that they share.
    """
    notices: list[Notice] = []
    home = _with_reachable_total(_with_reachable_floors(home, terms, notices), terms, notices)
    problem = compile_home(home, terms)
    # Imports under earlier contracts bypass [grid]. Exports owed may overshoot it, which a plan reports.
    limit_kw = np.minimum(problem.import_kw, problem.grid_import_kw + np.maximum(-problem.committed_kw, 0.0))
    if not simple_schedule_fits(problem, limit_kw):
        home = _rationed(home, terms, problem, limit_kw, notices)
    return home, notices


def tariff_warnings(home: Home, terms: Terms) -> list[str]:
    inverted = np.flatnonzero((home.sell > home.buy)[: terms.slots])
    if not inverted.size:
        return []
    first = inverted[0]
    return [
        f"home {home.id}: the feed-in price is above the import price in {inverted.size} of {terms.slots} slots, first"
        f" at {terms.slot_stamps()[first]} (sell {home.sell[first]:g}, buy {home.buy[first]:g}). It plans those slots"
        " with one cautious price and is billed at the true ones, so it may miss some gains."
        " If this is a mistake, check that buy and sell are not swapped."
    ]


def _with_reachable_floors(home: Home, terms: Terms, notices: list[Notice]) -> Home:
    for device, unit in zip(home.devices, home.reservoirs(terms), strict=True):
        missing = unit.floor_kwh - unit.fullest_kwh()
        if missing[worst := int(missing.argmax())] > TOLERANCE:
            miss = device.miss(home.horizon(terms), worst, missing[worst] / unit.kwh_per_level)
            notices.append(Notice(device.name, miss + device.reason(unit, worst)))
            home = _conceding(home, unit, missing)
    return home


def _with_reachable_total(home: Home, terms: Terms, notices: list[Notice]) -> Home:
    if (load := home.flexible) is None:
        return home
    missing = terms.slot_hours * (load.min_total_factor - load.max_factor) * float(home.load_kw[: terms.slots].sum())
    if missing <= TOLERANCE:
        return home
    text = (
        f"the load falls {missing:.4g} kWh short of [load] min_total_factor = {load.min_total_factor:g}"
        f" even at max_factor = {load.max_factor:g}. Lower min_total_factor or raise max_factor."
    )
    notices.append(Notice("", text))
    return replace(home, flexible=replace(load, min_total_factor=load.max_factor))


def _rationed(home: Home, terms: Terms, problem: HomeProblem, limit_kw: Floats, notices: list[Notice]) -> Home:
    # SciPy's optimiser is large, and few homes come this far.
    from peerwatt.agent.model.rationing import Rationing

    rationing = Rationing(problem, limit_kw, [device.priority for device in home.devices])
    unserved_kw, missing_kwh, missing_total = rationing.least_shortfalls()
    if max(unserved_kw.max(), missing_total, *map(np.max, missing_kwh)) <= PROGRAMME_TOLERANCE:
        return home
    limit, cure = _blame(home, problem, limit_kw, rationing.least_raise_kw())
    because = f", because the supply under {limit} does not cover all that the home needs. {cure}"
    horizon = home.horizon(terms)
    if (short := np.flatnonzero(unserved_kw > PROGRAMME_TOLERANCE)).size:
        worst = int(unserved_kw.argmax())
        others = f" ({terms.slot_hours * unserved_kw.sum():.4g} kWh in {short.size} slots)" if short.size > 1 else ""
        text = (
            f"the load of {problem.least_load_kw[worst]:.4g} kW at {horizon.stamp(worst)} is {unserved_kw[worst]:.4g}"
            f" kW more than {limit}, PV and storage can supply{others}. {cure} check the load and its unit."
        )
        notices.append(Notice("", text))
        import_kw = np.maximum(problem.import_kw, limit_kw + _with_margin(unserved_kw))
        home = replace(home, connection=replace(home.connection, import_kw=import_kw))
    for device, unit, missing in zip(home.devices, home.reservoirs(terms), missing_kwh, strict=True):
        if missing[worst := int(missing.argmax())] > PROGRAMME_TOLERANCE:
            miss = device.miss(horizon, worst, missing[worst] / unit.kwh_per_level)
            if all(notice.device != device.name for notice in notices):
                notices.append(Notice(device.name, f"{miss}{because} lower {device.target_key or 'the target'}."))
            home = _conceding(home, unit, _with_margin(missing))
    if home.flexible and missing_total > PROGRAMME_TOLERANCE:
        miss = f"the load falls {missing_total:.4g} kWh short of [load] min_total_factor"
        notices.append(Notice("", f"{miss}{because} lower min_total_factor."))
        share = (missing_total + MARGIN) / (terms.slot_hours * float(home.load_kw[: terms.slots].sum()))
        home = replace(home, flexible=replace(home.flexible, min_total_factor=home.flexible.min_total_factor - share))
    return home


def _blame(home: Home, problem: HomeProblem, limit_kw: Floats, raise_kw: float | None) -> tuple[str, str]:
    """The limits that bind, and the first half of a cure."""
    if raise_kw is None:
        rules = {
            f"[inverter] ac_kw = {home.inverter_kw:g}": math.isfinite(home.inverter_kw),
            'charge_from = "pv"': any(unit.pv_only for unit in problem.reservoirs),
            "min_charge_kw": any(unit.min_charge_kw for unit in problem.reservoirs),
        }
        return " and ".join(rule for rule, holds in rules.items() if holds) or "its limits", "Ease that, or"
    needed_kw = math.ceil(1000 * (float(limit_kw.min()) + raise_kw) - 1e-3) / 1000
    tables = (("connection", problem.import_kw), ("grid", problem.grid_import_kw))
    binding = {table: kw for table, kw in tables if kw.min() < needed_kw}
    if any(kw.min() < kw.max() for kw in binding.values()):
        limit = " and ".join(f"[{table}] import_kw" for table in binding)
        return limit, f"Raise import_kw by {math.ceil(1000 * raise_kw - 1e-3) / 1000:g} throughout, or"
    limit = " and ".join(f"[{table}] import_kw = {kw[0]:g}" for table, kw in binding.items())
    return limit, f"Raise import_kw to {needed_kw:g}, or"


def _with_margin(shortfall: Floats) -> Floats:
    return np.where(shortfall > TOLERANCE, shortfall + MARGIN, 0.0)


def _conceding(home: Home, unit: Reservoir, missing_kwh: Floats) -> Home:
    floor_kwh, charge_kw, runs = unit.floor_kwh - missing_kwh.clip(0), unit.charge_kw.copy(), []
    for run in unit.runs:
        window = slice(run.starts[0], run.starts[-1] + run.power_kw.size)
        if missing_kwh[window].max() > 2 * MARGIN:  # a run takes place whole or not at all
            charge_kw[window] = floor_kwh[window] = 0.0
        else:
            runs.append(run)
    unit = replace(unit, floor_kwh=floor_kwh, charge_kw=charge_kw, runs=tuple(runs))
    return replace(home, conceded=(*(other for other in home.conceded if other.name != unit.name), unit))
