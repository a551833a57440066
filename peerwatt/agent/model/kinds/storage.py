"""What a battery and a car have in common."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from peerwatt.agent.model.horizon import Horizon
from peerwatt.agent.model.kinds.device import Device
from peerwatt.agent.model.kinds.keys import derived, key
from peerwatt.agent.model.reservoir import Reservoir
from peerwatt.limits import MAX_PRICE


@dataclass(frozen=True)
class Storage(Device):
    """States of charge are shares of the capacity."""

    target_key = "soc_end"

    capacity_kwh: float
    charge_kw: float
    discharge_kw: float
    soc_min: float = key(0.1, "share")
    soc_max: float = key(1.0, "share")
    soc_start: float = key(0.55, "share")
    soc_end: float = key(0.55, "share", like="soc_start")
    charge_efficiency: float = key(0.95, "share", above=True)
    discharge_efficiency: float = key(0.95, "share", above=True)
    wear_cost: float = key(0.0, high=MAX_PRICE)
    plugged_slots: range | None = derived(None)  # None: always connected

    @property
    def floor_kwh(self) -> float:
        return min(self.soc_min, self.soc_start) * self.capacity_kwh

    @property
    def ceiling_kwh(self) -> float:
        return max(self.soc_max, self.soc_start) * self.capacity_kwh

    def faults(self) -> Iterator[tuple[str, str]]:
        too_high = f"is above soc_max = {self.soc_max:g}. Lower it, or raise soc_max."
        if self.soc_min > self.soc_max:
            yield "soc_min", too_high
        if self.soc_end > max(self.soc_max, self.soc_start):
            yield "soc_end", too_high

    def placed(self, horizon: Horizon, level: float | None) -> Self:
        if level is None or self.capacity_kwh <= 0:
            return self
        share = min(max(level / self.capacity_kwh, 0.0), 1.0)
        return replace(self, soc_start=share, soc_end=min(self.soc_end, max(self.soc_max, share)))

    def summary(self, horizon: Horizon) -> str:
        sizes = f"{self.capacity_kwh:g} kWh, {self.charge_kw:g} kW in and {self.discharge_kw:g} kW out"
        return f"{sizes}, from {self.soc_start:.0%} to at least {self.soc_end:.0%}"

    def miss(self, horizon: Horizon, slot: int, missing: float) -> str:
        return f"{self.label} falls {missing:.4g} kWh short of [{self.table}] soc_end = {self.soc_end:.4g}"

    def reason(self, unit: Reservoir, slot: int) -> str:
        if unit.floor_kwh[slot] > unit.ceiling_kwh[slot]:
            return f", which is above soc_max = {self.soc_max:g}. Lower soc_end or raise soc_max."
        arrival = max(np.flatnonzero(unit.retention[: slot + 1] == 0), default=0)
        hours = unit.slot_hours * np.count_nonzero(unit.charge_kw[arrival : slot + 1])
        power = "of PV at up to" if unit.pv_only else "of this market at"
        return (
            f": {hours:g} h {power} charge_kw = {self.charge_kw:g} bring it to {unit.fullest_kwh()[slot]:.4g} of"
            f" {unit.floor_kwh[slot]:.4g} kWh. {self.cure}"
        )

    def reservoir(self, horizon: Horizon, **extras: Any) -> Reservoir:
        unit = Reservoir.over(
            horizon.slots,
            horizon.slot_hours,
            self.soc_start * self.capacity_kwh,
            floor_kwh=self.floor_kwh,
            ceiling_kwh=self.ceiling_kwh,
            charge_kw=self.charge_kw,
            discharge_kw=self.discharge_kw,
            charge_efficiency=self.charge_efficiency,
            discharge_efficiency=self.discharge_efficiency,
            wear_cost=self.wear_cost,
            **extras,
        )
        unit.floor_kwh[-1] = max(self.floor_kwh, self.soc_end * self.capacity_kwh)
        if self.plugged_slots is not None:
            for power_kw in (unit.charge_kw, unit.discharge_kw):
                power_kw[: max(self.plugged_slots.start, 0)] = power_kw[max(self.plugged_slots.stop, 0) :] = 0.0
        return unit
