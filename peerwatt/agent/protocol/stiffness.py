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
AGREED = 1e-4


class Stiffness:
    def __init__(self, roster: Roster) -> None:
        self.doublings: Ints = np.zeros(len(roster.peers), np.int64)
        self._leads = np.array([roster.home < peer.id for peer in roster.peers], bool)
        self._direction = np.zeros(len(roster.peers), np.int64)
        self._review_offers = np.full(len(roster.peers), REVIEW_OFFERS)
        self._offers_left = self._review_offers.copy()

    def followed(self, heard_doublings: Ints) -> Ints:
        return np.where(self._leads, self.doublings, heard_doublings)

    def due(self, heard: Mask) -> Ints:
        """The pairs to review now. Counting offers, not rounds, gives a change time to work on a slow link too."""
        self._offers_left -= heard
        return np.flatnonzero(self._leads & (self._offers_left <= 0))

    def reviewed(self, due: Ints, power_gap: Floats, price_gap: Floats, volume: Floats) -> Ints:
        """All three are norms in money per kWh, power being multiplied by the penalty."""
        change = (power_gap > LOPSIDED * price_gap).astype(np.int64) - (price_gap > LOPSIDED * power_gap)
        # A pair that does not trade, or already agrees, would learn from rounding errors.
        change *= (power_gap > 0) & (
            power_gap + price_gap > AGREED * volume / np.exp2(np.maximum(self.doublings[due], 0))
        )
        # ADMM needs a penalty that comes to rest, so each change of mind lengthens the pair's reviews.
        self._review_offers[due] += REVIEW_OFFERS * (change * self._direction[due] < 0)
        self._offers_left[due] = self._review_offers[due]
        self._direction[due] = np.where(change, change, self._direction[due])
        doublings = self.doublings.copy()
        doublings[due] = (doublings[due] + change).clip(-MAX_STIFFNESS, MAX_STIFFNESS)
        return doublings
