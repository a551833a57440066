"""One market of a running agent: frames in, then store, send and write results, in that order."""

import random
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from peerwatt.agent.ledger import Pinned
from peerwatt.agent.protocol.bargaining import Residues
from peerwatt.agent.protocol.messages import Message
from peerwatt.agent.protocol.outcome import Outcome
from peerwatt.agent.protocol.trader import Trader
from peerwatt.agent.runtime.gathering import Gathering
from peerwatt.agent.solvers.interface import SolverName
from peerwatt.agent.solvers.planner import Planner
from peerwatt.agent.storage.results import SCHEDULE_COLUMNS, describe, write_home_results
from peerwatt.agent.storage.store import Store
from peerwatt.agent.transport.drops import Drops
from peerwatt.agent.transport.links import Link, Links
from peerwatt.agent.wire.envelope import Rejected
from peerwatt.agent.wire.peer import OFFER, Decoder, encode, encode_offers, market_tag
from peerwatt.errors import InputError


@dataclass(frozen=True)
class Hooks:
    """Called on the loop's thread, so none may block."""

    on_round: Callable[["Market", Residues], None] | None = None
    on_outcome: Callable[["Market", Outcome], None] | None = None  # after the files and the store are written
    on_phase: Callable[["Market"], None] | None = None


@dataclass(frozen=True)
class Services:
    """What the markets of one agent share."""

    store: Store
    links: Links
    drops: Drops
    solver: SolverName
    loss: float


class Market:
    def __init__(self, pinned: Pinned, services: Services, results: Path | None, hooks: Hooks) -> None:
        self.roster = roster = pinned.roster
        self.home = pinned.home
        self.results = results
        self.tag = market_tag(roster)
        self.outcome: Outcome | None = None
        self.error: InputError | None = None
        self._services, self._hooks = services, hooks
        self._decoder = Decoder(roster.terms)
        self._links: list[Link] = []
        self._index: dict[Link, int] = {}
        self._offer_peers: list[int] = []
        self._offers: list[list[Any]] = []
        self._messages: list[tuple[int, Message]] = []
        self._chance = random.Random(f"{roster.rules.seed} {roster.home}").random
        self._bytes_sent = self._written_version = 0
        self._dropped_before = services.drops.counts.copy()

        planner = Planner(self.home, roster.terms, [peer.id for peer in roster.peers], services.solver)
        # The only reading of the wall clock. If it was set back meanwhile, no limit grows beyond its first length.
        now, wall = time.monotonic(), max(time.time(), pinned.joined_at)
        self.trader = Trader(
            roster,
            planner,
            now,
            gate_at=now + pinned.gate_at - wall,
            window_end_at=now + pinned.window_end_at - wall,
            records=services.store.records(roster.market_id),
            report_residues=hooks.on_round is not None,
        )
        self.wake_at = now
        self._gathering = Gathering(roster)
        self._phase: object = None

    @property
    def is_over(self) -> bool:
        """Nothing is left to wait for. Results list a contract as unconfirmed only once the window has ended."""
        return self.outcome is not None and (self.trader.finished or bool(self.outcome.unconfirmed))

    def network(self) -> dict[str, Any]:
        """Bytes sent for this market, and all that the agent has dropped since it joined."""
        return {"bytes": self._bytes_sent, "dropped": dict(self._services.drops.counts - self._dropped_before)}

    def nap_s(self) -> float:
        return self._gathering.nap_s()

    def connect(self) -> None:
        self._links = [self._services.links.by_key[peer.public_key] for peer in self.roster.peers]
        self._index = {link: index for index, link in enumerate(self._links)}

    def hear(self, link: Link, items: list[Any]) -> None:
        index = self._index.get(link)
        if index is None:
            raise Rejected("not_peer")
        if items[1] == OFFER:
            self._decoder.check_offer(items)
            self._offer_peers.append(index)
            self._offers.append(items)
            if self._gathering.add(index, items[3]):
                return
        else:
            self._messages.append((index, self._decoder.message(items)))
        self.wake_at = 0.0

    def turn(self, now: float) -> None:
        trader, hooks = self.trader, self._hooks
        self._deliver(now)
        output = trader.advance(now)
        if output.records:
            self._services.store.add_records(self.roster.market_id, output.records)
        if output.offers is not None:
            self._services.links.allow_for_round()
            self._gathering.begin_round(output.offers)
            for index, data in encode_offers(self.tag, output.offers):
                self._send(index, data)
        for index, message in output.messages:
            self._send(index, encode(self.tag, message))
        self.wake_at = trader.wake_at
        if output.messages or output.records:  # the peers awaited may have changed
            self._gathering.interrupt()

        if hooks.on_round and output.residues is not None:
            hooks.on_round(self, output.residues)
        if hooks.on_phase and trader.phase is not self._phase:
            self._phase = trader.phase
            hooks.on_phase(self)
        if trader.outcome_version != self._written_version:
            self._written_version = trader.outcome_version
            self._publish(trader.outcome())

    def _deliver(self, now: float) -> None:
        if self._offers:
            batch, unsound = self._decoder.offers(self._offer_peers, self._offers)
            self._offer_peers, self._offers = [], []
            for index in unsound:
                self._services.drops.count("value", self._links[index].name)
            if len(batch.peers):
                self.trader.receive_offers(batch, now)
        if self._messages:
            for index, message in self._messages:
                self.trader.receive(index, message, now)
            self._messages = []

    def _send(self, index: int, data: bytes) -> None:
        self._bytes_sent += len(data)
        services = self._services
        if not services.loss or self._chance() >= services.loss:
            services.links.send(self._links[index], data)

    def _publish(self, outcome: Outcome) -> None:
        network = self.network()
        if self.results is not None:
            write_home_results(self.results, outcome, network)
        schedule = {name: getattr(outcome.plan.schedule, name).tolist() for name in SCHEDULE_COLUMNS}
        self._services.store.set_result(self.roster.market_id, describe(outcome, network) | {"schedule": schedule})
        self.outcome = outcome
        if self._hooks.on_outcome:
            self._hooks.on_outcome(self, outcome)
