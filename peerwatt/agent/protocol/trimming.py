"""What a set of contracts is worth to a home, and the least trimming that makes it acceptable."""

import math

import numpy as np

from peerwatt.agent.model.plan import Plan
from peerwatt.agent.protocol.roster import Roster
from peerwatt.agent.solvers.planner import Planner
from peerwatt.arrays import Floats, Mask

KW_DECIMALS = 6
DUST_KW = 1e-3  # less is no contract
DUST_SHARE = 0.005  # of its own peak, for a home so small that a watt matters
MONEY_SLACK_KWH = 1e-8  # rounding may lose a home this much energy's worth, at the opening price
BISECTIONS = 12
FREE_TRIMS = 12
LAST_TRIM = 32


def overlap(a_kw: Floats, b_kw: Floats) -> Floats:
    """In each slot, the part that both have in common."""
    return np.maximum(np.minimum(a_kw, np.maximum(b_kw, 0)), np.minimum(b_kw, 0)) + 0.0


class Appraiser:
    def __init__(self, roster: Roster, planner: Planner) -> None:
        self.terms, self.planner = roster.terms, planner

    def charges(self, export_kw: Floats, price: Floats) -> tuple[float, float, float]:
        """Payments to peers, fees and surcharges."""
        return float(-self.terms.slot_hours * np.vdot(price, export_kw)) + 0.0, *self.planner.fees(export_kw)

    def plan(self, export_kw: Floats) -> Plan:
        return self.planner.plan(export_kw.sum(axis=0))

    def gain(self, export_kw: Floats, price: Floats, plan: Plan | None = None) -> float:
        """The saving against staying alone."""
        plan = plan or self.plan(export_kw)
        return self.planner.alone.cost - plan.cost - sum(self.charges(export_kw, price))

    def merit(self, export_kw: Floats, price: Floats) -> float:
        """The gain, or minus infinity if the home could not honour these contracts."""
        plan = self.plan(export_kw)
        return self.gain(export_kw, price, plan) if self.planner.honours(plan) else -math.inf

    def accepts(self, export_kw: Floats, price: Floats) -> bool:
        return not export_kw.any() or self.merit(export_kw, price) >= -MONEY_SLACK_KWH * self.terms.opening_price


class Trimmer:
    def __init__(self, appraiser: Appraiser) -> None:
        self.appraiser = appraiser
        self._trims = 0
        home = appraiser.planner.home
        self._dust_kw = min(DUST_KW, DUST_SHARE * float(np.max([home.load_kw, home.pv_kw])) or DUST_KW)

    def without_dust(self, export_kw: Floats) -> Floats:
        return np.where(np.abs(export_kw) < self._dust_kw, 0.0, export_kw)

    def trim(self, draft_kw: Floats, price: Floats, pledged: Mask) -> Floats:
        """The drafts themselves if they are acceptable. One that the peer has pledged is kept whole or dropped."""
        if self.appraiser.accepts(draft_kw, price):
            return draft_kw
        self._trims += 1
        draft_kw = draft_kw.copy()
        draft_kw[~pledged] = self.without_dust(np.round(self._kept_share() * draft_kw[~pledged], KW_DECIMALS))
        while not self.appraiser.accepts(trimmed := self._nearest(draft_kw, price, pledged), price):
            whole = np.flatnonzero(pledged & draft_kw.any(axis=1))
            if not len(whole):
                return np.zeros_like(draft_kw)
            rows = np.arange(len(draft_kw))[:, None]
            draft_kw[max(whole, key=lambda peer: self.appraiser.merit(trimmed * (rows != peer), price))] = 0
        return trimmed

    def _kept_share(self) -> float:
        """Falls to zero, which every home accepts, so trimming always ends."""
        if self._trims <= FREE_TRIMS:
            return 1.0
        return max(0.0, 1 - math.pow(2, (self._trims - LAST_TRIM) / 2))

    def _nearest(self, draft_kw: Floats, price: Floats, pledged: Mask) -> Floats:
        """Minimises cost + (pull / 2)·‖t − draft‖² between zero and the draft, at the strongest pull that will do."""
        appraiser, solver = self.appraiser, self.appraiser.planner.solver_for(draft_kw)
        least_kw = draft_kw * pledged[:, None]

        def pulled(log_pull: float) -> Floats:
            pull = appraiser.terms.opening_price * math.pow(10, log_pull)
            linear, penalty, most_kw = -price - pull * draft_kw, np.full(len(draft_kw), pull), draft_kw
            while True:
                bounds = np.minimum(least_kw, most_kw), np.maximum(least_kw, most_kw)
                trades_kw: Floats = (
                    np.clip(np.round(solver.solve(linear, penalty, *bounds), KW_DECIMALS), *bounds) + 0.0
                )
                if not (dust := (trades_kw != self.without_dust(trades_kw)) & ~pledged[:, None]).any():
                    return trades_kw
                most_kw = np.where(dust, 0.0, most_kw)  # and solves again, since a relay's trades must still add up

        weak, strong = -3.0, 4.0
        best = pulled(weak)
        if appraiser.merit(best, price) <= 0:
            return best
        for _ in range(BISECTIONS):
            middle = (weak + strong) / 2
            if appraiser.merit(candidate := pulled(middle), price) >= 0:
                weak, best = middle, candidate
            else:
                strong = middle
        return best
