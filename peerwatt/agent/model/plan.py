"""What a home will do, and what that costs."""

from dataclasses import dataclass

import numpy as np

from peerwatt.arrays import Floats


@dataclass(frozen=True, eq=False)
class Schedule:
    """The columns of schedule.csv, in order. `p2p_kw` includes contracts from earlier markets."""

    load_kw: Floats
    pv_kw: Floats
    charge_kw: Floats
    discharge_kw: Floats
    soc_kwh: Floats
    ev_charge_kw: Floats
    ev_discharge_kw: Floats
    ev_soc_kwh: Floats
    grid_kw: Floats
    p2p_kw: Floats


@dataclass(frozen=True, eq=False)
class Plan:
    """A schedule that devices can follow, valued at the true prices and before peer payments and fees."""

    schedule: Schedule
    supplier_bill: float
    cost: float  # the supplier's bill plus wear, less the value of the load
    grid_excess_kw: float  # the worst overshoot of a [grid] limit that the contracts force


@dataclass(frozen=True, eq=False)
class Contract:
    """One pair's trade, seen from one end. The price is zero in slots with no trade."""

    export_kw: Floats
    price: Floats

    @property
    def is_empty(self) -> bool:
        return not self.export_kw.any()

    def mirrors(self, other: "Contract") -> bool:
        return np.array_equal(self.export_kw, -other.export_kw) and np.array_equal(self.price, other.price)
