"""A run of slots in which the storage touches no limit, so that stored energy has one worth throughout."""

from math import inf

from peerwatt.agent.solvers.exact.jit import inline_kernel, kernel
from peerwatt.agent.solvers.exact.layout import Record, Records
from peerwatt.agent.solvers.exact.search import MAX_STEPS, NEW_SEARCH, advance, clip, larger, smaller, tie_width
from peerwatt.agent.solvers.exact.slot import jumps, surplus
from peerwatt.arrays import Floats


@inline_kernel
def charge_price(home: Record, worth: float) -> float:
    """Charging pays below this price."""
    return float(home.charge_efficiency * worth - home.wear)


@inline_kernel
def discharge_price(home: Record, worth: float) -> float:
    """Discharging pays above this price."""
    return float(worth / home.discharge_efficiency + home.wear)


@inline_kernel
def inflow(home: Record, charge: float, discharge: float) -> float:
    return float(home.charge_efficiency * charge - discharge / home.discharge_efficiency)


@kernel
def _draw(
    home: Record, slot: Record, book: Floats, index: int, price: float, low: float, high: float
) -> tuple[float, float, float, float, float]:
    """The slot's surplus at this price, held within [low, high]: least, most, slope, and the jumps that matter."""
    if low == high:
        return low, low, 0.0, -inf, inf
    # The point at which the slot was last balanced often settles the matter without asking the peers.
    tie = tie_width(home, price)
    if slot.balanced_kw <= low and price < slot.price - tie:
        return low, low, 0.0, -inf, slot.price
    if slot.balanced_kw >= high and price > slot.price + tie:
        return high, high, 0.0, slot.price, inf
    least, most, slope = surplus(home, slot, book, index, price)
    below, above = jumps(home, slot, price)
    if most < low - home.kw_tolerance:
        return low, low, 0.0, -inf, above
    if least > high + home.kw_tolerance:
        return high, high, 0.0, below, inf
    return clip(least, low, high), clip(most, low, high), slope, below, above


@kernel
def _respond(
    home: Record, slots: Records, book: Floats, first: int, end: int, worth: float, wasteful: bool
) -> tuple[float, float, float, float, float, float]:
    """Gives each slot the least charge and discharge that suit this worth, and notes what ties leave open.

    Returns the energy stored, how much less and how much more it may be, its slope, and the nearest jumps. In
    `wasteful` operation the storage charges and discharges at once, as far as it can.
    """
    gain, loss = home.charge_efficiency, 1 / home.discharge_efficiency
    buys_at, sells_at = charge_price(home, worth), discharge_price(home, worth)
    total = less = more = slope = 0.0
    buy_below = sell_below = -inf
    buy_above = sell_above = inf
    for index in range(first, end):
        slot = slots[index]
        low = -slot.discharge_kw if wasteful else 0.0
        least, most, rise, below, above = _draw(home, slot, book, index, buys_at, low, low + slot.charge_kw)
        slot.charge, slot.extra_charge = least - low, most - least
        slope += gain * gain * rise
        buy_below, buy_above = larger(buy_below, below), smaller(buy_above, above)

        high = slot.charge_kw if wasteful else 0.0
        if least > 0 and not wasteful:
            slot.discharge = slot.extra_discharge = 0.0
        else:
            least, most, rise, below, above = _draw(home, slot, book, index, sells_at, high - slot.discharge_kw, high)
            slot.discharge, slot.extra_discharge = high - most, most - least
            slope += loss * loss * rise
            sell_below, sell_above = larger(sell_below, below), smaller(sell_above, above)
        total += gain * slot.charge - loss * slot.discharge
        less += loss * slot.extra_discharge
        more += gain * slot.extra_charge
    below = larger((buy_below + home.wear) / gain, (sell_below - home.wear) / loss)
    above = smaller((buy_above + home.wear) / gain, (sell_above - home.wear) / loss)
    return total, less, more, slope, below, above


@inline_kernel
def _room_to_waste(slot: Record) -> float:
    """How much more could flow in and out at once, after all the discharging that ties allow."""
    return smaller(slot.charge_kw - slot.charge, slot.discharge_kw - slot.discharge - slot.extra_discharge)


@kernel
def solve_segment(home: Record, slots: Records, book: Floats, first: int, end: int, least: float, most: float) -> None:
    """The best charging that stores between `least` and `most` over these slots, whatever the level on the way."""
    leak = 1 / home.discharge_efficiency - home.charge_efficiency
    wastes_below = -2 * home.wear / leak if leak > 0 else -inf
    worth, search = slots[first].worth, NEW_SEARCH
    total = less = more = waste = target = 0.0
    for _ in range(MAX_STEPS):
        tie = tie_width(home, worth)
        total, less, more, slope, below, above = _respond(
            home, slots, book, first, end, worth, worth < wastes_below - tie
        )
        waste = 0.0
        if abs(worth - wastes_below) <= tie:
            for index in range(first, end):
                waste += leak * _room_to_waste(slots[index])
        # Energy left at the end is worth nothing, so a free end is one more jump, at zero.
        target = least if worth > tie else most if worth < -tie else clip(total, least, most)
        miss = clip(target, total - less - waste, total + more) - target
        if abs(miss) <= home.kw_tolerance:
            break
        for jump in (wastes_below, 0.0 if least < most else inf):
            below = larger(below, jump if jump < worth - tie else -inf)
            above = smaller(above, jump if jump > worth + tie else inf)
        search, guess = advance(home, search, worth, miss, slope, below, above, 2)
        if guess == worth:
            break
        worth = guess

    # Ties are used only as far as needed, evenly over the slots, and waste comes last.
    charge_share = clip((target - total) / more, 0.0, 1.0) if more > 0 else 0.0
    discharge_share = clip((total - target) / less, 0.0, 1.0) if less > 0 else 0.0
    must_waste = waste > 0 and total - less - target > home.kw_tolerance
    waste_share = smaller((total - less - target) / waste, 1.0) if must_waste else 0.0
    for index in range(first, end):
        slot = slots[index]
        wasted = waste_share * _room_to_waste(slot)
        slot.charge += charge_share * slot.extra_charge + wasted
        slot.discharge += discharge_share * slot.extra_discharge + wasted
        slot.worth = worth
