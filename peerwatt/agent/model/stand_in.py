"""A convex tariff for a home whose feed-in price exceeds its import price.

In such a slot the true bill is the lesser of buy·grid and sell·grid, so either price alone bounds it from above.
The stand-in takes the one that is exact for the home's plan alone: a deal that beats that plan on the stand-in
beats it at the true prices too.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from peerwatt.agent.model.costs import ROUNDING_KW
from peerwatt.agent.model.home import Home
from peerwatt.agent.model.plan import Plan
from peerwatt.agent.model.problem import padded
from peerwatt.arrays import Mask

MAX_REVISIONS = 20


def choose_stand_in(home: Home, plan_alone: Callable[[Home], Plan]) -> Home:
    """`plan_alone` plans on a convex tariff and values the result at the true one."""
    inverted = home.sell > home.buy
    if not inverted.any():
        return home
    surplus = home.pv_kw > home.load_kw + padded(home.committed_kw, inverted.size)
    # The search is local, so it starts from the forecast and from both extremes.
    starts = {start.tobytes(): start for start in (inverted & surplus, inverted, np.zeros_like(inverted))}
    found = [_revise(home, exporting, plan_alone) for exporting in starts.values()]
    least = min(cost for cost, _ in found)
    # The first of near-equals, so that rounding does not decide.
    return next(stand_in for cost, stand_in in found if cost <= least + 1e-8 * abs(least))


def _revise(home: Home, exporting: Mask, plan_alone: Callable[[Home], Plan]) -> tuple[float, Home]:
    """Reprices the slots where the plan flows the other way. Each revision lowers the true cost."""
    inverted = home.sell > home.buy
    for _ in range(MAX_REVISIONS):
        price = np.where(exporting, home.sell, home.buy)
        stand_in = replace(home, buy=price, sell=np.where(inverted, price, home.sell))
        plan = plan_alone(stand_in)
        grid = plan.outlook.grid_kw
        mispriced = inverted & np.where(exporting, grid > ROUNDING_KW, grid < -ROUNDING_KW)
        if not mispriced.any():
            break
        exporting = exporting ^ mispriced
    return plan.cost, stand_in
