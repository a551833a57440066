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


class Target(NamedTuple):
    """One home's part of the optimum."""

    decisions: Floats
    export_kw: Floats  # peers × slots, in roster order


def decisions(schedule: Schedule) -> Floats:
    """The paper's x: load, storage and the exchange with the grid."""
    battery = schedule.charge_kw, schedule.discharge_kw, schedule.soc_kwh
    car = schedule.ev_charge_kw, schedule.ev_discharge_kw, schedule.ev_soc_kwh
    return np.concatenate([schedule.load_kw, *battery, *car, schedule.grid_kw])


def optimum_targets(community: Community) -> dict[str, Target]:
    from peerwatt.community.optimum import central_optimum  # may load cvxpy, which most runs do without

    optimum = central_optimum(community)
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
        self._series: dict[str, list[tuple[float, float, float, float]]] = {}

    def observer(self, roster: Roster) -> RoundObserver:
        series = self._series.setdefault(roster.home, [])
        target = self.targets[roster.home] if self.targets else None

        def observe(bargaining: Bargaining, output: Output) -> None:
            _, imbalance, trade_change, price_change = bargaining.residues()
            series.append((imbalance, trade_change, price_change, _gap(bargaining, target) if target else 0.0))

        return observe

    def collect(self, hosts: Sequence[Host], now: float) -> None:
        """Adds a row for each round that all negotiating homes have now finished."""
        while True:
            done = len(self.rounds)
            if any(len(self._series.get(host.home, ())) <= done for host in hosts if host.is_negotiating):
                return
            if all(len(series) <= done for series in self._series.values()):
                return
            rows = [
                series[done] if done < len(series) else (series[-1][0], 0.0, 0.0, series[-1][3])
                for series in self._series.values()
                if series
            ]
            imbalance, trade_change, price_change, gap = (np.sum(rows, axis=0) / len(hosts)).tolist()
            traffic = sum(host.offers_sent for host in hosts), sum(host.bytes_sent for host in hosts)
            gap = gap if self.targets else None
            self.rounds.append(Round(done + 1, imbalance, trade_change, price_change, gap, *traffic, now))
            if self._on_round:
                self._on_round(self.rounds[-1])


def _gap(bargaining: Bargaining, target: Target) -> float:
    parts = decisions(bargaining.solver.schedule()) - target.decisions, bargaining.links.sent_kw - target.export_kw
    return float(sum(np.vdot(part, part) ** 0.5 for part in parts))
