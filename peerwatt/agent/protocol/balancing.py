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


class ResidualBalancing:
    def __init__(self, roster: Roster) -> None:
        self.leads: Mask = np.array([roster.home < peer.id for peer in roster.peers], bool)
        self._offers_left = np.full(len(roster.peers), REVIEW_OFFERS)

    def due(self, heard: Mask) -> Ints:
        """The pairs to review now. Counting offers, not rounds, gives a change time to work on a slow link too."""
        self._offers_left -= heard
        return np.flatnonzero(self.leads & (self._offers_left <= 0))

    def review(self, due: Ints, primal: Floats, dual: Floats) -> Ints:
        """The doublings to add. Both are norms in money per kWh, power being multiplied by the penalty."""
        change: Ints = (primal > LOPSIDED * dual).astype(np.int64) - (dual > LOPSIDED * primal)
        change *= primal > 0  # a pair that does not trade has nothing to learn from
        self._offers_left[due] = REVIEW_OFFERS
        return change
