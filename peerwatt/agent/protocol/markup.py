"""A private markup for a home that would only break even.

Without a quadratic fee, a relay or a marginal seller gains exactly nothing at the market's prices. The last
digits of disagreement would then leave it worse off than alone, and it would cancel trades that others need.
"""

import numpy as np

from peerwatt.agent.protocol.trimming import KW_DECIMALS, Appraiser
from peerwatt.arrays import Floats

COVER = 3  # a raise covers the doubt this many times
LARGEST = 0.01  # of the opening price, per kWh


class Markup:
    def __init__(self, appraiser: Appraiser) -> None:
        self.penalty = 0.0  # the home negotiates as if its fee had (penalty / 2)·t² more
        self._appraiser = appraiser
        home = appraiser.planner.home
        self._mismatch_price = float(np.abs(home.buy - home.sell).max()) + 2 * appraiser.terms.beta

    def raise_if_needed(self, trades_kw: Floats, prices: Floats, power_gap_kw: Floats, price_gap: Floats) -> bool:
        """Raises the markup if the remaining gaps to the peers' offers could cost more than the home gains."""
        terms, volume_kw = self._appraiser.terms, np.abs(trades_kw)
        mismatch_kw = np.minimum(power_gap_kw + 10.0**-KW_DECIMALS, volume_kw).sum()
        doubt = float(np.vdot(volume_kw, price_gap) + self._mismatch_price * mismatch_kw)
        squares = float(np.vdot(trades_kw, trades_kw))
        if (terms.alpha + self.penalty) * squares >= doubt:  # a price taker gains at least this
            return False
        penalty = self.penalty + COVER * doubt / squares
        if penalty * squares > LARGEST * terms.opening_price * volume_kw.sum():
            return False
        if abs(self._appraiser.gain(trades_kw, prices)) >= terms.slot_hours * doubt:
            return False
        self.penalty = penalty
        return True
