"""Deadlines for a market whose agents all share one machine's processors."""

import os

from peerwatt.agent.protocol.roster import Timing
from peerwatt.agent.solvers.interface import SolverName

_MESSAGE_S = 80e-6
_ROUND_OVERHEAD_S = 300e-6
_SOLVE_S_PER_TRADE = {"auto": 0.1e-6, "clarabel": 20e-6}


def timing_for(homes: int, pairs: int, slots: int, solver: SolverName = "auto", loss: float = 0.0) -> Timing:
    """From a rough cost of one round. Each home then adapts its own deadline within these bounds."""
    trades = (2 * pairs + 4 * homes) * slots  # a home's devices cost about as much as four peers
    work_s = 2 * pairs * _MESSAGE_S + homes * _ROUND_OVERHEAD_S + trades * _SOLVE_S_PER_TRADE[solver]
    round_s = work_s / min(usable_cores(), max(homes, 1))
    retry_s = max(0.05, round_s) if loss else max(0.3, 4 * round_s)  # without loss, a retry is only overhead
    return Timing(
        round_s=max(0.5, 4 * round_s),
        min_round_s=max(0.005, round_s / 2),
        max_round_s=max(2.0, 10 * round_s),
        retry_s=retry_s,
        patience_s=max(30.0, 100 * retry_s),
        window_s=max(600.0, 2000 * retry_s),
    )


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
