"""Homes that settle deliveries over a seeded network, and the same rules worked out in one place."""

import heapq
import itertools
import math
import random
from collections import Counter

import numpy as np

from peerwatt.agent.delivery.delivered import delivered
from peerwatt.agent.delivery.entries import Readings
from peerwatt.agent.delivery.machine import Delivery
from peerwatt.agent.ledger import Pinned
from peerwatt.agent.model.plan import Contract
from peerwatt.agent.model.terms import Sharing
from peerwatt.agent.protocol.records import Answered, Pledged
from peerwatt.agent.protocol.roster import Peer, Roster, Rules, Timing
from peerwatt.simulation.ledger import MemoryLedger
from scripts.faults.deliveries import broken_delivery_promises
from tests.support import make_home, make_terms

DAY = 86_400
TERMS = make_terms(4, slot_minutes=360, sharing=Sharing(deadline_days=3))
START = TERMS.start.timestamp()
END, DEADLINE = START + DAY, START + 4 * DAY


class Street:
    def __init__(self, pairs, homes=None, terms=TERMS, seed=0, loss=0.0, crashes=0.0, ledger=MemoryLedger):
        self.pairs, self.terms, self.loss, self.crashes = pairs, terms, loss, crashes
        names = sorted({name for pair in pairs for name in pair})
        self.homes = {name: make_home(name, terms.slots, **(homes or {}).get(name, {})) for name in names}
        self.ledgers = {name: ledger() for name in names}
        self.now = terms.start.timestamp() - 3600
        self.machines = {name: Delivery(self.ledgers[name], self.now) for name in names}
        self.carries = lambda sender, receiver, note: True
        self.counts = Counter()
        self._random, self._flying, self._order = random.Random(seed), [], itertools.count()

    def market(self, contracts=None, terms=None, away=(), unanswered=(), name=None):
        """`contracts` has (kW, price) by (seller, buyer). Other pairs agree on zeros."""
        terms = terms or self.terms
        name = name or f"{terms.start:%Y-%m-%dT%H%M}"
        held = {}
        for (seller, buyer), (kw, price) in (contracts or {}).items():
            kw = np.full(terms.slots, kw, float)
            held[seller, buyer] = Contract(kw, np.where(kw != 0, price, 0.0))
            held[buyer, seller] = Contract(-kw + 0.0, np.where(kw != 0, price, 0.0))
        for home in self.homes.keys() - set(away):
            peers = sorted(a if b == home else b for a, b in self.pairs if home in (a, b))
            roster = Roster(name, home, terms, Rules(), Timing(), tuple(Peer(peer, 1.0, 0) for peer in peers), 1, 1)
            ledger = self.ledgers[home]
            ledger.pin(Pinned(roster, self.homes[home], self.now, self.now, self.now))
            for peer in peers:
                records = [Pledged(peer, held.get((home, peer), Contract(*np.zeros((2, terms.slots)))))]
                records += [] if (home, peer) in unanswered else [Answered(peer, peer not in away)]
                ledger.add_records(name, records)
            ledger.set_result(name, {})
            self.notice(home)
        self.run(self.now + 1)

    def read(self, at=None, **metered_kw):
        for home, kw in metered_kw.items():
            values = np.full(self.terms.slots, kw, float)
            self.ledgers[home].add_entries(
                [Readings(at or self.terms.start.timestamp(), self.terms.slot_minutes, values)]
            )
            self.notice(home)

    def notice(self, home):
        if home in self.machines:
            self.machines[home].notice(self.now)

    def stop(self, home):
        del self.machines[home]

    def start(self, home):
        self.machines[home] = Delivery(self.ledgers[home], self.now)

    def run(self, until, watch=False):
        while True:
            wake_at, home = min(((m.wake_at, name) for name, m in self.machines.items()), default=(math.inf, ""))
            lands_at = self._flying[0][0] if self._flying else math.inf
            self.now = max(self.now, min(wake_at, lands_at, until))
            if min(wake_at, lands_at) > until:
                break
            if lands_at <= wake_at:
                _, _, sender, receiver, note = heapq.heappop(self._flying)
                if receiver in self.machines:
                    self.machines[receiver].hear(sender, note, self.now)
            elif self._turn(home) and watch:
                self.check()
        self.check()

    def check(self):
        broken = broken_delivery_promises(self.ledgers)
        assert not broken, broken

    def _turn(self, home):
        post, chance = self.machines[home].advance(self.now), self._random.random
        self.counts["turns"] += 1
        crashes = (post.entries or post.notes) and chance() < self.crashes
        if crashes:
            self.counts["crashes"] += 1
            if chance() < 0.4:
                post.entries.clear()
                post.notes.clear()
            del post.notes[int(chance() * len(post.notes)) :]
        if post.entries:
            self.counts["writes"] += 1
            self.ledgers[home].add_entries(post.entries)
        for peer, note in post.notes:
            self.counts["notes"] += 1
            for _ in range(2 if chance() < self.loss else 1):
                if chance() >= self.loss and self.carries(home, peer, note):
                    delay = 0.01 + 30 * self.loss * chance() ** 3
                    heapq.heappush(self._flying, (self.now + delay, next(self._order), home, peer, note))
        if crashes:
            self.start(home)
        return bool(post.entries)

    def rows(self, home, slot=0, confirmed=True):
        at = self.terms.start.timestamp() + 60 * self.terms.slot_minutes * slot
        rows = delivered(self.ledgers[home], at, at + 1)
        return {(row.peer, row.kind): (row.export_kw, row.price) for row in rows if row.confirmed == confirmed}


def central(street, contracts, metered, slot):
    """The rules of sharing for one slot, with everything in hand: (kW, price) by (seller, buyer, kind)."""
    homes, beta = street.homes, street.terms.beta
    gives = {home: max(-kw[slot], 0) for home, kw in metered.items()}
    takes = {home: max(kw[slot], 0) for home, kw in metered.items()}
    promised = {
        pair[:: 1 if kw[slot] > 0 else -1]: (abs(kw[slot]), price[slot]) for pair, (kw, price) in contracts.items()
    }
    ranges = {}
    for a, b in [*street.pairs, *(pair[::-1] for pair in street.pairs)]:
        charge = 0 if homes[b].shared_charge is None else homes[b].shared_charge[slot]
        least, most = homes[a].sell[slot] + beta, homes[b].buy[slot] - charge - beta
        if least < most and a not in homes[b].blocked and b not in homes[a].blocked:
            ranges[a, b] = least, most
    found = {}
    for (a, b), (kw, price) in promised.items():
        if kw and (a, b) in ranges:
            sales = sum(kw for pair, (kw, _) in promised.items() if pair[0] == a)
            purchases = sum(kw for pair, (kw, _) in promised.items() if pair[1] == b)
            found[a, b, "contract"] = kw * min(1, gives[a] / sales, takes[b] / purchases), np.clip(price, *ranges[a, b])
    added = {pair[:2]: kw for pair, (kw, _) in found.items()}
    while True:
        for (a, b), kw in added.items():
            gives[a], takes[b] = gives[a] - kw, takes[b] - kw
        pairs = [(a, b) for a, b in ranges if min(gives[a], takes[b]) >= 0.001]
        if not pairs:
            return {key: value for key, value in found.items() if value[0]}
        added = {}
        for a, b in pairs:
            wanted, offered = sum(takes[y] for x, y in pairs if x == a), sum(gives[x] for x, y in pairs if y == b)
            added[a, b] = gives[a] * takes[b] / max(wanted, offered)
            found[a, b, "leftover"] = found.get((a, b, "leftover"), (0,))[0] + added[a, b], sum(ranges[a, b]) / 2


def random_street(seed, size=None, terms=TERMS, **faults):
    """With mixed tariffs, charges, a blocked peer, and readings that have little to do with the contracts."""
    draw, slots = np.random.default_rng(seed), terms.slots
    names = [f"h{number}" for number in range(size or draw.integers(3, 8))]
    pairs = [(a, b) for i, a in enumerate(names) for j, b in enumerate(names[:i]) if j == i - 1 or draw.random() < 0.5]
    homes = {
        name: {
            "buy": draw.choice([12.0, 25, 40], slots),
            "sell": draw.choice([-3.0, 5, 11], slots),
            "shared_charge": draw.choice([0.0, 4], slots),
        }
        for name in names
    }
    homes[pairs[0][0]]["blocked"] = frozenset({pairs[0][1]})
    contracts = {
        pair: (draw.normal(0, 1, slots).round(3) * (draw.random(slots) < 0.7), draw.uniform(0, 35, slots))
        for pair in pairs[1:]
    }
    metered = {name: draw.normal(0, 3, slots).round(3) * (draw.random(slots) < 0.9) for name in names}
    street = Street(pairs, homes, terms, seed, **faults)
    street.market(contracts)
    return street, contracts, metered
