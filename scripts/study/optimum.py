"""The optimum that the study measures against, as plain arrays that its folder can keep."""

from dataclasses import dataclass, fields

import numpy as np

from peerwatt.agent.model.plan import Schedule
from peerwatt.arrays import Floats
from peerwatt.community.community import Community
from peerwatt.community.optimum import central_optimum
from peerwatt.simulation.indexes import Target, decisions


@dataclass(frozen=True, eq=False)
class Reference:
    trades_kw: Floats  # pairs × slots, exported by the pair's first home
    prices: Floats
    schedules: Floats  # homes × the columns of a schedule × slots
    costs: Floats  # the lower bound, the optimum's, and without trade

    @classmethod
    def of(cls, community: Community) -> "Reference":
        optimum = central_optimum(community)
        columns = [field.name for field in fields(Schedule)]
        schedules = [[getattr(optimum.schedules[home], name) for name in columns] for home in community.homes]
        costs = optimum.lower_bound, optimum.cost, optimum.cost_alone
        return cls(optimum.trades_kw, optimum.prices, np.array(schedules), np.array(costs))

    def text(self) -> str:
        bound, cost, cost_alone = self.costs
        return (
            f"At the optimum, the homes trade {np.abs(self.trades_kw).sum():,.0f} kWh and gain {cost_alone - cost:,.1f}"
            f" cents. Its duality gap is {cost - bound:.1e} cents."
        )

    def targets(self, community: Community) -> dict[str, Target]:
        """The pairs are sorted, so each home's trades come in the order of its roster."""
        exports: dict[str, list[Floats]] = {home: [] for home in community.homes}
        for (first, second), trade_kw in zip(community.pairs, self.trades_kw, strict=True):
            exports[first].append(trade_kw)
            exports[second].append(-trade_kw)
        return {
            home: Target(decisions(Schedule(*columns)), np.reshape(exports[home], (-1, community.terms.slots)))
            for home, columns in zip(community.homes, self.schedules, strict=True)
        }
