"""Price rules: how the offers on a pair move the terms of a home's next solve."""

from typing import Protocol

import numpy as np

from peerwatt.agent.protocol.links import Links
from peerwatt.agent.protocol.roster import Roster
from peerwatt.arrays import Floats, Ints

RELAXATION = 0.9


class PriceRule(Protocol):
    """A home proposes the exports t that minimise its cost + Σ linear·t + (penalty / 2)·t²."""

    linear: Floats
    penalty: Floats

    def prices(self, trades_kw: Floats) -> Floats:
        """The price that goes with each proposed trade."""

    def urgency(self, trades_kw: Floats, links: Links) -> Floats:
        """For each peer, how much it would matter to hear from this home now."""

    def update(self, sent: Ints, sent_price: Floats, heard: Ints, links: Links) -> None:
        """Ends a round in which offers went to the peers `sent` and came from the peers `heard`."""

    def adopt(self, peer: int, peer_kw: Floats, peer_price: Floats) -> None:
        """Takes a peer's last offer as given."""


def price_rule(roster: Roster) -> PriceRule:
    return Admm(roster) if roster.rules.method == "admm" else DualGradient(roster)


def row_norms(rows: Floats) -> Floats:
    norms: Floats = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    return norms


class Admm:
    """Relaxed ADMM on each pair. The two ends share no state, so a lost offer only slows it."""

    def __init__(self, roster: Roster) -> None:
        self.penalty: Floats = np.array([peer.penalty for peer in roster.peers], float)
        self.linear: Floats = np.full((len(roster.peers), roster.terms.slots), -roster.terms.opening_price, float)
        self._c = self.penalty[:, None]
        # What each peer's `linear` is if all of this home's offers have arrived. Only selection needs it.
        self._peer_linear = self.linear.copy() if roster.rules.links is not None else None

    def prices(self, trades_kw: Floats) -> Floats:
        return -self.linear - self._c * trades_kw

    def urgency(self, trades_kw: Floats, links: Links) -> Floats:
        assert self._peer_linear is not None
        return row_norms(2 * self._c * trades_kw + self.linear - self._peer_linear)

    def update(self, sent: Ints, sent_price: Floats, heard: Ints, links: Links) -> None:
        pull, price = self._c[heard] * links.heard_kw[heard], links.heard_price[heard]
        self.linear[heard] += RELAXATION * (pull - price - self.linear[heard])
        if (mirror := self._peer_linear) is not None:
            mirror[heard] = -price - pull
            mirror[sent] += RELAXATION * (self._c[sent] * links.sent_kw[sent] - sent_price - mirror[sent])

    def adopt(self, peer: int, peer_kw: Floats, peer_price: Floats) -> None:
        self.linear[peer] = self.penalty[peer] * peer_kw - peer_price


class DualGradient:
    """The paper's step on each pair's multiplier λ, which is `linear` and the negative of the price."""

    def __init__(self, roster: Roster) -> None:
        self.penalty: Floats = np.zeros(len(roster.peers))
        self.linear: Floats = np.zeros((len(roster.peers), roster.terms.slots))
        self._step = roster.rules.step

    def prices(self, trades_kw: Floats) -> Floats:
        return -self.linear

    def urgency(self, trades_kw: Floats, links: Links) -> Floats:
        return row_norms(trades_kw + links.heard_kw)

    def update(self, sent: Ints, sent_price: Floats, heard: Ints, links: Links) -> None:
        # The two copies of λ are equal on a clean network. After a loss, averaging brings them together again.
        self.linear[heard] = (self.linear[heard] - links.heard_price[heard]) / 2
        steps = np.zeros((len(self.linear), 1))
        steps[sent] = steps[heard] = self._step
        self.linear += steps * (links.sent_kw + links.heard_kw)

    def adopt(self, peer: int, peer_kw: Floats, peer_price: Floats) -> None:
        self.linear[peer] = -peer_price
