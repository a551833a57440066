"""Checking each device's course against its own keys, without the reservoir that the planner made of them."""

from collections.abc import Iterator

import numpy as np

from peerwatt.agent.model.horizon import Horizon
from peerwatt.agent.model.kinds import BUILT_IN
from peerwatt.agent.model.kinds.appliance import Appliance
from peerwatt.agent.model.kinds.battery import Battery
from peerwatt.agent.model.kinds.car import Car
from peerwatt.agent.model.kinds.device import Device
from peerwatt.agent.model.kinds.storage import Storage
from peerwatt.agent.model.kinds.thermal import Thermal
from peerwatt.agent.model.plan import Course
from peerwatt.agent.model.reservoir import Reservoir
from peerwatt.arrays import Floats

RULE_TOLERANCE = 1e-3  # kW, kWh or °C

Breach = tuple[str, Floats, str]  # what is wrong, by how much in each slot, and the unit


def device_breaches(device: Device, conceded: Reservoir | None, horizon: Horizon, course: Course) -> Iterator[Breach]:
    """`course` may end before the horizon does, and targets beyond its end are then not checked."""
    yield "charging and discharging overlap", np.minimum(course.charge_kw, course.discharge_kw), "kW"
    if conceded or type(device) not in BUILT_IN:  # all that is known of it is its reservoir
        yield from _reservoir_breaches(conceded or device.reservoir(horizon), device.unit, course)
    elif isinstance(device, Storage):
        yield from _storage_breaches(device, horizon, course)
    elif isinstance(device, Thermal):
        yield from _thermal_breaches(device, horizon, course)
    elif isinstance(device, Appliance):
        yield from _appliance_breaches(device, horizon, course)


def outside(values: Floats, lowest: Floats | float, highest: Floats | float) -> Floats:
    return np.maximum(lowest - values, values - highest)


def _storage_breaches(unit: Storage, horizon: Horizon, course: Course) -> Iterator[Breach]:
    charge, discharge, soc = course.charge_kw, course.discharge_kw, course.level
    slots, hours = np.arange(soc.size), horizon.slot_hours
    stays = [(range(horizon.slots) if unit.plugged_slots is None else unit.plugged_slots, unit.soc_start)]
    stays += [(stay, unit.soc_arrival) for stay in unit.later_stays] if isinstance(unit, Car) else []
    plugged = np.any([(stay.start <= slots) & (slots < stay.stop) for stay, _ in stays], axis=0)
    yield "charging is outside its limits", outside(charge, 0.0, plugged * unit.charge_kw), "kW"
    yield "discharging is outside its limits", outside(discharge, 0.0, plugged * unit.discharge_kw), "kW"
    if isinstance(unit, Car):
        yield "it charges below min_charge_kw", np.minimum(charge, unit.min_charge_kw - charge), "kW"
    gained = hours * (charge * unit.charge_efficiency - discharge / unit.discharge_efficiency)
    standby_kwh = hours * unit.standby_kw if isinstance(unit, Battery) else 0.0
    drift, beyond, missed = np.zeros((3, soc.size))
    edges = [0, *(stay.start for stay, _ in stays[1:]), horizon.slots]
    for (_, share), first, end in zip(stays, edges, edges[1:], strict=False):
        part, start_kwh = slice(first, end), share * unit.capacity_kwh
        floor, ceiling = min(unit.soc_min, share) * unit.capacity_kwh, max(unit.soc_max, share) * unit.capacity_kwh
        # The standing loss stops at the floor, and only there.
        lost = np.append(start_kwh, soc[part])[:-1] + gained[part] - soc[part]
        excused = np.where(soc[part] <= floor + RULE_TOLERANCE, (standby_kwh - lost).clip(0, standby_kwh), 0.0)
        drift[part] = (lost + excused - standby_kwh).cumsum()
        beyond[part] = outside(soc[part], floor, ceiling)
        if first < end <= soc.size:
            missed[end - 1] = unit.soc_end * unit.capacity_kwh - soc[end - 1]
    yield "state of charge departs from its flows", np.abs(drift), "kWh"
    yield "state of charge is outside its limits", beyond, "kWh"
    yield "soc_end is missed", missed, "kWh"


def _thermal_breaches(device: Thermal, horizon: Horizon, course: Course) -> Iterator[Breach]:
    power, level, heat = course.power_kw, course.level, device.heat_balance(horizon)
    cop, around_c, taken_kw = (np.full(horizon.slots, it) for it in (heat.cop, heat.around_c, heat.taken_kw))
    now_c, expected = device.usual_c if device.start_c is None else device.start_c, []
    for slot, power_kw in enumerate(power):
        net_kw = cop[slot] * power_kw - taken_kw[slot]
        if heat.loss_kw_per_c:
            settled_c = around_c[slot] + net_kw / heat.loss_kw_per_c
            now_c -= (settled_c - now_c) * np.expm1(-horizon.slot_hours * heat.loss_kw_per_c / heat.kwh_per_c)
        else:
            now_c += horizon.slot_hours * net_kw / heat.kwh_per_c
        expected.append(now_c)
    yield "power is outside its limits", outside(power, 0.0, device.power_kw), "kW"
    yield "temperature departs from its heat balance", np.abs(level - expected), "°C"
    yield "temperature is below min_c", device.min_c - level, "°C"
    yield "it is heated beyond max_c", np.where(power > RULE_TOLERANCE, level - device.max_c, 0.0), "°C"
    yield (
        "it ends below setpoint_c",
        device.usual_c - np.append(level, np.inf)[[min(horizon.slots - 1, level.size)]],
        "°C",
    )


def _appliance_breaches(device: Appliance, horizon: Horizon, course: Course) -> Iterator[Breach]:
    power, hours = course.power_kw, horizon.slot_hours
    expected = np.zeros(horizon.slots)
    for window, is_cut in device.windows(horizon):
        done_kwh = 0.0 if window.start else device.done_kwh
        left_slots = (device.hours - done_kwh / device.power_kw) / hours
        running = [slot for slot in window if slot < power.size and power[slot] > RULE_TOLERANCE]
        latest = window.stop - int(np.ceil(left_slots - 1e-6))
        if done_kwh > RULE_TOLERANCE:
            start = 0
        elif latest >= window.start and (running or not is_cut):
            start = min([*running, latest])
        else:
            continue
        expected[start:] += device.power_kw * (left_slots - np.arange(horizon.slots - start)).clip(0, 1)
    yield (
        "power departs from one unbroken run between earliest and latest",
        np.abs(power - expected[: power.size]),
        "kW",
    )


def _reservoir_breaches(unit: Reservoir, level_unit: str, course: Course) -> Iterator[Breach]:
    charge, discharge, own = course.charge_kw, course.discharge_kw, slice(course.level.size)
    stored = (course.level - unit.empty_level) * unit.kwh_per_level
    added = unit.slot_hours * (unit.charge_efficiency[own] * charge - discharge / unit.discharge_efficiency)
    drift = stored - unit.retention[own] * np.append(unit.start_kwh, stored[:-1]) - added + unit.draw_kwh[own]
    yield "charging is outside its limits", outside(charge, unit.least_charge_kw[own], unit.charge_kw[own]), "kW"
    yield "discharging is outside its limits", outside(discharge, 0.0, unit.discharge_kw[own]), "kW"
    yield "it charges below min_charge_kw", np.minimum(charge, unit.min_charge_kw - charge), "kW"
    yield "level departs from its flows", np.abs(drift) / unit.kwh_per_level, level_unit
    beyond_kwh = outside(stored, unit.floor_kwh[own], unit.ceiling_kwh[own])
    yield "level is outside its limits", beyond_kwh / unit.kwh_per_level, level_unit
    for run in unit.runs:
        window = charge[run.starts[0] : run.starts[-1] + run.power_kw.size]
        shifted = (np.pad(run.power_kw, (late, len(run.starts)))[: window.size] for late in range(len(run.starts)))
        yield "a run is broken", np.array([min(np.abs(window - it).max(initial=0.0) for it in shifted)]), "kW"
