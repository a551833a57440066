"""What a schedule costs at a home's prices."""

import math

import numpy as np

from peerwatt.agent.model.devices import load_curvature
from peerwatt.agent.model.home import Home
from peerwatt.agent.model.plan import Plan, Schedule
from peerwatt.agent.model.terms import Terms

ROUNDING_KW = 1e-7


def value_schedule(home: Home, terms: Terms, schedule: Schedule) -> Plan:
    grid = schedule.grid_kw
    bill = cost = float(np.where(grid > 0, home.buy, home.sell) @ grid)
    if home.flexible:
        cost -= float((home.value - load_curvature(home) * schedule.load_kw) @ schedule.load_kw)
    if home.battery and home.battery.wear_cost:
        cost += home.battery.wear_cost * float((schedule.charge_kw + schedule.discharge_kw).sum())
    if home.ev and home.ev.wear_cost:
        cost += home.ev.wear_cost * float((schedule.ev_charge_kw + schedule.ev_discharge_kw).sum())
    excess = 0.0
    if has_grid_limit(home):
        excess = max(float(grid.max()) - home.grid.import_kw, -float(grid.min()) - home.grid.export_kw)
    return Plan(schedule, terms.slot_hours * bill, terms.slot_hours * cost, excess if excess > ROUNDING_KW else 0.0)


def has_grid_limit(home: Home) -> bool:
    return math.isfinite(min(home.grid.import_kw, home.grid.export_kw))


def price_scale(home: Home, terms: Terms) -> float:
    """A typical price. Dividing costs by it makes a solver's tolerances mean the same in any money unit."""
    prices = np.abs([home.buy, home.sell, home.value]).max(axis=0)
    # The median, because one spike must not blur all the other slots.
    return float(np.median(prices[prices > 0])) if prices.any() else terms.opening_price
