"""A programme's optimum by Mehrotra's predictor-corrector interior-point method.

The reduced costs and the slacks to the bounds are updated, never recomputed, so they stay accurate as they near zero.
That lets the method run until the solution is as good as exact. A row's dual is a marginal price.
"""

import numpy as np

from peerwatt.agent.solvers.exact.banded import factorise, substitute
from peerwatt.agent.solvers.exact.jit import kernel, vector_kernel
from peerwatt.agent.solvers.exact.layout import Record, Records
from peerwatt.agent.solvers.exact.peers import net_export, open_book, write_trades
from peerwatt.agent.solvers.exact.search import clip, larger, smaller
from peerwatt.arrays import Floats, Ints

# The table of variables has one line for each of these, so that its loops use SIMD.
LOW, HIGH, COST, CURVATURE, IS_SUPPLIER, OVERSHOOTS, PRIMAL, REDUCED_COST, SCALING = range(9)
LOW_SLACK, HIGH_SLACK, LOW_DUAL, HIGH_DUAL, PER_LOW_SLACK, PER_HIGH_SLACK = range(9, 15)
PRIMAL_STEP, REDUCED_COST_STEP, LOW_DUAL_STEP, HIGH_DUAL_STEP, VARIABLE_LINES = range(15, 20)
# And the table of rows for these.
SUPPLY, DUAL, RESIDUAL, DUAL_STEP, ROW_LINES = range(5)
# An entry of the constraint matrix, or a variable's share in an entry of the band (`place` is then within the row).
ENTRY = np.dtype([("row", np.uint32), ("place", np.uint32), ("variable", np.uint64), ("value", np.float64)])

PATIENT_STEPS = 60  # after these, rounding is what holds the gap and the primal residual open, and wider ones will do
# These are in units of a typical price and a typical power.
FINAL_GAP = 1e-18
FINAL_DUAL_RESIDUAL = 1e-9
PRIMAL_REGULARISATION = 1e-10
DUAL_REGULARISATION = 1e-14


@kernel
def _start(home: Record, table: Floats, rows: Floats, reach_kw: float) -> None:
    """A point well inside the bounds, at which all complementarity products are equal."""
    dearest = home.dearest_price
    for at in range(table.shape[1]):
        dearest = larger(dearest, abs(table[COST, at]) + table[OVERSHOOTS, at] * home.overshoot_price)
    gap = dearest * home.typical_kw
    for row in range(rows.shape[1]):
        rows[DUAL, row] = 0.0
    for at in range(table.shape[1]):
        low, width = table[LOW, at], table[HIGH, at] - table[LOW, at]
        width = smaller(width, reach_kw) if table[IS_SUPPLIER, at] else width
        margin = smaller(home.typical_kw, width / 2)
        slack = clip(-low, margin, width - margin)
        table[PRIMAL, at], table[LOW_SLACK, at], table[HIGH_SLACK, at] = low + slack, slack, width - slack
        table[LOW_DUAL, at], table[HIGH_DUAL, at] = gap / slack, gap / (width - slack)
        cost = table[COST, at] + table[OVERSHOOTS, at] * home.overshoot_price
        table[REDUCED_COST, at] = cost + table[CURVATURE, at] * (low + slack)


@vector_kernel
def _scale(table: Floats, regularisation: float) -> None:
    """Sets the diagonal scaling, and clears the last step."""
    for at in range(table.shape[1]):
        table[PER_LOW_SLACK, at] = 1 / table[LOW_SLACK, at]
    for at in range(table.shape[1]):
        table[PER_HIGH_SLACK, at] = 1 / table[HIGH_SLACK, at]
    for at in range(table.shape[1]):
        barrier = table[LOW_DUAL, at] * table[PER_LOW_SLACK, at] + table[HIGH_DUAL, at] * table[PER_HIGH_SLACK, at]
        table[SCALING, at] = 1 / (table[CURVATURE, at] + regularisation + barrier)
    for line in range(PRIMAL_STEP, VARIABLE_LINES):
        for at in range(table.shape[1]):
            table[line, at] = 0.0


@vector_kernel
def _gap_after(table: Floats, length: float) -> float:
    """The mean complementarity product after a step of this length."""
    total = 0.0
    for at in range(table.shape[1]):
        move = length * table[PRIMAL_STEP, at]
        total += (table[LOW_DUAL, at] + length * table[LOW_DUAL_STEP, at]) * (table[LOW_SLACK, at] + move)
        total += (table[HIGH_DUAL, at] + length * table[HIGH_DUAL_STEP, at]) * (table[HIGH_SLACK, at] - move)
    return float(total / (2 * table.shape[1]))


@kernel
def _is_feasible(home: Record, table: Floats, rows: Floats, primal_tolerance: float) -> bool:
    """Whether the primal and the dual residuals are within their tolerances, beyond rounding."""
    largest = 0.0
    for at in range(table.shape[1]):
        largest = larger(largest, abs(table[PRIMAL, at]))
        cost = table[REDUCED_COST, at]
        allowed = FINAL_DUAL_RESIDUAL * home.price_scale + 1e-12 * abs(cost)
        if not abs(cost - table[LOW_DUAL, at] + table[HIGH_DUAL, at]) <= allowed:
            return False
    feasible = True
    for row in range(rows.shape[1]):
        feasible &= abs(rows[RESIDUAL, row]) <= primal_tolerance + 2e-15 * largest
    return feasible


@kernel
def _add_product(entries: Records, vector: Floats, sign: float, result: Floats) -> None:
    for index in range(len(entries)):
        entry = entries[index]
        result[entry.row] += sign * entry.value * vector[entry.variable]


@kernel
def _form_normal_equations(home: Record, table: Floats, shares: Records, band: Floats) -> None:
    for index in range(len(shares)):
        share = shares[index]
        band[share.row, share.place] += share.value * table[SCALING, share.variable]
    for row in range(band.shape[0]):
        band[row, 0] += 2e-15 * band[row, 0] + DUAL_REGULARISATION * home.typical_kw / home.price_scale


@vector_kernel
def _eliminate_bounds(table: Floats, target: float, corrected: float) -> None:
    """The part of Newton's step that does not depend on the rows' duals. `corrected` is the predictor's length."""
    for at in range(table.shape[1]):
        move = corrected * table[PRIMAL_STEP, at]
        table[LOW_DUAL_STEP, at] = (target - move * table[LOW_DUAL_STEP, at]) * table[PER_LOW_SLACK, at]
    for at in range(table.shape[1]):
        move = corrected * table[PRIMAL_STEP, at]
        table[HIGH_DUAL_STEP, at] = (target + move * table[HIGH_DUAL_STEP, at]) * table[PER_HIGH_SLACK, at]
    for at in range(table.shape[1]):
        descent = table[LOW_DUAL_STEP, at] - table[HIGH_DUAL_STEP, at] - table[REDUCED_COST, at]
        table[PRIMAL_STEP, at] = table[SCALING, at] * descent
    for at in range(table.shape[1]):
        table[REDUCED_COST_STEP, at] = 0.0


@vector_kernel
def _recover_bounds(table: Floats) -> float:
    """Completes Newton's step, and returns the inverse of the length at which it meets a bound."""
    for at in range(table.shape[1]):
        table[PRIMAL_STEP, at] -= table[SCALING, at] * table[REDUCED_COST_STEP, at]
    for at in range(table.shape[1]):
        table[REDUCED_COST_STEP, at] += table[CURVATURE, at] * table[PRIMAL_STEP, at]
    worst = 0.0
    for side in range(2):
        duals, dual_steps, sign = table[LOW_DUAL + side], table[LOW_DUAL_STEP + side], 2.0 * side - 1.0
        per_slack, steps = table[PER_LOW_SLACK + side], table[PRIMAL_STEP]
        for at in range(table.shape[1]):
            slack_used = sign * steps[at] * per_slack[at]
            dual_steps[at] -= duals[at] * (1 - slack_used)
            dual_used = -dual_steps[at] / duals[at]
            used = slack_used if slack_used > dual_used else dual_used
            worst = used if used > worst else worst
    return worst


@kernel
def _newton_step(
    table: Floats, rows: Floats, entries: Records, band: Floats, target: float, centring: float, corrected: float
) -> float:
    """Towards products of `target` and the `centring` share of the residuals. Returns the longest feasible length.

    Residuals shrink no faster than the gap, or prices would run away where the limits leave no interior.
    """
    _eliminate_bounds(table, target, corrected)
    dual_steps, cost_steps = rows[DUAL_STEP], table[REDUCED_COST_STEP]
    for row in range(rows.shape[1]):
        dual_steps[row] = (centring - 1) * rows[RESIDUAL, row]
    _add_product(entries, table[PRIMAL_STEP], -1.0, dual_steps)
    substitute(band, dual_steps)
    for index in range(len(entries)):
        entry = entries[index]
        cost_steps[entry.variable] -= entry.value * dual_steps[entry.row]
    return 1 / _recover_bounds(table)


@vector_kernel
def _add_scaled(values: Floats, length: float, steps: Floats) -> None:
    for at in range(len(values)):
        values[at] += length * steps[at]


@kernel
def _take_step(table: Floats, rows: Floats, length: float) -> None:
    _add_scaled(rows[DUAL], length, rows[DUAL_STEP])
    _add_scaled(table[PRIMAL], length, table[PRIMAL_STEP])
    _add_scaled(table[LOW_SLACK], length, table[PRIMAL_STEP])
    _add_scaled(table[HIGH_SLACK], -length, table[PRIMAL_STEP])
    _add_scaled(table[REDUCED_COST], length, table[REDUCED_COST_STEP])
    _add_scaled(table[LOW_DUAL], length, table[LOW_DUAL_STEP])
    _add_scaled(table[HIGH_DUAL], length, table[HIGH_DUAL_STEP])


def solve_programme(
    homes: Records,
    slots: Records,
    book: Floats,
    prices: Floats,
    table: Floats,
    rows: Floats,
    outside: Ints,
    entries: Records,
    shares: Records,
    band: Floats,
    reach_kw: float,
    max_steps: int,
    linear: Floats,
    penalty: Floats,
    lower: Floats,
    upper: Floats,
    trades: Floats,
) -> bool:
    """Fills `trades`, the primal values and `prices`, and returns whether they are optimal.

    Peers in the book enter the `outside` rows through their response to the price. No exchange with the supplier
    can exceed `reach_kw`.
    """
    home = homes[0]
    overshoot_price = home.overshoot_price
    open_book(home, slots, book, linear, penalty, lower, upper)
    if not len(penalty):  # any peers are among the variables, and were in the book at the first attempt
        home.overshoot_price = larger(home.overshoot_price, overshoot_price)
    _start(home, table, rows, reach_kw)
    final_gap = FINAL_GAP * home.price_scale * home.typical_kw
    for step in range(max_steps):
        for row in range(band.shape[0]):
            rows[RESIDUAL, row] = rows[SUPPLY, row]
            for place in range(band.shape[1]):
                band[row, place] = 0.0
        for index in range(len(slots)):
            row = outside[index]
            prices[index] = rows[DUAL, row]
            rows[RESIDUAL, row] -= net_export(book, index, slots[index], prices[index])
            band[row, 0] = slots[index].piece_slope
        _add_product(entries, table[PRIMAL], 1.0, rows[RESIDUAL])
        _scale(table, PRIMAL_REGULARISATION * home.price_scale / home.typical_kw)
        gap = _gap_after(table, 0.0)
        gaps, residuals = (1.0, 30.0) if step < PATIENT_STEPS else (1e4, 1e3)  # in tolerances
        if gap <= gaps * final_gap and _is_feasible(home, table, rows, residuals * home.kw_tolerance):
            write_trades(book, prices, linear, lower, upper, trades)
            return True
        _form_normal_equations(home, table, shares, band)
        factorise(band)
        predicted = smaller(1.0, _newton_step(table, rows, entries, band, 0.0, 0.0, 0.0))
        centring = clip((_gap_after(table, predicted) / gap) ** 3, 1e-4, 1.0)
        target = larger(centring * gap, 0.1 * final_gap)
        longest = _newton_step(table, rows, entries, band, target, centring, predicted)
        _take_step(table, rows, smaller(1.0, longest * clip(predicted, 0.9, 0.999)))
    return False
