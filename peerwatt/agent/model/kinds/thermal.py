"""What a hot-water tank and a heated building have in common: a temperature that leaks away, held within a band."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from peerwatt.agent.model.horizon import Horizon
from peerwatt.agent.model.kinds.device import Device
from peerwatt.agent.model.kinds.keys import key, temperature
from peerwatt.agent.model.reservoir import Reservoir
from peerwatt.arrays import Floats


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

    def faults(self) -> Iterator[tuple[str, str]]:
        if self.min_c > self.max_c:
            yield "min_c", f"is above max_c = {self.max_c:g}. Lower it, or raise max_c."
        elif not self.min_c <= self.usual_c <= self.max_c:
            yield "setpoint_c", f"must lie between min_c = {self.min_c:g} and max_c = {self.max_c:g}."

    def unmanaged_kw(self, unit: Reservoir, slot: int, stored_kwh: float, surplus_kw: float) -> float:
        return unit.power_to_reach(slot, stored_kwh, unit.kwh(self.usual_c))

    def _heated(
        self,
        horizon: Horizon,
        kwh_per_c: float,
        loss_kw_per_c: float,
        around_c: Floats | float,
        taken_kw: Floats | float,
        cop: Floats | float,
    ) -> Reservoir:
        """Solves kwh_per_c·dT/dt = cop·power − loss_kw_per_c·(T − around_c) − taken_kw exactly over each slot."""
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
