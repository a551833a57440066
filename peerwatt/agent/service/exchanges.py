"""The exchanges that a home has going beside its markets: deliveries, and the recall of lost contracts."""

import math

from peerwatt.agent.delivery.machine import Delivery
from peerwatt.agent.exchange import Exchange, Note
from peerwatt.agent.ledger import Ledger
from peerwatt.agent.protocol.roster import Peer
from peerwatt.agent.recall.machine import Recall, RecallPost
from peerwatt.agent.service.actions import Actions, Recovered
from peerwatt.agent.service.clock import Clock
from peerwatt.agent.ticket import Ticket


class Exchanges:
    """They run on the bootstrap's time alone, since a wrong clock would pass their deadlines for good."""

    def __init__(self, ledger: Ledger, clock: Clock, secret: bytes | None) -> None:
        self._ledger, self._clock, self._secret = ledger, clock, secret
        self._delivery: Delivery | None = None
        self._recall: Recall | None = None
        self._all: list[Exchange] = []
        self._has_news = True

    @property
    def wake_at(self) -> float:
        if not self._all:
            return math.inf
        if self._has_news:
            return -math.inf
        return self._clock.steady(min([exchange.wake_at for exchange in self._all]))

    @property
    def ready_at(self) -> float:
        """From then on the home knows of every contract that its peers can tell it about, and may trade."""
        return self._clock.steady(self._recall.ready_at) if self._recall else -math.inf

    def awaited(self) -> list[Peer]:
        return self._delivery.awaited() if self._delivery else []

    def doubts(self, now: float) -> list[str]:
        return self._recall.doubts(self._clock.community(now)) if self._recall else []

    def hear_ticket(self, ticket: Ticket) -> None:
        if self._delivery is None:
            self._delivery = Delivery(self._ledger, ticket.clock)
            self._recall = Recall(self._ledger, self._secret) if self._secret else None
            self._all = [self._recall, self._delivery] if self._recall else [self._delivery]
        if self._recall:
            self._recall.ask(ticket.roster, ticket.clock, ticket.gate_at)

    def hear(self, peer: str, note: Note, now: float) -> None:
        for exchange in self._all:
            exchange.hear(peer, note, self._clock.community(now))

    def notice(self) -> None:
        """The ledger has been added to, or will have been by the next turn."""
        self._has_news = True

    def turn(self, now: float, actions: Actions) -> None:
        time, has_news, self._has_news = self._clock.community(now), self._has_news, False
        for exchange in self._all:
            if has_news:
                exchange.notice(time)
            if now >= self._clock.steady(exchange.wake_at):
                post = exchange.advance(max(time, exchange.wake_at))
                actions.entries += post.entries
                actions.notes += post.notes
                if isinstance(post, RecallPost) and post.restored:
                    actions.news += map(Recovered, post.restored)
                    self._has_news = True
