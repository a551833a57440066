"""Each slot's direction at the meter under [sharing]: 1 where a home exports, -1 where it imports, 0 while open.

Contracts are backed if a home that sells takes nothing from its supplier, and one that buys feeds nothing in. So a
direction is a [grid] limit of zero, which every solver knows, and a sign for the trades.
"""

from dataclasses import replace

import numpy as np

from peerwatt.agent.model.home import Home
from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.problem import HomeProblem
from peerwatt.arrays import Floats, Ints

IDLE_KW = 1e-6


def signs(power_kw: Floats) -> Ints:
    return (power_kw > IDLE_KW).astype(np.int64) - (power_kw < -IDLE_KW)


def meter_signs(schedule: Schedule) -> Ints:
    return signs(schedule.p2p_kw - schedule.grid_kw)


def unbacked_kw(schedule: Schedule) -> float:
    """By how much sales exceed the metered export, or purchases the metered import, in the worst slot."""
    beyond_kw = np.minimum(np.sign(schedule.p2p_kw) * schedule.grid_kw, np.abs(schedule.p2p_kw))
    return max(float(beyond_kw.max()), 0.0)


def directed(problem: HomeProblem, home: Home, direction: Ints) -> HomeProblem:
    """One direction needs one price, so it takes the `home`'s true one even where feed-in pays more than imports."""
    if not direction.any():
        return problem
    exports, imports = np.zeros((2, problem.slots), bool)
    exports[: direction.size], imports[: direction.size] = direction > 0, direction < 0
    return replace(
        problem,
        buy=np.where(exports, np.maximum(home.buy, home.sell), np.where(imports, home.buy, problem.buy)),
        sell=np.where(imports, np.minimum(home.buy, home.sell), np.where(exports, home.sell, problem.sell)),
        grid_import_kw=np.where(exports, 0.0, problem.grid_import_kw),
        grid_export_kw=np.where(imports, 0.0, problem.grid_export_kw),
    )


def meter_range_kw(problem: HomeProblem) -> tuple[Floats, Floats]:
    """The most that the meter could import and export. Curtailing PV to import counts only at a negative price."""
    most_in = problem.most_load_kw - problem.pv_kw * (np.minimum(problem.buy, problem.sell) >= 0)
    most_out = problem.pv_kw - problem.least_load_kw
    for unit in problem.reservoirs:
        most_in, most_out = most_in + unit.charge_kw, most_out + unit.discharge_kw - unit.least_charge_kw
    return most_in.clip(0.0, problem.import_kw), most_out.clip(0.0, problem.export_kw)
