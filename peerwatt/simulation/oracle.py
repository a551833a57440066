"""The paper's sensory oracle for Algorithm 2: it sees every proposal, and activates the most imbalanced pairs."""

import numpy as np

from peerwatt.agent.protocol.prices import row_norms
from peerwatt.agent.protocol.selection import Choice, most_urgent
from peerwatt.arrays import Ints, Mask
from peerwatt.simulation.topology import Topology


class Oracle:
    def __init__(self, topology: Topology, slots: int, staleness_cap: int | None) -> None:
        self._topology, self._cap = topology, staleness_cap
        self._export_kw = np.zeros((len(topology.pair), slots))
        self._available = np.zeros(len(topology.pair), bool)
        self._balanced = np.zeros(len(topology.number), bool)
        self._proposed_in = np.zeros(len(topology.number))  # inf for a home that is not negotiating
        self._active_in = np.zeros(len(topology.ends), np.int64)
        self._decided_round = 0
        self._active: Mask = np.zeros(len(topology.ends), bool)

    def __call__(self, choice: Choice) -> Ints | None:
        home = self._topology.number[choice.home]
        links = self._topology.links_of(home)
        if choice.round > self._decided_round:
            self._export_kw[links], self._available[links] = choice.export_kw, choice.available
            self._proposed_in[home], self._balanced[home] = choice.round, choice.balanced
            if self._proposed_in.min() < choice.round:
                return None
            self._decide(choice.round, choice.links)
        return np.flatnonzero(self._active[self._topology.pair[links]])

    def leave(self, home: int) -> None:
        self._proposed_in[home], self._balanced[home] = np.inf, True
        self._available[self._topology.links_of(home)] = False

    def _decide(self, number: int, count: int) -> None:
        one, other = self._topology.ends.T
        pairs = np.flatnonzero(self._available[one] & self._available[other])
        imbalance = row_norms(self._export_kw[one] + self._export_kw[other])[pairs]
        cap = 1 if self._balanced.all() else self._cap
        chosen = pairs[most_urgent(imbalance, number - self._active_in[pairs], count, cap)]
        self._active_in[chosen] = self._decided_round = number
        self._active = self._active_in == number
