"""The virtual clock: wakes each home when a message reaches it or its time is due."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from peerwatt.agent.protocol.checks import check_rules
from peerwatt.agent.protocol.negotiation import RoundObserver
from peerwatt.agent.protocol.output import Output
from peerwatt.agent.protocol.records import Record
from peerwatt.agent.protocol.roster import Roster, Rules, Timing
from peerwatt.agent.protocol.selection import SelectionRule
from peerwatt.agent.protocol.trader import Trader
from peerwatt.agent.solvers.interface import SolverName
from peerwatt.agent.solvers.planner import Planner, SolverFactory
from peerwatt.bootstrap.graph import build_rosters
from peerwatt.community.community import Community
from peerwatt.simulation.faults import Faults
from peerwatt.simulation.host import Host
from peerwatt.simulation.network import Network
from peerwatt.simulation.oracle import Oracle
from peerwatt.simulation.topology import Topology


class Simulation:
    def __init__(
        self,
        community: Community,
        rules: Rules,
        faults: Faults,
        *,
        timing: Timing | None = None,
        solver: SolverName | SolverFactory = "auto",
        selection: SelectionRule | None = None,
        observe: Callable[[Roster], RoundObserver] | None = None,
        on_output: Callable[[Host, Roster, Output, float], None] | None = None,
    ) -> None:
        check_rules(rules, community.terms, oracle=True)
        faults.check(community.homes)
        terms, timing = community.terms, timing or faults.default_timing()
        rosters = build_rosters(terms.slot_stamps()[0], terms, rules, timing, community.homes, community.pairs)
        topology = Topology(list(rosters.values()))
        self._oracle = Oracle(topology, terms.slots, rules.staleness_cap) if rules.needs_oracle else None

        def boot(roster: Roster, now: float, records: Sequence[Record]) -> Trader:
            planner = Planner(community.homes[roster.home], terms, [peer.id for peer in roster.peers], solver)
            observer = observe(roster) if observe else None
            return Trader(roster, planner, now, records=records, selection=self._oracle or selection, observer=observer)

        self.hosts = [Host(home, partial(boot, roster), faults) for home, roster in rosters.items()]
        self.now = 0.0
        self._rosters, self._on_output = list(rosters.values()), on_output
        self._tick, self._tick_s = -1, faults.tick_s
        self._network = Network(topology, faults, np.random.default_rng(rules.seed))
        self._ticks: list[int] = []
        self._due: defaultdict[int, set[int]] = defaultdict(set)
        self._wakes = [-1] * len(self.hosts)
        # Time enough after the last cut has healed for every open question to be asked many times.
        heals = [cut.until_s for cut in faults.partitions if cut.until_s < math.inf]
        self._healed_at, self._patience_s = max(heals, default=0.0), timing.patience_s
        for number in range(len(self.hosts)):
            self._schedule(number)

    def run(self, after_tick: Callable[[], bool | None] = lambda: None) -> None:
        """Ends early once `after_tick` returns True."""
        while self._ticks and not self._is_over():
            self._step()
            if after_tick():
                return

    def _step(self) -> None:
        self._tick = tick = heapq.heappop(self._ticks)
        self.now = now = tick * self._tick_s
        due = {number for number in self._due.pop(tick) if self._wakes[number] == tick}
        for number, messages in self._network.arriving_messages(tick).items():
            if trader := self.hosts[number].trader:
                due.add(number)
                for peer, message in messages:
                    trader.receive(peer, message, now)
        for number, offers in self._network.arriving_offers(tick):
            if trader := self.hosts[number].trader:
                trader.receive_offers(offers, now)
                due.discard(number)
                self._act(number, now)
        for number in sorted(due):
            self._act(number, now)
        for arrival in self._network.route(tick):
            self._expect(arrival)

    def _act(self, number: int, now: float) -> None:
        if output := self.hosts[number].act(now):
            self._network.send(number, output.offers, output.messages)
            if self._on_output:
                self._on_output(self.hosts[number], self._rosters[number], output, now)
        self._schedule(number)

    def _schedule(self, number: int) -> None:
        host = self.hosts[number]
        if self._oracle and not host.is_negotiating:
            self._oracle.leave(number)
        if (wake_at := host.wake_at) < math.inf:
            self._wakes[number] = tick = max(self._tick + 1, math.ceil(wake_at / self._tick_s))
            self._expect(tick).add(number)

    def _expect(self, tick: int) -> set[int]:
        if tick not in self._due:
            heapq.heappush(self._ticks, tick)
        return self._due[tick]

    def _is_over(self) -> bool:
        """A home asks a dead peer for ever, so the run also ends once nothing can change any more."""
        latest = self._healed_at
        for host in self.hosts:
            if host.trader or host.wake_at < math.inf:
                latest = max(latest, host.settled_at)
                if latest + self._patience_s > self.now:
                    return False
        return True
