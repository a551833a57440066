"""One home's event loop: any number of markets over one set of connections."""

import logging
import signal
import socket
import time
from pathlib import Path
from typing import Self

from peerwatt.agent.keys import Keys
from peerwatt.agent.ledger import Pinned
from peerwatt.agent.model.home import Home
from peerwatt.agent.protocol.checks import check_rules
from peerwatt.agent.runtime.archive import answer_from_store
from peerwatt.agent.runtime.market import Hooks, Market, Services
from peerwatt.agent.solvers.interface import SolverName
from peerwatt.agent.storage.store import Store, StoreError
from peerwatt.agent.ticket import Ticket
from peerwatt.agent.transport.address import Contact, listen_on
from peerwatt.agent.transport.drops import Drops
from peerwatt.agent.transport.links import Links
from peerwatt.agent.transport.loop import Loop
from peerwatt.agent.transport.roster_client import RosterClient
from peerwatt.agent.wire.envelope import Rejected
from peerwatt.agent.wire.peer import open_frame
from peerwatt.errors import InputError

log = logging.getLogger(__name__)

NO_HOOKS = Hooks()
_FAREWELL_RETRIES, _LONGEST_FAREWELL_S = 4, 2.0


class Agent:
    """Nothing happens between calls of `step`. Only `stop` may be called from another thread."""

    def __init__(
        self,
        keys: Keys,
        store: Store,
        bootstrap: Contact,
        listen: str | socket.socket | None = None,
        solver: SolverName = "auto",
        loss: float = 0.0,
        bootstrap_redial_s: float = 5.0,
    ) -> None:
        self.store = store
        self.markets: dict[str, Market] = {}
        self.stopping = False
        self.naps = False  # set it where many agents share the processors
        self.drops = Drops()
        self._bound = listen_on(listen) if isinstance(listen, str) else listen
        self._loop = Loop()
        self._links = Links(self._loop, keys, self._bound, self.drops)
        self._client = RosterClient(self._loop, keys, bootstrap, bootstrap_redial_s, self.drops)
        self._services = Services(store, self._links, self.drops, solver, loss)
        self._by_tag: dict[bytes, Market] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._loop.close()
        if self._bound is not None:
            self._bound.close()

    def stop(self) -> None:
        self.stopping = True
        self._loop.wake()

    def stop_on_signals(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: self.stop())

    def ticket(self) -> Ticket | None:
        """Asks the bootstrap unless a request is out already, and returns each answer once."""
        return self._client.ticket()

    @property
    def waiting_for(self) -> str:
        return self._client.waiting_for

    def join(self, ticket: Ticket, home: Home, results: Path | None, hooks: Hooks = NO_HOOKS) -> Market:
        """A market joined before goes on with the roster and the home that it had then."""
        roster = ticket.roster
        if earlier := self.store.pinned(roster.market_id):
            if earlier.roster.home != roster.home:
                raise StoreError(
                    f"{self.store.path}: this is the store of {earlier.roster.home}, and the key is {roster.home}'s."
                    " Give each home its own state folder."
                )
            return self.resume(roster.market_id, results, hooks)
        check_rules(roster.rules, roster.terms)
        if ticket.unreachable:
            log.warning(
                "No trade with %s: neither end has an address that the other can dial. Forward a port or join a VPN.",
                ", ".join(ticket.unreachable),
            )
        wall = time.time()
        pinned = Pinned(roster, home, wall, wall + ticket.gate_in_s, wall + ticket.window_end_in_s)
        market = Market(pinned, self._services, results, hooks)
        self.store.pin(pinned)
        return self._open(market)

    def resume(self, market_id: str, results: Path | None, hooks: Hooks = NO_HOOKS) -> Market:
        if market_id in self.markets:
            return self.markets[market_id]
        pinned = self.store.pinned(market_id)
        if pinned is None:
            raise StoreError(f"{self.store.path}: market {market_id} is not in this store.")
        self.store.set_left(market_id, False)
        return self._open(Market(pinned, self._services, results, hooks))

    def leave(self, market_id: str) -> None:
        self.store.set_left(market_id)
        if self.markets.pop(market_id, None):
            self._reconnect()

    def linger(self, market: Market) -> None:
        """Before an exit: a peer that misses this home's last receipt would otherwise wait out its whole patience."""
        leave_at = time.monotonic() + min(_FAREWELL_RETRIES * market.roster.timing.retry_s, _LONGEST_FAREWELL_S)
        while not self.stopping and (left_s := leave_at - time.monotonic()) > 0:
            self.step(left_s)

    def peer_states(self, market: Market) -> dict[str, str]:
        links = {peer.id: self._links.by_key.get(peer.public_key) for peer in market.roster.peers}
        return {peer: self._links.state(link) if link else "not in any open market" for peer, link in links.items()}

    def step(self, max_wait_s: float = 1.0) -> None:
        links, client = self._links, self._client
        wake_at = min(links.tend_at, client.tend_at, *[market.wake_at for market in self.markets.values()])
        wake_at = min(wake_at, time.monotonic() + max_wait_s)
        if self.naps and self.markets:
            nap_s = min(wake_at - time.monotonic(), *[market.nap_s() for market in self.markets.values()])
            if nap_s > 0:
                time.sleep(nap_s)
        self._loop.poll(wake_at - time.monotonic())
        if links.inbox:
            self._sort_inbox()
        now = time.monotonic()
        for market in list(self.markets.values()):
            if now >= market.wake_at:
                try:
                    market.turn(now)
                except InputError as error:
                    market.error = error
                    self.leave(market.roster.market_id)
        if now >= links.tend_at:
            links.tend(now)
        if now >= client.tend_at:
            client.tend(now)

    def _sort_inbox(self) -> None:
        inbox, self._links.inbox = self._links.inbox, []
        for link, data in inbox:
            try:
                items = open_frame(data)
                market = self._by_tag.get(items[2])
                if market is not None:
                    market.hear(link, items)
                elif reply := answer_from_store(self.store, link, items):
                    self._links.send(link, reply)
            except Rejected as rejection:
                self.drops.count(rejection.cause, link.name)

    def _open(self, market: Market) -> Market:
        self.markets[market.roster.market_id] = market
        self._reconnect()
        market.connect()
        return market

    def _reconnect(self) -> None:
        self._by_tag = {market.tag: market for market in self.markets.values()}
        rosters = sorted((market.roster for market in self.markets.values()), key=lambda roster: roster.terms.start)
        patience_s = min((roster.timing.patience_s for roster in rosters), default=float("inf"))
        self._links.set_peers((peer for roster in rosters for peer in roster.peers), patience_s)
        self.drops.forget_unreported()
