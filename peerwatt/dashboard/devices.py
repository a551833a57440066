"""What each device does now and next, in a householder's words."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from peerwatt.agent.control.setpoint import PV
from peerwatt.agent.service.plans import StoredPlan, current_slot, planned_level, slots_in_force

_NAMES = {PV: "Solar panels", "ev": "Car", "water_heater": "Hot water"}
_HEATED = ("water_heater", "heat_pump")
_IDLE_KW = 0.05
_SHOWN_CHANGES = 2


class Action(NamedTuple):
    what: str
    detail: str = ""


class Device(NamedTuple):
    name: str
    kind: str
    now: Action | None  # None before the first plan begins
    level: str
    share: float | None  # of its capacity
    changes: list[tuple[datetime, Action]]
    until: datetime  # the end of its plan


def devices_at(plans: Sequence[StoredPlan], now: float) -> list[Device]:
    rows = slots_in_force(plans, now)
    has_begun = current_slot(rows, now) is not None
    devices = []
    for name in dict.fromkeys(name for row in rows for name in row["devices"]):
        own = [row for row in rows if name in row["devices"]]
        steps = [_step(plans, name, row) for row in own]
        changes = [step for step, before in zip(steps, [None, *steps], strict=False) if _differs(step, before)]
        action = changes.pop(0)[1] if has_begun and own[0] is rows[0] else None
        kind, capacity_kwh = (own[0]["devices"][name][key] for key in ("kind", "capacity_kwh"))
        level = planned_level(plans, name, now) if action else None
        share = level / capacity_kwh if level is not None and capacity_kwh else None
        said = f"{share:z.0%}" if share is not None else f"{level:z.0f} °C" if level and kind in _HEATED else ""
        title = _NAMES.get(kind, kind.replace("_", " ").capitalize()) if name == kind else name
        until = datetime.fromisoformat(own[-1]["until"])
        devices.append(Device(title, kind, action, said, share, changes[:_SHOWN_CHANGES], until))
    return devices


def _differs(step: tuple[datetime, Action], before: tuple[datetime, Action] | None) -> bool:
    return before is None or step[1].what != before[1].what


def _step(plans: Sequence[StoredPlan], name: str, row: Mapping[str, Any]) -> tuple[datetime, Action]:
    start, end = (datetime.fromisoformat(row[key]) for key in ("time", "until"))
    order, middle_at = row["devices"][name], (start.timestamp() + end.timestamp()) / 2
    level, end_level = planned_level(plans, name, middle_at), planned_level(plans, name, end.timestamp())
    if order["kind"] == "ev" and level is None:
        return start, Action("Away")
    if order["mode"] == "charge" and level is not None and end_level is not None and level >= order["level"]:
        # Above its level, a battery in this mode does not charge from the meter.
        order = order | {"mode": "hold", "power_kw": (end_level - level) * 3600 / (end.timestamp() - middle_at)}
    return start, action_of(order)


def action_of(order: Mapping[str, Any]) -> Action:
    """`order` is a setpoint with its device's kind and capacity."""
    kind, mode, power_kw, level = (order[key] for key in ("kind", "mode", "power_kw", "level"))
    power = f"{abs(power_kw):.1f} kW"
    goal = f"{level / order['capacity_kwh']:z.0%}" if order["capacity_kwh"] else f"{level:z.0f} °C"
    match mode:
        case "self_use" | "hold":
            rule = f"keeps {goal} for later" if mode == "hold" else "self-use"
            if abs(power_kw) < _IDLE_KW:
                return Action("Holding" if mode == "hold" else "Standing by", rule)
            return Action("Storing surplus" if power_kw > 0 else "Covering the home", f"about {power}, {rule}")
        case "charge":
            return Action("Charging", f"up to {power}, to {goal}")
        case "export":
            return Action("Exporting", power)
        case "feed_in":
            return Action("Feeding surplus in", f"stores no more than {goal}")
        case "curtail":
            return Action("Curtailed", f"about {power}, as export would cost money")
        case "heat":
            return Action("Heating", f"{power}, to {goal}")
        case "run" if kind == PV:
            return Action("Producing", f"about {power}") if -power_kw >= _IDLE_KW else Action("No sun")
        case "run" if kind == "ev":
            return Action("Charging" if power_kw > 0 else "Discharging", power)
        case "run":
            return Action("Running", power)
        case "off" if kind in _HEATED:
            return Action("Off", f"unless below {goal}")
        case "off":
            return Action("Not charging" if kind == "ev" else "Off")
    return Action(str(mode), power)
