"""A hot-water tank with a heating element or its own heat pump."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import time

import numpy as np

from peerwatt.agent.model.horizon import Horizon
from peerwatt.agent.model.kinds.keys import Amounts, key, temperature
from peerwatt.agent.model.kinds.thermal import HeatBalance, Thermal
from peerwatt.arrays import Floats

KWH_PER_LITRE_AND_C = 4.186 / 3600
TAP_C = 40.0  # draws are counted as mixed at the tap
ROOM_C = 20.0
LABEL_C = 65.0  # at which an energy label states the standing loss
USUAL_DAY: Amounts = ((time(7), 0.35), (time(13), 0.15), (time(19), 0.25), (time(21), 0.25))


@dataclass(frozen=True, kw_only=True)
class WaterHeater(Thermal):
    """Its level is the tank's mean temperature."""

    table, noun = "water_heater", "hot-water tank"
    cure = "Lower min_c or the draws, or raise max_c or power_kw."

    litres: float = key(low=5, high=100_000)
    min_c: float = temperature(45.0)
    max_c: float = temperature(65.0)
    cop: float = key(1.0, above=True, high=10)
    loss_w: float | None = key(None, high=10_000)
    cold_c: float = temperature(10.0, high=35.0)
    litres_per_day: float | None = None
    draws: Amounts = key((), "amounts")  # litres  # noqa: RUF009
    litres_per_hour: Floats | float | None = key(None, "series", quantity="water")  # noqa: RUF009

    @property
    def usual_c(self) -> float:
        return (self.min_c + self.max_c) / 2 if self.setpoint_c is None else self.setpoint_c

    def faults(self) -> Iterator[tuple[str, str]]:
        yield from super().faults()
        given = [name for name in ("litres_per_day", "litres_per_hour") if getattr(self, name) is not None]
        if len(given := given + ["draws"] * bool(self.draws)) > 1:
            yield given[0], f"cannot be given together with {given[1]}. Keep one."

    def heat_balance(self, horizon: Horizon) -> HeatBalance:
        # A tank loses heat through its surface: about 65 W for 200 litres.
        loss_w = 1.9 * self.litres ** (2 / 3) if self.loss_w is None else self.loss_w
        taken_kw = self.drawn_litres(horizon) * KWH_PER_LITRE_AND_C * (TAP_C - self.cold_c) / horizon.slot_hours
        kwh_per_c, loss_kw_per_c = self.litres * KWH_PER_LITRE_AND_C, loss_w / 1000 / (LABEL_C - ROOM_C)
        return HeatBalance(kwh_per_c, loss_kw_per_c, ROOM_C, taken_kw, self.cop)

    def drawn_litres(self, horizon: Horizon) -> Floats:
        """In each slot."""
        if self.litres_per_hour is not None:
            return np.full(horizon.slots, self.litres_per_hour * horizon.slot_hours, dtype=float)
        daily = 0.6 * self.litres if self.litres_per_day is None else self.litres_per_day
        draws = self.draws or tuple((clock, share * daily) for clock, share in USUAL_DAY)
        litres = np.zeros(horizon.slots)
        for day in horizon.days():
            for clock, amount in draws:
                if 0 <= (slot := math.floor(horizon.position(horizon.moment(day, clock)))) < horizon.slots:
                    litres[slot] += amount
        return litres
