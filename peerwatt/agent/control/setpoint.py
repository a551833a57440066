"""A device's order for one slot, and what it does with it."""

import math
from typing import Literal, NamedTuple, get_args

from peerwatt.agent.model.reservoir import Reservoir

Mode = Literal["self_use", "hold", "charge", "export", "feed_in", "run", "heat", "off", "curtail"]
MODES: tuple[Mode, ...] = get_args(Mode)
PV = "pv"  # the name under which the panels get their setpoints


class Setpoint(NamedTuple):
    """A battery keeps the meter at `meter_kw`, which is zero but for firm contracts, unless its mode says otherwise:

    self_use   it stores the surplus and covers the load
    hold       the same, but it keeps `level` for later
    charge     as hold, and below `level` it charges from the meter at up to `power_kw`
    export     it discharges at `power_kw`, or more if the home needs it
    feed_in    as self_use, but it stores no surplus beyond `level`

    Other devices `run` at `power_kw`, `heat` to `level`, or are `off`, which for heat means a thermostat at `level`.
    The panels `run`, or `curtail` so that the meter goes no lower than `meter_kw`, or are `off`.
    """

    mode: Mode
    power_kw: float  # positive when the device draws; where the mode does not use it, the plan's expectation
    level: float  # in the device's own unit; where the mode does not use it, the plan's expectation
    meter_kw: float = 0.0


def obeyed_kw(setpoint: Setpoint, unit: Reservoir, slot: int, stored_kwh: float, surplus_kw: float) -> float:
    """The power that a device asks for, given what the home would export without it. Its own limits come on top."""
    mode, power_kw, level, meter_kw = setpoint
    goal_kwh = unit.kwh(level)
    if unit.column != "battery":
        is_thermostat = mode == "heat" or (mode == "off" and unit.retention[slot] not in (0, 1))
        return unit.power_to_reach(slot, stored_kwh, goal_kwh) if is_thermostat else power_kw
    following_kw = surplus_kw + meter_kw
    missing_kw = (goal_kwh - stored_kwh) / unit.slot_hours
    to_level_kw = missing_kw * (
        1 / float(unit.charge_efficiency[slot]) if missing_kw > 0 else unit.discharge_efficiency
    )
    match mode:
        case "hold":
            return max(following_kw, min(to_level_kw, 0.0))
        case "charge":
            return max(following_kw, min(to_level_kw, power_kw))
        case "export":
            return min(following_kw, power_kw)
        case "feed_in":
            return min(following_kw, max(to_level_kw, 0.0))
    return following_kw


def pv_export_limit_kw(setpoint: Setpoint) -> float:
    """The meter's export above which the panels give way."""
    return {"curtail": -setpoint.meter_kw, "off": -math.inf}.get(setpoint.mode, math.inf)
