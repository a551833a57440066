"""Adapting each pair's ADMM penalty, so that homes of any size and any opening price clear alike.

A pair whose power stays further apart than its prices doubles its penalty, and in the opposite case halves it.
The end with the lesser id decides and the other follows, so that a lost offer parts them only until the next.
"""

import numpy as np

from peerwatt.agent.protocol.messages import MAX_STIFFNESS
from peerwatt.agent.protocol.roster import Roster
from peerwatt.arrays import Floats, Ints, Mask

REVIEW_OFFERS = 4
LOPSIDED = 3.0
MOST_CHANGES = 40  # ADMM is only sure to converge if the penalty ends up constant


class Stiffness:
    def __init__(self, roster: Roster) -> None:
        self.doublings: Ints = np.zeros(len(roster.peers), np.int64)
        self._leads = np.array([roster.home < peer.id for peer in roster.peers], bool)
        self._changes = np.zeros(len(roster.peers), np.int64)
        self._offers_left = np.full(len(roster.peers), REVIEW_OFFERS)

    def followed(self, heard_doublings: Ints) -> Ints:
        return np.where(self._leads, self.doublings, heard_doublings)

    def due(self, heard: Mask) -> Ints:
        """The pairs to review now. Counting offers, not rounds, gives a change time to work on a slow link too."""
        self._offers_left -= heard
        return np.flatnonzero(self._leads & (self._offers_left <= 0))

    def reviewed(self, due: Ints, power_gap: Floats, price_gap: Floats) -> Ints:
        """Both gaps are in money per kWh. A pair that does not trade has nothing to learn from."""
        change = (power_gap > LOPSIDED * price_gap).astype(np.int64) - (price_gap > LOPSIDED * power_gap)
        change *= (power_gap > 0) & (self._changes[due] < MOST_CHANGES)
        self._changes[due] += change != 0
        self._offers_left[due] = REVIEW_OFFERS
        doublings = self.doublings.copy()
        doublings[due] = (doublings[due] + change).clip(-MAX_STIFFNESS, MAX_STIFFNESS)
        return doublings
