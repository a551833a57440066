"""One run of the study, on a clean lock-step network, up to a gap."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from unittest.mock import patch

from peerwatt.agent.model.home import Home
from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.protocol import balancing
from peerwatt.agent.protocol.roster import Rules
from peerwatt.agent.solvers.interface import LocalSolver
from peerwatt.agent.solvers.planner import solver_factory
from peerwatt.arrays import Floats
from peerwatt.community.community import Community
from peerwatt.simulation.engine import Simulation
from peerwatt.simulation.faults import Faults
from peerwatt.simulation.indexes import Recorder, Round, Target
from scripts.study.lockstep import LockStep
from scripts.study.plan import Run

ENDLESS_S = 1e9
MEASURED_SHARE = 0.02  # of the rounds so far, between two measurements
NEAR = 1.3  # times a gap; from there on every round is measured


@dataclass(frozen=True)
class Stop:
    """A run ends at its gap or after `rounds`, whichever comes first."""

    rounds: int
    edge_gap: float
    node_gap: float

    def gap(self, run: Run) -> float:
        return self.edge_gap if run.method == "edge" else self.node_gap

    def ends(self, run: Run, curve: Sequence[Round]) -> bool:
        return bool(curve) and (curve[-1].round >= self.rounds or rounds_to(self.gap(run), curve) is not None)


def rounds_to(gap: float, curve: Sequence[Round]) -> int | None:
    return next((row.round for row in curve if row.optimality_gap is not None and row.optimality_gap <= gap), None)


@dataclass(frozen=True)
class Repriced:
    """A solver that takes every price to be higher by `rise`.

    Both price rules depend only on differences of prices, so this is exactly a start from a higher price.
    """

    solver: LocalSolver
    rise: float

    def solve(self, linear: Floats, penalty: Floats, lower_kw: Floats, upper_kw: Floats) -> Floats:
        return self.solver.solve(linear - self.rise, penalty, lower_kw, upper_kw)

    def schedule(self) -> Schedule:
        return self.solver.schedule()


def rules_of(run: Run, step: float, seed: int) -> Rules:
    return Rules(run.method, run.select, run.links, step=step, staleness_cap=None if run.capped else 0, seed=seed)


def iterate(
    community: Community,
    targets: Mapping[str, Target],
    run: Run,
    rules: Rules,
    stop: Stop,
    on_round: Callable[[Round], None] | None = None,
) -> list[Round]:
    """One of the paper's methods, in arrays. Late in a long run, most rounds go unmeasured."""
    market = LockStep(community, rules, community.terms.opening_price * (run.start == "opening"))
    curve: list[Round] = []
    gap = 0.0
    while not stop.ends(run, curve):
        is_near = any(mark < gap <= NEAR * mark for mark in (stop.edge_gap, stop.node_gap))
        stride = 1 if is_near else max(1, int(MEASURED_SHARE * market.round))
        for _ in range(min(stride, stop.rounds - market.round)):
            market.step()
        curve.append(market.measure(targets))
        gap = curve[-1].optimality_gap or 0.0
        if on_round:
            on_round(curve[-1])
    return curve


def negotiate(
    community: Community,
    targets: Mapping[str, Target],
    run: Run,
    rules: Rules,
    stop: Stop,
    on_round: Callable[[Round], None] | None = None,
) -> list[Round]:
    """Any method, by whole agents in the simulator."""
    rise = community.terms.opening_price * ((run.start == "opening") - (run.method == "admm"))

    def make_solver(home: Home, terms: Terms, peer_ids: Sequence[str]) -> LocalSolver:
        solver = solver_factory(home, "auto")(home, terms, peer_ids)
        return Repriced(solver, rise) if rise else solver

    recorder, faults = Recorder(on_round), Faults()
    recorder.targets = targets
    simulation = Simulation(
        community,
        replace(rules, max_rounds=stop.rounds + 1, tolerance=0),
        faults,
        # The paper's literal rule starves some links, and their peers must not be taken for dead.
        timing=replace(faults.default_timing(), retry_s=ENDLESS_S / 100, patience_s=ENDLESS_S, window_s=ENDLESS_S),
        solver=make_solver,
        observe=recorder.observer,
    )

    def is_over() -> bool:
        recorder.collect(simulation.hosts, simulation.now)
        return stop.ends(run, recorder.rounds)

    with patch.object(balancing, "REVIEW_OFFERS", stop.rounds + 1) if run.fixed_penalty else nullcontext():
        simulation.run(after_tick=is_over)
    return recorder.rounds
