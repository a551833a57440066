"""When a home and its peers agree closely enough to stop."""

import numpy as np

from peerwatt.agent.model.home import Home
from peerwatt.agent.protocol.offer_book import OfferBook
from peerwatt.agent.protocol.roster import Roster
from peerwatt.agent.protocol.warm_start import Opening
from peerwatt.arrays import Floats, Mask

IDLE_TRADE_KW = 1e-3  # the tolerance applies to at least this much per pair and slot
LEAST_PRICE = 0.1  # and to at least this share of the opening price
LARGE_MARKET_PAIRS = 100
PROVISIONAL_WEIGHT = 0.3
LINEAR_COSTS_SHARE = 0.2


class Tolerance:
    def __init__(self, roster: Roster, home: Home, opening: Opening | None) -> None:
        # All wait for the worst home, and only among many is the market as a whole far better than that one.
        self._share = roster.rules.tolerance * min(1.0, max(roster.pair_count, 1) / LARGE_MARKET_PAIRS)
        if not roster.terms.alpha:  # offers can then match for a while far from the optimum
            self._share *= LINEAR_COSTS_SHARE
        # An increment is judged against the whole position, whose last digits move a price too slowly ever to clear.
        held_kw = sum(float(np.abs(position).sum()) for position in home.positions_kw.values())
        held_kw = max(held_kw, 0.0 if home.committed_kw is None else float(np.abs(home.committed_kw).sum()))
        self._least_volume_kw = held_kw + IDLE_TRADE_KW * len(roster.peers) * roster.terms.slots
        self._least_price = LEAST_PRICE * roster.terms.opening_price
        self._slot_weights = np.ones(roster.terms.slots)
        if opening is not None:  # the next market takes up these slots where this one leaves them
            self._slot_weights[opening.provisional] = PROVISIONAL_WEIGHT

    def is_met(self, trades_kw: Floats, prices: Floats, book: OfferBook, pairs: Mask) -> bool:
        """By both residuals of these pairs. Neither depends on any unit or size.

        The primal residual is the power that does not match, against the volume traded.
        The dual residual is the gap in price on that volume, against its worth.
        """
        own_kw, weights = np.abs(trades_kw), pairs.astype(float)
        allowed_kw = self._share * (own_kw.sum() + self._least_volume_kw)
        primal_kw = weights @ np.abs(trades_kw + book.heard_kw) @ self._slot_weights
        if not allowed_kw or primal_kw > allowed_kw:
            return False
        dual = weights @ ((own_kw + IDLE_TRADE_KW) * np.abs(prices - book.heard_price)) @ self._slot_weights
        price_level = max(np.abs(prices).sum() / prices.size, self._least_price)
        return bool(dual / price_level <= allowed_kw)
