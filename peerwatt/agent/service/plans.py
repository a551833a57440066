"""The plans that a home has made, and which of them is in force when markets overlap."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from peerwatt.agent.control.setpoint import Setpoint
from peerwatt.agent.model.levels import LevelPath, level_at


@dataclass(frozen=True)
class StoredPlan:
    market_id: str
    start_at: float
    slot_s: float
    timezone: str
    columns: dict[str, list[float]]  # those of schedule.csv
    levels: Mapping[str, LevelPath]  # by device
    devices: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # kind, capacity_kwh and setpoints

    @property
    def slots(self) -> int:
        return len(self.columns["grid_kw"])

    def setpoints(self, slot: int) -> dict[str, Setpoint]:
        return {name: Setpoint(*device["setpoints"][slot]) for name, device in self.devices.items()}


def local_stamp(at: float, timezone: str) -> str:
    return datetime.fromtimestamp(at, ZoneInfo(timezone)).isoformat(timespec="seconds")


def slots_in_force(plans: Sequence[StoredPlan], now: float) -> list[dict[str, Any]]:
    """One row per slot that ends after `now`. `plans` are in order of start, and each gives way to the next."""
    rows = []
    for plan, successor in zip(plans, [*plans[1:], None], strict=False):
        for slot in range(plan.slots):
            start_at = plan.start_at + slot * plan.slot_s
            end_at = start_at + plan.slot_s if successor is None else min(start_at + plan.slot_s, successor.start_at)
            if end_at > max(now, start_at):
                stamps = {"time": local_stamp(start_at, plan.timezone), "until": local_stamp(end_at, plan.timezone)}
                rows.append(stamps | {"market": plan.market_id} | _values(plan, slot))
    return rows


def current_slot(rows: Sequence[dict[str, Any]], now: float) -> dict[str, Any] | None:
    """The first of `slots_in_force`, if it has begun."""
    return rows[0] if rows and datetime.fromisoformat(rows[0]["time"]).timestamp() <= now else None


def setpoints_at(plans: Sequence[StoredPlan], at: float) -> dict[str, Setpoint]:
    """Those of the row in force at a moment. Empty where no plan covers it."""
    plan = next((plan for plan in reversed(plans) if plan.start_at <= at), None)
    if plan is None or (slot := int((at - plan.start_at) // plan.slot_s)) >= plan.slots:
        return {}
    return plan.setpoints(slot)


def planned_level(plans: Sequence[StoredPlan], device: str, at: float) -> float | None:
    """The level that the plans expect at a moment. A battery rests once its last plan has run out."""
    plan = next((plan for plan in reversed(plans) if plan.start_at < at), None)
    return None if plan is None else _level(plan, device, at)


def planned_change(plans: Sequence[StoredPlan], device: str, since: float, until: float) -> float | None:
    """What the plans add in between, or None if the device is away for some of it.

    A plan that started from a measurement need not begin where the last one stood, and that step is no charging.
    """
    change = 0.0
    for plan, successor in zip(plans, [*plans[1:], None], strict=False):
        first, last = max(since, plan.start_at), min(until, successor.start_at if successor else until)
        if first < last and device in plan.levels:
            before, after = _level(plan, device, first), _level(plan, device, last)
            if before is None or after is None:
                return None
            change += after - before
    return change


def _level(plan: StoredPlan, device: str, at: float) -> float | None:
    return level_at(plan.levels[device], (at - plan.start_at) / plan.slot_s) if device in plan.levels else None


def _values(plan: StoredPlan, slot: int) -> dict[str, Any]:
    values: dict[str, Any] = {name: column[slot] for name, column in plan.columns.items()}
    for total, prefix in (("battery_kw", ""), ("ev_kw", "ev_")):  # positive while charging
        values[total] = values[f"{prefix}charge_kw"] - values[f"{prefix}discharge_kw"]
    values["devices"] = {
        name: {key: plan.devices[name][key] for key in ("kind", "capacity_kwh")} | setpoint._asdict()
        for name, setpoint in plan.setpoints(slot).items()
    }
    return values
