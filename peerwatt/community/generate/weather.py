"""How made-up days differ from each other: the weather of a place at 48° north, and what each household does."""

from dataclasses import dataclass

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.community.generate.profiles import Clock


@dataclass(frozen=True, eq=False)
class Weather:
    sunshine: Floats  # multiplies the yield under a lightly clouded sky
    outdoor_c: Floats

    @classmethod
    def over(cls, clock: Clock, rng: np.random.Generator) -> "Weather":
        winter = np.cos(2 * np.pi * (clock.day_of_year - 20) / 365)
        clearness = 0.8 * _drift(clock, 30, rng)[0] + 0.4 * _drift(clock, 2, rng)[0]
        sunshine = np.clip(0.85 - 0.2 * winter + 0.35 * clearness, 0.1, 1.15)
        swing = (1 + 3 * sunshine) * np.cos(np.pi * (clock.solar_hour - 15) / 12)
        return cls(sunshine, (10 - 9 * winter + swing + 3 * _drift(clock, 96, rng)[0]).round(1))


def lived_in(loads: Floats, clock: Clock, rng: np.random.Generator) -> Floats:
    """The usual days, with more in winter, busy and quiet spells, and appliances that run at no fixed time."""
    winter = 1 + 0.15 * np.cos(2 * np.pi * (clock.day_of_year - 10) / 365)
    spells = np.exp(0.25 * _drift(clock, 20, rng, len(loads)) + 0.3 * _drift(clock, 1.5, rng, len(loads)))
    runs = (rng.random(loads.shape) < clock.slot_hours / 10) & (clock.hour > 7) & (clock.hour < 22)
    varied: Floats = loads * (0.8 * winter * spells + runs * rng.uniform(0.5, 3, loads.shape))
    return varied


def _drift(clock: Clock, memory_hours: float, rng: np.random.Generator, count: int = 1) -> Floats:
    """Noise with a spread of 1 that takes about `memory_hours` to forget itself."""
    kept = np.exp(-clock.slot_hours / memory_hours)
    noise = rng.standard_normal((clock.hour.size, count))
    for slot in range(1, len(noise)):
        noise[slot] = kept * noise[slot - 1] + np.sqrt(1 - kept**2) * noise[slot]
    return noise.T
