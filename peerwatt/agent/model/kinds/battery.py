"""A stationary battery."""

from dataclasses import dataclass
from typing import Any

from peerwatt.agent.model.horizon import Horizon
from peerwatt.agent.model.kinds.keys import key
from peerwatt.agent.model.kinds.storage import Storage
from peerwatt.agent.model.reservoir import Reservoir


@dataclass(frozen=True)
class Battery(Storage):
    table = noun = "battery"
    cure = "Lower soc_end or raise charge_kw."
    priority = 10.0

    charge_from: str = key("any", "choice", choices=("any", "pv"))
    discharge_to: str = key("any", "choice", choices=("any", "home"))
    standby_kw: float = 0.0

    def reservoir(self, horizon: Horizon, **extras: Any) -> Reservoir:
        return super().reservoir(
            horizon,
            column="battery",
            draw_kwh=self.standby_kw * horizon.slot_hours,
            pv_only=self.charge_from == "pv",
            home_only=self.discharge_to == "home",
        )

    def summary(self, horizon: Horizon) -> str:
        options = {
            "charged from PV only": self.charge_from == "pv",
            "never exporting": self.discharge_to == "home",
            f"losing {1000 * self.standby_kw:g} W": self.standby_kw > 0,
        }
        return ", ".join([super().summary(horizon), *(text for text, holds in options.items() if holds)])

    def unmanaged_kw(self, unit: Reservoir, slot: int, stored_kwh: float, surplus_kw: float) -> float:
        return surplus_kw
