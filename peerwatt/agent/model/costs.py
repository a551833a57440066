"""What a schedule costs at a home's prices."""

import numpy as np

from peerwatt.agent.model.home import Home, Storage
from peerwatt.agent.model.plan import Plan, Schedule
from peerwatt.agent.model.terms import Terms

ROUNDING_KW = 1e-7


def value_schedule(home: Home, terms: Terms, schedule: Schedule) -> Plan:
    """`schedule` covers the home's whole horizon."""
    grid, market = schedule.grid_kw, slice(terms.slots)
    hourly = np.where(grid > 0, home.buy, home.sell) * grid
    if terms.sharing and home.shared_charge is not None:
        hourly[market] += home.shared_charge[market] * np.maximum(-schedule.p2p_kw[market], 0.0)
    bill, cost = float(hourly[market].sum()), float(hourly.sum())
    if home.flexible:
        load, most = schedule.base_load_kw, home.flexible.max_factor * home.load_kw
        cost -= float(home.value @ (load - np.divide(load**2, 2 * most, out=np.zeros(load.size), where=most > 0)))
    for name, wear_cost in _wear_costs(home, terms).items():
        course = schedule.devices[name]
        cost += wear_cost * float((course.charge_kw + course.discharge_kw).sum())
    bill, cost = terms.slot_hours * bill, terms.slot_hours * cost
    if home.peak_price:
        above_kw = np.maximum(grid - schedule.p2p_kw - home.peak_kw, 0.0)
        bill += home.peak_price * float(above_kw[market].max())
        cost += home.peak_price * float(above_kw.max())
    excess = float(np.maximum(grid - home.grid.import_kw, -grid - home.grid.export_kw).max())
    outlook = schedule if grid.size > terms.slots else None
    return Plan(schedule.first(terms.slots), bill, cost, excess if excess > ROUNDING_KW else 0.0, outlook)


def _wear_costs(home: Home, terms: Terms) -> dict[str, float]:
    units = (
        (device.name, device if isinstance(device, Storage) else device.reservoir(home.horizon(terms)))
        for device in home.devices
    )
    return {name: unit.wear_cost for name, unit in units if unit.wear_cost}


def has_grid_limit(home: Home) -> bool:
    return bool(np.isfinite(np.minimum(home.grid.import_kw, home.grid.export_kw)).any())


def price_scale(home: Home, terms: Terms) -> float:
    """A typical price. Dividing costs by it makes a solver's tolerances mean the same in any money unit."""
    prices = np.abs([home.buy, home.sell, home.value]).max(axis=0)
    # The median, because one spike must not blur all the other slots.
    return float(np.median(prices[prices > 0])) if prices.any() else terms.opening_price
