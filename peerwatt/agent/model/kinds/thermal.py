"""What a hot-water tank and a heated building have in common: a temperature that leaks away, held within a band."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from peerwatt.agent.model.horizon import Horizon
from peerwatt.agent.model.kinds.device import Device
from peerwatt.agent.model.kinds.keys import key, temperature
from peerwatt.agent.model.reservoir import Reservoir
from peerwatt.arrays import Floats


class HeatBalance(NamedTuple):
    """kwh_per_c·dT/dt = cop·power − loss_kw_per_c·(T − around_c) − taken_kw"""

    kwh_per_c: float
    loss_kw_per_c: float
    around_c: Floats | float
    taken_kw: Floats | float
    cop: Floats | float


@dataclass(frozen=True, kw_only=True)
class Thermal(Device):
    unit = "°C"
    start_key, target_key = "start_c", "min_c"

    power_kw: float = key(above=True)  # electric
    min_c: float
    max_c: float
    setpoint_c: float | None = temperature(None)  # what its thermostat holds, and the least at which a plan ends
    start_c: float | None = temperature(None, low=-20.0)

    @property
    @abstractmethod
    def usual_c(self) -> float:
        """`setpoint_c`, or its default."""

    @abstractmethod
    def heat_balance(self, horizon: Horizon) -> HeatBalance: ...

    def faults(self) -> Iterator[tuple[str, str]]:
        if self.min_c > self.max_c:
            yield "min_c", f"is above max_c = {self.max_c:g}. Lower it, or raise max_c."
        elif not self.min_c <= self.usual_c <= self.max_c:
            yield "setpoint_c", f"must lie between min_c = {self.min_c:g} and max_c = {self.max_c:g}."

    def summary(self, horizon: Horizon) -> str:
        heat = self.heat_balance(horizon)
        cops = " to ".join(dict.fromkeys(f"{cop:.2g}" for cop in (np.min(heat.cop), np.max(heat.cop))))
        daily_kwh = 24 * np.mean(np.maximum(heat.loss_kw_per_c * (self.usual_c - heat.around_c) + heat.taken_kw, 0))
        return (
            f"{self.min_c:g} to {self.max_c:g} °C, which stores {(self.max_c - self.min_c) * heat.kwh_per_c:.3g} kWh;"
            f" {self.power_kw:g} kW at a COP of {cops}; needs {daily_kwh:.3g} kWh of heat a day at {self.usual_c:g} °C"
        )

    def unmanaged_kw(self, unit: Reservoir, slot: int, stored_kwh: float, surplus_kw: float) -> float:
        return unit.power_to_reach(slot, stored_kwh, unit.kwh(self.usual_c))

    def reservoir(self, horizon: Horizon) -> Reservoir:
        """The heat balance, solved exactly over each slot."""
        kwh_per_c, loss_kw_per_c, around_c, taken_kw, cop = self.heat_balance(horizon)
        hours = horizon.slot_hours
        decay = loss_kw_per_c * hours / kwh_per_c
        lasting = -math.expm1(-decay) / decay if decay else 1.0  # of the heat added evenly over a slot
        start_c = self.usual_c if self.start_c is None else self.start_c
        floor_kwh = np.zeros(horizon.slots)
        floor_kwh[-1] = (self.usual_c - self.min_c) * kwh_per_c
        return Reservoir.over(
            horizon.slots,
            hours,
            (start_c - self.min_c) * kwh_per_c,
            floor_kwh=floor_kwh,
            ceiling_kwh=(self.max_c - self.min_c) * kwh_per_c,
            charge_kw=self.power_kw,
            charge_efficiency=cop * lasting,
            retention=math.exp(-decay),
            draw_kwh=hours * lasting * (loss_kw_per_c * (self.min_c - around_c) + taken_kw),
            empty_level=self.min_c,
            kwh_per_level=kwh_per_c,
        ).with_room_to_overflow()
