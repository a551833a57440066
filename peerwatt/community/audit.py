"""Checking one home's results against its rules, and costing them, with none of the planner's code.

A schedule covers the market's slots, or the look-ahead too.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from peerwatt.agent.model.home import Home, Storage
from peerwatt.agent.model.kinds.battery import Battery
from peerwatt.agent.model.plan import Contract, Course, Schedule
from peerwatt.agent.model.terms import Terms
from peerwatt.arrays import Floats
from peerwatt.community.audit_devices import RULE_TOLERANCE, Breach, device_breaches, outside

TRADE_TOLERANCE_KW = 1e-4


@dataclass(frozen=True)
class Account:
    bill: float  # supplier, peers and fees
    cost: float  # the bill with wear and surcharges, less the value of the load
    steering: float  # what alpha weighs under [sharing], where it is in neither


def schedule_faults(home: Home, terms: Terms, schedule: Schedule, contracts: Mapping[str, Contract]) -> list[str]:
    slots = schedule.load_kw.size
    trades_kw = np.array([_fitted(contract.export_kw, slots) for contract in contracts.values()]).reshape(-1, slots)
    net_kw = trades_kw.sum(axis=0) + _fitted(home.committed_kw, slots)
    breaches = [*_breaches(home, terms, schedule, net_kw)]
    if terms.sharing:
        breaches += _unbacked(trades_kw, schedule.grid_kw - schedule.p2p_kw)
    unlisted = ("p2p_kw differs from the sum of its trades", np.abs(schedule.p2p_kw - net_kw), "kW")
    faults = []
    for (what, amounts, unit), tolerance in [
        *((it, RULE_TOLERANCE) for it in breaches),
        (unlisted, TRADE_TOLERANCE_KW),
    ]:
        if not amounts.max() <= tolerance:
            when = f" at {home.horizon(terms).stamp(int(amounts.argmax()))}" if amounts.size == slots else ""
            faults.append(f"{home.id}: {what} by {amounts.max():.4g} {unit}{when}")
    return faults


def account(home: Home, terms: Terms, schedule: Schedule, contracts: Mapping[str, Contract]) -> Account:
    own, market, courses = slice(schedule.load_kw.size), slice(terms.slots), _courses(home, terms, schedule)
    billed = home.buy[own] @ np.maximum(schedule.grid_kw, 0) + home.sell[own] @ np.minimum(schedule.grid_kw, 0)
    felt = unbilled = 0.0
    for peer, contract in contracts.items():
        held = _fitted(home.positions_kw.get(peer), terms.slots)
        total = held + contract.export_kw
        volume = float(np.abs(total).sum() - np.abs(held).sum())
        steering = terms.alpha * float(total @ total - held @ held)
        billed += terms.beta * volume - contract.price @ contract.export_kw + (0.0 if terms.sharing else steering)
        felt += home.surcharge.get(peer, 0.0) * volume
        unbilled += steering if terms.sharing else 0.0
        if terms.sharing and home.shared_charge is not None:
            billed += home.shared_charge[market] @ np.maximum(-contract.export_kw, 0)
    for device in home.devices:
        worn = device if isinstance(device, Storage) else device.reservoir(home.horizon(terms))
        if course := courses.get(device.name):
            felt += worn.wear_cost * (course.charge_kw.sum() + course.discharge_kw.sum())
    if home.flexible:
        load, most = _base_load_kw(schedule, courses), home.flexible.max_factor * home.load_kw[own]
        used = most > 0
        felt -= float(home.value[own][used] @ (load[used] * (1 - load[used] / most[used] / 2)))
    peak = home.peak_price * max(float((schedule.grid_kw - schedule.p2p_kw).max()) - home.peak_kw, 0.0)
    hours = terms.slot_hours
    return Account(hours * float(billed) + peak, hours * float(billed + felt) + peak, hours * float(unbilled))


def _breaches(home: Home, terms: Terms, schedule: Schedule, net_kw: Floats) -> Iterator[Breach]:
    slots, courses = schedule.load_kw.size, _courses(home, terms, schedule)
    yield "pv_kw is outside 0 and the forecast", outside(schedule.pv_kw, 0.0, home.pv_kw[:slots]), "kW"
    yield from _load_breaches(home, terms, _base_load_kw(schedule, courses))
    conceded = {unit.name: unit for unit in home.conceded}
    for device in home.devices:
        table = f"[{device.table}]" + f" {device.name}:" * (device.name != device.table)
        if device.name not in courses:
            yield f"{table} has no rows in devices.csv, which falls short", np.array([slots]), "rows"
            continue
        found = device_breaches(device, conceded.get(device.name), home.horizon(terms), courses[device.name])
        yield from ((f"{table} {what}", amounts, unit) for what, amounts, unit in found)
    yield from _column_breaches(schedule, courses)
    stored_kw = schedule.charge_kw - schedule.discharge_kw
    metered = schedule.load_kw - schedule.pv_kw + stored_kw + schedule.ev_charge_kw - schedule.ev_discharge_kw
    yield "the power balance is off", np.abs(metered + net_kw - schedule.grid_kw), "kW"
    for table, limits, flow in (("connection", home.connection, metered), ("grid", home.grid, schedule.grid_kw)):
        yield f"[{table}] import_kw is exceeded", flow - _fitted(limits.import_kw, slots), "kW"
        yield f"[{table}] export_kw is exceeded", -flow - _fitted(limits.export_kw, slots), "kW"
    yield "[inverter] ac_kw is exceeded", np.abs(schedule.pv_kw - stored_kw) - home.inverter_kw, "kW"
    batteries = [(it, courses[it.name]) for it in home.devices if isinstance(it, Battery) and it.name in courses]
    if from_pv := [course.charge_kw for it, course in batteries if it.charge_from == "pv"]:
        yield '[battery] charge_from = "pv" is exceeded', np.sum(from_pv, axis=0) - schedule.pv_kw, "kW"
    if to_home := [course.discharge_kw for it, course in batteries if it.discharge_to == "home"]:
        yield '[battery] discharge_to = "home" is broken', np.minimum(np.sum(to_home, axis=0), -metered), "kW"


def _load_breaches(home: Home, terms: Terms, load: Floats) -> Iterator[Breach]:
    forecast = home.load_kw[: load.size]
    if flexible := home.flexible:
        lowest, highest = flexible.min_factor * forecast, flexible.max_factor * forecast
        yield "load_kw is outside the [load] factors", outside(load, lowest, highest), "kW"
        missing = (flexible.min_total_factor * forecast - load)[: terms.slots].sum()
        yield "the sum of load_kw misses [load] min_total_factor", np.array([missing]), "kW"
    else:
        yield "load_kw differs from the fixed load", np.abs(load - forecast), "kW"


def _column_breaches(schedule: Schedule, courses: Mapping[str, Course]) -> Iterator[Breach]:
    for table, summed in _columns(schedule).items():
        if not any(course.column == table for course in courses.values()):
            yield f"it has no [{table}], yet uses one", np.abs(summed.charge_kw) + np.abs(summed.discharge_kw), "kW"
        elif listed := [course for course in schedule.devices.values() if course.column == table]:
            for what, part, unit in (("power", "power_kw", "kW"), ("state of charge", "level", "kWh")):
                apart = sum(getattr(course, part) for course in listed) - getattr(summed, part)
                yield f"[{table}] {what} differs between schedule.csv and devices.csv", np.abs(apart), unit


def _unbacked(trades_kw: Floats, metered_kw: Floats) -> Iterator[Breach]:
    yield "its sales exceed its metered export", trades_kw.clip(0).sum(axis=0) - (-metered_kw).clip(0), "kW"
    yield "its purchases exceed its metered import", (-trades_kw).clip(0).sum(axis=0) - metered_kw.clip(0), "kW"


def _columns(schedule: Schedule) -> dict[str, Course]:
    return {
        "battery": Course(schedule.charge_kw, schedule.discharge_kw, schedule.soc_kwh, "battery"),
        "ev": Course(schedule.ev_charge_kw, schedule.ev_discharge_kw, schedule.ev_soc_kwh, "ev"),
    }


def _courses(home: Home, terms: Terms, schedule: Schedule) -> dict[str, Course]:
    """The only battery or car is judged by its columns, which is all that results of version 1 have."""
    columns, courses = _columns(schedule), {}
    counted = {device.name: device.reservoir(home.horizon(terms)).column for device in home.devices}
    for name, column in counted.items():
        if column in columns and list(counted.values()).count(column) == 1:
            courses[name] = columns[column]
        elif name in schedule.devices:
            courses[name] = schedule.devices[name]
    return courses


def _base_load_kw(schedule: Schedule, courses: Mapping[str, Course]) -> Floats:
    return schedule.load_kw - sum(course.power_kw for course in courses.values() if course.column == "load")


def _fitted(values: Floats | float | None, slots: int) -> Floats:
    """A number for every slot, or an array that is cut or padded with zeros."""
    if not isinstance(values, np.ndarray):
        return np.full(slots, values or 0.0)
    return np.pad(values[:slots], (0, max(slots - values.size, 0)))
