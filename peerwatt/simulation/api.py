"""Simulating a community from Python."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from peerwatt.agent.protocol.outcome import Outcome
from peerwatt.agent.protocol.roster import Rules, Timing
from peerwatt.agent.protocol.selection import Choice, SelectionRule
from peerwatt.agent.solvers.interface import SolverName
from peerwatt.agent.solvers.planner import SolverFactory
from peerwatt.agent.storage.files import replace_file
from peerwatt.agent.storage.results import csv_text, describe, write_home_results
from peerwatt.arrays import Ints
from peerwatt.community.community import Community
from peerwatt.community.out import claimed
from peerwatt.community.summary import summarise, write_summary
from peerwatt.errors import InputError
from peerwatt.simulation.engine import Simulation
from peerwatt.simulation.faults import Faults
from peerwatt.simulation.indexes import Recorder, Round, optimum_targets


@dataclass(frozen=True, eq=False)
class Results:
    summary: dict[str, Any]  # as in summary.json
    homes: dict[str, Outcome]  # those alive at the end
    convergence: list[Round]
    _bytes_sent: dict[str, int]

    def write(self, out: str | Path) -> None:
        """Replaces an earlier run's results, and leaves other files alone."""
        with claimed(Path(out)):
            self._write(Path(out))

    def _write(self, out: Path) -> None:
        for home, outcome in self.homes.items():
            write_home_results(out / "homes" / home, outcome, {"bytes": self._bytes_sent[home]})
        if self.convergence:
            columns = [name for name in Round._fields if getattr(self.convergence[0], name) is not None]
            rows = ([getattr(row, name) for name in columns] for row in self.convergence)
            replace_file(out / "convergence.csv", csv_text(columns, rows), durable=False)
        write_summary(out, self.summary)


def simulate(
    community: Community,
    rules: Rules | None = None,
    faults: Faults | None = None,
    *,
    timing: Timing | None = None,
    solver: SolverName | SolverFactory = "auto",
    select: SelectionRule | None = None,
    record_gap: bool = False,
    on_round: Callable[[Round], None] | None = None,
) -> Results:
    """Clears a market on a virtual network. The same arguments give the same schedules and contracts."""
    began = time.perf_counter()
    rules = rules or Rules()
    if select and (rules.links is None or rules.method not in ("admm", "node")):
        raise InputError("a selection rule of your own needs Rules(links=...) and the method 'admm' or 'node'.")
    recorder = Recorder(on_round)
    selection = _checked(select) if select else None
    simulation = Simulation(
        community,
        rules,
        faults or Faults(),
        timing=timing,
        solver=solver,
        selection=selection,
        observe=recorder.observer,
    )
    if record_gap:
        recorder.targets = optimum_targets(community)
    simulation.run(after_tick=lambda: recorder.collect(simulation.hosts, simulation.now))

    living = [(host, market) for host in simulation.hosts if host.service and (market := host.service.latest)]
    homes = {
        host.home: replace(market.outcome or market.trader.outcome(), offers_sent=host.offers_sent)
        for host, market in living
    }
    bytes_sent = {host.home: host.bytes_sent for host, _ in living}
    results = [describe(outcome, {"bytes": bytes_sent[home]}) for home, outcome in homes.items()]
    summary = summarise(results, time.perf_counter() - began)
    summary["virtual_seconds"] = max((host.settled_at for host, _ in living), default=0.0)
    return Results(summary, homes, recorder.rounds, bytes_sent)


def _checked(select: SelectionRule) -> SelectionRule:
    def choose(choice: Choice) -> Ints:
        chosen = select(choice)
        peers = np.asarray(chosen)
        positions = peers.ndim == 1 and (peers.dtype.kind in "iu" or not len(peers))
        if not positions or len(set(peers) & set(range(len(choice.peers)))) != len(peers) or len(peers) > choice.links:
            raise InputError(
                f"the selection rule gave {chosen!r} for {choice.home} in round {choice.round}. It must give at most"
                f" {choice.links} different positions in choice.peers, from 0 to {len(choice.peers) - 1}."
            )
        return peers.astype(np.int64)

    return choose
