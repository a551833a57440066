"""Price rules: how the offers on a pair move the terms of a home's next solve."""

from typing import Protocol

import numpy as np

from peerwatt.agent.protocol.balancing import ResidualBalancing
from peerwatt.agent.protocol.messages import MAX_STIFFNESS
from peerwatt.agent.protocol.offer_book import OfferBook
from peerwatt.agent.protocol.roster import Roster
from peerwatt.agent.protocol.warm_start import Opening
from peerwatt.arrays import Floats, Ints, Mask

RELAXATION = 0.9  # fast while prices travel
LATE_RELAXATION = 0.7  # damps the circling that remains, of homes whose costs are all linear
LATE_AFTER_OFFERS = 50


class PriceRule(Protocol):
    """A home proposes the exports t that minimise its cost + Σ linear·t + (penalty / 2)·t²."""

    linear: Floats
    penalty: Floats
    stiffness: Ints

    def prices(self, trades_kw: Floats) -> Floats:
        """The price that goes with each proposed trade."""

    def urgency(self, trades_kw: Floats, book: OfferBook) -> Floats:
        """For each peer, how much it would matter to hear from this home now."""

    def update(self, trades_kw: Floats, prices: Floats, sent: Mask, heard: Mask, book: OfferBook) -> None:
        """Ends a round in which these proposals went to the peers `sent`, and offers came from the peers `heard`."""

    def adopt(self, peer: int, peer_kw: Floats, peer_price: Floats) -> None:
        """Takes a peer's last offer as given."""


def price_rule(roster: Roster, opening: Opening | None) -> PriceRule:
    rule = Admm(roster) if roster.rules.method == "admm" else DualGradient(roster)
    if opening is not None:
        rule.open_at(opening)
    return rule


def row_norms(rows: Floats) -> Floats:
    norms: Floats = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    return norms


class Admm:
    """Relaxed ADMM on each pair. The two ends need no common history, so a lost offer only slows it."""

    def __init__(self, roster: Roster) -> None:
        self.penalty: Floats = np.array([peer.penalty for peer in roster.peers], float)
        self.linear: Floats = np.full((len(roster.peers), roster.terms.slots), -roster.terms.opening_price, float)
        self.stiffness: Ints = np.zeros(len(roster.peers), np.int64)
        self._balancing = ResidualBalancing(roster)
        self._offers_heard = np.zeros(len(roster.peers), np.int64)
        # What each peer's `linear` is if all of this home's offers have arrived. Only selection needs it.
        self._peer_linear = self.linear.copy() if roster.rules.links is not None else None

    def open_at(self, opening: Opening) -> None:
        self.linear = -opening.price - self._scaled(opening.export_kw)
        self._offers_heard[:] = LATE_AFTER_OFFERS  # its prices have done their travelling
        if self._peer_linear is not None:
            self._peer_linear = -opening.price + self._scaled(opening.export_kw)

    def prices(self, trades_kw: Floats) -> Floats:
        return -self.linear - self._scaled(trades_kw)

    def urgency(self, trades_kw: Floats, book: OfferBook) -> Floats:
        assert self._peer_linear is not None
        return row_norms(2 * self._scaled(trades_kw) + self.linear - self._peer_linear)

    def update(self, trades_kw: Floats, prices: Floats, sent: Mask, heard: Mask, book: OfferBook) -> None:
        self._stiffen(np.where(self._balancing.leads, self.stiffness, book.heard_stiffness), book)
        self._offers_heard += heard
        relaxation = np.where(self._offers_heard > LATE_AFTER_OFFERS, LATE_RELAXATION, RELAXATION)
        theirs = self._scaled(book.heard_kw)
        self.linear += (relaxation * heard)[:, None] * (theirs - book.heard_price - self.linear)
        if self._peer_linear is not None:
            mirror = np.where(heard[:, None], -book.heard_price - theirs, self._peer_linear)
            self._peer_linear = mirror + (relaxation * sent)[:, None] * (self._scaled(trades_kw) - prices - mirror)
        if len(due := self._balancing.due(heard)):
            own, stiffness = self._scaled(trades_kw)[due], self.stiffness.copy()
            primal, dual = row_norms(own + theirs[due]), row_norms(prices[due] - book.heard_price[due])
            stiffness[due] += self._balancing.review(due, primal, dual)
            self._stiffen(stiffness.clip(-MAX_STIFFNESS, MAX_STIFFNESS), book)

    def adopt(self, peer: int, peer_kw: Floats, peer_price: Floats) -> None:
        self.linear[peer] = self.penalty[peer] * peer_kw - peer_price

    def _scaled(self, power_kw: Floats) -> Floats:
        """Times each pair's penalty, which makes it a price."""
        return self.penalty[:, None] * power_kw

    def _stiffen(self, stiffness: Ints, book: OfferBook) -> None:
        """Moves `linear` along with the penalty, so that a balanced pair stays where it is."""
        if not np.count_nonzero(change := stiffness - self.stiffness):
            return
        rise = self.penalty * (np.exp2(change) - 1)
        self.linear += rise[:, None] * book.heard_kw
        if self._peer_linear is not None:
            self._peer_linear += rise[:, None] * book.sent_kw
        self.penalty, self.stiffness = self.penalty + rise, stiffness


class DualGradient:
    """The paper's step on each pair's multiplier λ, which is `linear` and the negative of the price."""

    def __init__(self, roster: Roster) -> None:
        self.penalty: Floats = np.zeros(len(roster.peers))
        self.linear: Floats = np.zeros((len(roster.peers), roster.terms.slots))
        self.stiffness: Ints = np.zeros(len(roster.peers), np.int64)
        self._step = roster.rules.step

    def open_at(self, opening: Opening) -> None:
        self.linear = -opening.price

    def prices(self, trades_kw: Floats) -> Floats:
        return -self.linear

    def urgency(self, trades_kw: Floats, book: OfferBook) -> Floats:
        return row_norms(trades_kw + book.heard_kw)

    def update(self, trades_kw: Floats, prices: Floats, sent: Mask, heard: Mask, book: OfferBook) -> None:
        # The two copies of λ are equal on a clean network. After a loss, averaging brings them together again.
        self.linear -= (0.5 * heard)[:, None] * (self.linear + book.heard_price)
        self.linear += (self._step * (sent | heard))[:, None] * (book.sent_kw + book.heard_kw)

    def adopt(self, peer: int, peer_kw: Floats, peer_price: Floats) -> None:
        self.linear[peer] = -peer_price
