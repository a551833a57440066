"""The paper's three indexes per round, with the imbalance, traffic and virtual time."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.protocol.bargaining import Bargaining
from peerwatt.agent.protocol.negotiation import RoundObserver
from peerwatt.agent.protocol.output import Output
from peerwatt.agent.protocol.roster import Roster
from peerwatt.arrays import Floats
from peerwatt.community.community import Community
from peerwatt.community.optimum import Optimum, central_optimum
from peerwatt.simulation.host import Host


class Round(NamedTuple):
    """A row of convergence.csv. Indexes are means over the homes; traffic and time count from the start."""

    round: int
    imbalance_kw: float
    trade_change_kw: float
    price_change: float
    optimality_gap: float | None
    messages: int
    bytes: int
    seconds: float


class _Sample(NamedTuple):
    imbalance_kw: float
    trade_change_kw: float
    price_change: float
    gap: float
    messages: int
    bytes: int


class Target(NamedTuple):
    """One home's part of the optimum."""

    decisions: Floats
    export_kw: Floats  # peers × slots, in roster order


def decisions(schedule: Schedule) -> Floats:
    """The paper's x: load, storage and the exchange with the grid."""
    battery = schedule.charge_kw, schedule.discharge_kw, schedule.soc_kwh
    car = schedule.ev_charge_kw, schedule.ev_discharge_kw, schedule.ev_soc_kwh
    return np.concatenate([schedule.load_kw, *battery, *car, schedule.grid_kw])


def optimum_targets(community: Community, optimum: Optimum | None = None) -> dict[str, Target]:
    optimum = optimum or central_optimum(community)
    traded = dict(zip(optimum.pairs, optimum.trades_kw, strict=True))
    exports: dict[str, dict[str, Floats]] = {home: {} for home in community.homes}
    for a, b in community.pairs:
        exports[a][b] = traded.get((a, b), np.zeros(community.terms.slots))
        exports[b][a] = -exports[a][b]
    return {
        home: Target(decisions(optimum.schedules[home]), np.array([by_peer[peer] for peer in sorted(by_peer)]))
        for home, by_peer in exports.items()
    }


class Recorder:
    """A home that has stopped changes nothing more, and keeps its last imbalance and gap."""

    def __init__(self, on_round: Callable[[Round], None] | None = None) -> None:
        self.rounds: list[Round] = []
        self.targets: Mapping[str, Target] | None = None  # set these before the run to record the gap
        self._on_round = on_round
        self._hosts: dict[str, Host] = {}
        self._series: dict[str, list[_Sample]] = {}

    def observer(self, roster: Roster) -> RoundObserver:
        series = self._series.setdefault(roster.home, [])
        target = self.targets[roster.home] if self.targets else None

        def observe(bargaining: Bargaining, output: Output) -> None:
            host, gap = self._hosts[roster.home], _gap(bargaining, target) if target else 0.0
            series.append(_Sample(*bargaining.residues()[1:], gap, host.offers_sent, host.bytes_sent))

        return observe

    def collect(self, hosts: Sequence[Host], now: float) -> None:
        """Call after every tick. Adds a row for each round that all negotiating homes have now finished."""
        self._hosts = self._hosts or {host.home: host for host in hosts}
        while self._is_finished(done := len(self.rounds)):
            samples = [
                series[done] if done < len(series) else series[-1]._replace(trade_change_kw=0.0, price_change=0.0)
                for series in self._series.values()
                if series
            ]
            *sums, messages, size = np.sum(samples, axis=0).tolist()
            imbalance, trade_change, price_change, gap = (total / len(hosts) for total in sums)
            gap = gap if self.targets else None
            self.rounds.append(
                Round(done + 1, imbalance, trade_change, price_change, gap, int(messages), int(size), now)
            )
            if self._on_round:
                self._on_round(self.rounds[-1])

    def _is_finished(self, index: int) -> bool:
        lagging = (
            len(self._series.get(home, ())) <= index and host.is_negotiating for home, host in self._hosts.items()
        )
        return not any(lagging) and any(len(series) > index for series in self._series.values())


def _gap(bargaining: Bargaining, target: Target) -> float:
    parts = decisions(bargaining.solver.schedule()) - target.decisions, bargaining.sent_kw - target.export_kw
    return float(sum(np.vdot(part, part) ** 0.5 for part in parts))
