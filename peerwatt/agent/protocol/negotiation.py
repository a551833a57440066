"""From meeting the peers to the last offers: who takes part, when rounds run, and when to stop."""

import math
from collections.abc import Callable

import numpy as np

from peerwatt.agent.protocol.bargaining import Bargaining
from peerwatt.agent.protocol.messages import Hello, Offers
from peerwatt.agent.protocol.output import Output
from peerwatt.agent.protocol.presence import Presence
from peerwatt.agent.protocol.records import Closed
from peerwatt.agent.protocol.roster import Roster
from peerwatt.agent.protocol.rounds import DeadlineRounds, Rounds, WaitingRounds
from peerwatt.arrays import Floats, Mask

NEARLY_BALANCED = 10  # times the tolerance
CLOSING_GRACE = 0.25  # of the settlement window, for a closing to cross the whole graph

RoundObserver = Callable[[Bargaining, Output], None]


class Negotiation:
    def __init__(
        self, roster: Roster, bargaining: Bargaining, presence: Presence, blocked: Mask, observer: RoundObserver | None
    ) -> None:
        self._roster, self._presence, self._observer = roster, presence, observer
        self.bargaining = bargaining
        self._waiting = WaitingRounds(roster, bargaining) if roster.rules.waits else None
        self._rounds: Rounds = self._waiting or DeadlineRounds(roster, bargaining)
        self._blocked = blocked
        self.refused = blocked.copy()  # by either end
        self.dropped = np.zeros(len(blocked), bool)
        self._joining = np.zeros(len(blocked), bool)  # peers that say so after this home has begun
        self._peer_rounds = np.zeros(len(blocked), np.int64)  # from their greetings
        self._asking: dict[int, int] = {}  # peer -> its round
        self._last_offers: dict[int, tuple[Floats, Floats, bool]] = {}  # heard, but not yet in force
        self._closed: dict[int, bool] = {}  # peer -> whether it had converged
        self._closed_with_trades = 0
        self._follow_at = math.inf
        self._held_up = self._pushed = False
        self.offers_sent = 0
        self.wake_at = -math.inf
        for peer in np.flatnonzero(blocked).tolist():
            bargaining.suspend(peer)

    @property
    def has_begun(self) -> bool:
        return self._rounds.number > 0

    def hear_offers(self, offers: Offers) -> None:
        self.bargaining.links.hear(offers, self._rounds.number)
        self._rounds.hear(offers)
        self._joining[offers.peers] = False
        if not self.has_begun:
            self._asking |= dict.fromkeys(offers.peers.tolist(), 0)  # so that they slow down for this home

    def hear_hello(self, peer: int, hello: Hello, now: float) -> None:
        self._peer_rounds[peer] = hello.round
        self._joining[peer] = hello.round == 0 and self.bargaining.rounds > 0
        if self._joining[peer]:
            self._presence.wake(now)
        if hello.round == 0 and hello.ask:
            self.bargaining.links.forget(peer)
        if hello.refuses:
            self.refused[peer] = True
            self.bargaining.suspend(peer)
        if hello.ask:
            self._asking[peer] = hello.round

    def hear_last_offer(self, peer: int, export_kw: Floats, price: Floats, converged: bool, now: float) -> None:
        self._asking[peer] = 0
        if self.refused[peer] or peer in self._closed or peer in self._last_offers:
            return
        self._last_offers[peer] = export_kw, price, converged
        if export_kw.any():  # else it may only be a home that refuses everyone, and so has nothing to wait for
            grace_s = CLOSING_GRACE * self._roster.timing.window_s / max(1, self.bargaining.surveyor.diameter)
            self._follow_at = min(self._follow_at, now + grace_s)
        if self._waiting and self.has_begun and not self._roster.rules.needs_oracle:  # which drops a closed pair
            # It takes effect in the first round that lacks the peer's offer, so its time of arrival changes nothing.
            self._waiting.excuse(peer)
        else:
            self._take_last_offers([peer], now)

    def advance(self, now: float, gate_at: float, output: Output) -> Closed | None:
        if now >= self._presence.retry_at:
            self._call_roll(now, output)
        if now >= min(gate_at, self._follow_at):
            self._take_last_offers(list(self._last_offers), now)
            return self._close(converged=now < gate_at and all(self._closed.values()))
        if (ending := self._play(now, output)) is not None:
            return self._close(converged=ending)
        self._answer(output)
        self.wake_at = max(now, min(self._round_ends_at(), self._presence.retry_at, gate_at, self._follow_at))
        return None

    def _take_last_offers(self, peers: list[int], now: float) -> None:
        """One peer's word does not end a negotiation that is visibly unfinished, since it may be lying."""
        bargaining = self.bargaining
        for peer in peers:
            export_kw, price, converged = self._last_offers.pop(peer)
            self._closed[peer], self.dropped[peer] = converged, False
            bargaining.freeze(peer, export_kw, price)
            if export_kw.any():
                self._closed_with_trades += 1
                outvoted = self._closed_with_trades > np.count_nonzero(bargaining.open)
                if outvoted or (converged and bargaining.rounds > 0 and bargaining.is_balanced(NEARLY_BALANCED)):
                    self._follow_at = now

    def _round_ends_at(self) -> float:
        if not self.has_begun:
            return math.inf
        return self._rounds.ends_at(self._held_up) if self._pushed else -math.inf

    def _play(self, now: float, output: Output) -> bool | None:
        """Makes at most one round. When the negotiation is over, returns whether it converged."""
        bargaining, rounds = self.bargaining, self._rounds
        if not self.has_begun:
            if (bargaining.open & ~self._presence.met & ~self._presence.gone).any():
                return None
            rounds.number = max(1, rounds.first_number(self._peer_rounds[bargaining.open]))
        elif not self._pushed:
            self._push(now, output)
            return None
        elif now >= rounds.ends_at(self._held_up):
            if self._waiting and self._last_offers:
                self._take_last_offers(np.flatnonzero(self._waiting.missing()).tolist(), now)
            rounds.end(now, self._held_up)
            bargaining.conclude_round()
            if self._observer:
                self._observer(bargaining, output)
        else:
            return False if rounds.gate_closed(now) else None
        if now >= self._follow_at or not bargaining.open.any():
            return all(self._closed.values())
        # Past the diameter a home knows that all are in balance; past twice that, it knows that all know. So one
        # that dies or returns before it knows keeps the others negotiating.
        if bargaining.quiet > 2 * bargaining.surveyor.diameter:
            return True
        if rounds.gate_closed(-math.inf):
            return False
        output.messages += [(peer, self._hello(peer, ask=True)) for peer in rounds.pace_by(self._peer_rounds)]
        bargaining.links.begin_round(rounds.number)
        bargaining.propose()
        self._push(now, output)
        return None

    def _push(self, now: float, output: Output) -> None:
        offers = self.bargaining.push(self._rounds.number)
        self._pushed = offers is not None
        if offers is not None:
            self._rounds.begin(offers, now)
            self._send(offers, output)

    def _send(self, offers: Offers, output: Output) -> None:
        self.offers_sent += len(offers.peers)
        output.add_offers(offers)

    def _call_roll(self, now: float, output: Output) -> None:
        """Asks after peers that have gone silent, drops those that stay so, and takes back those that return."""
        presence, bargaining = self._presence, self.bargaining
        if not self.has_begun:
            wanted = ~presence.met
        elif self._waiting:
            wanted = self._waiting.awaited()
        else:
            wanted = (bargaining.open & (presence.silent(now) | self._joining)) | self.dropped
        output.messages += [(peer, self._hello(peer, ask=True)) for peer in presence.ask(wanted, now)]
        if self._waiting:
            return
        gone = presence.gone
        returned = self.dropped & ~gone & ~self.refused & (bargaining.quiet <= bargaining.surveyor.diameter)
        for peer in np.flatnonzero((bargaining.open & gone) | returned).tolist():
            self.dropped[peer] = gone[peer]
            (bargaining.suspend if gone[peer] else bargaining.resume)(peer)
        self._held_up = bool((bargaining.open & (presence.suspect | self._joining)).any())
        if not wanted.any():
            presence.rest(bargaining.open, now)

    def _answer(self, output: Output) -> None:
        for peer, number in self._asking.items():
            if self._waiting and number and (lost := self._waiting.repeat(peer, number)):
                self._send(lost, output)
            else:
                output.messages.append((peer, self._hello(peer, ask=False)))
        self._asking.clear()

    def _hello(self, peer: int, ask: bool) -> Hello:
        return Hello(self._rounds.number, bool(self._blocked[peer]), ask)

    def _close(self, converged: bool) -> Closed:
        bargaining = self.bargaining
        for peer in np.flatnonzero(~self._presence.met).tolist():
            bargaining.suspend(peer)
        offer_kw, offer_price = bargaining.last_offers()
        return Closed(converged, bargaining.rounds, self.offers_sent, offer_kw, offer_price)
