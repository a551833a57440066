"""An electric car, and its stays at the charger."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any, Self

from peerwatt.agent.model.horizon import Horizon
from peerwatt.agent.model.kinds.keys import Weekly, derived, key
from peerwatt.agent.model.kinds.storage import Storage
from peerwatt.agent.model.reservoir import Reservoir

Stay = tuple[datetime, datetime]


@dataclass(frozen=True)
class Car(Storage):
    """Once placed, `plugged_slots` is its first stay, which begins at `soc_start`."""

    table, noun = "ev", "car"
    cure = "Lower soc_end or raise charge_kw, or widen arrive and depart."
    priority = 1.0

    discharge_kw: float = 0.0
    min_charge_kw: float = 0.0
    arrive: datetime | Weekly | None = key(None, "timetable", required=True)  # noqa: RUF009
    depart: datetime | Weekly | None = key(None, "timetable", required=True)  # noqa: RUF009
    later_stays: tuple[range, ...] = derived(())
    soc_arrival: float = derived(0.0)  # at which the later stays begin

    def faults(self) -> Iterator[tuple[str, str]]:
        yield from super().faults()
        if self.min_charge_kw > self.charge_kw:
            yield "min_charge_kw", f"is above charge_kw = {self.charge_kw:g}. Lower it; 6 A on one phase are 1.4 kW."
        if isinstance(self.arrive, datetime) != isinstance(self.depart, datetime):
            yield "depart", "and arrive must both have a date, or both be times of day."
        elif isinstance(self.arrive, datetime) and isinstance(self.depart, datetime) and self.depart <= self.arrive:
            yield "depart", "must be later than arrive."

    def stays(self, horizon: Horizon) -> list[Stay]:
        """Those that overlap the horizon. Each lasts from an arrival to the next departure."""
        if isinstance(self.arrive, datetime) and isinstance(self.depart, datetime):
            stays = [(self.arrive, self.depart)]
        elif isinstance(self.arrive, tuple) and isinstance(self.depart, tuple):
            days = horizon.days(margin=8)
            # Paired by the wall clock, because a clock change may swallow a short stay.
            arrivals, departures = (
                [(day, clock) for day in days if (clock := week[day.weekday()]) is not None]
                for week in (self.arrive, self.depart)
            )
            first_arrivals = {bisect_right(departures, arrival): arrival for arrival in reversed(arrivals)}
            stays = [
                (horizon.moment(*first_arrivals[index]), horizon.moment(*departure))
                for index, departure in enumerate(departures)
                if index in first_arrivals
            ]
        else:
            return []
        start, end = horizon.start, horizon.end
        return [(min(came, left - timedelta(seconds=1)), left) for came, left in stays if left > start and came < end]

    def deadline(self, market: Horizon) -> datetime | None:
        return max((left for _, left in self.stays(market)), default=None)

    def placed(self, horizon: Horizon, level: float | None) -> Self:
        if self.arrive is None:
            return super().placed(horizon, level)
        stays = self.stays(horizon)
        if not stays:
            return replace(self, plugged_slots=range(0), soc_end=min(self.soc_end, self.soc_start))
        # A later stay that outlasts the horizon is left to the plans that see its end.
        stays[1:] = [stay for stay in stays[1:] if stay[1] <= horizon.end]
        first, *later = (range(*map(horizon.slots_before, stay)) for stay in stays)
        car = super().placed(horizon, level if 0 in first else None)
        car = replace(car, plugged_slots=first)
        if later := [stay for stay in later if stay]:
            return replace(car, later_stays=tuple(later), soc_arrival=self.soc_start)
        is_last_chance = isinstance(self.arrive, datetime) and bool(first) and not horizon.looks_ahead
        return car if is_last_chance else car.with_share_due(horizon)

    def with_share_due(self, horizon: Horizon) -> Self:
        """If it leaves after the horizon, only that share of its need is due which the horizon has of its stay."""
        stays = self.stays(horizon)
        if not stays or stays[0][1] <= horizon.end or self.soc_end <= self.soc_start:
            return self
        came, left = max(stays[0][0], horizon.start), stays[0][1]
        share = (horizon.end - came) / (left - came) if self.plugged_slots else 0.0
        return replace(self, soc_end=self.soc_start + share * (self.soc_end - self.soc_start))

    def spells(self, horizon: Horizon) -> list[range]:
        return [range(horizon.slots) if self.plugged_slots is None else self.plugged_slots, *self.later_stays]

    def reservoir(self, horizon: Horizon, **extras: Any) -> Reservoir:
        unit = super().reservoir(horizon, column="ev", min_charge_kw=self.min_charge_kw)
        if not self.later_stays:
            return unit
        returning = replace(self, soc_start=self.soc_arrival)
        target_kwh = self.soc_end * self.capacity_kwh
        after_first = slice(self.later_stays[0].start, None)
        unit.floor_kwh[after_first], unit.ceiling_kwh[after_first] = returning.floor_kwh, returning.ceiling_kwh
        for stay in self.later_stays:
            plugged = slice(stay.start, stay.stop)
            unit.charge_kw[plugged], unit.discharge_kw[plugged] = self.charge_kw, self.discharge_kw
            unit.retention[stay.start], unit.draw_kwh[stay.start] = 0.0, -self.soc_arrival * self.capacity_kwh
        # Its level rests while it is away, so a target can stand in the last slot before it returns.
        for end in (*(stay.start for stay in self.later_stays if stay.start), horizon.slots):
            unit.floor_kwh[end - 1] = max(unit.floor_kwh[end - 1], min(target_kwh, unit.ceiling_kwh[end - 1]))
        return unit

    def summary(self, horizon: Horizon) -> str:
        stays = " and ".join(f"from {horizon.period(stay)}" for stay in self.spells(horizon) if stay)
        least = f", never below {self.min_charge_kw:g} kW" * bool(self.min_charge_kw)
        usual = replace(self, soc_start=self.soc_arrival) if self.later_stays else self
        return f"{Storage.summary(usual, horizon)}{least}, " + (f"plugged in {stays}" if stays else "away throughout")

    def unmanaged_kw(self, unit: Reservoir, slot: int, stored_kwh: float, surplus_kw: float) -> float:
        return unit.power_to_reach(slot, stored_kwh, self.soc_end * self.capacity_kwh)
