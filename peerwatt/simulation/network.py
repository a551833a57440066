"""The virtual network. All that is sent in one tick is routed together, offers as arrays."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from peerwatt.agent.protocol.messages import Message, Offers, join_offers
from peerwatt.arrays import Ints
from peerwatt.simulation.faults import Faults
from peerwatt.simulation.topology import Topology

LONGEST_TAIL = 1e4  # in latencies


class Network:
    def __init__(self, topology: Topology, faults: Faults, random: np.random.Generator) -> None:
        self._topology, self._faults, self._random = topology, faults, random
        self._slow_s = np.array([faults.slow_s.get(home, 0.0) for home in topology.number])
        self._sides = [np.array([home in cut.homes for home in topology.number]) for cut in faults.partitions]
        # In flight, `Offers.peers` holds link numbers.
        self._sent_offers: list[Offers] = []
        self._sent_messages: list[tuple[int, Message]] = []
        self._offers: defaultdict[int, list[Offers]] = defaultdict(list)
        self._messages: defaultdict[int, list[tuple[int, Message]]] = defaultdict(list)

    def send(self, home: int, offers: Offers | None, messages: list[tuple[int, Message]]) -> None:
        first = int(self._topology.first_link[home])
        if offers is not None:
            self._sent_offers.append(Offers(offers.peers + first, *offers[1:]))
        self._sent_messages += [(first + peer, message) for peer, message in messages]

    def route(self, tick: int) -> set[int]:
        """Decides the fate of all that was sent in this tick, and returns the ticks at which some of it arrives."""
        arrivals = set()
        if self._sent_offers:
            offers, self._sent_offers = join_offers(self._sent_offers), []
            for arrival, rows in self._fates(offers.peers, tick):
                self._offers[arrival].append(offers if rows is None else offers.rows(rows))
                arrivals.add(arrival)
        if self._sent_messages:
            messages, self._sent_messages = self._sent_messages, []
            for arrival, rows in self._fates(np.array([link for link, _ in messages]), tick):
                self._messages[arrival] += messages if rows is None else [messages[row] for row in rows.tolist()]
                arrivals.add(arrival)
        return arrivals

    def arriving_offers(self, tick: int) -> Iterator[tuple[int, Offers]]:
        """Each receiver, in order, with its batch."""
        if not (batches := self._offers.pop(tick, None)):
            return
        offers = batches[0] if len(batches) == 1 else join_offers(batches)
        as_heard = offers._replace(peers=self._topology.sender_position[offers.peers])
        for home, rows in _groups(self._topology.receiver[offers.peers]):
            yield home, as_heard.rows(rows)

    def arriving_messages(self, tick: int) -> dict[int, list[tuple[int, Message]]]:
        inboxes: dict[int, list[tuple[int, Message]]] = {}
        if messages := self._messages.pop(tick, None):
            links = np.array([link for link, _ in messages])
            homes, senders = self._topology.receiver[links].tolist(), self._topology.sender_position[links].tolist()
            for home, sender, (_, message) in zip(homes, senders, messages, strict=True):
                inboxes.setdefault(home, []).append((sender, message))
        return inboxes

    def _fates(self, links: Ints, tick: int) -> Iterator[tuple[int, Ints | None]]:
        """Arrival ticks, each with the rows that arrive then; None stands for all of them."""
        faults, random = self._faults, self._random
        if faults.lock_step and not (faults.loss or faults.duplication or faults.slow_s or faults.partitions):
            yield tick + 1, None
            return
        rows = np.arange(len(links))
        if faults.duplication:
            rows = np.concatenate([rows, rows[random.random(len(rows)) < faults.duplication]])
        senders, receivers = self._topology.sender[links[rows]], self._topology.receiver[links[rows]]
        kept = random.random(len(rows)) >= faults.loss
        for cut, side in zip(faults.partitions, self._sides, strict=True):
            if cut.from_s <= tick * faults.tick_s < cut.until_s:
                kept &= side[senders] == side[receivers]
        stretch = 1.0 if faults.tail is None else np.minimum(1 + random.pareto(faults.tail, len(rows)), LONGEST_TAIL)
        delay_s = faults.latency_s * stretch + faults.jitter_s * random.random(len(rows)) + self._slow_s[senders]
        rows = rows[kept]
        for ticks, group in _groups(np.rint(delay_s[kept] / faults.tick_s).astype(np.int64)):
            yield tick + ticks, rows[group]


def _groups(keys: Ints) -> Iterator[tuple[int, Ints]]:
    """Each distinct key, ascending, with the positions that hold it."""
    if not len(keys):
        return
    order = np.argsort(keys, kind="stable")
    ranked = keys[order]
    starts = [0, *(np.flatnonzero(ranked[1:] != ranked[:-1]) + 1).tolist()]
    for key, start, end in zip(ranked[starts].tolist(), starts, [*starts[1:], len(keys)], strict=True):
        yield key, order[start:end]
