"""How each preset equips a home and sets its tariff. Money is in cents."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import time

import numpy as np

from peerwatt.agent.model.home import FlexibleLoad, Home, PowerLimits, Storage
from peerwatt.agent.model.kinds.car import Car
from peerwatt.agent.model.kinds.heat_pump import HeatPump
from peerwatt.agent.model.kinds.water_heater import WaterHeater
from peerwatt.arrays import Floats
from peerwatt.community.generate.profiles import Clock, wholesale_prices

RETAIL_CHARGES = 20.0


@dataclass(frozen=True, eq=False)
class Site:
    """What a home has before a preset equips it."""

    id: str
    clock: Clock
    load_kw: Floats
    pv_per_kwp: Floats
    metered_pv_kw: Floats | None  # where the meter file has the household's own PV
    wholesale: Floats | None  # from a price file
    is_standing: bool  # it lives through many days, so its car has a timetable

    def pv_kw(self, kwp: float) -> Floats:
        return (kwp * self.pv_per_kwp if self.metered_pv_kw is None else self.metered_pv_kw).round(4)


@dataclass(frozen=True)
class Preset:
    equip: Callable[[Site, np.random.Generator], Home]
    alpha: float
    beta: float


def _paper_home(site: Site, rng: np.random.Generator) -> Home:
    nodal = wholesale_prices(site.clock) if site.wholesale is None else site.wholesale
    buy = (2 * nodal).round(4)
    capacity_kwh = round(4 * float(site.load_kw.mean()), 3)
    battery = Storage(capacity_kwh, capacity_kwh / 2, capacity_kwh / 2, wear_cost=round(rng.uniform(2, 4), 2))
    exchange_kw = float(max(10, math.ceil(site.load_kw.max())))
    return Home(
        site.id,
        site.load_kw,
        site.pv_kw(rng.uniform(2, 5) * (rng.random() < 0.5)),
        buy,
        np.minimum((1.5 * nodal).round(4), buy),  # a negative nodal price would put selling above buying
        rng.uniform(10, 20, len(buy)).round(2),
        flexible=FlexibleLoad(0.5, 3.0),
        battery=battery if capacity_kwh else None,
        grid=PowerLimits(exchange_kw, exchange_kw),
    )


def _retail_home(site: Site, rng: np.random.Generator) -> Home:
    pv_kw = site.pv_kw(rng.uniform(3, 8) * (rng.random() < 0.5))
    battery = None
    if rng.random() < (0.45 if pv_kw.any() else 0.05):
        capacity_kwh, power_kw = ((5.0, 2.5), (10.0, 5.0), (13.5, 5.0))[rng.integers(3)]
        battery = Storage(capacity_kwh, power_kw, power_kw, wear_cost=round(rng.uniform(1.5, 3.5), 2))
    car = _car(site, rng) if rng.random() < 0.2 else None
    flexible = FlexibleLoad(0.7, 1.6) if rng.random() < 0.4 else None
    buy, sell = _retail_tariff(site, rng)
    value = np.full(len(buy), round(rng.uniform(50, 70)) if flexible else 0, dtype=float)
    fuse = PowerLimits(float(max(14, math.ceil(site.load_kw.max() + (car.charge_kw if car else 0)))), 6.0)
    return Home(site.id, site.load_kw, pv_kw, buy, sell, value, flexible, battery, car, fuse)


def _retail_tariff(site: Site, rng: np.random.Generator) -> tuple[Floats, Floats]:
    hour, markup = site.clock.hour, round(rng.uniform(-2, 2), 1)
    if site.wholesale is not None:
        return (site.wholesale + RETAIL_CHARGES + markup).round(4), site.wholesale.round(4)
    time_of_use = np.select([hour < 6, (hour >= 16) & (hour < 20)], [18.0, 39.0], 28.0)
    buy = time_of_use if rng.random() < 0.4 else np.full(len(hour), 29.0)
    return (buy + markup).round(4), np.full(len(hour), 8.0)


def _car(site: Site, rng: np.random.Generator) -> Storage | None:
    """Plugged in overnight or through the day, with a target that it reaches with time to spare."""
    arrive, hours = (rng.uniform(17, 20), rng.uniform(11, 14)) if rng.random() < 0.7 else (rng.uniform(9, 11), 8.0)
    clock = site.clock
    at_home = np.flatnonzero((clock.hour - arrive) % 24 < hours)
    if not at_home.size:
        return None
    stay = max(np.split(at_home, np.flatnonzero(np.diff(at_home) > 1) + 1), key=len)
    capacity_kwh, charge_kw, soc_start = float(rng.choice([40, 60, 75])), 7.4, round(rng.uniform(0.3, 0.6), 2)
    needed_kwh = min(rng.uniform(6, 18), 0.6 * charge_kw * len(stay) * clock.slot_hours)
    car = Car(
        capacity_kwh,
        charge_kw,
        discharge_kw=charge_kw if rng.random() < 0.2 else 0.0,
        soc_min=0.2,
        soc_start=soc_start,
        soc_end=min(1.0, round(soc_start + needed_kwh / capacity_kwh, 4)),
        wear_cost=2.0,
    )
    if site.is_standing:
        comes, leaves = ((time(round(hour) % 24),) * 7 for hour in (arrive, arrive + hours))
        return replace(car, arrive=comes, depart=leaves)
    return replace(car, plugged_slots=range(int(stay[0]), int(stay[-1]) + 1))


def with_heat(home: Home, outdoor_c: Floats, tanks: float, pumps: float, rng: np.random.Generator) -> Home:
    """`tanks` and `pumps` are its chances of each. The limits on its supply grow by their power."""
    tank = WaterHeater(litres=float(rng.choice([150, 200, 300])), power_kw=3.0)
    area_m2 = round(rng.uniform(80, 180), -1)
    pump = HeatPump(power_kw=round(area_m2 / 50, 1), floor_area_m2=area_m2, outdoor_c=outdoor_c)
    added = [device for device, chance in ((tank, tanks), (pump, pumps)) if rng.random() < chance]
    if not added:
        return home
    more_kw = math.ceil(sum(device.power_kw for device in added))
    connection, grid = (replace(it, import_kw=it.import_kw + more_kw) for it in (home.connection, home.grid))
    return replace(home, other_devices=tuple(added), connection=connection, grid=grid)


PRESETS = {"paper": Preset(_paper_home, alpha=1.0, beta=1.0), "retail": Preset(_retail_home, alpha=0.5, beta=0.5)}
