"""The storage through the day: where its level touches the floor or the ceiling.

Solved between two known levels with no regard for the limits, a storage breaks them worst at a slot where the true
optimum touches that limit. So the day is split there and each part solved again. The contacts of the last solve are
tried first, and kept where the prices prove them right.
"""

from math import inf, nan

from peerwatt.agent.solvers.exact.jit import inline_kernel, kernel
from peerwatt.agent.solvers.exact.layout import Record, Records
from peerwatt.agent.solvers.exact.search import clip, larger, smaller, tie_width
from peerwatt.agent.solvers.exact.segment import charge_price, discharge_price, inflow, solve_segment
from peerwatt.agent.solvers.exact.slot import balance
from peerwatt.arrays import Floats

MAX_REPAIRS = 8


@inline_kernel
def is_between(home: Record, power: float, limit: float) -> bool:
    return bool(home.kw_tolerance < power < limit - home.kw_tolerance)


@kernel
def _split_until_feasible(home: Record, slots: Records, book: Floats) -> None:
    first, count = 0, len(slots)
    while first < count:
        if not slots[first].unsolved:
            first += 1
            continue
        last = first
        while last < count - 1 and not slots[last].contact:
            last += 1
        level = slots[first - 1].stored if first else home.start
        least, most = slots[last].floor, slots[last].ceiling
        if last < count - 1:
            least = most = least if slots[last].contact < 0 else most
        solve_segment(home, slots, book, first, last + 1, least - level, most - level)

        worst, worst_index = 10 * home.kw_tolerance, -1
        for index in range(first, last + 1):
            level += inflow(home, slots[index].charge, slots[index].discharge)
            slots[index].stored = level
            breach = larger(slots[index].floor - level, level - slots[index].ceiling)
            if breach > worst and index < last:
                worst, worst_index = breach, index
        if worst_index >= 0:
            slots[worst_index].contact = -1.0 if slots[worst_index].stored < slots[worst_index].floor else 1.0
        else:
            first = last + 1


@kernel
def _rebalance(home: Record, slots: Records, book: Floats) -> None:
    for index in range(len(slots)):
        slot = slots[index]
        if not slot.unsolved:
            continue
        slot.unsolved = 0.0
        buys_at, sells_at = charge_price(home, slot.worth), discharge_price(home, slot.worth)
        price = slot.price
        if slot.charge_kw > 0:
            price = clip(price, buys_at if slot.charge < slot.charge_kw else -inf, buys_at if slot.charge else inf)
        if slot.discharge_kw > 0:
            may_rise = slot.discharge >= slot.discharge_kw
            price = clip(price, sells_at if slot.discharge else -inf, inf if may_rise else sells_at)
        if price != slot.price or slot.charge - slot.discharge != slot.balanced_kw:
            slot.price = price
            balance(home, slot, book, index)


@kernel
def _release(slots: Records, first: int, last: int) -> None:
    """Forgets every contact from the inherited one before `first` to the one at or after `last`, those two apart."""
    while first > 0 and not slots[first - 1].inherited:
        first -= 1
    while last < len(slots) - 1 and not slots[last].inherited:
        last += 1
    for index in range(first, last):
        slots[index].contact = slots[index].inherited = 0.0
        slots[index].unsolved = 1.0
    slots[last].unsolved = 1.0


@kernel
def _release_wrong_contacts(home: Record, slots: Records, everywhere: bool) -> bool:
    """Looks for a worth of stored energy that suits every slot's price, falling only at the floor and rising only
    at the ceiling. That proves the plan optimal; where there is none, inherited contacts are given up."""
    count, slack = len(slots), 10 * home.kw_tolerance
    low, high, low_index, high_index = -inf, inf, 0, 0
    released = False
    for index in range(count + 1):
        least = most = 0.0  # after the last slot, energy is worth nothing
        if index < count:
            slot = slots[index]
            tie = 1000 * tie_width(home, slot.price)
            charges_at = (slot.price + home.wear) / home.charge_efficiency
            discharges_at = (slot.price - home.wear) * home.discharge_efficiency
            least = charges_at - tie if slot.charge > slack else -inf
            most = charges_at + tie if slot.charge < slot.charge_kw - slack else inf
            least = larger(least, discharges_at - tie if slot.discharge < slot.discharge_kw - slack else -inf)
            most = smaller(most, discharges_at + tie if slot.discharge > slack else inf)
        if least > high or most < low or least > most:
            first, last = high_index if least > high else low_index, index - (index == count)
            guessed = False
            for between in range(first, last):
                guessed |= slots[between].inherited > 0
            if not guessed:  # prices that are not unique can hide a proof: widen to the next contacts
                while first > 0 and not slots[first].inherited:
                    first -= 1
                while last < count - 1 and not slots[last].inherited:
                    last += 1
                last += last < count - 1
            if everywhere:
                first, last = 0, count - 1
            _release(slots, first, last)
            released, low, high = True, -inf, inf
        if least > low:
            low, low_index = least, index
        if most < high:
            high, high_index = most, index
        if index < count:
            if slots[index].stored <= slots[index].floor + slack:
                low = -inf
            if slots[index].stored >= slots[index].ceiling - slack:
                high = inf
    return released


@kernel
def solve_chain(home: Record, slots: Records, book: Floats) -> None:
    """The home's optimum at the present subsidy, with no regard for the daily total."""
    for index in range(len(slots)):
        slot = slots[index]
        slot.inherited, slot.unsolved = abs(slot.contact), 1.0
        if is_between(home, slot.charge, slot.charge_kw) or is_between(home, slot.discharge, slot.discharge_kw):
            slot.balanced_kw = nan
        else:
            balance(home, slot, book, index)  # an idle or saturated storage most likely stays so
    if not home.has_storage:
        return
    for repair in range(MAX_REPAIRS + 2):
        _split_until_feasible(home, slots, book)
        _rebalance(home, slots, book)
        guessed = False
        for index in range(len(slots)):
            guessed |= slots[index].inherited > 0
        if not guessed or not _release_wrong_contacts(home, slots, repair == MAX_REPAIRS):
            return
