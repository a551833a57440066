"""When a home and its peers agree closely enough to stop."""

import math

import numpy as np

from peerwatt.agent.model.home import Home
from peerwatt.agent.protocol.roster import Roster
from peerwatt.agent.protocol.warm_start import Opening
from peerwatt.arrays import Floats

IDLE_TRADE_KW = 1e-3  # the tolerance applies to at least this much per pair and slot
LARGE_MARKET_PAIRS = 100
PROVISIONAL_WEIGHT = 0.3


class Tolerance:
    def __init__(self, roster: Roster, home: Home, opening: Opening | None) -> None:
        # All wait for the worst home, and only among many is the market as a whole far better than that one.
        self._share = roster.rules.tolerance * min(1.0, math.sqrt(roster.pair_count / LARGE_MARKET_PAIRS))
        # An increment is judged against the whole position, whose last digits move a price too slowly ever to clear.
        held_kw = sum(float(np.abs(position).sum()) for position in home.positions_kw.values())
        held_kw = max(held_kw, 0.0 if home.committed_kw is None else float(np.abs(home.committed_kw).sum()))
        self._least_volume_kw = held_kw + IDLE_TRADE_KW * len(roster.peers) * roster.terms.slots
        self._slot_weights = np.ones(roster.terms.slots)
        if opening is not None:  # the next market takes up these slots where this one leaves them
            self._slot_weights[opening.provisional] = PROVISIONAL_WEIGHT

    def multiples(self, primal_kw: Floats, dual_kw: Floats, trades_kw: Floats) -> float:
        """How many times the tolerance the larger residual is. Each has one value per slot."""
        allowed_kw = self._share * (float(np.abs(trades_kw).sum()) + self._least_volume_kw)
        return (
            float(max(self._slot_weights @ primal_kw, self._slot_weights @ dual_kw)) / allowed_kw
            if allowed_kw
            else math.inf
        )
