"""The least that the period could have cost: one planner who knows it all, with every home in one pool."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from peerwatt.agent.model.home import Home
from peerwatt.agent.model.reservoir import Reservoir
from peerwatt.agent.model.terms import Terms
from peerwatt.arrays import Floats, Ints
from peerwatt.backtest.costs import shared_charge
from peerwatt.backtest.plant import kwh_worth
from peerwatt.errors import PeerwattError

Term = tuple[Floats | float, Ints]  # a factor and a variable for each slot


def foresight_costs(homes: Sequence[Home], terms: Terms, months: Ints) -> Floats:
    """Per slot. A home sells only what it generates or has stored; no cap, fuse or discrete choice binds it."""
    programme = _Programme(terms.slots)
    pool: list[Term] = []
    stores: list[tuple[float, float, Ints]] = []
    for home in homes:
        units = home.reservoirs(terms)
        flows = [_add_reservoir(programme, unit, terms) for unit in units]
        stores += [(kwh_worth(unit, terms), unit.start_kwh, flow[2]) for unit, flow in zip(units, flows, strict=True)]
        pool += _add_meter(programme, home, terms, months, units, flows)
    programme.require(pool, 0.0, 0.0)
    last = np.arange(terms.slots) == terms.slots - 1
    values = programme.solve([(-worth * last, stored) for worth, _, stored in stores])
    rise = sum(worth * np.diff(values[stored], prepend=start_kwh) for worth, start_kwh, stored in stores)
    costs: Floats = programme.costs(values) - rise
    return costs


def _add_reservoir(programme: "_Programme", unit: Reservoir, terms: Terms) -> tuple[Ints, Ints, Ints]:
    slots, hours, is_battery = terms.slots, terms.slot_hours, unit.column == "battery"
    floor_kwh = np.minimum(unit.floor_kwh.min() if is_battery else unit.floor_kwh, unit.fullest_kwh())[:slots]
    charge = programme.add(hours * unit.wear_cost, unit.charge_kw[:slots])
    discharge = programme.add(hours * unit.wear_cost, unit.discharge_kw[:slots])
    stored = programme.add(0.0, unit.ceiling_kwh[:slots], floor_kwh)
    kept, added = unit.retention[:slots].copy(), np.zeros(slots) if is_battery else -unit.draw_kwh[:slots]
    added[0], kept[0] = added[0] + kept[0] * unit.start_kwh, 0.0
    change: list[Term] = [(1.0, stored), (-kept, np.roll(stored, 1))]
    change += [(-hours * unit.charge_efficiency[:slots], charge), (hours / unit.discharge_efficiency, discharge)]
    programme.require(change, added if is_battery else -np.inf, added)  # a window can be opened
    return charge, discharge, stored


def _add_meter(
    programme: "_Programme",
    home: Home,
    terms: Terms,
    months: Ints,
    units: Sequence[Reservoir],
    flows: Sequence[tuple[Ints, Ints, Ints]],
) -> list[Term]:
    """Returns what the home takes from the pool."""
    slots, hours = terms.slots, terms.slot_hours
    load_kw, pv_kw, buy, sell = (series[:slots] for series in (home.load_kw, home.pv_kw, home.buy, home.sell))
    most_kw = pv_kw + sum(unit.discharge_kw[:slots] for unit in units)
    bought, got = programme.add(hours * buy), programme.add(hours * (terms.beta + shared_charge(home)[:slots]))
    sold, gave = programme.add(-hours * sell, most_kw), programme.add(hours * terms.beta, most_kw)
    spilt = programme.add(0.0, pv_kw)
    charges: list[Term] = [(-1.0, charge) for charge, _, _ in flows]
    metered: list[Term] = [(1.0, bought), (1.0, got), (-1.0, sold), (-1.0, gave)]
    balance = [*metered, (-1.0, spilt), *charges, *((1.0, discharge) for _, discharge, _ in flows)]
    programme.require(balance, load_kw - pv_kw, load_kw - pv_kw)
    if most_kw.any():
        sales = [(1.0, sold), (1.0, gave), (1.0, spilt), *((-1.0, discharge) for _, discharge, _ in flows)]
        programme.require(sales, -np.inf, pv_kw)
    if home.peak_price:
        opens_month = np.diff(months, prepend=-1) != 0
        excess = programme.add(home.peak_price, np.where(opens_month, np.inf, 0.0))
        programme.require([*metered, (-1.0, excess[np.searchsorted(months, months)])], -np.inf, home.peak_kw)
    return [(1.0, got), (-1.0, gave)]


class _Programme:
    """A sparse linear programme whose variables and rules each come one per slot."""

    def __init__(self, slots: int) -> None:
        self._slots = slots
        self._variables: list[list[Floats]] = []  # price, least, most
        self._rules: list[list[Floats]] = []  # least, most
        self._entries: list[tuple[Floats, Ints, Ints]] = []  # factor, rule, variable

    def add(self, price: Floats | float, most: Floats | float = np.inf, least: Floats | float = 0.0) -> Ints:
        return self._append(self._variables, price, least, most)

    def require(self, terms: Sequence[Term], least: Floats | float, most: Floats | float) -> None:
        rules = self._append(self._rules, least, most)
        self._entries += [(np.broadcast_to(factor, self._slots), rules, variable) for factor, variable in terms]

    def solve(self, end_values: Sequence[Term]) -> Floats:
        prices, least, most = map(np.concatenate, zip(*self._variables, strict=True))
        for price, variable in end_values:
            prices[variable] += price
        factors, rules, variables = map(np.concatenate, zip(*self._entries, strict=True))
        used = (factors != 0) & ((least != 0) | (most != 0))[variables]
        shape = (len(self._rules) * self._slots, prices.size)
        matrix = sparse.csc_array((factors[used], (rules[used], variables[used])), shape)
        limits = LinearConstraint(matrix, *map(np.concatenate, zip(*self._rules, strict=True)))
        # Prices near 1 suit the solver's tolerances, whatever the money unit.
        result = milp(prices / (abs(prices).max() or 1.0), constraints=limits, bounds=Bounds(least, most))
        if not result.success:
            raise PeerwattError(f"The bound with foresight failed: {result.message} --no-foresight leaves it out.")
        values: Floats = result.x
        return values

    def costs(self, values: Floats) -> Floats:
        prices = np.array([variable[0] for variable in self._variables])
        costs: Floats = (prices * values.reshape(prices.shape)).sum(axis=0)
        return costs

    def _append(self, table: list[list[Floats]], *columns: Floats | float) -> Ints:
        table.append([np.broadcast_to(column, self._slots) for column in columns])
        return np.arange((len(table) - 1) * self._slots, len(table) * self._slots)
