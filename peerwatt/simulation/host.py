"""A virtual gateway: one home's service, the disk that outlives it, and the faults that befall it."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from peerwatt.agent.exchange import Note
from peerwatt.agent.ledger import Entry
from peerwatt.agent.protocol.messages import Offers, Pledge
from peerwatt.agent.protocol.output import Output
from peerwatt.agent.protocol.roster import Roster
from peerwatt.agent.protocol.trader import Phase, Trader
from peerwatt.agent.service.actions import Actions, News, Settled
from peerwatt.agent.service.archive import answer_late
from peerwatt.agent.service.inputs import Inputs, Request
from peerwatt.agent.service.market import Toolkit
from peerwatt.agent.service.membership import Membership
from peerwatt.agent.service.service import Habits, Service
from peerwatt.agent.storage.recording import record
from peerwatt.agent.wire.peer import message_size, offer_size
from peerwatt.errors import InputError
from peerwatt.simulation.bootstrap import VirtualBootstrap
from peerwatt.simulation.faults import Crash, Faults
from peerwatt.simulation.ledger import MemoryLedger
from peerwatt.simulation.network import Letter, Network

_HABITS = Habits(stay=True, ask_every_s=math.inf)  # a virtual calendar is never edited


@dataclass(frozen=True)
class World:
    """What all hosts share."""

    bootstrap: VirtualBootstrap
    network: Network
    faults: Faults
    toolkit: Toolkit
    start: float  # the community's time when the virtual clock reads 0
    read: Callable[[Request], Inputs]  # may raise InputError
    on_output: Callable[["Host", Roster, Output, float], None] | None  # before it is sent
    on_news: Callable[["Host", News], None] | None


class Host:
    def __init__(self, home: str, number: int, world: World) -> None:
        self.home, self.number = home, number
        self.service: Service | None = None  # None while the home is off
        self.ledger = MemoryLedger()
        self.offers_sent = self.bytes_sent = 0
        self.settled_at = math.inf
        self._world = world
        self._peers = [peer.id for peer in world.bootstrap.rosters[home].peers]
        self._slow_s = world.faults.slow_s.get(home, 0.0)
        self._crashes = [crash for crash in world.faults.crashes if crash.home == home]
        self._actions: Counter[str] = Counter()
        self._free_at = world.faults.start_s.get(home, 0.0)
        self._deaf_until = -math.inf
        self._clock_error_s = 0.0
        self._membership: Membership | None = None  # on the disk too

    @property
    def trader(self) -> Trader | None:
        """Of the latest market."""
        market = self.service and self.service.latest
        return market.trader if market else None

    @property
    def wake_at(self) -> float:
        if (service := self.service) is None:
            return self._free_at
        ask_at = max(service.ask_at, self._world.bootstrap.down_until - self._world.start)
        return max(self._free_at, min(service.wake_at, ask_at))

    @property
    def is_negotiating(self) -> bool:
        """Or may yet be."""
        trader = self.trader
        return trader.phase in (Phase.JOINING, Phase.NEGOTIATING) if trader else self._free_at < math.inf

    def switch_off(self, until: float) -> None:
        self.service, self._free_at, self.settled_at = None, until, math.inf

    def pause(self, until: float) -> None:
        """Like a suspended machine, it keeps its memory and hears nothing."""
        self._free_at = self._deaf_until = max(self._free_at, until)

    def recover(self, now: float) -> None:
        """From now on it is up, and no crash strikes."""
        self._crashes, self._free_at = [], min(self._free_at, now)

    def set_clock(self, error_s: float, now: float) -> None:
        self._clock_error_s = error_s
        if self.service:
            self.service.hear_own_time(self._own_time(now), now)

    def add_entries(self, entries: Sequence[Entry]) -> None:
        """Such as meter readings."""
        self.ledger.add_entries(entries)
        if self.service:
            self.service.exchanges.notice()

    def hear_offers(self, market_id: str, offers: Offers, now: float) -> None:
        if self.service and now >= self._deaf_until and (market := self.service.markets.open.get(market_id)):
            market.trader.receive_offers(offers, now)
            market.wake_at = now

    def hear(self, letters: list[Letter], now: float) -> None:
        if self.service is None or now < self._deaf_until:
            return
        for peer, market_id, content in letters:
            if isinstance(content, Note):
                self.service.exchanges.hear(self._peers[peer], content, now)
            elif market := self.service.markets.open.get(market_id):
                market.trader.receive(peer, content, now)
                market.wake_at = now
            elif isinstance(content, Pledge):
                records, ours = answer_late(self.ledger.records(market_id), self._peers[peer], content)
                if records:
                    self.ledger.add_records(market_id, records)
                    self.service.exchanges.notice()
                self._world.network.send(self.number, market_id, None, [(peer, ours)] if ours else [])

    def act(self, now: float) -> None:
        """Lets the service do what is due, if the home is up and not busy."""
        if now < self._free_at:
            return
        service = self.service or self._boot(now)
        while True:
            if now >= service.ask_at:
                self._ask_bootstrap(service, now)
            self._carry_out(service, service.advance(now), now)
            if service.error is not None:
                raise service.error
            if self.service is None or not service.is_thinking(now):
                return

    def _boot(self, now: float) -> Service:
        toolkit = self._world.toolkit
        toolkit = replace(toolkit, secret=toolkit.secret and toolkit.secret + self.home.encode())
        self.service = Service(self.ledger, now, self._own_time(now), _HABITS, toolkit)
        self.service.membership = self._membership
        return self.service

    def _own_time(self, now: float) -> float:
        return self._world.start + now + self._clock_error_s

    def _ask_bootstrap(self, service: Service, now: float) -> None:
        bootstrap = self._world.bootstrap
        if ticket := bootstrap.ticket(self.home, self._world.start + now):
            if bootstrap.calendar is not None:
                service.membership = self._membership = Membership(self.home, bootstrap.calendar)
            service.hear_ticket(ticket, now)

    def _carry_out(self, service: Service, actions: Actions, now: float) -> None:
        world = self._world
        actions.turns = [turn for turn in actions.turns if turn[1].records or turn[1].messages or turn[1].offers]
        if actions.turns:
            self._free_at = now + self._slow_s
        for news in actions.news:
            if isinstance(news, Settled) and news.market is service.latest:
                self.settled_at = min(self.settled_at, now)
        if self._crashes and (crash := self._crash_due(actions)):
            self.switch_off(now + crash.down_s)
            actions = _surviving(actions, crash)
        record(actions, self.ledger, lambda _: {})
        for market, output in actions.turns:
            if world.on_output:
                world.on_output(self, market.roster, output, now)
            world.network.send(self.number, market.id, output.offers, output.messages)
            if output.offers is not None:
                self.offers_sent += len(output.offers.peers)
                self.bytes_sent += len(output.offers.peers) * offer_size(market.roster.terms.slots)
            self.bytes_sent += sum(message_size(message) for _, message in output.messages)
        if actions.notes:
            notes = [(self._peers.index(peer), note) for peer, note in actions.notes]
            world.network.send(self.number, "", None, notes)
        if world.on_news:
            for news in actions.news:
                world.on_news(self, news)
        if actions.request is not None:
            try:
                service.hear_inputs(world.read(actions.request), now)
            except InputError as error:
                service.hear_inputs(error, now)

    def _crash_due(self, actions: Actions) -> Crash | None:
        for market, _ in actions.turns:
            phase = market.trader.phase
            step, self._actions[phase] = self._actions[phase], self._actions[phase] + 1
            if crash := next((crash for crash in self._crashes if (crash.phase, crash.step) == (phase, step)), None):
                return crash
        return None


def _surviving(actions: Actions, crash: Crash) -> Actions:
    """The part that takes effect."""
    if crash.moment == "before-store":
        return Actions(turns=[(market, Output()) for market, _ in actions.turns])
    if crash.moment == "before-send":
        return Actions(actions.news, [(market, Output(out.records)) for market, out in actions.turns], actions.entries)
    halves = [
        (market, Output(out.records, out.offers and _every_other(out.offers), out.messages[::2]))
        for market, out in actions.turns
    ]
    return Actions(actions.news, halves, actions.entries, actions.notes[::2])


def _every_other(offers: Offers) -> Offers:
    return offers.rows(np.arange(0, len(offers.peers), 2))
