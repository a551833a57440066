"""One home's event loop: drives its service over one set of connections."""

import math
import signal
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from peerwatt.agent.exchange import Note, NotUnderstood
from peerwatt.agent.keys import Keys
from peerwatt.agent.protocol.bargaining import Residues
from peerwatt.agent.protocol.messages import Pledge
from peerwatt.agent.protocol.roster import Peer
from peerwatt.agent.runtime.channel import Channel
from peerwatt.agent.runtime.clock import steady_time
from peerwatt.agent.service.actions import Actions, Joined, Left, News, Reopened
from peerwatt.agent.service.archive import answer_late
from peerwatt.agent.service.inputs import Inputs, Request
from peerwatt.agent.service.market import Market, Toolkit
from peerwatt.agent.service.service import ForeignLedger, Habits, Service
from peerwatt.agent.service.states import State
from peerwatt.agent.storage.recording import record
from peerwatt.agent.storage.store import Store, StoreError
from peerwatt.agent.ticket import Ticket
from peerwatt.agent.transport.address import Contact, listen_on
from peerwatt.agent.transport.drops import Drops
from peerwatt.agent.transport.links import Link, Links
from peerwatt.agent.transport.loop import Loop
from peerwatt.agent.transport.roster_client import RosterClient
from peerwatt.agent.wire.envelope import Kind, Rejected
from peerwatt.agent.wire.notes import feature_of
from peerwatt.agent.wire.peer import Decoder, encode, market_tag, open_frame
from peerwatt.errors import InputError

_LOOK_UP_PAUSE_S = 0.1  # between one peer's questions about markets that were left, each of which reads the disk
_INPUT_POLL_S = 0.1


@dataclass(frozen=True)
class Hooks:
    """Called on the loop's thread, so none may block."""

    read: Callable[[Request], Inputs | None]  # raises InputError; None to be asked again in a moment
    on_news: Callable[[News], None] | None = None  # after it is stored
    on_round: Callable[[Market, Residues], None] | None = None
    on_ticket: Callable[[Ticket], None] | None = None


class Agent:
    """Nothing happens between calls of `step`. Only `stop` may be called from another thread."""

    def __init__(
        self,
        keys: Keys,
        store: Store,
        bootstrap: Contact,
        listen: str | socket.socket | None,
        hooks: Hooks,
        habits: Habits,
        toolkit: Toolkit,
        loss: float = 0.0,
        bootstrap_redial_s: float = 5.0,
    ) -> None:
        self.store = store
        self.stopping = False
        self.crowded_round_s = 0.0  # where many agents share the processors, about how long a round takes them all
        self.drops = Drops()
        self.service = Service(store, steady_time(), time.time(), habits, toolkit)
        self.channels: dict[Market, Channel] = {}
        self._hooks, self._loss = hooks, loss
        self._bound = listen_on(listen) if isinstance(listen, str) else listen
        self._loop = Loop()
        self._links = Links(self._loop, keys, self._bound, self.drops)
        self._client = RosterClient(self._loop, keys, bootstrap, bootstrap_redial_s, self.drops)
        self._by_tag: dict[bytes, Channel] = {}
        self._ticket_tag = b""
        self._request: Request | None = None
        self._contacts: tuple[list[Peer], float] = [], math.inf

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

    @property
    def waiting_for(self) -> str:
        return self._client.waiting_for

    def peer_states(self, market: Market) -> dict[str, str]:
        links = {peer.id: self._links.by_key.get(peer.public_key) for peer in market.roster.peers}
        return {peer: self._links.state(link) if link else "not in any open market" for peer, link in links.items()}

    def run(self, step: Callable[[], None] | None = None) -> None:
        """Until the service is done, or the agent is stopped. `step` stands in for this class's own."""
        step = step or self.step
        while not self.stopping and self.service.state is not State.DONE:
            step()

    def step(self, max_wait_s: float = 1.0) -> None:
        """Raises InputError once the service has failed."""
        service, links, client = self.service, self._links, self._client
        self._wait(min(max_wait_s, _INPUT_POLL_S) if self._request else max_wait_s)
        if links.inbox:
            self._sort_inbox()
        now = steady_time()
        for link, note in links.notes:
            service.exchanges.hear(link.peer, note, now)
        links.notes.clear()
        service.hear_own_time(time.time(), now)
        if now >= service.ask_at and (ticket := client.ticket()):
            if self._hooks.on_ticket:
                self._hooks.on_ticket(ticket)
            service.hear_ticket(ticket, now)
            self._ticket_tag = market_tag(ticket.roster)
            self._reconnect()
        if self._request is not None:
            self._read(self._request)
        while (now := steady_time()) >= service.wake_at:
            self._advance(now)
            if not service.is_thinking(now):
                break
        if service.error is not None:
            raise service.error
        for tended in (links, client):
            if (monotonic := time.monotonic()) >= tended.tend_at:
                tended.tend(monotonic)

    def carry_out(self, actions: Actions) -> None:
        """Store, then send, then tell."""
        hooks = self._hooks
        if any(isinstance(news, Joined | Reopened) for news in actions.news):
            self._reconnect()
        record(actions, self.store, lambda market: self.channels[market].network())
        for market, output in actions.turns:
            if channel := self.channels.get(market):  # else it failed as soon as it was joined
                channel.send(output)
            if hooks.on_round and output.residues is not None:
                hooks.on_round(market, output.residues)
        if actions.notes:
            self._send_notes(actions.notes)
        if hooks.on_news:
            for news in actions.news:
                hooks.on_news(news)
        if any(isinstance(news, Left) for news in actions.news):
            self._reconnect()
        if actions.request is not None:
            self._read(actions.request)

    def _send_notes(self, notes: list[tuple[str, Note]]) -> None:
        if any(peer not in self._links.by_id for peer, _ in notes):
            self._reconnect()
        for peer, note in notes:
            if (link := self._links.by_id.get(peer)) is None:
                continue
            if self._links.understands(link, feature_of(note)) is False:
                self.service.exchanges.hear(peer, NotUnderstood(note), steady_time())
            else:
                self._links.send_note(link, note)

    def _wait(self, max_wait_s: float) -> None:
        service, now = self.service, steady_time()
        wake_at = min(service.wake_at, math.inf if self._client.waiting_for else service.ask_at)
        due_at = time.monotonic() + wake_at - now
        until = min(due_at, time.monotonic() + max_wait_s, self._links.tend_at, self._client.tend_at)
        if self.crowded_round_s:
            # Housekeeping waits too: a thousand agents that each wake every second leave no time for anything else.
            nap_s = min([channel.nap_s() for channel in self.channels.values()], default=self.crowded_round_s)
            time.sleep(max(0.0, min(nap_s, due_at - time.monotonic())))
        self._loop.poll(until - time.monotonic())

    def _read(self, request: Request) -> None:
        inputs: Inputs | InputError | None
        try:
            inputs = self._hooks.read(request)
        except InputError as error:
            inputs = error
        self._request = request if inputs is None else None
        if inputs is not None:
            self.service.hear_inputs(inputs, steady_time())

    def _advance(self, now: float) -> None:
        for market, channel in self.channels.items():
            if now >= market.wake_at:
                channel.deliver(now)
        try:
            self.carry_out(self.service.advance(now))
        except ForeignLedger as error:
            owner, member = error.args
            raise StoreError(
                f"{self.store.path}: this is the store of {owner}, and the key is {member}'s."
                " Give each home its own state folder."
            ) from None

    def _sort_inbox(self) -> None:
        inbox, self._links.inbox = self._links.inbox, []
        for link, data in inbox:
            try:
                items = open_frame(data)
                if channel := self._by_tag.get(items[2]):
                    channel.hear(link, items)
                else:
                    self._answer_from_store(link, items)
            except Rejected as rejection:
                # Peers rightly call this home to the market in hand, which it has yet to join, or skips.
                if rejection.cause != "other_market" or items[2] != self._ticket_tag:
                    self.drops.count(rejection.cause, link.name)

    def _answer_from_store(self, link: Link, items: list[Any]) -> None:
        """Anything but a pledge for a market that this home has left is rejected as another market's."""
        tag, now = items[2], time.monotonic()
        if items[1] != Kind.PLEDGE or now < link.served_from_store_at + _LOOK_UP_PAUSE_S:
            raise Rejected("other_market")
        link.served_from_store_at = now
        market_id = self.store.market_with_tag(tag)
        if market_id is None or (pinned := self.store.pinned(market_id)) is None:
            raise Rejected("other_market")
        peer = next((peer.id for peer in pinned.roster.peers if peer.public_key == link.key), None)
        if peer is None:
            raise Rejected("not_peer")
        theirs = Decoder(pinned.roster.terms).message(items)
        assert isinstance(theirs, Pledge)
        records, ours = answer_late(self.store.records(market_id), peer, theirs)
        if records:
            self.store.add_records(market_id, records)
            self.service.exchanges.notice()
        if ours is not None:
            self._links.send(link, encode(tag, ours))

    def _reconnect(self) -> None:
        if (contacts := self.service.contacts()) != self._contacts:
            self._contacts = contacts
            self._links.set_peers(*contacts)
            self.drops.forget_unreported()
        self.channels = {
            market: self.channels.get(market)
            or Channel(market, self._links, self.drops, self._loss, self.crowded_round_s)
            for market in self.service.markets.open.values()
        }
        self._by_tag = {channel.tag: channel for channel in self.channels.values()}
