"""What a home will do, and what that costs."""

from collections.abc import Mapping
from dataclasses import InitVar, dataclass, fields

import numpy as np

from peerwatt.agent.model.reservoir import Column
from peerwatt.arrays import Floats


@dataclass(frozen=True, eq=False)
class Course:
    """One device's part of a schedule. Its level is at each slot's end, in the device's own unit."""

    charge_kw: Floats
    discharge_kw: Floats
    level: Floats
    column: Column

    @property
    def power_kw(self) -> Floats:
        return self.charge_kw - self.discharge_kw


@dataclass(frozen=True, eq=False)
class Schedule:
    """The fields are the columns of schedule.csv, in order. `p2p_kw` includes contracts from earlier markets.

    Batteries and cars are summed in their columns, and all other devices count as load.
    """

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
    courses: InitVar[Mapping[str, Course] | None] = None

    def __post_init__(self, courses: Mapping[str, Course] | None) -> None:
        vars(self)["courses"] = courses

    @property
    def devices(self) -> Mapping[str, Course]:
        """By name. A schedule made from its columns alone has one battery and one car."""
        courses: Mapping[str, Course] | None = vars(self)["courses"]
        if courses is not None:
            return courses
        return {
            "battery": Course(self.charge_kw, self.discharge_kw, self.soc_kwh, "battery"),
            "ev": Course(self.ev_charge_kw, self.ev_discharge_kw, self.ev_soc_kwh, "ev"),
        }

    @property
    def base_load_kw(self) -> Floats:
        """The load without the devices that count as load."""
        return self.load_kw - sum(course.power_kw for course in self.devices.values() if course.column == "load")

    def first(self, slots: int) -> "Schedule":
        if slots == self.load_kw.size:
            return self
        courses = {
            name: Course(it.charge_kw[:slots], it.discharge_kw[:slots], it.level[:slots], it.column)
            for name, it in self.devices.items()
        }
        return Schedule(**{it.name: getattr(self, it.name)[:slots] for it in fields(self)}, courses=courses)


@dataclass(frozen=True, eq=False)
class Plan:
    """A schedule that devices can follow, valued at the true prices and before peer payments and fees."""

    schedule: Schedule  # of the market's slots
    supplier_bill: float  # for those slots
    cost: float  # the supplier's bill plus wear, less the value of the load; the look-ahead counts too
    grid_excess_kw: float  # the worst overshoot of a [grid] limit that the contracts force
    with_look_ahead: Schedule | None = None

    @property
    def outlook(self) -> Schedule:
        """The schedule of the whole horizon."""
        return self.with_look_ahead or self.schedule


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
