"""A home as the records that the kernels work on."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from peerwatt.agent.model.problem import HomeProblem
from peerwatt.agent.model.terms import Terms

Record: TypeAlias = Any  # one element of a structured array, whose fields Numba exposes as attributes
Records: TypeAlias = NDArray[Any]


def _fields(*groups: str) -> np.dtype[np.void]:
    return np.dtype([(name, np.float64) for group in groups for name in group.split()])


HOME = _fields(
    "alpha price_scale dearest_price typical_kw kw_tolerance least_total_load has_grid_limit",
    # Stored energy is counted in kW·slots, so that the slot's length appears nowhere in the kernels.
    "has_storage start charge_efficiency discharge_efficiency wear",
    "overshoot_price",  # the surcharge beyond a [grid] limit
    "subsidy",  # the daily total's multiplier: what each kWh of load is paid so that the total is met
)

SLOT = _fields(
    "buy sell pv_kw committed_kw least_load most_load forecast value",
    "load_slope",  # kW of load per unit of price; infinite where the load has no value
    "fuse_import_kw fuse_export_kw grid_import_kw grid_export_kw",
    "charge_kw discharge_kw floor ceiling",
    # The straight piece of the peers' response that was last computed.
    "piece_price piece_radius piece_kw piece_slope",
    # The solution. `price` balances the slot when the storage draws `balanced_kw`; `worth` is that of stored energy.
    "price balanced_kw load pv charge discharge stored worth p2p",
    "active_load_slope supply_slope",  # how the balanced slot answers a change of price
    "price_drift worth_drift",  # per unit of subsidy
    "short_load short_pv short_charge short_discharge",  # the last solution with too little load in all
    "ample_load ample_pv ample_charge ample_discharge",  # and with too much
    "extra_charge extra_discharge",  # what ties leave open
    "contact inherited unsolved",  # -1 at the floor, 1 at the ceiling; whether that is a guess from the last solve
)


def home_record(problem: HomeProblem, terms: Terms) -> Records:
    """As for a home with no storage."""
    units, tariff = problem.reservoirs, np.abs([problem.buy, problem.sell])
    strongest_kw = max((max(unit.charge_kw.max(), unit.discharge_kw.max()) for unit in units), default=0.0)
    wear = max((unit.wear_cost for unit in units), default=0.0)
    scale = max(tariff.mean(), wear) or terms.opening_price
    peak_price = problem.peak_price / problem.slot_hours
    typical_kw = max(1.0, problem.most_load_kw.max(), problem.pv_kw.max(), strongest_kw / 4)
    record = np.zeros(1, HOME)
    record["alpha"], record["wear"], record["price_scale"] = terms.alpha, wear, scale
    record["dearest_price"] = max(tariff.max(), problem.value.max(), scale, peak_price)
    record["typical_kw"], record["kw_tolerance"] = typical_kw, 1e-11 * typical_kw
    record["least_total_load"] = problem.least_total_load
    record["has_grid_limit"] = min(problem.grid_import_kw.min(), problem.grid_export_kw.min()) < math.inf
    record["charge_efficiency"] = record["discharge_efficiency"] = 1.0
    return record


def slot_records(problem: HomeProblem) -> Records:
    slots = np.zeros(problem.slots, SLOT)
    for name in ("buy", "sell", "pv_kw", "committed_kw", "value", "grid_import_kw", "grid_export_kw"):
        slots[name] = getattr(problem, name)
    slots["fuse_import_kw"], slots["fuse_export_kw"] = problem.import_kw, problem.export_kw
    slots["least_load"], slots["most_load"] = problem.least_load_kw, problem.most_load_kw
    if problem.least_total_load > -math.inf:
        slots["load_slope"] = math.inf
        np.divide(0.5, problem.curvature, out=slots["load_slope"], where=problem.curvature > 0)
    slots["price"] = slots["worth"] = (problem.buy + problem.sell) / 2
    return slots
