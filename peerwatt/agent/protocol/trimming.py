"""What a set of contracts is worth to a home, and the least trimming that makes it acceptable."""

import math

import numpy as np

from peerwatt.agent.model.plan import Plan
from peerwatt.agent.protocol.roster import Roster
from peerwatt.agent.solvers.planner import Planner
from peerwatt.arrays import Floats, Mask

KW_DECIMALS = 6
GRID_SLACK_KW = 1e-4  # rounding may take a home this far past a [grid] limit
MONEY_SLACK_KWH = 1e-8  # and lose it this much energy's worth, at the opening price
FIRST_MARGIN = 0.02
BISECTIONS = 12
FREE_TRIMS = 12
LAST_TRIM = 32


def overlap(a_kw: Floats, b_kw: Floats) -> Floats:
    """In each slot, the part that both have in common."""
    return np.maximum(np.minimum(a_kw, np.maximum(b_kw, 0)), np.minimum(b_kw, 0)) + 0.0


class Appraiser:
    def __init__(self, roster: Roster, planner: Planner) -> None:
        self.terms, self.planner = roster.terms, planner
        self._surcharge = np.array([planner.home.surcharge.get(peer.id, 0.0) for peer in roster.peers], float)

    def charges(self, export_kw: Floats, price: Floats) -> tuple[float, float, float]:
        """Payments to peers, fees and surcharges."""
        hours, volume = self.terms.slot_hours, np.abs(export_kw).sum(axis=1)
        fees = self.terms.alpha * np.vdot(export_kw, export_kw) + self.terms.beta * volume.sum()
        payments, surcharges = -np.vdot(price, export_kw), self._surcharge @ volume
        return float(hours * payments) + 0.0, float(hours * fees), float(hours * surcharges)

    def plan(self, export_kw: Floats) -> Plan:
        return self.planner.plan(export_kw.sum(axis=0))

    def gain(self, export_kw: Floats, price: Floats, plan: Plan | None = None) -> float:
        """The saving against staying alone."""
        plan = plan or self.plan(export_kw)
        return self.planner.alone.cost - plan.cost - sum(self.charges(export_kw, price))

    def merit(self, export_kw: Floats, price: Floats) -> float:
        """The gain, or minus infinity if the home could not honour these contracts."""
        plan = self.plan(export_kw)
        honoured = plan.grid_excess_kw <= self.planner.alone.grid_excess_kw + GRID_SLACK_KW
        return self.gain(export_kw, price, plan) if honoured else -math.inf

    def accepts(self, export_kw: Floats, price: Floats) -> bool:
        return not export_kw.any() or self.merit(export_kw, price) >= -MONEY_SLACK_KWH * self.terms.opening_price


class Trimmer:
    """Each trim leaves a margin, larger each time, so that neighbours' trims are absorbed and not passed on."""

    def __init__(self, appraiser: Appraiser) -> None:
        self.appraiser = appraiser
        self._trims = 0

    def trim(self, draft_kw: Floats, price: Floats, pledged: Mask) -> Floats:
        """The drafts themselves if they are acceptable. One that the peer has pledged is kept whole or dropped."""
        if self.appraiser.accepts(draft_kw, price):
            return draft_kw
        self._trims += 1
        draft_kw = draft_kw.copy()
        draft_kw[~pledged] = np.round(self._kept_share() * draft_kw[~pledged], KW_DECIMALS)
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
        appraiser = self.appraiser
        least_kw = draft_kw * pledged[:, None]
        lower_kw, upper_kw = np.minimum(least_kw, draft_kw), np.maximum(least_kw, draft_kw)

        def pulled(log_pull: float) -> Floats:
            pull = appraiser.terms.opening_price * math.pow(10, log_pull)
            penalty = np.full(len(draft_kw), pull)
            trades_kw = appraiser.planner.solver.solve(-price - pull * draft_kw, penalty, lower_kw, upper_kw)
            return np.clip(np.round(trades_kw, KW_DECIMALS), lower_kw, upper_kw) + 0.0

        weak, strong = -3.0, 4.0
        best = pulled(weak)
        if (most := appraiser.merit(best, price)) <= 0:
            return best
        wanted = most * min(1.0, FIRST_MARGIN * 2 ** (self._trims - 1))
        for _ in range(BISECTIONS):
            middle = (weak + strong) / 2
            if appraiser.merit(candidate := pulled(middle), price) >= wanted:
                weak, best = middle, candidate
            else:
                strong = middle
        return best
