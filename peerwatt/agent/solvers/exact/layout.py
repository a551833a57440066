"""A home as the records that the kernels work on."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from peerwatt.agent.model.devices import power_range
from peerwatt.agent.model.home import Home, Storage
from peerwatt.agent.model.terms import Terms

Record: TypeAlias = Any  # one element of a structured array, whose fields Numba exposes as attributes
Records: TypeAlias = NDArray[Any]


def numbers(*groups: str) -> list[tuple[str, type]]:
    return [(name, np.float64) for group in groups for name in group.split()]


def _fields(*groups: str) -> np.dtype[np.void]:
    return np.dtype(numbers(*groups))


HOME = _fields(
    "slot_hours alpha price_scale dearest_price typical_kw kw_tolerance least_total_load",
    "fuse_import_kw fuse_export_kw grid_import_kw grid_export_kw",
    # Stored energy is counted in kW·slots, so that the slot's length appears nowhere in the kernels.
    "has_storage is_car start floor ceiling end_floor charge_efficiency discharge_efficiency wear",
    "overshoot_price",  # the surcharge beyond a [grid] limit
    "subsidy",  # the daily total's multiplier: what each kWh of load is paid so that the total is met
)

SLOT = _fields(
    "buy sell pv_kw committed_kw least_load most_load forecast value",
    "load_slope",  # kW of load per unit of price; infinite where the load has no value
    "charge_kw discharge_kw",
    # The straight piece of the peers' response that was last computed.
    "piece_price piece_radius piece_kw piece_slope",
    # The solution. `price` balances the slot when the storage draws `balanced_kw`; `worth` is that of stored energy.
    "price balanced_kw load pv charge discharge stored worth",
    "active_load_slope supply_slope",  # how the balanced slot answers a change of price
    "price_drift worth_drift",  # per unit of subsidy
    "short_load short_pv short_charge short_discharge",  # the last solution with too little load in all
    "ample_load ample_pv ample_charge ample_discharge",  # and with too much
    "extra_charge extra_discharge",  # what ties leave open
    "contact inherited unsolved",  # -1 at the floor, 1 at the ceiling; whether that is a guess from the last solve
)


def levels(storage: Storage, terms: Terms) -> tuple[float, float, float, float]:
    """The start, the floor, the ceiling and the floor at the end, in kW·slots."""
    start, end = storage.soc_start * storage.capacity_kwh, storage.soc_end * storage.capacity_kwh
    floor, ceiling, hours = storage.floor_kwh, storage.ceiling_kwh, terms.slot_hours
    return start / hours, floor / hours, ceiling / hours, min(max(end, floor), ceiling) / hours


def home_record(home: Home, terms: Terms, storage: Storage | None) -> Records:
    record = np.zeros(1, HOME)
    units = [unit for unit in (home.battery, home.ev) if unit]
    strongest_kw = max((max(unit.charge_kw, unit.discharge_kw) for unit in units), default=0.0)
    wear = max((unit.wear_cost for unit in units), default=0.0)
    record["slot_hours"], record["alpha"] = terms.slot_hours, terms.alpha
    record["price_scale"] = max(np.abs([home.buy, home.sell]).mean(), wear) or terms.opening_price
    record["dearest_price"] = max(np.abs([home.buy, home.sell, home.value]).max(), record["price_scale"][0])
    record["typical_kw"] = max(1.0, home.load_kw.max(), home.pv_kw.max(), strongest_kw / 4)
    record["kw_tolerance"] = 1e-11 * record["typical_kw"]
    record["least_total_load"] = home.flexible.min_total_factor * home.load_kw.sum() if home.flexible else -math.inf
    record["fuse_import_kw"], record["fuse_export_kw"] = home.connection.import_kw, home.connection.export_kw
    record["grid_import_kw"], record["grid_export_kw"] = home.grid.import_kw, home.grid.export_kw
    record["charge_efficiency"] = storage.charge_efficiency if storage else 1.0
    record["discharge_efficiency"] = storage.discharge_efficiency if storage else 1.0
    record["wear"] = wear
    if storage:
        record["has_storage"], record["is_car"] = 1, home.battery is None
        record["start"], record["floor"], record["ceiling"], record["end_floor"] = levels(storage, terms)
    return record


def slot_records(home: Home, storage: Storage | None) -> Records:
    slots = np.zeros(len(home.load_kw), SLOT)
    slots["buy"], slots["sell"], slots["pv_kw"] = home.buy, home.sell, home.pv_kw
    slots["forecast"] = slots["least_load"] = slots["most_load"] = home.load_kw
    if home.committed_kw is not None:
        slots["committed_kw"] = home.committed_kw
    if home.flexible:
        slots["least_load"] *= home.flexible.min_factor
        slots["most_load"] *= home.flexible.max_factor
        slots["value"] = home.value
        slots["load_slope"] = math.inf
        np.divide(slots["most_load"], home.value, out=slots["load_slope"], where=home.value > 0)
    if storage:
        slots["charge_kw"], slots["discharge_kw"] = power_range(storage, len(slots))
    slots["price"] = slots["worth"] = (home.buy + home.sell) / 2
    return slots
