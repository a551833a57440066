"""From meeting the peers to the last offers: who takes part, when rounds run, and when to stop."""

import math
from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from peerwatt.agent.protocol.bargaining import Bargaining
from peerwatt.agent.protocol.deadlines import Deadlines
from peerwatt.agent.protocol.messages import Draft, Hello, Message, Offers, Survey
from peerwatt.agent.protocol.output import Output
from peerwatt.agent.protocol.pacing import Rest
from peerwatt.agent.protocol.records import Closed
from peerwatt.agent.protocol.roll_call import RollCall
from peerwatt.agent.protocol.roster import Roster
from peerwatt.agent.protocol.rounds import DeadlineRounds, Rounds, WaitingRounds
from peerwatt.arrays import Floats, Mask

CLOSING_GRACE = 0.25  # of the settlement window, for a closing to cross the whole graph
# Before a gate, a peer can be taken back at any time and says so itself. So it is dropped soon, and seldom asked.
GATE_PATIENCE, GATE_BACKOFF = 24, 32  # retries

RoundObserver = Callable[[Bargaining, Output], None]


class Ending(Enum):
    CONVERGED = auto()
    CUT_SHORT = auto()


class Closing(NamedTuple):
    """What the negotiation hands to the trimming."""

    closed: Closed
    refused: Mask
    absent: Mask
    survey: Survey


class _LastOffer(NamedTuple):
    export_kw: Floats
    price: Floats
    converged: bool


class Negotiation:
    def __init__(
        self,
        roster: Roster,
        bargaining: Bargaining,
        blocked: Mask,
        deadlines: Deadlines,
        observer: RoundObserver | None,
    ) -> None:
        self._roster, self._bargaining, self._observer = roster, bargaining, observer
        self.roll_call = _roll_call(roster, deadlines)
        self._waiting = WaitingRounds(roster, bargaining) if roster.rules.waits else None
        self._rounds: Rounds = self._waiting or DeadlineRounds(roster, bargaining)
        self._rest = Rest(roster)
        self._blocked = blocked
        self._refused = blocked.copy()  # by either end
        self._dropped = np.zeros(len(blocked), bool)
        self._joining = np.zeros(len(blocked), bool)  # peers that say so after this home has begun
        self._peer_rounds = np.zeros(len(blocked), np.int64)  # from their greetings
        self._asking: dict[int, int] = {}  # peer -> its round
        self._last_offers: dict[int, _LastOffer] = {}  # heard, but not yet in force
        self._closed: dict[int, bool] = {}  # peer -> whether it had converged
        self._closed_with_trades = 0
        self._first_closing_at = self._follow_at = math.inf
        self._held_up = self._pushed = False
        self._offers_sent = 0
        self.wake_at = -math.inf
        for peer in np.flatnonzero(blocked).tolist():
            bargaining.suspend(peer)

    @property
    def has_begun(self) -> bool:
        return self._rounds.number > 0

    def so_far(self) -> Closed:
        bargaining = self._bargaining
        return Closed(False, bargaining.rounds, self._offers_sent, bargaining.trades_kw, bargaining.prices)

    def hear_offers(self, offers: Offers, now: float) -> None:
        self.roll_call.hear(offers.peers, now)
        if self._rest.until > now and self._bargaining.is_news(offers):
            self._end_rest(now)
        self._bargaining.hear(offers, self._rounds.number)
        self._rounds.hear(offers)
        self._joining[offers.peers] = False
        if not self.has_begun:
            self._asking |= dict.fromkeys(offers.peers.tolist(), 0)  # so that they slow down for this home

    def hear(self, peer: int, message: Message, now: float) -> None:
        self.roll_call.hear(peer, now)
        if isinstance(message, Hello):
            self._hear_hello(peer, message, now)
        elif isinstance(message, Draft):
            self._hear_last_offer(peer, _LastOffer(message.draft_kw, message.offer_price, message.converged), now)
        else:
            self._hear_last_offer(peer, _LastOffer(message.export_kw, message.price, False), now)

    def advance(self, now: float, deadlines: Deadlines, output: Output) -> Closing | None:
        self._take_back(now)
        if now >= self.roll_call.due_at:
            self._call_roll(now, deadlines.has_gate, output)
        follow_at = min(self._follow_at, self._grace_end(deadlines))
        if now >= min(deadlines.closes_at, follow_at):
            self._take_last_offers(list(self._last_offers), now)
            return self._close(self._peers_ending() if now < deadlines.closes_at else Ending.CUT_SHORT)
        if ending := self._play(now, deadlines.last_call_at, output):
            return self._close(ending)
        self._answer(output)
        self.wake_at = max(now, min(self._round_ends_at(), self.roll_call.due_at, deadlines.closes_at, follow_at))
        return None

    def _hear_hello(self, peer: int, hello: Hello, now: float) -> None:
        self._peer_rounds[peer] = hello.round
        self._joining[peer] = hello.round == 0 and self._bargaining.rounds > 0
        if self._joining[peer]:
            self._end_rest(now)
        if hello.round == 0 and hello.ask:
            self._bargaining.forget(peer)
        if hello.refuses:
            self._refused[peer], self._dropped[peer] = True, False
            self._bargaining.suspend(peer)
        if hello.ask:
            self._asking[peer] = hello.round

    def _hear_last_offer(self, peer: int, offer: _LastOffer, now: float) -> None:
        self._asking[peer] = 0
        if self._refused[peer] or peer in self._closed or peer in self._last_offers:
            return
        self._last_offers[peer] = offer
        self._end_rest(now)
        if offer.export_kw.any():  # else it may only be a home that refuses everyone, and so has nothing to wait for
            self._first_closing_at = min(self._first_closing_at, now)
        if self._waiting and self.has_begun and not self._roster.rules.needs_oracle:  # which drops a closed pair
            # It takes effect in the first round that lacks the peer's offer, so its time of arrival changes nothing.
            self._waiting.excuse(peer)
        else:
            self._take_last_offers([peer], now)

    def _take_last_offers(self, peers: list[int], now: float) -> None:
        """One peer's word does not end a negotiation that is visibly unfinished, since it may be lying."""
        bargaining = self._bargaining
        for peer in peers:
            export_kw, price, converged = self._last_offers.pop(peer)
            self._closed[peer], self._dropped[peer] = converged, False
            bargaining.freeze(peer, export_kw, price)
            if export_kw.any():
                self._closed_with_trades += 1
                outvoted = self._closed_with_trades > np.count_nonzero(bargaining.open)
                if outvoted or (converged and bargaining.is_balanced()):
                    self._follow_at = now

    def _grace_end(self, deadlines: Deadlines) -> float:
        """How long the home goes on after a peer has closed."""
        if (closing_at := self._first_closing_at) == math.inf:
            return math.inf
        window_s = deadlines.window_end(closing_at, self._roster.timing) - closing_at
        return closing_at + CLOSING_GRACE * window_s / max(1, self._bargaining.counter.diameter)

    def _peers_ending(self) -> Ending:
        return Ending.CONVERGED if all(self._closed.values()) else Ending.CUT_SHORT

    def _round_ends_at(self) -> float:
        if not self.has_begun:
            return math.inf
        return max(self._rounds.ends_at(self._held_up), self._rest.until) if self._pushed else -math.inf

    def _play(self, now: float, last_call_at: float, output: Output) -> Ending | None:
        """Makes at most one round. None while the negotiation goes on."""
        bargaining, rounds = self._bargaining, self._rounds
        holds = now < last_call_at and not self._waiting and bool(self._dropped.any())
        if not self.has_begun:
            if (bargaining.open & ~self.roll_call.met & ~self.roll_call.gone).any():
                return None
            rounds.number = max(1, rounds.first_number(self._peer_rounds[bargaining.open]))
            self.roll_call.bring_forward(now)
        elif not self._pushed:
            self._push(now, output)
            return None
        elif now >= self._round_ends_at():
            self._end_round(now, last_call_at, holds, output)
        else:
            return Ending.CUT_SHORT if rounds.gate_closed(now) else None
        if now >= self._follow_at or not (holds or bargaining.open.any()):
            return self._peers_ending()
        # Not as soon as it knows that all are quiet, so one that dies or returns before that keeps the others going.
        if bargaining.counter.all_know:
            return Ending.CONVERGED
        if rounds.gate_closed(-math.inf):
            return Ending.CUT_SHORT
        output.messages += [(peer, self._hello(peer, ask=True)) for peer in rounds.pace_by(self._peer_rounds)]
        bargaining.begin_round(rounds.number)
        self._push(now, output)
        return None

    def _end_round(self, now: float, last_call_at: float, holds: bool, output: Output) -> None:
        bargaining = self._bargaining
        if self._waiting and self._last_offers:
            self._take_last_offers(np.flatnonzero(self._waiting.missing()).tolist(), now)
        self._rounds.end(now, self._held_up)
        bargaining.end_round(holds)
        self._rest.after_round(now, bargaining.counter.is_held, last_call_at)
        if self._observer:
            self._observer(bargaining, output)

    def _end_rest(self, now: float) -> None:
        self._rest.end()
        self.roll_call.bring_forward(now)

    def _push(self, now: float, output: Output) -> None:
        offers = self._bargaining.push(self._rounds.number)
        self._pushed = offers is not None
        if offers is not None:
            self._rounds.begin(offers, now)
            self._send(offers, output)

    def _send(self, offers: Offers, output: Output) -> None:
        self._offers_sent += len(offers.peers)
        output.add_offers(offers)

    def _call_roll(self, now: float, has_gate: bool, output: Output) -> None:
        """Asks after peers that have gone silent, and drops those that stay so."""
        roll_call, bargaining = self.roll_call, self._bargaining
        if not self.has_begun:
            wanted, look_again_at = ~roll_call.met, now
        elif self._waiting:
            wanted, look_again_at = self._waiting.awaited(), now
        elif self._rest.until > now:  # and so do its peers, whose silence means nothing
            wanted, look_again_at = self._dropped, self._rest.until
        else:
            wanted = (bargaining.open & (roll_call.silent(now) | self._joining)) | self._dropped
            look_again_at = roll_call.first_silence_at(bargaining.open)
        output.messages += [(peer, self._hello(peer, ask=True)) for peer in roll_call.ask(wanted, now, look_again_at)]
        if self._waiting and (self.has_begun or not has_gate):
            return
        for peer in np.flatnonzero(bargaining.open & roll_call.gone).tolist():
            self._dropped[peer] = True
            bargaining.suspend(peer)
        self._held_up = bool((bargaining.open & (roll_call.suspect | self._joining)).any())

    def _take_back(self, now: float) -> None:
        if not self._dropped.any() or self._bargaining.counter.all_quiet or (self._waiting and self.has_begun):
            return
        for peer in np.flatnonzero(self._dropped & ~self.roll_call.gone).tolist():
            self._dropped[peer] = False
            self._bargaining.resume(peer)
            self._end_rest(now)

    def _answer(self, output: Output) -> None:
        for peer, number in self._asking.items():
            if self._waiting and number and (lost := self._waiting.repeat(peer, number)):
                self._send(lost, output)
            else:
                output.messages.append((peer, self._hello(peer, ask=False)))
        self._asking.clear()

    def _hello(self, peer: int, ask: bool) -> Hello:
        # Rounds that go in step cannot take a peer back, and it must not wait for them.
        too_late = self._waiting is not None and self.has_begun and self._dropped[peer]
        return Hello(self._rounds.number, bool(self._blocked[peer] or too_late), ask)

    def _close(self, ending: Ending) -> Closing:
        bargaining, roll_call = self._bargaining, self.roll_call
        for peer in np.flatnonzero(~roll_call.met).tolist():
            bargaining.suspend(peer)
        closed = Closed(ending is Ending.CONVERGED, bargaining.rounds, self._offers_sent, *bargaining.last_offers())
        return Closing(
            closed, self._refused, (roll_call.gone | self._dropped) & ~self._refused, bargaining.counter.survey
        )


def _roll_call(roster: Roster, deadlines: Deadlines) -> RollCall:
    timing, now = roster.timing, deadlines.joined_at
    if not deadlines.has_gate:
        return RollCall(len(roster.peers), timing, now)
    time_left_s = max(0.0, deadlines.closes_at - now)
    if roster.rules.waits:
        patience_s = time_left_s / 2
    else:
        patience_s = min(timing.patience_s, GATE_PATIENCE * timing.retry_s, time_left_s / 4)
    return RollCall(len(roster.peers), replace(timing, patience_s=max(patience_s, timing.retry_s)), now, GATE_BACKOFF)
