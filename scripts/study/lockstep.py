"""Algorithms 2 and 3 on a clean network, with all of the market's links in one set of arrays.

At full size they need thousands of rounds, and most of a simulated round goes on messages, deadlines and presence,
none of which matter here. The solver and the selection rules are the agents' own, and a test holds these iterates
to the simulator's.
"""

from collections.abc import Mapping

import numpy as np

from peerwatt.agent.protocol.prices import row_norms
from peerwatt.agent.protocol.roster import Rules, Timing
from peerwatt.agent.protocol.selection import Choice, most_urgent, selection_rule
from peerwatt.agent.solvers.planner import Planner
from peerwatt.agent.wire.peer import offer_size
from peerwatt.arrays import Floats, Ints
from peerwatt.bootstrap.graph import build_rosters
from peerwatt.community.community import Community
from peerwatt.simulation.faults import Faults
from peerwatt.simulation.indexes import Round, Target, decisions
from peerwatt.simulation.topology import Topology


class LockStep:
    """Arrays have a row for each direction of each pair, grouped by the home that sends."""

    def __init__(self, community: Community, rules: Rules, start_price: float) -> None:
        self._terms, self._rules, self._links = community.terms, rules, rules.links or len(community.pairs)
        self._rosters = list(build_rosters("", self._terms, rules, Timing(), community.homes, community.pairs).values())
        self._topology = topology = Topology(self._rosters)
        self._spans = [topology.links_of(home) for home in range(len(self._rosters))]
        self._opposite = topology.first_link[topology.receiver] + topology.sender_position
        self._peer_ids = [tuple(peer.id for peer in roster.peers) for roster in self._rosters]
        self._selections = [selection_rule(roster) for roster in self._rosters]
        self._solvers = [
            Planner(home, self._terms, peers).solver
            for home, peers in zip(community.homes.values(), self._peer_ids, strict=True)
        ]
        shape = len(topology.pair), self._terms.slots
        self._linear = np.full(shape, -float(start_price))
        self._trades_kw, self._sent_kw = np.zeros(shape), np.zeros(shape)
        self._sent_in = np.zeros(shape[0], np.int64)
        self._pushes, self._updated, self._changed_kw = self._sent_in[:0], self._sent_in[:0], self._sent_kw[:0]
        self.round = self._messages = 0

    def step(self) -> None:
        self.round += 1
        self._pushes = pushes = self._propose_and_select()
        offers_kw = self._trades_kw.take(pushes, axis=0)
        self._changed_kw = offers_kw - self._sent_kw.take(pushes, axis=0)
        self._sent_kw[pushes], self._sent_in[pushes] = offers_kw, self.round
        self._messages += len(pushes)
        ends = self._topology.ends
        one, other = ends[(self._sent_in[ends] == self.round).any(axis=1)].T
        imbalance_kw = self._sent_kw.take(one, axis=0) + self._sent_kw.take(other, axis=0)
        self._linear[one] = self._linear[other] = self._linear.take(one, axis=0) + self._rules.step * imbalance_kw
        self._updated = np.concatenate([one, other])

    def measure(self, targets: Mapping[str, Target]) -> Round:
        """The indexes of the round just made."""
        gap = 0.0
        for roster, solver, span in zip(self._rosters, self._solvers, self._spans, strict=True):
            target = targets[roster.home]
            errors = decisions(solver.schedule()) - target.decisions, self._sent_kw[span] - target.export_kw
            gap += sum(float(np.vdot(error, error)) ** 0.5 for error in errors) / len(self._rosters)
        imbalances = row_norms(self._sent_kw + self._sent_kw.take(self._opposite, axis=0))
        return Round(
            self.round,
            self._mean_norm(np.arange(len(imbalances)), imbalances),
            self._mean_norm(self._pushes, row_norms(self._changed_kw)),
            self._mean_norm(self._updated, self._rules.step * imbalances[self._updated]),
            gap,
            self._messages,
            self._messages * offer_size(self._terms.slots),
            self.round * Faults.latency_s,
        )

    def _propose_and_select(self) -> Ints:
        upper_kw = np.full((max(map(len, self._peer_ids)), self._terms.slots), float(self._terms.max_trade_kw))
        lower_kw, penalty = -upper_kw, np.zeros(len(upper_kw))
        by_oracle = (self._rules.method, self._rules.select) == ("edge", "smart")
        pushes = []
        for home, (solver, span) in enumerate(zip(self._solvers, self._spans, strict=True)):
            peers = len(self._peer_ids[home])
            self._trades_kw[span] = solver.solve(
                self._linear[span], penalty[:peers], lower_kw[:peers], upper_kw[:peers]
            )
            if not by_oracle:
                pushes.append(span.start + self._choose(home))
        return self._ask_oracle() if by_oracle else np.concatenate(pushes)

    def _choose(self, home: int) -> Ints:
        span, peers = self._spans[home], self._peer_ids[home]
        if self._links >= (len(self._topology.ends) if self._rules.method == "edge" else len(peers)):
            return np.arange(len(peers))
        trades_kw, urgency = self._trades_kw[span], np.zeros(len(peers))
        if self._rules.select == "smart":
            urgency = row_norms(trades_kw + self._sent_kw.take(self._opposite[span], axis=0))
        choice = Choice(
            self._rosters[home].home,
            peers,
            self.round,
            self._links,
            np.ones(len(peers), bool),
            urgency,
            self.round - self._sent_in[span],
            trades_kw,
            balanced=False,
        )
        return np.asarray(self._selections[home](choice), np.int64)

    def _ask_oracle(self) -> Ints:
        ends = self._topology.ends
        one, other = ends.T
        imbalances = row_norms(self._trades_kw.take(one, axis=0) + self._trades_kw.take(other, axis=0))
        active = most_urgent(imbalances, self.round - self._sent_in[one], self._links, self._rules.staleness_cap)
        return np.sort(ends[active], axis=None)

    def _mean_norm(self, links: Ints, norms: Floats) -> float:
        """The mean over the homes of each one's norm over these links."""
        return float(np.sqrt(np.bincount(self._topology.sender[links], norms**2, len(self._rosters))).mean())
