"""Checking one home's results against its rules, and costing them, with none of the planner's code."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from peerwatt.agent.model.home import Home, Storage
from peerwatt.agent.model.plan import Contract, Schedule
from peerwatt.agent.model.terms import Terms
from peerwatt.arrays import Floats

RULE_TOLERANCE = 1e-3  # kW or kWh
TRADE_TOLERANCE_KW = 1e-4

Breach = tuple[str, Floats, str]  # what is wrong, by how much in each slot, and the unit


@dataclass(frozen=True)
class Account:
    bill: float  # supplier, peers and fees
    cost: float  # the bill with wear and surcharges, less the value of the load


def schedule_faults(home: Home, terms: Terms, schedule: Schedule, contracts: Mapping[str, Contract]) -> list[str]:
    owed_kw = np.zeros(terms.slots) if home.committed_kw is None else home.committed_kw
    net_kw = sum((contract.export_kw for contract in contracts.values()), owed_kw)
    checks = [(breach, RULE_TOLERANCE) for breach in _breaches(home, terms, schedule, net_kw)]
    unlisted = ("p2p_kw differs from the sum of its trades", np.abs(schedule.p2p_kw - net_kw), "kW")
    faults = []
    for (what, amounts, unit), tolerance in [*checks, (unlisted, TRADE_TOLERANCE_KW)]:
        if not amounts.max() <= tolerance:
            when = f" at {terms.slot_stamps()[amounts.argmax()]}" if amounts.size == terms.slots else ""
            faults.append(f"{home.id}: {what} by {amounts.max():.4g} {unit}{when}")
    return faults


def account(home: Home, terms: Terms, schedule: Schedule, contracts: Mapping[str, Contract]) -> Account:
    billed = home.buy @ np.maximum(schedule.grid_kw, 0) + home.sell @ np.minimum(schedule.grid_kw, 0)
    felt = 0.0
    for peer, contract in contracts.items():
        volume = np.abs(contract.export_kw).sum()
        billed += (terms.alpha * contract.export_kw - contract.price) @ contract.export_kw + terms.beta * volume
        felt += home.surcharge.get(peer, 0.0) * volume
    for _, unit, charge, discharge, _ in _devices(home, schedule):
        felt += unit.wear_cost * (charge.sum() + discharge.sum()) if unit else 0.0
    if home.flexible:
        used = home.flexible.max_factor * home.load_kw > 0
        satiety = schedule.load_kw[used] / (home.flexible.max_factor * home.load_kw[used])
        felt -= float(home.value[used] @ (schedule.load_kw[used] * (1 - satiety / 2)))
    return Account(terms.slot_hours * float(billed), terms.slot_hours * float(billed + felt))


def _breaches(home: Home, terms: Terms, schedule: Schedule, net_kw: Floats) -> Iterator[Breach]:
    load, pv = schedule.load_kw, schedule.pv_kw
    yield "pv_kw is outside 0 and the forecast", _outside(pv, 0.0, home.pv_kw), "kW"
    if flexible := home.flexible:
        lowest, highest = flexible.min_factor * home.load_kw, flexible.max_factor * home.load_kw
        yield "load_kw is outside the [load] factors", _outside(load, lowest, highest), "kW"
        missing = flexible.min_total_factor * home.load_kw.sum() - load.sum()
        yield "the sum of load_kw misses [load] min_total_factor", np.array([missing]), "kW"
    else:
        yield "load_kw differs from the fixed load", np.abs(load - home.load_kw), "kW"
    metered = load - pv
    for table, unit, charge, discharge, soc in _devices(home, schedule):
        if unit:
            yield from _storage_breaches(table, unit, terms, charge, discharge, soc)
            metered = metered + charge - discharge
        else:
            yield f"it has no [{table}], yet uses one", np.abs(charge) + np.abs(discharge), "kW"
    yield "the power balance is off", np.abs(metered + net_kw - schedule.grid_kw), "kW"
    for table, limits, flow in (("connection", home.connection, metered), ("grid", home.grid, schedule.grid_kw)):
        yield f"[{table}] import_kw is exceeded", flow - limits.import_kw, "kW"
        yield f"[{table}] export_kw is exceeded", -flow - limits.export_kw, "kW"


def _storage_breaches(
    table: str, unit: Storage, terms: Terms, charge: Floats, discharge: Floats, soc: Floats
) -> Iterator[Breach]:
    plugged = np.array([unit.plugged_slots is None or slot in unit.plugged_slots for slot in range(terms.slots)])
    gained = terms.slot_hours * (charge * unit.charge_efficiency - discharge / unit.discharge_efficiency)
    drift = soc - unit.soc_start * unit.capacity_kwh - gained.cumsum()
    yield f"[{table}] charging is outside its limits", _outside(charge, 0.0, plugged * unit.charge_kw), "kW"
    yield f"[{table}] discharging is outside its limits", _outside(discharge, 0.0, plugged * unit.discharge_kw), "kW"
    yield f"[{table}] charging and discharging overlap", np.minimum(charge, discharge), "kW"
    yield f"[{table}] state of charge departs from its flows", np.abs(drift), "kWh"
    yield f"[{table}] state of charge is outside its limits", _outside(soc, unit.floor_kwh, unit.ceiling_kwh), "kWh"
    yield f"[{table}] soc_end is missed", unit.soc_end * unit.capacity_kwh - soc[-1:], "kWh"


def _devices(home: Home, schedule: Schedule) -> list[tuple[str, Storage | None, Floats, Floats, Floats]]:
    return [
        ("battery", home.battery, schedule.charge_kw, schedule.discharge_kw, schedule.soc_kwh),
        ("ev", home.ev, schedule.ev_charge_kw, schedule.ev_discharge_kw, schedule.ev_soc_kwh),
    ]


def _outside(values: Floats, lowest: Floats | float, highest: Floats | float) -> Floats:
    return np.maximum(lowest - values, values - highest)
