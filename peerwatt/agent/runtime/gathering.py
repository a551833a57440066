"""Letting a round's offers gather. Waking the trader for each one would cost more than the round itself."""

import time

from peerwatt.agent.protocol.messages import Offers
from peerwatt.agent.protocol.roster import Roster

FIRST_NAP, LATER_NAPS = 0.8, 0.25  # shares of a round; below 1, so that naps cannot be what makes rounds long
LONGEST_ROUND = 4  # times the expected. A longer one is waiting, not work, and naps would only make offers late


class Gathering:
    """Changes no outcome: whatever has gathered is delivered before the trader acts on a deadline."""

    def __init__(self, roster: Roster, expected_round_s: float) -> None:
        self._offers_are_mutual = roster.rules.links is None
        self._heard_round = [0] * len(roster.peers)
        self._round = 0
        self._awaited: set[int] = set()
        self._began_at = time.monotonic()
        self._longest_s = LONGEST_ROUND * expected_round_s
        self._round_s = expected_round_s

    def begin_round(self, sent: Offers) -> None:
        now = time.monotonic()
        took_s, self._began_at = now - self._began_at, now
        self._round_s = min(took_s, 2 * self._round_s + 0.001, self._longest_s)  # one slow round says little
        self._round = int(sent.rounds[-1])
        if self._offers_are_mutual:
            self._awaited = {peer for peer in sent.peers.tolist() if self._heard_round[peer] < self._round}

    def add(self, peer: int, round_number: int) -> bool:
        """Whether this offer can wait for others. One from far ahead cannot: the trader should hurry."""
        self._heard_round[peer] = round_number
        if round_number >= self._round:
            self._awaited.discard(peer)
        return bool(self._awaited) and round_number <= self._round + 1

    def interrupt(self) -> None:
        self._awaited = set()

    def nap_s(self) -> float:
        """How long to leave the sockets alone."""
        if not self._round:  # connecting takes as long as dozens of rounds
            return self._round_s
        return max(FIRST_NAP * self._round_s - (time.monotonic() - self._began_at), LATER_NAPS * self._round_s)
