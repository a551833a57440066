"""The network's optimum by Mehrotra's interior-point method.

An arc's `pull` is its marginal profit, which the `low_force` and `high_force` of its bounds must cancel. Pull and the
`low_room` and `high_room` to the bounds are updated, never recomputed, so they stay accurate as they near zero. That
lets the method run until the flows are as good as exact.
"""

from peerwatt.agent.solvers.exact.banded import RIGHT_SIDE, WIDTH, solve_banded
from peerwatt.agent.solvers.exact.jit import kernel
from peerwatt.agent.solvers.exact.layout import Record, Records
from peerwatt.agent.solvers.exact.network import NODES_PER_SLOT
from peerwatt.agent.solvers.exact.peers import net_export, open_book, write_trades
from peerwatt.agent.solvers.exact.search import clip, larger, smaller
from peerwatt.arrays import Floats

PATIENT_STEPS = 60  # after these, rounding is what holds the gap open, and a wider one will do
# These are in units of a typical price and a typical power.
FINAL_GAP = 1e-18
FINAL_PULL = 1e-9
SPRING = 1e-10  # holds back a flow that is free, so that Newton's matrix stays solvable
DAMPING = 1e-14  # the same for a price


@kernel
def _start(home: Record, arcs: Records, nodes: Records, reach_kw: float, gap: float) -> None:
    for index in range(len(nodes)):
        nodes[index].price = 0.0
    for index in range(len(arcs)):
        arc = arcs[index]
        width = smaller(arc.high, arc.low + reach_kw) - arc.low if arc.is_supplier else arc.high - arc.low
        margin = smaller(home.typical_kw, width / 2)
        arc.low_room = clip(-arc.low, margin, width - margin)
        arc.high_room, arc.flow = width - arc.low_room, arc.low + arc.low_room
        arc.low_force, arc.high_force = gap / arc.low_room, gap / arc.high_room
        arc.pull = -arc.cost - arc.overshoots * home.overshoot_price - arc.curvature * arc.flow


@kernel
def _measure(home: Record, slots: Records, book: Floats, arcs: Records, nodes: Records) -> tuple[float, float, float]:
    """Sets each node's surplus and each arc's give. Returns the mean gap, and the worst surplus and net force
    beyond rounding."""
    for index in range(len(nodes)):
        nodes[index].surplus = nodes[index].supply
    for index in range(len(slots)):
        node = nodes[NODES_PER_SLOT * index]
        node.surplus -= net_export(book, index, slots[index], node.price)
    spring = SPRING * home.price_scale / home.typical_kw
    gap = surplus = force = largest_flow = 0.0
    for index in range(len(arcs)):
        arc = arcs[index]
        nodes[arc.source].surplus -= arc.taken * arc.flow
        nodes[arc.sink].surplus += arc.given * arc.flow
        arc.per_low_room, arc.per_high_room = 1 / arc.low_room, 1 / arc.high_room
        arc.give = 1 / (arc.curvature + spring + arc.low_force * arc.per_low_room + arc.high_force * arc.per_high_room)
        arc.flow_step = arc.low_force_step = arc.high_force_step = 0.0
        gap += arc.low_force * arc.low_room + arc.high_force * arc.high_room
        largest_flow = larger(largest_flow, abs(arc.flow))
        force = larger(force, abs(arc.pull + arc.low_force - arc.high_force) - 1e-12 * abs(arc.pull))
    for index in range(len(nodes)):
        surplus = larger(surplus, abs(nodes[index].surplus) - 2e-15 * largest_flow)
    return gap / (2 * len(arcs)), surplus, force


@kernel
def _aim(home: Record, slots: Records, arcs: Records, nodes: Records, band: Floats, gap: float, share: float) -> float:
    """Newton's step towards this gap and `share` of the surpluses, corrected by the step found before, if any.

    Returns the inverse of the length at which it would meet a bound.
    """
    for row in range(band.shape[0]):
        for column in range(WIDTH + 1):
            band[row, column] = 0.0
    for index in range(len(slots)):
        band[NODES_PER_SLOT * index, 0] = slots[index].piece_slope
    for index in range(len(arcs)):
        arc = arcs[index]
        arc.low_force_step = (gap - arc.flow_step * arc.low_force_step) * arc.per_low_room
        arc.high_force_step = (gap + arc.flow_step * arc.high_force_step) * arc.per_high_room
        arc.flow_step = arc.give * (arc.pull + arc.low_force_step - arc.high_force_step)
        band[arc.source, 0] += arc.give * arc.taken * arc.taken
        band[arc.sink, 0] += arc.give * arc.given * arc.given
        first, second = (arc.source, arc.sink) if arc.source < arc.sink else (arc.sink, arc.source)
        band[first, second - first] -= arc.give * arc.taken * arc.given
        band[arc.source, RIGHT_SIDE] += arc.taken * arc.flow_step
        band[arc.sink, RIGHT_SIDE] -= arc.given * arc.flow_step
    for index in range(len(nodes)):
        band[index, 0] += 2e-15 * band[index, 0] + DAMPING * home.typical_kw / home.price_scale
        band[index, RIGHT_SIDE] -= (1 - share) * nodes[index].surplus
    solve_banded(band)
    haste = 0.0
    for index in range(len(arcs)):
        arc = arcs[index]
        turn = arc.given * band[arc.sink, RIGHT_SIDE] - arc.taken * band[arc.source, RIGHT_SIDE]
        arc.flow_step += arc.give * turn
        arc.pull_step = turn - arc.curvature * arc.flow_step
        to_low, to_high = -arc.flow_step * arc.per_low_room, arc.flow_step * arc.per_high_room
        arc.low_force_step -= arc.low_force * (1 - to_low)
        arc.high_force_step -= arc.high_force * (1 - to_high)
        fading = larger(-arc.low_force_step / arc.low_force, -arc.high_force_step / arc.high_force)
        haste = larger(haste, larger(larger(to_low, to_high), fading))
    return haste


@kernel
def _gap_after(arcs: Records, length: float) -> float:
    gap = 0.0
    for index in range(len(arcs)):
        arc = arcs[index]
        gap += (arc.low_force + length * arc.low_force_step) * (arc.low_room + length * arc.flow_step)
        gap += (arc.high_force + length * arc.high_force_step) * (arc.high_room - length * arc.flow_step)
    return gap / (2 * len(arcs))


@kernel
def _move(arcs: Records, nodes: Records, band: Floats, length: float) -> None:
    for index in range(len(nodes)):
        nodes[index].price += length * band[index, RIGHT_SIDE]
    for index in range(len(arcs)):
        arc = arcs[index]
        arc.low_room += length * arc.flow_step
        arc.high_room -= length * arc.flow_step
        arc.flow += length * arc.flow_step
        arc.pull += length * arc.pull_step
        arc.low_force += length * arc.low_force_step
        arc.high_force += length * arc.high_force_step


def solve_network(
    homes: Records,
    slots: Records,
    book: Floats,
    prices: Floats,
    arcs: Records,
    nodes: Records,
    band: Floats,
    reach_kw: float,
    max_steps: int,
    linear: Floats,
    penalty: Floats,
    lower: Floats,
    upper: Floats,
    trades: Floats,
) -> bool:
    """Fills `trades`, the arcs' flows and `prices`, and returns whether they are optimal.

    Peers in the book enter through their response to the price. No exchange with the supplier can exceed `reach_kw`.
    """
    home = homes[0]
    overshoot_price = home.overshoot_price
    open_book(home, slots, book, linear, penalty, lower, upper)
    if not len(penalty):  # any peers are among the arcs, and were in the book at the first attempt
        home.overshoot_price = larger(home.overshoot_price, overshoot_price)
    dearest = home.dearest_price
    for index in range(len(arcs)):
        dearest = larger(dearest, abs(arcs[index].cost) + arcs[index].overshoots * home.overshoot_price)
    _start(home, arcs, nodes, reach_kw, dearest * home.typical_kw)
    final_gap = FINAL_GAP * home.price_scale * home.typical_kw
    for step in range(max_steps):
        gap, surplus, force = _measure(home, slots, book, arcs, nodes)
        closed = gap <= (final_gap if step < PATIENT_STEPS else 1e4 * final_gap)
        if closed and surplus <= 30 * home.kw_tolerance and force <= FINAL_PULL * home.price_scale:
            for index in range(len(slots)):
                prices[index] = nodes[NODES_PER_SLOT * index].price
            write_trades(book, prices, linear, lower, upper, trades)
            return True
        length = 1 / larger(1.0, _aim(home, slots, arcs, nodes, band, 0.0, 0.0))
        share = clip((_gap_after(arcs, length) / gap) ** 3, 1e-4, 1.0)
        for index in range(len(arcs)):
            arcs[index].flow_step *= length  # a prediction that falls short would overcorrect
        # Surpluses shrink no faster than the gap, or prices would run away where the limits leave no room.
        haste = _aim(home, slots, arcs, nodes, band, larger(share * gap, 0.1 * final_gap), share)
        _move(arcs, nodes, band, 1 / larger(1.0, haste / clip(length, 0.9, 0.999)))
    return False
