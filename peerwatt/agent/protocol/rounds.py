"""When a round is over. `admm` and `node` go by a deadline; `standard` and `edge` wait for their partners."""

import math
from typing import Protocol

import numpy as np

from peerwatt.agent.protocol.bargaining import Bargaining
from peerwatt.agent.protocol.messages import MAX_COUNT, Offers
from peerwatt.agent.protocol.pacing import Pacer
from peerwatt.agent.protocol.roster import Roster
from peerwatt.arrays import Ints, Mask

LEAD_CYCLES = 10


class Rounds(Protocol):
    number: int  # on this home's offers; 0 before the first round

    def first_number(self, peer_rounds: Ints) -> int:
        """Where a home starts, given the rounds that its peers are in."""

    def begin(self, offers: Offers, now: float) -> None: ...

    def hear(self, offers: Offers) -> None: ...

    def pace_by(self, greeted_rounds: Ints) -> list[int]:
        """Before a round: the peers to ask which round they are in."""

    def ends_at(self, held_up: bool) -> float:
        """Minus infinity when nothing more is awaited."""

    def end(self, now: float, held_up: bool) -> None:
        """Moves `number` on."""

    def gate_closed(self, now: float) -> bool: ...


class DeadlineRounds:
    """Round numbers only keep neighbours in step. The gate counts the rounds that the home itself has made."""

    def __init__(self, roster: Roster, bargaining: Bargaining) -> None:
        self.number = 0
        self._bargaining, self._max_rounds = bargaining, roster.rules.max_rounds
        self._pacer = Pacer(roster.timing, len(roster.peers))
        self._newest = 0  # the highest number heard in this round
        # While rounds complete, a peer one round ahead has merely heard everyone sooner.
        self._lead = 2 if roster.rules.links is None else 1
        self._can_slow_down = roster.timing.min_round_s < roster.timing.max_round_s
        self._usual_lead = LEAD_CYCLES * roster.cycle_rounds
        self._far_ahead = False

    def first_number(self, peer_rounds: Ints) -> int:
        return _lower_median(peer_rounds)

    def begin(self, offers: Offers, now: float) -> None:
        self._pacer.begin(now)

    def hear(self, offers: Offers) -> None:
        numbers = offers.rounds.tolist()
        # Neighbours are often a round apart whatever their deadlines, so that much is not late.
        oldest = self.number - 1
        late = sum(number < oldest for number in numbers) if min(numbers) < oldest else 0
        self._pacer.count(len(numbers), late)
        self._newest = max(self._newest, *numbers)

    def pace_by(self, greeted_rounds: Ints) -> list[int]:
        """A home far ahead of a peer slows down, and so in turn do its own peers, or they would use up the gate."""
        if not self._can_slow_down:
            return []
        bargaining = self._bargaining
        lead = (self.number - np.maximum(bargaining.peer_rounds, greeted_rounds)) * bargaining.open
        self._far_ahead = bool(lead.max() > 2 * self._usual_lead)
        return np.flatnonzero(lead > self._usual_lead).tolist()

    def ends_at(self, held_up: bool) -> float:
        if self._is_complete():
            return -math.inf
        held_up |= self._far_ahead
        return self._pacer.ends_at(behind=not held_up and self._newest >= self.number + self._lead)

    def end(self, now: float, held_up: bool) -> None:
        held_up |= self._far_ahead
        peer_rounds = self._bargaining.peer_rounds[self._bargaining.open]
        complete = self._is_complete()
        self._lead = 2 if complete else 1
        self._pacer.end(now, complete, held_up, int(np.count_nonzero(peer_rounds > self.number)))
        following = self.number + 1
        if self._newest > following and not held_up:
            following = max(following, _lower_median(peer_rounds))
        self.number, self._newest = min(following, MAX_COUNT), 0

    def gate_closed(self, now: float) -> bool:
        return self._bargaining.rounds >= self._max_rounds

    def _is_complete(self) -> bool:
        return not np.count_nonzero(self._bargaining.open & (self._bargaining.peer_rounds < self.number))


class WaitingRounds:
    def __init__(self, roster: Roster, bargaining: Bargaining) -> None:
        self.number = 0
        self._bargaining, self._roster = bargaining, roster
        self._partners = np.zeros(len(roster.peers), bool)
        self._excused = np.zeros(len(roster.peers), bool)
        self._began_at = math.inf
        # A partner can be one exchange behind and no more, so two offers per peer are enough to repeat any.
        self._sent: list[list[tuple[Offers, int]]] = [[] for _ in roster.peers]

    def first_number(self, peer_rounds: Ints) -> int:
        return int(peer_rounds.min()) if len(peer_rounds) else 0

    def begin(self, offers: Offers, now: float) -> None:
        self._began_at = now
        self._partners[:] = False
        self._partners[offers.peers] = True
        for row, peer in enumerate(offers.peers.tolist()):
            self._sent[peer] = [*self._sent[peer][-1:], (offers, row)]

    def hear(self, offers: Offers) -> None:
        pass

    def pace_by(self, greeted_rounds: Ints) -> list[int]:
        return []

    def excuse(self, peer: int) -> None:
        """The peer has closed, and will send no more offers."""
        self._excused[peer] = True

    def missing(self) -> Mask:
        return self._partners & self._bargaining.open & ~self._bargaining.heard

    def awaited(self) -> Mask:
        return self.missing() & ~self._excused

    def repeat(self, peer: int, number: int) -> Offers | None:
        """The offer of round `number`, for a partner that lost it. After a restart, the latest stands in."""
        sent = self._sent[peer]
        match = [(offers, row) for offers, row in sent if offers.rounds[row] == number]
        if not match and (not sent or not 0 < number < self.number):
            return None
        offers, row = (match or sent)[-1]
        return offers.rows(np.array([row]))._replace(rounds=np.array([number]))

    def ends_at(self, held_up: bool) -> float:
        return math.inf if self.awaited().any() else -math.inf

    def end(self, now: float, held_up: bool) -> None:
        self.number += 1

    def gate_closed(self, now: float) -> bool:
        """A wait ends when the remaining rounds would have been used up, and never before the usual patience."""
        timing, remaining = self._roster.timing, self._roster.rules.max_rounds - self.number + 1
        return remaining <= 0 or now - self._began_at > max(remaining * timing.round_s, timing.patience_s)


def _lower_median(values: Ints) -> int:
    """A minority of peers cannot move it."""
    return int(np.sort(values)[(len(values) - 1) // 2]) if len(values) else 0
