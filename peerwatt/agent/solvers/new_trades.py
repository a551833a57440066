"""A solver for a home's whole horizon and each pair's total position, seen as one for a market's new trades."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from peerwatt.agent.model.home import Home
from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.solvers.interface import SolverFactory
from peerwatt.arrays import Floats


def resized(values: Floats, slots: int) -> Floats:
    """Cut or filled with zeros to that many slots."""
    result = np.zeros((*values.shape[:-1], slots))
    result[..., : values.shape[-1]] = values[..., :slots]
    return result


def positions(home: Home, terms: Terms, peer_ids: Sequence[str]) -> Floats:
    """What earlier markets left with each peer in this market's slots."""
    table = np.zeros((len(peer_ids), terms.slots))
    for row, peer in enumerate(peer_ids):
        if peer in home.positions_kw:
            table[row] = resized(home.positions_kw[peer], terms.slots)
    return table


class NewTrades:
    """A `LocalSolver`. The one inside it trades position + new trade, so its fees fall on that total."""

    def __init__(self, factory: SolverFactory, home: Home, terms: Terms, peer_ids: Sequence[str]) -> None:
        self._slots, self._horizon = terms.slots, home.load_kw.size
        self._held_kw = positions(home, terms, peer_ids)
        # A position beyond the cap may stay, so that no trade is always an answer.
        self._least_kw = np.minimum(-terms.max_trade_kw - self._held_kw, 0.0)
        self._most_kw = np.maximum(terms.max_trade_kw - self._held_kw, 0.0)
        self._has_positions = bool(self._held_kw.any())
        if self._has_positions:
            committed_kw = 0.0 if home.committed_kw is None else home.committed_kw
            home = replace(home, committed_kw=committed_kw - resized(self._held_kw.sum(axis=0), self._horizon))
        self._inner = factory(home, replace(terms, slots=self._horizon), peer_ids)
        self._arguments = np.zeros((3, len(peer_ids), self._horizon))

    def solve(self, linear: Floats, penalty: Floats, lower_kw: Floats, upper_kw: Floats) -> Floats:
        if not self._has_positions:
            return self._solve_whole(linear, penalty, lower_kw, upper_kw)
        lower_kw, upper_kw = self._least_kw.clip(lower_kw, upper_kw), self._most_kw.clip(lower_kw, upper_kw)
        held = self._held_kw
        total_kw = self._solve_whole(linear - penalty[:, None] * held, penalty, lower_kw + held, upper_kw + held)
        return (total_kw - held).clip(lower_kw, upper_kw)

    def schedule(self) -> Schedule:
        return self._inner.schedule()

    def _solve_whole(self, linear: Floats, penalty: Floats, lower_kw: Floats, upper_kw: Floats) -> Floats:
        if self._horizon == self._slots:
            return self._inner.solve(linear, penalty, lower_kw, upper_kw)
        whole, market = self._arguments, slice(self._slots)
        whole[0, :, market], whole[1, :, market], whole[2, :, market] = linear, lower_kw, upper_kw
        return self._inner.solve(whole[0], penalty, whole[1], whole[2])[:, market].copy()
