"""Finding the price at which a rising, piecewise-linear function with jumps meets its target."""

from math import inf

from peerwatt.agent.solvers.exact.jit import inline_kernel
from peerwatt.agent.solvers.exact.layout import Record

MAX_STEPS = 300
TRUSTED_STEPS = 8  # after these, every other step ignores the slope, which ties can make misleading

# The bracket's low end, the first jump above it, the last jump below the high end, that end, the next blind stride,
# and the steps taken.
Search = tuple[float, float, float, float, float, int]
NEW_SEARCH: Search = (-inf, -inf, inf, inf, 0.125, 0)


@inline_kernel
def larger(a: float, b: float) -> float:
    """One instruction, unlike Numba's `max`, which also looks for NaN."""
    return a if a > b else b


@inline_kernel
def smaller(a: float, b: float) -> float:
    return a if a < b else b


@inline_kernel
def clip(x: float, low: float, high: float) -> float:
    x = x if x > low else low
    return x if x < high else high


@inline_kernel
def tie_width(home: Record, price: float) -> float:
    """Prices closer than this count as equal."""
    return float(1e-12 * home.price_scale + 1e-14 * abs(price))


@inline_kernel
def advance(
    home: Record, search: Search, price: float, miss: float, slope: float, below: float, above: float, careful: int
) -> tuple[Search, float]:
    """The next price to try, or the same one when no better exists. Newton's step is exact on the right piece.

    `miss` is the function less its target at `price`, and `below` and `above` are its nearest jumps. In its
    first `careful` steps, the search passes no jump without trying it.
    """
    low, first_jump, last_jump, high, stride, steps = search
    if miss < 0:
        low, first_jump = price, above
    else:
        high, last_jump = price, below
    reach = stride * (home.price_scale + abs(price))
    step = abs(miss) / slope if slope > 0 else inf
    if step > 8 * reach or (steps > TRUSTED_STEPS and steps % 2):
        step = reach
        stride *= 4
    step = larger(step, 4e-16 * abs(price) + 1e-18 * home.price_scale)
    guess = price + step if miss < 0 else price - step
    jump = above if miss < 0 else below
    inside = low < guess < high
    if low < jump < high and abs(jump - price) <= step:
        if steps < careful or last_jump - first_jump <= tie_width(home, jump):
            guess = jump
        elif not inside:
            guess = (larger(first_jump, low) + smaller(last_jump, high)) / 2
    elif not inside:
        guess = (low + high) / 2
    # Only a home that misses feasibility by a rounding error is driven this far.
    limit = 1e4 * home.overshoot_price
    guess = clip(guess, -limit, limit)
    if not low < guess < high:
        guess = price
    return (low, first_jump, last_jump, high, stride, steps + 1), guess
