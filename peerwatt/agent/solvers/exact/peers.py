"""What the peers take at a given marginal price: each trade is a soft threshold, clipped to its bounds.

The book holds one solve's inputs slot by slot, so that a sum over peers reads consecutive memory. It starts with
one row per constant of a pair, and then has three rows per slot.
"""

import numpy as np

from peerwatt.agent.solvers.exact.jit import inline_kernel, kernel, vector_kernel
from peerwatt.agent.solvers.exact.layout import Record, Records
from peerwatt.agent.solvers.exact.search import larger
from peerwatt.arrays import Floats

FEE, SLOPE = 0, 1
PAIR_ROWS, SLOT_ROWS = 2, 3
FAR = 1e100
# Overshooting a [grid] limit costs at least this many times the dearest price in the problem.
OVERSHOOT_FACTOR = 1e4


def new_book(fees: Floats, slots: int) -> Floats:
    book = np.zeros((PAIR_ROWS + SLOT_ROWS * slots, len(fees)))
    book[FEE] = fees
    return book


@vector_kernel
def _fill_book(book: Floats, alpha: float, linear: Floats, penalty: Floats, lower: Floats, upper: Floats) -> None:
    """Bounds are stored as the price margins at which they are reached."""
    for peer in range(linear.shape[0]):
        curvature = 2 * alpha + penalty[peer]
        book[SLOPE, peer] = 1 / curvature
        for slot in range(linear.shape[1]):
            row = PAIR_ROWS + SLOT_ROWS * slot
            low, high = lower[peer, slot], upper[peer, slot]
            # A fixed trade has no kinks, so its threshold is moved out of the way.
            book[row, peer] = -linear[peer, slot] if low < high else FAR
            book[row + 1, peer] = curvature * low
            book[row + 2, peer] = curvature * high


@vector_kernel
def _dearest_margin(book: Floats) -> float:
    """A bound on the prices at which any trade still responds."""
    dearest = 0.0
    for row in range(PAIR_ROWS, book.shape[0], SLOT_ROWS):
        for peer in range(book.shape[1]):
            price = abs(book[row, peer]) + book[FEE, peer] + abs(book[row + 1, peer]) + abs(book[row + 2, peer])
            price = price if price < FAR else 0.0
            dearest = price if price > dearest else dearest
    return dearest


@kernel
def open_book(
    home: Record, slots: Records, book: Floats, linear: Floats, penalty: Floats, lower: Floats, upper: Floats
) -> None:
    """Takes in one solve's inputs."""
    _fill_book(book, home.alpha, linear, penalty, lower, upper)
    dearest = home.dearest_price
    if home.has_grid_limit:
        dearest = larger(dearest, _dearest_margin(book))
    # In coarse steps, so that it stays the same from one solve to the next.
    home.overshoot_price = OVERSHOOT_FACTOR * home.dearest_price
    while home.overshoot_price < OVERSHOOT_FACTOR * dearest:
        home.overshoot_price *= 4
    for index in range(len(slots)):
        slots[index].piece_radius = -1.0


@vector_kernel
def _find_piece(book: Floats, index: int, slot: Record, price: float) -> None:
    row = PAIR_ROWS + SLOT_ROWS * index
    fees, slopes, offers, lows, highs = book[FEE], book[SLOPE], book[row], book[row + 1], book[row + 2]
    total, slope, radius = 0.0, 0.0, FAR
    for peer in range(book.shape[1]):
        margin, fee, low, high = offers[peer] - price, fees[peer], lows[peer], highs[peer]
        paid = margin if margin < fee else fee
        net = margin - (paid if paid > -fee else -fee)
        bounded = net if net > low else low
        bounded = bounded if bounded < high else high
        total += bounded * slopes[peer]
        past_fee, from_low, from_high = abs(margin) - fee, abs(net - low), abs(net - high)
        slope += slopes[peer] * ((past_fee >= 0) & (bounded == net))
        nearest = from_low if from_low < from_high else from_high
        nearest = nearest if nearest < abs(past_fee) else abs(past_fee)
        radius = nearest if nearest < radius else radius
    slot.piece_price, slot.piece_radius, slot.piece_kw, slot.piece_slope = price, radius, total, slope


@inline_kernel
def net_export(book: Floats, index: int, slot: Record, price: float) -> float:
    """Leaves the response's steepness in `slot.piece_slope`. The peers are read only on leaving the last piece."""
    if abs(price - slot.piece_price) > slot.piece_radius:
        _find_piece(book, index, slot, price)
    return float(slot.piece_kw - slot.piece_slope * (price - slot.piece_price))


@vector_kernel
def write_trades(book: Floats, prices: Floats, linear: Floats, lower: Floats, upper: Floats, trades: Floats) -> None:
    for peer in range(linear.shape[0]):
        fee, slope = book[FEE, peer], book[SLOPE, peer]
        for slot in range(linear.shape[1]):
            margin = -linear[peer, slot] - prices[slot]
            paid = margin if margin < fee else fee
            trade = slope * (margin - (paid if paid > -fee else -fee))
            trade = trade if trade > lower[peer, slot] else lower[peer, slot]
            trades[peer, slot] = trade if trade < upper[peer, slot] else upper[peer, slot]
