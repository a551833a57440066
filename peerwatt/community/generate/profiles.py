"""Made-up profiles. They have the shape and size of real ones, and measure nothing."""

from dataclasses import dataclass
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.model.terms import Terms
from peerwatt.arrays import Floats

LATITUDE = np.radians(48)
# Cents per kWh for each hour of the day: a night trough, a morning shoulder and a late-afternoon peak.
WHOLESALE_CENTS = (
    *(4.4, 4.2, 4.0, 3.9, 4.0, 4.4, 5.2, 5.7, 5.5, 5.5, 5.7, 5.9),
    *(6.1, 6.4, 6.7, 7.0, 7.5, 8.0, 7.5, 6.9, 6.4, 5.7, 5.1, 4.7),
)


@dataclass(frozen=True)
class Clock:
    """The middle of each slot in local time."""

    hour: Floats
    solar_hour: Floats
    day_of_year: Floats
    slot_hours: float

    @classmethod
    def of(cls, terms: Terms) -> "Clock":
        zone, half = ZoneInfo(terms.timezone), timedelta(minutes=terms.slot_minutes / 2)
        middles = [(start + half).astimezone(zone) for start in terms.slot_starts()]
        hour = np.array([moment.hour + moment.minute / 60 + moment.second / 3600 for moment in middles])
        seasons = [middles[0].replace(month=month, day=1) for month in (1, 7)]
        offsets = np.array([(moment.utcoffset() or timedelta()) / timedelta(hours=1) for moment in seasons + middles])
        summer = offsets[2:] - offsets[:2].min()
        days = np.array([moment.timetuple().tm_yday for moment in middles], dtype=float)
        return cls(hour, hour - summer, days, terms.slot_hours)


def household_loads(homes: int, clock: Clock, rng: np.random.Generator) -> Floats:
    """kW, homes × slots: a base load, morning, midday and evening humps, and a few appliance runs a day."""

    def hump(centre: float, spread: float, width: float, least: float, most: float) -> Floats:
        """With its energy over the day, drawn between `least` and `most` hours of base load."""
        width = float(np.hypot(width, clock.slot_hours / 3))
        distance = (clock.hour - rng.normal(centre, spread, (homes, 1)) + 12) % 24 - 12
        energy = rng.uniform(least, most, (homes, 1))
        shape: Floats = energy * np.exp(-0.5 * (distance / width) ** 2) / (width * np.sqrt(2 * np.pi))
        return shape

    shape = 1 + hump(7.7, 0.8, 1.0, 1, 6) + hump(13, 1.2, 2.5, 0, 12) + hump(19.3, 1.1, 2.1, 8, 22)
    for _ in range(3):
        shape += hump(15, 4.5, 0.3, 0, 3)
    daily_kwh = rng.lognormal(np.log(10), 0.45, (homes, 1)).clip(2.5, 35)
    usual_energy = 24 + 3.5 + 6 + 15 + 3 * 1.5
    loads: Floats = daily_kwh / usual_energy * shape * rng.lognormal(-0.02, 0.2, shape.shape)
    return loads


def pv_yields(homes: int, clock: Clock, rng: np.random.Generator) -> Floats:
    """kW per kWp, homes × slots: roofs from south-east to south-west under one lightly clouded sky."""
    declination = np.radians(23.44) * np.sin(2 * np.pi * (clock.day_of_year - 81) / 365)

    def sun_height(latitude: float, hour: Floats) -> Floats:
        swing = np.cos(latitude) * np.cos(declination) * np.cos(np.pi * (hour - 12) / 12)
        height: Floats = np.maximum(np.sin(latitude) * np.sin(declination) + swing, 0)
        return height

    daylight = sun_height(LATITUDE, clock.solar_hour)
    on_roof = sun_height(LATITUDE - np.radians(30), clock.solar_hour - rng.uniform(-1.2, 1.2, (homes, 1)))
    sky = np.interp(clock.hour, np.arange(25), rng.uniform(0.7, 1, 25))
    yields: Floats = (0.7 * on_roof + 0.1 * daylight) * np.minimum(4 * daylight, 1) * sky
    return yields * rng.uniform(0.9, 1, yields.shape)


def wholesale_prices(clock: Clock) -> Floats:
    return np.interp(clock.hour, np.arange(24) + 0.5, WHOLESALE_CENTS, period=24)
