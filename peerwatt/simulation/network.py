"""The virtual network. All that is sent in one tick is routed together, offers as arrays."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from peerwatt.agent.exchange import Note
from peerwatt.agent.protocol.messages import Message, Offers, join_offers
from peerwatt.arrays import Ints
from peerwatt.simulation.faults import Faults
from peerwatt.simulation.topology import Topology

LONGEST_TAIL = 1e4  # in latencies

Content = Message | Note
Letter = tuple[int, str, Content]  # a link or a peer's position, and the market, which is "" for a note


class Network:
    def __init__(self, topology: Topology, faults: Faults, random: np.random.Generator) -> None:
        self._topology, self._faults, self._random = topology, faults, random
        self._slow_s = np.array([faults.slow_s.get(home, 0.0) for home in topology.number])
        self._sides = [np.array([home in cut.homes for home in topology.number]) for cut in faults.partitions]
        # Offers are batched by market. In flight, `Offers.peers` holds link numbers.
        self._sent_offers: defaultdict[str, list[Offers]] = defaultdict(list)
        self._sent_letters: list[Letter] = []
        self._offers: defaultdict[int, defaultdict[str, list[Offers]]] = defaultdict(lambda: defaultdict(list))
        self._letters: defaultdict[int, list[Letter]] = defaultdict(list)

    def send(self, home: int, market: str, offers: Offers | None, messages: Sequence[tuple[int, Content]]) -> None:
        first = int(self._topology.first_link[home])
        if offers is not None:
            self._sent_offers[market].append(Offers(offers.peers + first, *offers[1:]))
        self._sent_letters += [(first + peer, market, message) for peer, message in messages]

    def route(self, tick: int) -> set[int]:
        """Decides the fate of all that was sent in this tick, and returns the ticks at which some of it arrives."""
        arrivals = set()
        for market, batches in self._sent_offers.items():
            offers = join_offers(batches)
            for arrival, rows in self._fates(offers.peers, tick):
                self._offers[arrival][market].append(offers if rows is None else offers.rows(rows))
                arrivals.add(arrival)
        self._sent_offers.clear()
        if self._sent_letters:
            letters, self._sent_letters = self._sent_letters, []
            for arrival, rows in self._fates(np.array([letter[0] for letter in letters]), tick):
                self._letters[arrival] += letters if rows is None else [letters[row] for row in rows.tolist()]
                arrivals.add(arrival)
        return arrivals

    def arriving_offers(self, tick: int) -> Iterator[tuple[int, str, Offers]]:
        """Each receiver, in order, with its batch."""
        for market, batches in self._offers.pop(tick, {}).items():
            offers = batches[0] if len(batches) == 1 else join_offers(batches)
            as_heard = offers._replace(peers=self._topology.sender_position[offers.peers])
            for home, rows in _groups(self._topology.receiver[offers.peers]):
                yield home, market, as_heard.rows(rows)

    def arriving_letters(self, tick: int) -> dict[int, list[Letter]]:
        inboxes: dict[int, list[Letter]] = {}
        if letters := self._letters.pop(tick, None):
            links = np.array([letter[0] for letter in letters])
            homes, senders = self._topology.receiver[links].tolist(), self._topology.sender_position[links].tolist()
            for home, sender, (_, market, content) in zip(homes, senders, letters, strict=True):
                inboxes.setdefault(home, []).append((sender, market, content))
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
