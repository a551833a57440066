"""One market's traffic: frames to the trader's messages, and back."""

import random
from typing import Any

from peerwatt.agent.protocol.messages import Message
from peerwatt.agent.protocol.output import Output
from peerwatt.agent.runtime.gathering import Gathering
from peerwatt.agent.service.market import Market
from peerwatt.agent.transport.drops import Drops
from peerwatt.agent.transport.links import Link, Links
from peerwatt.agent.wire.envelope import Rejected
from peerwatt.agent.wire.peer import OFFER, Decoder, encode, encode_offers, market_tag


class Channel:
    def __init__(self, market: Market, links: Links, drops: Drops, loss: float, expected_round_s: float) -> None:
        self.market, roster = market, market.roster
        self.tag = market_tag(roster)
        self._links, self._drops, self._loss = links, drops, loss
        self._decoder = Decoder(roster.terms)
        self._peers = [links.by_key[peer.public_key] for peer in roster.peers]
        self._index = {link: index for index, link in enumerate(self._peers)}
        self._offer_peers: list[int] = []
        self._offers: list[list[Any]] = []
        self._messages: list[tuple[int, Message]] = []
        self._chance = random.Random(f"{roster.rules.seed} {roster.home}").random
        self._bytes_sent = 0
        self._dropped_before = drops.counts.copy()
        self._gathering = Gathering(roster, expected_round_s)

    def network(self) -> dict[str, Any]:
        """Bytes sent for this market, and all that the agent has dropped since it joined."""
        return {"bytes": self._bytes_sent, "dropped": dict(self._drops.counts - self._dropped_before)}

    def nap_s(self) -> float:
        return self._gathering.nap_s()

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
        self.market.wake_at = 0.0

    def deliver(self, now: float) -> None:
        """Hands the trader what has gathered."""
        trader = self.market.trader
        if self._offers:
            batch, unsound = self._decoder.offers(self._offer_peers, self._offers)
            self._offer_peers, self._offers = [], []
            for index in unsound:
                self._drops.count("value", self._peers[index].name)
            if len(batch.peers):
                trader.receive_offers(batch, now)
        if self._messages:
            for index, message in self._messages:
                trader.receive(index, message, now)
            self._messages = []

    def send(self, output: Output) -> None:
        if output.offers is not None:
            self._links.allow_for_round()
            self._gathering.begin_round(output.offers)
            for index, data in encode_offers(self.tag, output.offers):
                self._send(index, data)
        for index, message in output.messages:
            self._send(index, encode(self.tag, message))
        if output.messages or output.records:  # the peers awaited may have changed
            self._gathering.interrupt()

    def _send(self, index: int, data: bytes) -> None:
        self._bytes_sent += len(data)
        if not self._loss or self._chance() >= self._loss:
            self._links.send(self._peers[index], data)
