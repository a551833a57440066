"""The latest offers on each of a home's pairs, as arrays of peers × slots."""

import numpy as np

from peerwatt.agent.protocol.messages import Offers, Survey, join_offers
from peerwatt.arrays import Floats, Ints


class OfferBook:
    """An offer for the next round is held until then, and one that a newer offer has overtaken is dropped."""

    def __init__(self, peers: int, slots: int, in_step: bool) -> None:
        self.sent_kw: Floats = np.zeros((peers, slots))
        self.heard_kw: Floats = np.zeros((peers, slots))
        self.heard_price: Floats = np.zeros((peers, slots))
        self.heard_quiet: Ints = np.zeros(peers, np.int64)
        self.heard_stiffness: Ints = np.zeros(peers, np.int64)
        self.heard_surveys: Ints = np.zeros((peers, len(Survey._fields)), np.int64)
        self.latest_round: Ints = np.zeros(peers, np.int64)  # held offers included
        self.fresh = np.zeros(peers, bool)  # heard in the current round
        self._taken_round: Ints = np.zeros(peers, np.int64)
        self._held: list[Offers] = []
        self._held_round: Ints = np.zeros(peers, np.int64)
        self._in_step = in_step  # an offer counts in its own round only

    def hear(self, offers: Offers, current_round: int) -> None:
        numbers = set(offers.rounds.tolist())
        for number in sorted(numbers):
            batch = offers if len(numbers) == 1 else offers.rows(np.flatnonzero(offers.rounds == number))
            if number == current_round + 1 or (self._in_step and number > current_round):
                self._hold(batch, number)
            elif number == current_round or not self._in_step:
                self._take(batch, number)
            self.latest_round[batch.peers] = np.maximum(self.latest_round[batch.peers], number)

    def begin_round(self, number: int) -> None:
        self.fresh[:] = False
        if held := self._held:
            self._held, self._held_round[:] = [], 0
            self.hear(held[0] if len(held) == 1 else join_offers(held), number)

    def forget(self, peer: int) -> None:
        """A restarted peer counts its rounds afresh."""
        self.latest_round[peer] = self._taken_round[peer] = self.heard_quiet[peer] = 0

    def distrust_count(self, peer: int) -> None:
        """Until the peer's next offer."""
        self.heard_quiet[peer] = 0

    def _hold(self, offers: Offers, number: int) -> None:
        """A batch is kept only if it is some peer's first, or its earliest, so a flood crowds nobody out."""
        held = self._held_round[offers.peers]
        if np.count_nonzero((held == 0) | (held > number)) and len(self._held) < 4 * len(self.fresh):
            self._held.append(offers)
            self._held_round[offers.peers] = np.where(held == 0, number, np.minimum(held, number))

    def _take(self, offers: Offers, number: int) -> None:
        new = self._taken_round[offers.peers] < number
        if np.count_nonzero(new) < len(new):
            offers = offers.rows(np.flatnonzero(new))
        peers = offers.peers
        self.heard_kw[peers] = offers.export_kw
        self.heard_price[peers] = offers.price
        self.heard_quiet[peers] = offers.quiet
        self.heard_stiffness[peers] = offers.stiffness
        self.heard_surveys[peers] = offers.surveys
        self._taken_round[peers] = number
        self.fresh[peers] = True
