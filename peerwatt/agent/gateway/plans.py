"""The plans that a home has made, and which of them is in force when markets overlap."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo


@dataclass(frozen=True)
class StoredPlan:
    market_id: str
    start_at: float
    slot_s: float
    timezone: str
    columns: dict[str, list[float]]  # those of schedule.csv
    charge: dict[str, list[float | None]]  # per device, its share at each slot boundary; None while a car is away

    @property
    def slots(self) -> int:
        return len(self.columns["grid_kw"])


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
                values = {name: column[slot] for name, column in plan.columns.items()}
                for device, prefix in (("battery_kw", ""), ("ev_kw", "ev_")):  # positive while charging
                    values[device] = values[f"{prefix}charge_kw"] - values[f"{prefix}discharge_kw"]
                rows.append(stamps | {"market": plan.market_id} | values)
    return rows


def current_slot(rows: Sequence[dict[str, Any]], now: float) -> dict[str, Any] | None:
    """The first of `slots_in_force`, if it has begun."""
    return rows[0] if rows and datetime.fromisoformat(rows[0]["time"]).timestamp() <= now else None


def planned_share(plans: Sequence[StoredPlan], device: str, at: float) -> float | None:
    """The state of charge that the plans expect at a moment. A battery rests once its last plan has run out."""
    plan = next((plan for plan in reversed(plans) if plan.start_at < at), None)
    return None if plan is None else _share(plan, device, at)


def planned_change(plans: Sequence[StoredPlan], device: str, since: float, until: float) -> float | None:
    """What the plans add in between, or None if the car is away for some of it.

    A plan that started from a measurement need not begin where the last one stood, and that step is no charging.
    """
    change = 0.0
    for plan, successor in zip(plans, [*plans[1:], None], strict=False):
        first, last = max(since, plan.start_at), min(until, successor.start_at if successor else until)
        if first < last:
            before, after = _share(plan, device, first), _share(plan, device, last)
            if before is not None and after is not None:
                change += after - before
            elif device == "ev":
                return None
    return change


def _share(plan: StoredPlan, device: str, at: float) -> float | None:
    if device not in plan.charge:
        return None
    shares, position = plan.charge[device], (at - plan.start_at) / plan.slot_s
    if position > plan.slots:
        return shares[-1] if device == "battery" else None
    slot = min(int(position), plan.slots - 1)
    before, after = shares[slot], shares[slot + 1]
    if position == slot:
        return before
    return None if before is None or after is None else before + (position - slot) * (after - before)
