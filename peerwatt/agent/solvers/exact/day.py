"""The whole solve: the subsidy that meets the daily total, around the storage's chain."""

from math import inf

from peerwatt.agent.solvers.exact.chain import is_between, solve_chain
from peerwatt.agent.solvers.exact.jit import kernel
from peerwatt.agent.solvers.exact.layout import Record, Records
from peerwatt.agent.solvers.exact.peers import net_export, open_book, write_trades
from peerwatt.agent.solvers.exact.search import MAX_STEPS, NEW_SEARCH, advance, larger
from peerwatt.agent.solvers.exact.slot import outside_price
from peerwatt.arrays import Floats


@kernel
def _total_load_slope(home: Record, slots: Records) -> float:
    """How fast the total load grows with the subsidy. Also notes how each price and worth would move."""
    total = pull = stiffness = 0.0
    first = 0
    for index in range(len(slots)):
        slot = slots[index]
        load_slope, both = slot.active_load_slope, slot.active_load_slope + slot.supply_slope
        if is_between(home, slot.charge, slot.charge_kw) or is_between(home, slot.discharge, slot.discharge_kw):
            # The storage sets this slot's price.
            rate = home.charge_efficiency if slot.charge > slot.discharge else 1 / home.discharge_efficiency
            pull += rate * load_slope
            stiffness += rate * rate * both
            slot.price_drift = 0.0
        else:
            slot.price_drift = load_slope / both if both > 0 else 0.0
        total += load_slope * (1 - slot.price_drift)
        if slot.contact or index == len(slots) - 1:
            drift = pull / stiffness if stiffness > 0 and slot.worth != 0 else 0.0
            total -= pull * drift
            for member in range(first, index + 1):
                slots[member].worth_drift = drift
            first, pull, stiffness = index + 1, 0.0, 0.0
    return larger(total, 0.0)


@kernel
def _meet_daily_total(home: Record, slots: Records, book: Floats) -> None:
    search, shortfall, excess = NEW_SEARCH, 0.0, 0.0
    for _ in range(MAX_STEPS):
        solve_chain(home, slots, book)
        miss = -home.least_total_load
        for index in range(len(slots)):
            miss += slots[index].load
        if abs(miss) <= 30 * home.kw_tolerance or (miss > 0 and home.subsidy == 0):
            return
        for index in range(len(slots)):
            s = slots[index]
            if miss < 0:
                s.short_load, s.short_pv, s.short_charge, s.short_discharge = s.load, s.pv, s.charge, s.discharge
            else:
                s.ample_load, s.ample_pv, s.ample_charge, s.ample_discharge = s.load, s.pv, s.charge, s.discharge
        shortfall, excess = (-miss, excess) if miss < 0 else (shortfall, miss)
        slope = _total_load_slope(home, slots)
        search, subsidy = advance(home, search, home.subsidy, miss, slope, 0.0, inf, MAX_STEPS)
        subsidy = larger(subsidy, 0.0)
        change, home.subsidy = subsidy - home.subsidy, subsidy
        if change == 0:
            break
        for index in range(len(slots)):
            slots[index].price += change * slots[index].price_drift
            slots[index].worth += change * slots[index].worth_drift
    if shortfall > 0 and excess > 0:
        # Load with no value of its own makes the total jump. Both sides are optimal there, and so is any blend.
        share = shortfall / (shortfall + excess)
        for index in range(len(slots)):
            s = slots[index]
            s.load = s.short_load + share * (s.ample_load - s.short_load)
            s.pv = s.short_pv + share * (s.ample_pv - s.short_pv)
            s.charge = s.short_charge + share * (s.ample_charge - s.short_charge)
            s.discharge = s.short_discharge + share * (s.ample_discharge - s.short_discharge)


@kernel
def _start_afresh_if_pinned(home: Record, slots: Records, lower: Floats, upper: Floats) -> None:
    """A plan around fixed contracts must depend on them alone, even in how it settles ties."""
    for peer in range(lower.shape[0]):
        for index in range(len(slots)):
            if lower[peer, index] < upper[peer, index]:
                return
    home.subsidy = 0.0
    for index in range(len(slots)):
        slot = slots[index]
        slot.price = slot.worth = (slot.buy + slot.sell) / 2
        slot.contact = slot.charge = slot.discharge = 0.0


def solve_day(
    homes: Records,
    slots: Records,
    book: Floats,
    prices: Floats,
    linear: Floats,
    penalty: Floats,
    lower: Floats,
    upper: Floats,
    trades: Floats,
) -> None:
    """Fills `trades`, the slots' solution, and `prices` with each slot's marginal price towards the peers."""
    home = homes[0]
    _start_afresh_if_pinned(home, slots, lower, upper)
    open_book(home, slots, book, linear, penalty, lower, upper)
    _meet_daily_total(home, slots, book)
    for index in range(len(slots)):
        prices[index] = outside_price(home, slots[index], book, index)
        slots[index].p2p = net_export(book, index, slots[index], prices[index]) + slots[index].committed_kw
    write_trades(book, prices, linear, lower, upper, trades)
