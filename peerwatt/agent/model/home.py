"""One home's private data, placed on a market's slots."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from itertools import count
from typing import TYPE_CHECKING, Self

import numpy as np

from peerwatt.agent.model.horizon import Horizon
from peerwatt.agent.model.kinds.battery import Battery
from peerwatt.agent.model.kinds.car import Car
from peerwatt.agent.model.kinds.device import Device
from peerwatt.agent.model.kinds.storage import Storage
from peerwatt.agent.model.reservoir import Reservoir
from peerwatt.agent.model.terms import Terms
from peerwatt.arrays import Floats

if TYPE_CHECKING:
    from peerwatt.agent.model.problem import HomeProblem

__all__ = ["FlexibleLoad", "Home", "PowerLimits", "Storage", "named"]


@dataclass(frozen=True)
class FlexibleLoad:
    min_factor: float
    max_factor: float
    min_total_factor: float = 1.0


@dataclass(frozen=True)
class PowerLimits:
    """Each is a number, or one value per slot."""

    import_kw: float | Floats = math.inf
    export_kw: float | Floats = math.inf


@dataclass(frozen=True, eq=False)
class Home:
    """Every array has one value per slot of the market, and then of the look-ahead if there is one.

    Prices are the true ones, even where `sell` exceeds `buy`.
    """

    id: str
    load_kw: Floats
    pv_kw: Floats
    buy: Floats
    sell: Floats
    value: Floats  # zeros without a flexible load
    flexible: FlexibleLoad | None = None
    battery: Storage | None = None  # the first of its kind, like `ev`
    ev: Storage | None = None
    connection: PowerLimits = PowerLimits()
    grid: PowerLimits = PowerLimits()
    blocked: frozenset[str] = frozenset()
    surcharge: Mapping[str, float] = field(default_factory=dict)
    committed_kw: Floats | None = None  # net export owed under earlier markets' contracts
    positions_kw: Mapping[str, Floats] = field(default_factory=dict)  # the part of `committed_kw` with each peer
    shared_charge: Floats | None = None  # still paid on each kWh bought from a peer, under [sharing]
    other_devices: tuple[Device, ...] = ()
    inverter_kw: float = math.inf
    peak_price: float = 0.0
    peak_kw: float = 0.0  # already paid for
    estimated_from: int | None = None  # the first slot whose prices are not published yet
    conceded: tuple[Reservoir, ...] = ()  # with targets lowered to what can be reached; each replaces its namesake
    narrowed: "HomeProblem | None" = None  # what a planner has made of it, for its solvers

    def __post_init__(self) -> None:
        battery, car = _as_kind(Battery, self.battery), _as_kind(Car, self.ev)
        devices = iter(named([*filter(None, (battery, car)), *self.other_devices]))
        vars(self).update(battery=battery and next(devices), ev=car and next(devices), other_devices=tuple(devices))

    @property
    def devices(self) -> tuple[Device, ...]:
        """Each has a name of its own."""
        return (*filter(None, (self.battery, self.ev)), *self.other_devices)

    def with_devices(self, devices: Iterable[Device]) -> Self:
        devices = named(devices)
        battery = next((device for device in devices if isinstance(device, Battery)), None)
        car = next((device for device in devices if isinstance(device, Car)), None)
        others = tuple(device for device in devices if device is not battery and device is not car)
        return replace(self, battery=battery, ev=car, other_devices=others)

    def horizon(self, terms: Terms) -> Horizon:
        return Horizon(terms, self.load_kw.size)

    def reservoirs(self, terms: Terms) -> tuple[Reservoir, ...]:
        """One for each device, in their order."""
        horizon, conceded = self.horizon(terms), {unit.name: unit for unit in self.conceded}
        return tuple(conceded.get(device.name) or self._reservoir(device, horizon) for device in self.devices)

    def _reservoir(self, device: Device, horizon: Horizon) -> Reservoir:
        unit = device.reservoir(horizon)
        unit = replace(
            unit, name=device.name, charge_kw=np.minimum(unit.charge_kw, self.pv_kw) if unit.pv_only else unit.charge_kw
        )
        return unit.without_draw_when_empty() if unit.column == "battery" and unit.draw_kwh.any() else unit


def named(devices: Iterable[Device]) -> list[Device]:
    """A device without a name, or with one that is taken, is called after its table: ev, ev2, ev3."""
    devices = list(devices)
    given, taken = {device.name for device in devices}, set()
    for index, device in enumerate(devices):
        if not device.name or device.name in taken:
            names = (device.table + (str(number) if number > 1 else "") for number in count(1))
            devices[index] = replace(device, name=next(it for it in names if it not in given and it not in taken))
        taken.add(devices[index].name)
    return devices


def _as_kind(kind: type[Storage], storage: Storage | None) -> Storage | None:
    if storage is None or isinstance(storage, kind):
        return storage
    return kind(**{it.name: getattr(storage, it.name) for it in fields(Storage) if it.name != "name"})
