"""Adding up the days, for the whole period, by month and by home."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from peerwatt.arrays import Floats
from peerwatt.backtest.costs import Trade, cost_alone, cost_with_peers, costs_pro_rata
from peerwatt.backtest.period import Period
from peerwatt.backtest.plant import Flows
from peerwatt.community.backtest_summary import Account, Costs

_FIGURES = 7  # those of `_account`


class Books:
    """Sequences have one item per home, in the period's order."""

    def __init__(self, period: Period) -> None:
        self._period, self._homes = period, list(period.homes.values())
        self._months: dict[int, Floats] = {}  # homes × figures

    def add_day(
        self,
        day: date,
        unmanaged: Sequence[Flows],
        managed: Sequence[Flows],
        contracts: Sequence[Sequence[Trade]],
        delivered: Sequence[Sequence[Trade]],
        planned_savings: Sequence[float],
    ) -> None:
        terms, month = self._period.terms, int(self._period.months[self._period.days[day].start])
        figures = self._months.setdefault(month, np.zeros((len(self._homes), _FIGURES)))
        pro_rata = costs_pro_rata(self._homes, terms, unmanaged)
        for index, home in enumerate(self._homes):
            promised_kw, paid_kw = (np.array([it.export_kw for it in rows[index]]) for rows in (contracts, delivered))
            figures[index] += (
                cost_alone(home, terms, unmanaged[index]),
                pro_rata[index],
                cost_with_peers(home, terms, managed[index], delivered[index]),
                planned_savings[index],
                *(terms.slot_hours * np.maximum(kw, 0).sum() for kw in (promised_kw, paid_kw, -paid_kw)),
            )

    def total(self, foresight: Floats | None = None) -> Account:
        """`foresight` is the bound's cost in each slot."""
        return _account(np.sum(list(self._months.values()), axis=(0, 1)), foresight)

    def by_month(self, foresight: Floats | None) -> dict[str, Account]:
        return {
            f"{(month - 1) // 12:04}-{(month - 1) % 12 + 1:02}": _account(
                figures.sum(axis=0), None if foresight is None else foresight[self._period.months == month]
            )
            for month, figures in self._months.items()
        }

    def by_home(self) -> dict[str, Account]:
        return dict(zip(self._period.homes, map(_account, np.sum(list(self._months.values()), axis=0)), strict=True))


def _account(figures: Floats, foresight: Floats | None = None) -> Account:
    alone, pro_rata, peerwatt, planned, contracted, sold, bought = figures.tolist()
    costs = Costs(alone, pro_rata, peerwatt, None if foresight is None else float(foresight.sum()))
    return Account(costs=costs, planned_saving=planned, contracted_kwh=contracted, sold_kwh=sold, bought_kwh=bought)
