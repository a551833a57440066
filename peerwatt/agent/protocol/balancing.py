"""Residual balancing of each pair's ADMM penalty, so that homes of any size and any opening price clear alike.

A pair whose primal residual stays far above its dual residual doubles its penalty, and in the opposite case halves it.
The end with the lesser id decides and the other follows, so that a lost offer parts them only until the next.
"""

import numpy as np

from peerwatt.agent.protocol.roster import Roster
from peerwatt.arrays import Floats, Ints, Mask

# Every change unsettles a pair, and the roster's penalty suits most of them. So reviews are rare, and want much.
REVIEW_OFFERS = 8
LOPSIDED = 6.0
REVERSAL_OFFERS = 8


class ResidualBalancing:
    def __init__(self, roster: Roster) -> None:
        self.leads: Mask = np.array([roster.home < peer.id for peer in roster.peers], bool)
        self._direction = np.zeros(len(roster.peers), np.int64)
        self._review_offers = np.full(len(roster.peers), REVIEW_OFFERS)
        self._offers_left = self._review_offers.copy()

    def due(self, heard: Mask) -> Ints:
        """The pairs to review now. Counting offers, not rounds, gives a change time to work on a slow link too."""
        self._offers_left -= heard
        return np.flatnonzero(self.leads & (self._offers_left <= 0))

    def review(self, due: Ints, primal: Floats, dual: Floats) -> Ints:
        """The doublings to add. Both are norms in money per kWh, power being multiplied by the penalty."""
        change: Ints = (primal > LOPSIDED * dual).astype(np.int64) - (dual > LOPSIDED * primal)
        change *= primal > 0  # a pair that does not trade has nothing to learn from
        # ADMM needs a penalty that comes to rest, so each change of mind lengthens the pair's reviews.
        self._review_offers[due] += REVERSAL_OFFERS * (change * self._direction[due] < 0)
        self._offers_left[due] = self._review_offers[due]
        self._direction[due] = np.where(change, change, self._direction[due])
        return change
