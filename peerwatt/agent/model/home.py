"""One home's private data, placed on a market's slots."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from peerwatt.arrays import Floats


@dataclass(frozen=True)
class FlexibleLoad:
    min_factor: float
    max_factor: float
    min_total_factor: float = 1.0


@dataclass(frozen=True)
class Storage:
    """A battery or a car. States of charge are shares of the capacity."""

    capacity_kwh: float
    charge_kw: float
    discharge_kw: float
    soc_min: float = 0.1
    soc_max: float = 1.0
    soc_start: float = 0.55
    soc_end: float = 0.55
    charge_efficiency: float = 0.95
    discharge_efficiency: float = 0.95
    wear_cost: float = 0.0
    plugged_slots: range | None = None  # None: always connected

    @property
    def floor_kwh(self) -> float:
        return min(self.soc_min, self.soc_start) * self.capacity_kwh

    @property
    def ceiling_kwh(self) -> float:
        return max(self.soc_max, self.soc_start) * self.capacity_kwh


@dataclass(frozen=True)
class PowerLimits:
    import_kw: float = math.inf
    export_kw: float = math.inf


@dataclass(frozen=True, eq=False)
class Home:
    """Every array has one value per slot. Prices are the true ones, even where `sell` exceeds `buy`."""

    id: str
    load_kw: Floats
    pv_kw: Floats
    buy: Floats
    sell: Floats
    value: Floats  # zeros without a flexible load
    flexible: FlexibleLoad | None = None
    battery: Storage | None = None
    ev: Storage | None = None
    connection: PowerLimits = PowerLimits()
    grid: PowerLimits = PowerLimits()
    blocked: frozenset[str] = frozenset()
    surcharge: Mapping[str, float] = field(default_factory=dict)
    committed_kw: Floats | None = None  # net export owed under earlier markets' contracts
    positions_kw: Mapping[str, Floats] = field(default_factory=dict)  # the part of `committed_kw` with each peer
    shared_charge: Floats | None = None  # still paid on each kWh bought from a peer, under [sharing]
