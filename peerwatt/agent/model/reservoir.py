"""The one form that every device takes for planning: something that is filled through the meter, and drains."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from peerwatt.arrays import Floats

Column = Literal["battery", "ev", "load"]


@dataclass(frozen=True, eq=False)
class Run:
    """An unbroken block of power that must begin in one of `starts`."""

    starts: range
    power_kw: Floats  # of the first slot, the second, and so on


@dataclass(frozen=True, eq=False)
class Reservoir:
    """Arrays have one value per slot. What is stored at a slot's end lies between its floor and its ceiling:

    stored = retention·before − draw_kwh + slot_hours·(charge_efficiency·charge − discharge / discharge_efficiency)

    Without `min_charge_kw`, `runs` and `home_only`, what remains is the convex relaxation of the device.
    """

    slot_hours: float
    start_kwh: float
    floor_kwh: Floats  # targets are floors
    ceiling_kwh: Floats
    charge_kw: Floats
    discharge_kw: Floats
    least_charge_kw: Floats  # above zero where it must run
    charge_efficiency: Floats  # above 1 for a heat pump
    retention: Floats  # 0 where it begins afresh, as a car that comes home does
    draw_kwh: Floats  # negative where energy arrives from elsewhere
    discharge_efficiency: float = 1.0
    wear_cost: float = 0.0
    min_charge_kw: float = 0.0  # in each slot it charges at 0, or at least at this
    runs: tuple[Run, ...] = ()  # if there are any, it charges in these and at no other time
    pv_only: bool = False  # all such reservoirs together charge at most the PV power in use
    home_only: bool = False  # in a slot in which it discharges, the meter does not export
    column: Column = "load"  # where schedule.csv counts it. Batteries are behind the inverter
    empty_level: float = 0.0  # the level that people know, such as a temperature, is empty_level + kWh / kwh_per_level
    kwh_per_level: float = 1.0
    name: str = ""

    @classmethod
    def over(cls, slots: int, slot_hours: float, start_kwh: float, **given: Any) -> Self:
        """A number stands for the same value in every slot. `ceiling_kwh` and `charge_kw` must be given."""
        per_slot = {"ceiling_kwh": given["ceiling_kwh"], "charge_kw": given["charge_kw"]}
        per_slot |= {key: given.get(key, 0.0) for key in ("floor_kwh", "discharge_kw", "least_charge_kw", "draw_kwh")}
        per_slot |= {key: given.get(key, 1.0) for key in ("charge_efficiency", "retention")}
        given |= {key: np.full(slots, value, dtype=float) for key, value in per_slot.items()}
        return cls(slot_hours, start_kwh, **given)

    def stored_kwh(self, charge_kw: Floats, discharge_kw: Floats) -> Floats:
        """At the end of each slot."""
        added = self.slot_hours * (self.charge_efficiency * charge_kw - discharge_kw / self.discharge_efficiency)
        added -= self.draw_kwh
        if (self.retention == 1).all():
            return self.start_kwh + np.cumsum(added)
        stored, path = self.start_kwh, []
        for kept, more in zip(self.retention.tolist(), added.tolist(), strict=True):
            stored = kept * stored + more
            path.append(stored)
        return np.array(path)

    def fullest_kwh(self) -> Floats:
        """The most that it can hold at the end of each slot, charging flat out."""
        added = self.slot_hours * self.charge_efficiency * self.charge_kw - self.draw_kwh
        stored, path = self.start_kwh, []
        for kept, more, ceiling in zip(self.retention.tolist(), added.tolist(), self.ceiling_kwh.tolist(), strict=True):
            stored = min(kept * stored + more, ceiling)
            path.append(stored)
        return np.array(path)

    def needed_kwh(self) -> Floats:
        """The least at the end of each slot from which all later floors can be kept."""
        added = (self.slot_hours * self.charge_efficiency * self.charge_kw - self.draw_kwh).tolist()
        needed, retention = self.floor_kwh.tolist(), self.retention.tolist()
        for slot in range(len(needed) - 1, 0, -1):
            if retention[slot]:
                needed[slot - 1] = max(needed[slot - 1], (needed[slot] - added[slot]) / retention[slot])
        return np.array(needed)

    def with_room_to_overflow(self) -> Self:
        """The ceiling gives way where the level passes it unaided, as a building's does in summer."""
        needed = np.minimum(self.needed_kwh(), self.ceiling_kwh).tolist()
        stored, lowest = self.start_kwh, []
        for kept, draw, least in zip(self.retention.tolist(), self.draw_kwh.tolist(), needed, strict=True):
            stored = max(kept * stored - draw, least)
            lowest.append(stored)
        over = np.array(lowest) > self.ceiling_kwh
        # With some slack, so that a hot afternoon does not dictate every slot of the night before.
        ceiling = np.where(over, lowest + (self.ceiling_kwh - self.floor_kwh.min()) / 4, self.ceiling_kwh)
        return replace(self, ceiling_kwh=ceiling, charge_kw=np.where(over, 0.0, self.charge_kw))

    def without_draw_when_empty(self) -> Self:
        """A battery switches off at its floor, so its standing loss stops where no charging could make up for it."""
        gains = (self.slot_hours * self.charge_efficiency * self.charge_kw).tolist()
        stored, empty, draws = self.start_kwh, float(self.floor_kwh.min()), []
        for gain, draw, ceiling in zip(gains, self.draw_kwh.tolist(), self.ceiling_kwh.tolist(), strict=True):
            draws.append(min(draw, max(stored + gain - empty, 0.0)))
            stored = min(stored + gain - draws[-1], ceiling)
        return replace(self, draw_kwh=np.array(draws))

    def power_to_reach(self, slot: int, stored_kwh: float, goal_kwh: float) -> float:
        """The charging power that comes nearest to a goal by the slot's end."""
        missing = goal_kwh - (self.retention[slot] * stored_kwh - self.draw_kwh[slot])
        return float(min(max(missing / (self.slot_hours * self.charge_efficiency[slot]), 0.0), self.charge_kw[slot]))

    def step(self, slot: int, stored_kwh: float, power_kw: float) -> tuple[float, float]:
        """Asked for a power, positive to charge: the power that it really takes, and what it then holds."""
        idle = float(self.retention[slot] * stored_kwh - self.draw_kwh[slot])
        # The last floor is where a plan should end, not where a device stops.
        empty = float(self.floor_kwh[max(slot - 1, 0) : slot + 2].min())
        if self.column == "battery":
            idle = max(idle, min(stored_kwh, empty))  # an empty battery switches off
        if power_kw >= 0:
            gain = self.slot_hours * float(self.charge_efficiency[slot])
            power_kw = min(power_kw, float(self.charge_kw[slot]), max(float(self.ceiling_kwh[slot]) - idle, 0.0) / gain)
            return power_kw, idle + gain * power_kw
        drain = self.slot_hours / self.discharge_efficiency
        power_kw = max(power_kw, -float(self.discharge_kw[slot]), min(empty - idle, 0.0) / drain)
        return power_kw, idle + drain * power_kw

    def level(self, stored_kwh: Any) -> Any:
        return self.empty_level + stored_kwh / self.kwh_per_level

    def kwh(self, level: float) -> float:
        return (level - self.empty_level) * self.kwh_per_level
