"""Choosing each slot's mode. A battery leaves self-use only where the plan has a reason in prices or contracts."""

import numpy as np

from peerwatt.agent.control.setpoint import PV, Setpoint
from peerwatt.agent.model.home import Home
from peerwatt.agent.model.plan import Course, Schedule
from peerwatt.agent.model.reservoir import Reservoir
from peerwatt.agent.model.terms import Terms
from peerwatt.arrays import Floats

_NOISE = 0.02  # kW or kWh


def choose_setpoints(home: Home, terms: Terms, outlook: Schedule) -> dict[str, list[Setpoint]]:
    """For each device and the panels, over the market's slots. `outlook` is the plan with its look-ahead."""
    meter = _Meter(home, terms, outlook)
    chosen = {PV: _for_panels(meter, outlook.pv_kw)} if home.pv_kw.any() else {}
    for device, unit in zip(home.devices, home.reservoirs(terms), strict=True):
        course = outlook.devices[device.name]
        if unit.column == "battery":
            chosen[device.name] = _for_battery(unit, course, meter)
        else:
            chosen[device.name] = _for_other(unit, course, terms.slots, is_heat=device.unit == "°C")
    return chosen


class _Meter:
    """The plan at the meter. A firm contract moves the meter's zero; under sharing, no imbalance is charged."""

    def __init__(self, home: Home, terms: Terms, outlook: Schedule) -> None:
        size = outlook.grid_kw.size
        self.slots, self.buy, self.sell = terms.slots, home.buy[:size], home.sell[:size]
        metered_kw = outlook.grid_kw - outlook.p2p_kw
        self.zero_kw = np.zeros(size) if terms.sharing else 0.0 - outlook.p2p_kw
        self.flow_kw = metered_kw - self.zero_kw
        self.sold_kw = np.maximum(outlook.p2p_kw + self.zero_kw, 0.0)
        self.imports, self.exports = self.flow_kw > _NOISE, self.flow_kw < -_NOISE
        self.sells = self.sold_kw > _NOISE
        peak_kw = max(home.peak_kw, float(metered_kw.max())) if home.peak_price else np.inf
        self.headroom_kw = np.minimum(home.connection.import_kw, peak_kw) - metered_kw
        at_export_limit = -metered_kw > home.connection.export_kw - np.full(size, _NOISE)
        # What one more kWh is worth in each slot, and what it costs.
        self.worth = np.where(self.exports & ~self.sells, self.sell, self.buy)
        self.worth[self.headroom_kw < _NOISE] = np.inf
        has_surplus = outlook.pv_kw - outlook.load_kw + self.zero_kw > _NOISE
        self.cost = np.where(at_export_limit, np.minimum(self.sell, 0), np.where(has_surplus, self.sell, self.buy))


def _for_battery(unit: Reservoir, course: Course, meter: _Meter) -> list[Setpoint]:
    slots, power_kw, wear = meter.slots, course.power_kw, unit.wear_cost
    round_trip = float(unit.charge_efficiency[0]) * unit.discharge_efficiency
    buy, sell, empty = meter.buy[:slots], meter.sell[:slots], float(unit.floor_kwh.min())
    reserve = _needed_kwh(unit, power_kw, meter, buy, may_wait=False)
    top_up = _needed_kwh(unit, power_kw, meter, (buy + wear) / round_trip + wear, may_wait=True)
    refill_price = np.append(np.minimum.accumulate(meter.cost[:0:-1])[::-1], np.inf)
    best_use = (float(np.max([meter.worth, meter.buy])) - wear) * round_trip - wear
    full_kw = np.minimum(unit.charge_kw, np.maximum(power_kw + meter.headroom_kw, 0.0))

    setpoints = []
    for slot in range(slots):
        planned, level, zero = float(power_kw[slot]), float(course.level[slot]), float(meter.zero_kw[slot])
        is_short = top_up[slot] > _NOISE and planned > -_NOISE and full_kw[slot] > _NOISE
        if planned > _NOISE and meter.imports[slot]:
            chosen = Setpoint("charge", float(full_kw[slot]) if is_short else planned, level, zero)
        elif is_short:
            chosen = Setpoint("charge", float(full_kw[slot]), min(empty + float(top_up[slot]), level), zero)
        elif (
            planned < -_NOISE
            and meter.exports[slot]
            # A plan also sells off what it has no use for before its end. The days after it will have.
            and (meter.sells[slot] or (sell[slot] - wear) * round_trip - wear > meter.cost.min())
        ):
            chosen = Setpoint("export", planned, level, zero)
        elif (
            meter.exports[slot]
            and level < unit.ceiling_kwh[slot] - _NOISE
            and (meter.sells[slot] or sell[slot] > min(refill_price[slot], best_use))
        ):
            chosen = Setpoint("feed_in", planned, level, zero)
        elif buy[slot] <= wear:
            chosen = Setpoint("hold", planned, level, zero)
        elif reserve[slot] > _NOISE:
            chosen = Setpoint("hold", planned, min(empty + float(reserve[slot]), level), zero)
        else:
            chosen = Setpoint("self_use", planned, level, zero)
        setpoints.append(chosen)
    return setpoints


def _needed_kwh(unit: Reservoir, power_kw: Floats, meter: _Meter, prices: Floats, may_wait: bool) -> Floats:
    """What must be stored at each slot's end for the later discharges that are worth more than its entry in `prices`.

    With `may_wait`, less all that could still be charged later at no higher price.
    """
    gain = unit.slot_hours * unit.charge_efficiency
    room = float(unit.ceiling_kwh.max() - unit.floor_kwh.min())
    buy, needed = meter.buy[: prices.size], np.zeros(prices.size)
    prices = prices + 1e-9 * abs(prices)
    for later in range(power_kw.size - 1, 0, -1):
        planned = power_kw[later]
        change = np.full(min(later, prices.size), -gain[later] * max(planned, 0.0))
        if may_wait:
            most_kw = min(unit.charge_kw[later], max(planned + meter.headroom_kw[later], 0.0))
            change[meter.buy[later] <= buy[:later]] = -gain[later] * most_kw
        if planned < 0:
            change[meter.worth[later] > prices[:later]] = -planned * unit.slot_hours / unit.discharge_efficiency
        needed[:later] = np.minimum(np.maximum(needed[:later] + change, 0.0), room)
    return needed


def _for_other(unit: Reservoir, course: Course, slots: int, is_heat: bool) -> list[Setpoint]:
    planned = zip(course.power_kw[:slots].tolist(), course.level[:slots].tolist(), strict=True)
    if not is_heat:
        return [Setpoint("run", kw, level) if abs(kw) > 1e-6 else Setpoint("off", 0.0, level) for kw, level in planned]
    coolest = float(unit.level(unit.floor_kwh.min()))
    return [Setpoint("heat", kw, level) if kw > _NOISE else Setpoint("off", 0.0, coolest) for kw, level in planned]


def _for_panels(meter: _Meter, planned_kw: Floats) -> list[Setpoint]:
    setpoints = []
    for slot in range(meter.slots):
        power_kw = 0.0 - float(planned_kw[slot])
        if meter.buy[slot] < 0 and planned_kw[slot] < _NOISE:
            setpoints.append(Setpoint("off", 0.0, 0.0))
        elif meter.sell[slot] < 0:
            setpoints.append(Setpoint("curtail", power_kw, 0.0, float(meter.zero_kw[slot] - meter.sold_kw[slot])))
        else:
            setpoints.append(Setpoint("run", power_kw, 0.0))
    return setpoints
