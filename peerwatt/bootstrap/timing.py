"""Deadlines for a market whose agents all share one machine's processors."""

import os

from peerwatt.agent.protocol.roster import Timing
from peerwatt.agent.solvers.interface import SolverName

_MESSAGE_S = 80e-6
_ROUND_OVERHEAD_S = 600e-6
_SOLVE_S_PER_TRADE = {"auto": 0.1e-6, "clarabel": 30e-6}
_START_S_PER_HOME, _HANDSHAKE_S = 0.15, 0.01


def timing_for(
    homes: int,
    pairs: int,
    slots: int,
    solver: SolverName = "auto",
    loss: float = 0.0,
    links: int | None = None,
    waits: bool = False,
) -> Timing:
    """From a rough cost of one round. Each home then adapts its own deadline within these bounds.

    A method that `waits` has no deadline, and counts its time to the gate in units of the first one.
    """
    round_s, full_round_s = (round_cost_s(homes, pairs, slots, solver, limit) for limit in (links, None))
    if loss or round_s < full_round_s:  # every round runs to its deadline, which is then idle time
        first_s, least_s = max(0.05, 2 * round_s), max(0.01, round_s / 2)
    else:
        # A round ends with its last offer, so a long deadline is free. One that is hit puts homes out of step, and
        # stale offers double the rounds. The first must therefore outlast the joining of the slowest home.
        least_s = max(0.5, 4 * round_s)
        joining_s = (homes * _START_S_PER_HOME + pairs * _HANDSHAKE_S) / _cores_for(homes)
        first_s = least_s if waits else least_s + joining_s
    retry_s = max(0.05, full_round_s) if loss else max(0.3, 4 * full_round_s)
    return Timing(
        round_s=first_s,
        min_round_s=least_s,
        max_round_s=max(2.0, 10 * round_s, first_s),
        retry_s=retry_s,
        patience_s=max(30.0, 100 * retry_s),
        window_s=max(600.0, 2000 * retry_s),
    )


def round_cost_s(homes: int, pairs: int, slots: int, solver: SolverName, links: int | None) -> float:
    trades = (2 * pairs + 4 * homes) * slots  # a home's devices cost about as much as four peers
    computing_s = homes * _ROUND_OVERHEAD_S + trades * _SOLVE_S_PER_TRADE[solver]
    offers = 2 * pairs if links is None else min(2 * pairs, homes * links)
    return (computing_s + offers * _MESSAGE_S) / _cores_for(homes)


def _cores_for(homes: int) -> int:
    return min(usable_cores(), max(homes, 1))


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
