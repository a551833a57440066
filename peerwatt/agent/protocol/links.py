"""The latest offers on each of a home's pairs, as arrays of peers × slots."""

import numpy as np

from peerwatt.agent.protocol.messages import Offers
from peerwatt.arrays import Floats, Ints


class Links:
    """An offer for a later round is held back, one per peer, so memory is bounded whatever arrives."""

    def __init__(self, peers: int, slots: int, in_step: bool) -> None:
        self.sent_kw: Floats = np.zeros((peers, slots))
        self.heard_kw: Floats = np.zeros((peers, slots))
        self.heard_price: Floats = np.zeros((peers, slots))
        self.heard_quiet: Ints = np.zeros(peers, np.int64)
        self.heard_round: Ints = np.zeros(peers, np.int64)
        self.fresh = np.zeros(peers, bool)  # heard in the current round
        self.early: dict[int, Offers] = {}
        self._in_step = in_step  # only an offer of the current round counts

    def hear(self, offers: Offers, current_round: int) -> None:
        if (offers.rounds == current_round).all():
            self._take(offers)
            return
        for row in np.argsort(offers.rounds, kind="stable").tolist():
            self._hear_one(offers.rows(np.array([row])), current_round)

    def begin_round(self, number: int) -> None:
        self.fresh[:] = False
        for peer in [peer for peer, offer in self.early.items() if offer.rounds[0] <= number]:
            self._hear_one(self.early.pop(peer), number)

    def forget(self, peer: int) -> None:
        """A restarted peer counts its rounds afresh."""
        self.heard_round[peer] = self.heard_quiet[peer] = 0

    def _hear_one(self, offer: Offers, current_round: int) -> None:
        peer, number = int(offer.peers[0]), offer.rounds[0]
        if number > current_round:
            held = self.early.setdefault(peer, offer)
            if held.rounds[0] != number:
                older, self.early[peer] = (held, offer) if held.rounds[0] < number else (offer, held)
                if not self._in_step:
                    self._take(older._replace(rounds=np.array([current_round])))
        elif number == current_round or (not self._in_step and number > self.heard_round[peer]):
            self._take(offer)

    def _take(self, offers: Offers) -> None:
        peers = offers.peers
        self.heard_kw[peers] = offers.export_kw
        self.heard_price[peers] = offers.price
        self.heard_quiet[peers] = offers.quiet
        self.heard_round[peers] = offers.rounds
        self.fresh[peers] = True
