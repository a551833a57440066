"""The optimum that the study measures against, as plain arrays that its folder can keep."""

from dataclasses import dataclass, fields

import numpy as np

from peerwatt.agent.model.plan import Schedule
from peerwatt.arrays import Floats
from peerwatt.community.community import Community
from peerwatt.community.optimum import Optimum, central_optimum
from peerwatt.simulation.indexes import Target, optimum_targets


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
        bound, cost, cost_alone = self.costs
        schedules = {home: Schedule(*columns) for home, columns in zip(community.homes, self.schedules, strict=True)}
        optimum = Optimum(cost, bound, cost_alone, community.pairs, self.trades_kw, self.prices, schedules, "duality")
        return optimum_targets(community, optimum)
