"""The virtual clock: wakes each home when a message reaches it or its time is due."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from peerwatt.agent.protocol.checks import check_rules
from peerwatt.agent.protocol.negotiation import RoundObserver
from peerwatt.agent.protocol.output import Output
from peerwatt.agent.protocol.roster import Roster, Rules, Timing
from peerwatt.agent.protocol.selection import SelectionRule
from peerwatt.agent.service.actions import News
from peerwatt.agent.service.inputs import Inputs, Request
from peerwatt.agent.service.market import Toolkit
from peerwatt.agent.solvers.interface import SolverName
from peerwatt.agent.solvers.planner import SolverFactory
from peerwatt.community.community import Community
from peerwatt.simulation.bootstrap import VirtualBootstrap
from peerwatt.simulation.faults import Faults
from peerwatt.simulation.host import Host, World
from peerwatt.simulation.network import Network
from peerwatt.simulation.oracle import Oracle
from peerwatt.simulation.topology import Topology


class Engine:
    """One service per home, through every market of the bootstrap's calendar. `now` counts seconds from `start`."""

    def __init__(
        self,
        bootstrap: VirtualBootstrap,
        read: Callable[[Request], Inputs],
        faults: Faults,
        toolkit: Toolkit,
        *,
        start: float = 0.0,
        on_output: Callable[[Host, Roster, Output, float], None] | None = None,
        on_news: Callable[[Host, News], None] | None = None,
    ) -> None:
        faults.check(bootstrap.rosters)
        rules, rosters = bootstrap.rules, list(bootstrap.rosters.values())
        topology = Topology(rosters)
        self._oracle = None
        if rules.needs_oracle and bootstrap.calendar is None:
            self._oracle = Oracle(topology, rosters[0].terms.slots, rules.staleness_cap)
            toolkit = replace(toolkit, selection=self._oracle)
        self._network = Network(topology, faults, np.random.default_rng(rules.seed))
        world = World(bootstrap, self._network, faults, toolkit, start, read, on_output, on_news)
        self.hosts = [Host(home, number, world) for number, home in enumerate(bootstrap.rosters)]
        self.start, self.now = start, 0.0
        self._tick, self._tick_s = -1, faults.tick_s
        self._ticks: list[int] = []
        self._due: defaultdict[int, set[int]] = defaultdict(set)
        self._wakes = [-1] * len(self.hosts)
        self._schedule_all()

    def run_until(self, time: float) -> None:
        """Does all that is due before this Unix time. Between calls, hosts and the bootstrap may be acted on."""
        self._schedule_all()
        last = math.ceil((time - self.start) / self._tick_s) - 1
        while self._ticks and self._ticks[0] <= last:
            self._step()
        self._tick, self.now = max(self._tick, last), max(self.now, time - self.start)

    def _step(self) -> None:
        self._tick = tick = heapq.heappop(self._ticks)
        self.now = now = tick * self._tick_s
        due = {number for number in self._due.pop(tick) if self._wakes[number] == tick}
        for number, letters in self._network.arriving_letters(tick).items():
            self.hosts[number].hear(letters, now)
            due.add(number)
        for number, market, offers in self._network.arriving_offers(tick):
            self.hosts[number].hear_offers(market, offers, now)
            due.discard(number)
            self._act(self.hosts[number])
        for number in sorted(due):
            self._act(self.hosts[number])
        for arrival in self._network.route(tick):
            self._expect(arrival)

    def _act(self, host: Host) -> None:
        host.act(self.now)
        self._schedule(host)

    def _schedule_all(self) -> None:
        for host in self.hosts:
            self._schedule(host)

    def _schedule(self, host: Host) -> None:
        if self._oracle and not host.is_negotiating:
            self._oracle.leave(host.number)
        if (wake_at := host.wake_at) < math.inf:
            self._wakes[host.number] = tick = max(self._tick + 1, math.ceil(max(wake_at, 0.0) / self._tick_s))
            self._expect(tick).add(host.number)

    def _expect(self, tick: int) -> set[int]:
        if tick not in self._due:
            heapq.heappush(self._ticks, tick)
        return self._due[tick]


class Simulation(Engine):
    """A community's one market."""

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
        timing = timing or faults.default_timing()
        super().__init__(
            VirtualBootstrap(community.terms, rules, timing, community.homes, community.pairs),
            lambda request: community.homes[request.home],
            faults,
            Toolkit(solver, selection=selection, observe=observe),
            on_output=on_output,
        )
        # Time enough after the last cut has healed for every open question to be asked many times.
        heals = [cut.until_s for cut in faults.partitions if cut.until_s < math.inf]
        self._healed_at, self._patience_s = max(heals, default=0.0), timing.patience_s

    def run(self, after_tick: Callable[[], bool | None] = lambda: None) -> None:
        """Ends early once `after_tick` returns True."""
        while self._ticks and not self._is_over():
            self._step()
            if after_tick():
                return

    def _is_over(self) -> bool:
        """A home asks a dead peer for ever, so the run also ends once nothing can change any more."""
        latest = self._healed_at
        for host in self.hosts:
            if host.service or host.wake_at < math.inf:
                latest = max(latest, host.settled_at)
                if latest + self._patience_s > self.now:
                    return False
        return True
