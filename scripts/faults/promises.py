"""Runs one scenario and lists every promise that it broke."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from peerwatt.agent.model.home import PowerLimits
from peerwatt.agent.model.plan import Contract
from peerwatt.agent.protocol.bargaining import Bargaining
from peerwatt.agent.protocol.messages import Pledge
from peerwatt.agent.protocol.negotiation import RoundObserver
from peerwatt.agent.protocol.outcome import Outcome
from peerwatt.agent.protocol.output import Output
from peerwatt.agent.protocol.records import Answered, Closed, Pledged, Record
from peerwatt.agent.protocol.roster import Roster
from peerwatt.community.audit import account, schedule_faults
from peerwatt.community.community import Community
from peerwatt.community.optimum import Method, central_optimum
from peerwatt.simulation.engine import Simulation
from peerwatt.simulation.host import Host
from scripts.faults.scenario import Scenario

MIN_SHARE, MIN_SHARE_WITHOUT_ALPHA = 0.999, 0.997
METHODS: tuple[Method, ...] = ("duality", "central")
MONEY_NOISE = 1e-4
LONGEST_RUN_S = 50_000


class Trial:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.broken: list[str] = []
        self.seen: Counter[str] = Counter()  # what the run exercised
        self._knew_at: dict[str, float] = {}  # when each home first knew that all were in balance
        self._crashed_at: dict[str, float] = {}
        self._closed_at: dict[str, float] = {}
        self._simulation = Simulation(
            scenario.community,
            scenario.rules,
            scenario.faults,
            timing=scenario.timing,
            observe=self._observer,
            on_output=self._watch,
        )
        self._hosts = {host.home: host for host in self._simulation.hosts}
        self._simulation.run(after_tick=lambda: self._simulation.now > LONGEST_RUN_S)
        self.outcomes = {name: host.trader.outcome() for name, host in self._hosts.items() if host.trader}
        self.seen.update(problem.kind for outcome in self.outcomes.values() for problem in outcome.problems)
        self.seen["resolved late"] = sum(
            host.trader.outcome_version > 1 for host in self._hosts.values() if host.trader
        )
        self.broken += [*self._one_contract(), *self._resolved(), *self._feasible(), *self._optimal()]

    def _observer(self, roster: Roster) -> RoundObserver:
        def observe(bargaining: Bargaining, output: Output) -> None:
            if bargaining.counter.all_quiet:
                self._knew_at.setdefault(roster.home, self._simulation.now)

        return observe

    def _watch(self, host: Host, roster: Roster, output: Output, now: float) -> None:
        if host.trader is None:
            self._crashed_at[host.home] = now
        if any(isinstance(record, Closed) for record in output.records):
            self._closed_at[host.home] = now
        self.broken += unstored_pledges(host, roster, output)

    def _one_contract(self) -> Iterator[str]:
        """Promises 1 and 2, on the disks of the dead too."""
        for name, host in self._hosts.items():
            versions = Counter(record.peer for record in _disk(host) if isinstance(record, Pledged))
            yield from (f"2: {name} pledged {count} times to {peer}" for peer, count in versions.items() if count > 1)
            agreed = [record.peer for record in _disk(host) if isinstance(record, Answered) and record.agreed]
            stored = {peer: _pledges(host)[peer] for peer in agreed if not _pledges(host)[peer].is_empty}
            if name in self.outcomes and stored.keys() != self.outcomes[name].contracts.keys():
                yield f"2: {name} reports other contracts than it stored"
            for peer, contract in stored.items():
                theirs = _pledges(self._hosts[peer]).get(name)
                if theirs is None or not contract.mirrors(theirs):
                    yield f"1: {name} holds a contract that {peer} never confirmed"

    def _resolved(self) -> Iterator[str]:
        """Promise 2: between living homes with a working link, nothing stays open or one-sided."""
        for name, outcome in self.outcomes.items():
            for peer in self._side_of(name) & self.outcomes.keys():
                if peer in outcome.unconfirmed:
                    yield f"2: {name} still lists {peer} as unconfirmed"
                if peer in outcome.contracts and name not in self.outcomes[peer].contracts:
                    yield f"1: {name} holds a contract that {peer} lacks"

    def _feasible(self) -> Iterator[str]:
        """Promise 3."""
        faults, terms = self.scenario.faults, self.scenario.community.terms
        crashed = {crash.home for crash in faults.crashes}
        for name, outcome in self.outcomes.items():
            settled_at, slack_s = self._hosts[name].settled_at, 1.0
            due_at = math.inf if name in crashed else self._closed_at.get(name, 0) + self.scenario.timing.window_s
            if settled_at == math.inf or settled_at > due_at + slack_s:
                yield f"3: {name} had no plan at the end of its window"
            let_down = [problem for problem in outcome.problems if problem.kind in ("disagreed", "unconfirmed")]
            home = replace(outcome.home, grid=PowerLimits()) if let_down else outcome.home
            yield from (
                f"3: {fault}" for fault in schedule_faults(home, terms, outcome.plan.schedule, outcome.contracts)
            )
            saving = outcome.alone.cost - account(home, terms, outcome.plan.schedule, outcome.contracts).cost
            if saving + sum(problem.cost for problem in let_down) < -MONEY_NOISE:
                yield f"3: {name} lost {-saving:.4g}, which no peer's failure accounts for"
            if not outcome.contracts and abs(saving) > MONEY_NOISE:
                yield f"3: {name} has no contract, yet not its plan alone"
            if self.scenario.kind == "settlement crash" and len(crashed) == 1 and name not in crashed:
                blamed = {problem.peer for problem in let_down} - crashed
                yield from (f"3: {name} was let down by {peer}, which did not fail" for peer in blamed)
            if outcome.problems and self.scenario.kind in ("noise", "early gate"):
                yield f"3: {name} blames {outcome.problems[0].peer}, but no peer failed"

    def _optimal(self) -> Iterator[str]:
        """Promise 4. It covers failures that began before the homes knew that the negotiation was over."""
        if self.scenario.kind not in ("noise", "absence", "split", "restart"):
            return
        if self._struck_while_closing():
            self.seen["struck while closing"] += 1
            return
        share = MIN_SHARE if self.scenario.community.terms.alpha else MIN_SHARE_WITHOUT_ALPHA
        for side in {frozenset(self._side_of(name) & self.outcomes.keys()) for name in self.outcomes}:
            gain = sum(self.outcomes[name].saving for name in side)
            outcomes = {name: self.outcomes[name] for name in side}
            self.seen["optimum checked"] += 1
            # The quick bound can only overstate what was possible, so the central solve has the last word.
            bounds = (_possible_gain(self.scenario.community, outcomes, method) for method in METHODS)
            if all(gain < share * possible - MONEY_NOISE for possible in bounds):
                yield f"4: {sorted(side)} gained {gain:.6g}, under {share:.1%} of what they could"

    def _struck_while_closing(self) -> bool:
        faults = self.scenario.faults
        struck_at = {crash.home: self._crashed_at.get(crash.home, -math.inf) for crash in faults.crashes}
        struck_at |= {name: cut.from_s for cut in faults.partitions for name in self._hosts}
        return any(self._knew_at.get(name, math.inf) <= moment for name, moment in struck_at.items())

    def _side_of(self, name: str) -> set[str]:
        side = set(self._hosts)
        for cut in self.scenario.faults.partitions:
            if cut.until_s == math.inf:
                side = {other for other in side if (other in cut.homes) == (name in cut.homes)}
        return side


def unstored_pledges(host: Host, roster: Roster, output: Output) -> Iterator[str]:
    """Promise 2: no pledge leaves unless that very version is on the disk."""
    for place, message in output.messages:
        if isinstance(message, Pledge):
            peer, sent = roster.peers[place].id, Contract(-message.export_kw, message.price)
            records = host.ledger.records(roster.market_id)
            if not any(isinstance(it, Pledged) and it.peer == peer and it.contract.mirrors(sent) for it in records):
                yield f"2: {host.home} sent {peer} a pledge that it had not stored"


def _disk(host: Host) -> list[Record]:
    return [record for entry in host.ledger.markets() for record in host.ledger.records(entry.market_id)]


def _pledges(host: Host) -> dict[str, Contract]:
    return {record.peer: record.contract for record in _disk(host) if isinstance(record, Pledged)}


def _possible_gain(community: Community, outcomes: dict[str, Outcome], method: Method) -> float:
    """A home that came too late for a peer does not count as remaining for that peer."""
    missed = {
        frozenset((name, problem.peer))
        for name, outcome in outcomes.items()
        for problem in outcome.problems
        if problem.kind == "absent"
    }
    pairs = [pair for pair in community.pairs if frozenset(pair) not in missed]
    optimum = central_optimum(replace(community, pairs=pairs), outcomes, method=method, gap=1e-5)
    return optimum.cost_alone - optimum.lower_bound
