"""Selection rules: which peers get an offer this round, when not all of them can."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from peerwatt.agent.protocol.roster import Roster
from peerwatt.arrays import Floats, Ints, Mask

CAP_IN_CYCLES = 3


@dataclass(frozen=True, slots=True, eq=False)
class Choice:
    """What a home knows when it picks peers. Each array has one row per peer; treat them as read-only."""

    home: str
    peers: tuple[str, ...]
    round: int
    links: int  # how many it may pick
    available: Mask  # still negotiating with this home
    urgency: Floats  # the score that smart selection ranks by
    silent_rounds: Ints  # since this home's last offer to the peer; 1 if that was in the last round
    export_kw: Floats  # this round's proposals, peers × slots
    balanced: bool  # all of this home's pairs were in balance last round


# Returns positions in `peers`. Only an oracle returns None, which means "ask again later".
SelectionRule = Callable[[Choice], Sequence[int] | Ints | None]


def selection_rule(roster: Roster) -> SelectionRule:
    rules = roster.rules
    if rules.method == "edge":
        return PairSchedule(roster)
    if rules.select == "smart":
        return Smart(rules.staleness_cap)
    pairs = [peer.pair_index for peer in roster.peers]
    identity = list(roster.home.encode())
    return Cycle(len(pairs), np.random.default_rng([rules.seed, *identity]) if rules.select == "random" else None)


def most_urgent(urgency: Floats, silent_rounds: Ints, count: int, cap: int | None) -> Ints:
    """The top `count` by urgency, except that links silent for `cap` rounds go first, oldest first."""
    if cap is None:
        cap = CAP_IN_CYCLES * math.ceil(len(urgency) / count)
    if cap and (overdue := silent_rounds >= cap).any():
        return np.lexsort((-urgency, np.where(overdue, -silent_rounds, 0)))[:count]
    return np.argsort(-urgency, kind="stable")[:count]


@dataclass(frozen=True)
class Smart:
    cap: int | None

    def __call__(self, choice: Choice) -> Ints:
        # Once in balance, only the stop counter is news, and every peer needs it.
        cap = 1 if choice.balanced else self.cap
        if choice.available.all():
            return most_urgent(choice.urgency, choice.silent_rounds, choice.links, cap)
        peers = np.flatnonzero(choice.available)
        return peers[most_urgent(choice.urgency[peers], choice.silent_rounds[peers], choice.links, cap)]


class Cycle:
    """Visits every peer once per cycle: in roster order, or freshly shuffled for each cycle."""

    def __init__(self, peers: int, shuffler: np.random.Generator | None) -> None:
        self._peers, self._shuffler = peers, shuffler
        self._queue: Ints = np.zeros(0, np.int64)

    def __call__(self, choice: Choice) -> Ints:
        queue = self._queue[choice.available[self._queue]]
        chosen, self._queue = queue[: choice.links], queue[choice.links :]
        if lacking := choice.links - len(chosen):
            cycle = self._shuffler.permutation(self._peers) if self._shuffler else np.arange(self._peers)
            eligible = choice.available.copy()
            eligible[chosen] = False
            places = np.flatnonzero(eligible[cycle])[:lacking]
            chosen, self._queue = np.concatenate([chosen, cycle[places]]), np.delete(cycle, places)
        return chosen


class PairSchedule:
    """For `edge`: both ends work out from public numbers alone whether their pair is active."""

    def __init__(self, roster: Roster) -> None:
        self._pairs = np.array([peer.pair_index for peer in roster.peers], np.int64)
        self._count = roster.pair_count
        self._seed = roster.rules.seed if roster.rules.select == "random" else None

    def __call__(self, choice: Choice) -> Ints:
        cycle, first = divmod((choice.round - 1) * choice.links, self._count)
        end = first + choice.links
        turn = self._turns(cycle)
        active = (turn >= first) & (turn < end)
        if end > self._count:
            active |= self._turns(cycle + 1) < end - self._count
        return np.flatnonzero(active)

    def _turns(self, cycle: int) -> Ints:
        return self._pairs if self._seed is None else shuffled_turns(self._seed, cycle, self._count)[self._pairs]


@lru_cache(maxsize=8)
def shuffled_turns(seed: int, cycle: int, pair_count: int) -> Ints:
    """Each pair's place in one cycle. SplitMix64 orders them, so that any language and version agrees."""
    keys = np.arange(pair_count, dtype=np.uint64) + np.uint64((seed + cycle * pair_count + 1) % 2**64)
    keys *= np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.argsort(np.argsort(keys ^ (keys >> np.uint64(31))))
