"""One slot: the power that supplier, peers, PV and load leave for the storage at a marginal price."""

from math import inf

from peerwatt.agent.solvers.exact.jit import inline_kernel, kernel
from peerwatt.agent.solvers.exact.layout import Record
from peerwatt.agent.solvers.exact.peers import net_export
from peerwatt.agent.solvers.exact.search import MAX_STEPS, NEW_SEARCH, advance, clip, larger, smaller, tie_width
from peerwatt.arrays import Floats


@inline_kernel
def _grid_kw(home: Record, slot: Record, price: float) -> float:
    if price > slot.buy:
        return inf if price > slot.buy + home.overshoot_price else float(slot.grid_import_kw)
    if price < slot.sell:
        return -inf if price < slot.sell - home.overshoot_price else float(-slot.grid_export_kw)
    return 0.0


@inline_kernel
def _load_kw(home: Record, slot: Record, price: float, tie: float) -> tuple[float, float, float]:
    """The least and the most that the load wants, and how fast that falls with the price."""
    paid = price - home.subsidy
    if slot.load_slope == inf:
        least = slot.most_load if paid < -tie else slot.least_load
        return least, slot.least_load if paid > tie else slot.most_load, 0.0
    wanted = (slot.value - paid) * slot.load_slope
    load = clip(wanted, slot.least_load, slot.most_load)
    return load, load, slot.load_slope if load == wanted else 0.0


@kernel
def surplus(home: Record, slot: Record, book: Floats, index: int, price: float) -> tuple[float, float, float]:
    """The least and the most power left over, which differ at a tie, and its slope in the price."""
    tie = tie_width(home, price)
    least, most, slope = _grid_kw(home, slot, price - tie), _grid_kw(home, slot, price + tie), 0.0
    if least < inf and most > -inf:
        export = net_export(book, index, slot, price) + slot.committed_kw
        least, most = least - export, most - export
        if least < slot.fuse_import_kw and most > -slot.fuse_export_kw:
            slope = slot.piece_slope
    least = clip(least, -slot.fuse_export_kw, slot.fuse_import_kw) + (slot.pv_kw if price > tie else 0.0)
    most = clip(most, -slot.fuse_export_kw, slot.fuse_import_kw) + (slot.pv_kw if price >= -tie else 0.0)
    least_load, most_load, load_slope = _load_kw(home, slot, price, tie)
    return least - most_load, most - least_load, slope + load_slope


@kernel
def jumps(home: Record, slot: Record, price: float) -> tuple[float, float]:
    """The nearest prices below and above at which the surplus may jump."""
    tie, below, above = tie_width(home, price), -inf, inf
    for jump in (
        slot.buy,
        slot.sell,
        0.0 if slot.pv_kw > 0 else inf,
        home.subsidy if slot.load_slope == inf else inf,
        slot.buy + home.overshoot_price if slot.grid_import_kw < inf else inf,
        slot.sell - home.overshoot_price if slot.grid_export_kw < inf else inf,
    ):
        below = larger(below, jump if jump < price - tie else -inf)
        above = smaller(above, jump if jump > price + tie else inf)
    return below, above


@kernel
def balance(home: Record, slot: Record, book: Floats, index: int) -> None:
    """Finds the price, load and PV that go with the storage's power, starting from `slot.price`."""
    wanted = slot.charge - slot.discharge
    price, search = slot.price, NEW_SEARCH
    least = most = slope = 0.0
    for _ in range(MAX_STEPS):
        least, most, slope = surplus(home, slot, book, index, price)
        miss = clip(wanted, least, most) - wanted
        if abs(miss) <= home.kw_tolerance:
            break
        below, above = jumps(home, slot, price)
        search, guess = advance(home, search, price, miss, slope, below, above, MAX_STEPS)
        if guess == price:
            break
        price = guess
    slot.price, slot.balanced_kw = price, wanted

    tie = tie_width(home, price)
    least_load, most_load, load_slope = _load_kw(home, slot, price, tie)
    slot.load, slot.pv = least_load, slot.pv_kw if price > 0 else 0.0
    slot.active_load_slope, slot.supply_slope = load_slope, inf if most > least else slope - load_slope
    if most > least:
        # Of equally good choices, keep the load near its forecast and curtail as little as possible.
        load = clip(slot.forecast, least + most_load - wanted, most + least_load - wanted)
        slot.load = clip(load, least_load, most_load)
        if abs(price) <= tie:
            slot.pv = clip(wanted + slot.load - (least + most_load), 0.0, slot.pv_kw)


@kernel
def outside_price(home: Record, slot: Record, book: Floats, index: int) -> float:
    """The price at which supplier and peers provide what is metered. It is `slot.price` unless the fuse binds."""
    wanted = slot.load - slot.pv + slot.charge - slot.discharge + slot.committed_kw
    price, search = float(slot.price), NEW_SEARCH
    for _ in range(MAX_STEPS):
        tie, grid_kw = tie_width(home, price), wanted + net_export(book, index, slot, price)
        least, most = _grid_kw(home, slot, price - tie), _grid_kw(home, slot, price + tie)
        miss = clip(grid_kw, least, most) - grid_kw
        if abs(miss) <= 2 * home.kw_tolerance:
            break
        below, above = jumps(home, slot, price)
        search, guess = advance(home, search, price, miss, slot.piece_slope, below, above, MAX_STEPS)
        if guess == price:
            break
        price = guess
    return price
