"""A heat pump, and the building that it keeps warm."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from peerwatt.agent.model.horizon import Horizon
from peerwatt.agent.model.kinds.keys import key, temperature
from peerwatt.agent.model.kinds.thermal import HeatBalance, Thermal
from peerwatt.arrays import Floats

KWH_PER_M2_AND_C = {"light": 0.03, "medium": 0.045, "heavy": 0.07}
GAINS_KW_PER_M2 = 0.004  # from people, appliances and daylight
RATED_OUTDOOR_C, RATED_FLOW_C = 7.0, 35.0  # the A7/W35 of a data sheet
LEAST_LIFT_C = 20.0  # below it, real machines gain little more
DESIGN_INDOOR_C = 20.0
DESIGN_LOAD = 0.8  # the share of its power that a pump needs on the design day, unless the heat load is given


@dataclass(frozen=True, kw_only=True)
class HeatPump(Thermal):
    """Its level is the indoor temperature. It heats, and does not cool."""

    table, noun = "heat_pump", "building"
    cure = "Lower min_c, or check power_kw, heat_load_kw and outdoor_c."

    outdoor_c: Floats | float = key(form="series", quantity="temperature")  # noqa: RUF009
    min_c: float = temperature(20.0, high=35.0)
    max_c: float = temperature(22.0, high=35.0)
    cop: float = key(4.5, low=1, high=10)
    flow_c: float = temperature(40.0, low=25.0, high=80.0)
    heat_load_kw: float | None = key(None, above=True)
    design_outdoor_c: float = temperature(-10.0, low=-50.0, high=15.0)
    floor_area_m2: float = key(120.0, low=5, high=100_000)
    construction: str = key("medium", "choice", choices=tuple(KWH_PER_M2_AND_C))

    @property
    def usual_c(self) -> float:
        return self.min_c if self.setpoint_c is None else self.setpoint_c

    def faults(self) -> Iterator[tuple[str, str]]:
        yield from super().faults()
        if self.flow_c <= self.max_c:
            yield "flow_c", f"must be above max_c = {self.max_c:g}. It is the temperature of the heating water."

    def cop_at(self, outdoor_c: Any) -> Any:
        """The same share of the Carnot limit as at the rated point, and no worse than a heating element."""
        rated = (RATED_FLOW_C + 273.15) / (RATED_FLOW_C - RATED_OUTDOOR_C)
        limit = (self.flow_c + 273.15) / np.maximum(self.flow_c - outdoor_c, LEAST_LIFT_C)
        return np.maximum(self.cop * limit / rated, 1.0)

    def heat_balance(self, horizon: Horizon) -> HeatBalance:
        heat_load_kw = self.heat_load_kw or DESIGN_LOAD * self.power_kw * float(self.cop_at(self.design_outdoor_c))
        return HeatBalance(
            KWH_PER_M2_AND_C[self.construction] * self.floor_area_m2,
            heat_load_kw / (DESIGN_INDOOR_C - self.design_outdoor_c),
            self.outdoor_c,
            -GAINS_KW_PER_M2 * self.floor_area_m2,
            self.cop_at(self.outdoor_c),
        )
