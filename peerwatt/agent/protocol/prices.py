"""Price rules: how the offers on a pair move the terms of a home's next solve."""

from typing import Protocol

import numpy as np

from peerwatt.agent.protocol.offer_book import OfferBook
from peerwatt.agent.protocol.roster import Roster
from peerwatt.agent.protocol.stiffness import Stiffness
from peerwatt.agent.protocol.warm_start import Opening
from peerwatt.arrays import Floats, Ints, Mask

RELAXATION = 0.9
LATE_RELAXATION = 0.5  # plain ADMM, which best damps the slow circling of homes whose costs are all linear
LATE_AFTER_OFFERS = 200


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
        self._c = self.penalty[:, None]
        self._stiffness = Stiffness(roster)
        self.stiffness = self._stiffness.doublings
        self._offers_heard = np.zeros(len(roster.peers), np.int64)
        # What each peer's `linear` is if all of this home's offers have arrived. Only selection needs it.
        self._peer_linear = self.linear.copy() if roster.rules.links is not None else None

    def open_at(self, opening: Opening) -> None:
        self.linear = -opening.price - self._c * opening.export_kw
        if self._peer_linear is not None:
            self._peer_linear = -opening.price + self._c * opening.export_kw

    def prices(self, trades_kw: Floats) -> Floats:
        return -self.linear - self._c * trades_kw

    def urgency(self, trades_kw: Floats, book: OfferBook) -> Floats:
        assert self._peer_linear is not None
        return row_norms(2 * self._c * trades_kw + self.linear - self._peer_linear)

    def update(self, trades_kw: Floats, prices: Floats, sent: Mask, heard: Mask, book: OfferBook) -> None:
        self._stiffen(self._stiffness.followed(book.heard_stiffness), book)
        self._offers_heard += heard
        relaxation = np.where(self._offers_heard > LATE_AFTER_OFFERS, LATE_RELAXATION, RELAXATION)
        pull = self._c * book.heard_kw
        self.linear += (relaxation * heard)[:, None] * (pull - book.heard_price - self.linear)
        if (mirror := self._peer_linear) is not None:
            np.copyto(mirror, -book.heard_price - pull, where=heard[:, None])
            mirror += (relaxation * sent)[:, None] * (self._c * trades_kw - prices - mirror)
        if len(due := self._stiffness.due(heard)):
            own_pull = self._c[due] * trades_kw[due]
            norms = map(row_norms, (own_pull + pull[due], prices[due] - book.heard_price[due], own_pull))
            self._stiffen(self._stiffness.reviewed(due, *norms), book)

    def adopt(self, peer: int, peer_kw: Floats, peer_price: Floats) -> None:
        self.linear[peer] = self.penalty[peer] * peer_kw - peer_price

    def _stiffen(self, doublings: Ints, book: OfferBook) -> None:
        """Moves `linear` along with the penalty, so that a balanced pair stays where it is."""
        if not np.count_nonzero(change := doublings - self.stiffness):
            return
        rise = self._c * (np.exp2(change) - 1)[:, None]
        self.linear += rise * book.heard_kw
        if self._peer_linear is not None:
            self._peer_linear += rise * book.sent_kw
        self._c += rise
        self.stiffness[:] = doublings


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
