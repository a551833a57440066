"""Traders under a calendar's gate and window, on a network that takes a fixed time and loses nothing."""

import heapq
import itertools
import math

import numpy as np

from peerwatt import Rules, Timing
from peerwatt.agent.protocol.trader import Trader
from peerwatt.agent.solvers.planner import Planner
from peerwatt.bootstrap.graph import build_rosters

GATE_AT, WINDOW_END_AT, LATENCY_S = 300.0, 540.0, 1 / 32


class CalendarStreet:
    """`away` maps a home to (when it stops, when it is back, whether it restarts); the first may be a phase."""

    def __init__(self, market, rules=None, timing=None, start_at=None, away=None, previous=None):
        self.market, self.away = market, dict(away or {})
        self.rosters = build_rosters(
            "m", market.terms, rules or Rules(), timing or Timing(), market.homes, market.pairs
        )
        self.previous = previous or {}
        self.traders, self.disks = {}, {home: [] for home in market.homes}
        self.free_at = dict.fromkeys(market.homes, 0.0) | (start_at or {})
        self.settled_at, self.turns, self.sent = {}, 0, 0
        self._mail, self._order = [], itertools.count()
        while (now := self._next_moment()) < 3 * 3600:
            self._deliver(now)
            for home in market.homes:
                if self._wake_at(home) <= now:
                    self._turn(home, now)
        self.outcomes = {home: trader.outcome() for home, trader in self.traders.items()}

    def _wake_at(self, home):
        return max(self.free_at[home], self.traders[home].wake_at if home in self.traders else 0.0)

    def _next_moment(self):
        return min(self._mail[0][0] if self._mail else math.inf, *map(self._wake_at, self.market.homes))

    def _deliver(self, now):
        while self._mail and self._mail[0][0] <= now:
            _, _, sender, home, content = heapq.heappop(self._mail)
            if (trader := self.traders.get(home)) and now >= self.free_at[home]:
                peer = [peer.id for peer in trader.roster.peers].index(sender)
                if isinstance(content, tuple):
                    trader.receive_offers(content._replace(peers=np.array([peer])), now)
                else:
                    trader.receive(peer, content, now)
                trader.wake_at = now

    def _turn(self, home, now):
        roster = self.rosters[home]
        if home not in self.traders:
            planner = Planner(self.market.homes[home], roster.terms, [peer.id for peer in roster.peers])
            limits = {"gate_at": GATE_AT, "window_end_at": WINDOW_END_AT, "previous": self.previous.get(home)}
            self.traders[home] = Trader(roster, planner, now, records=self.disks[home], **limits)
        trader = self.traders[home]
        output = trader.advance(now)
        self.turns += 1
        self.free_at[home] = now + LATENCY_S / 4
        self.disks[home] += output.records
        if trader.outcome_version:
            self.settled_at.setdefault(home, now)
        letters = list(output.messages)
        if output.offers is not None:
            letters += [(peer, output.offers.rows(np.array([row]))) for row, peer in enumerate(output.offers.peers)]
        for peer, content in letters:
            self.sent += 1
            heapq.heappush(self._mail, (now + LATENCY_S, next(self._order), home, roster.peers[peer].id, content))
        stop, back_at, restarts = self.away.get(home, (math.inf, 0, False))
        if trader.phase == stop if isinstance(stop, str) else now >= stop:
            del self.away[home]
            self.free_at[home] = back_at
            if restarts:
                del self.traders[home]
