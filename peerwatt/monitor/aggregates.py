"""Sums of reports, and the rule for what may be published.

Reports wait in a batch, one per market and round. A batch joins the published figures only when it holds
`min_reports`, so the difference between any two published states is itself a mean over that many.
"""

import threading
from dataclasses import dataclass, field
from typing import NamedTuple

from peerwatt.agent.reporter import Report

MIN_REPORTS = 5
MAX_MARKETS = 16
MAX_ROUNDS = 4096
GATHER_S = 1.0  # a batch waits this long, so that the last few homes of a round are not left over
RECENT_ROUNDS = 10


class Row(NamedTuple):
    """One round as published: means over its reports."""

    round: int
    homes: int
    imbalance_kw: float
    trade_change_kw: float
    price_change: float


@dataclass(frozen=True)
class Published:
    market_id: str
    rows: list[Row]  # by round, and never empty
    updated_at: float

    @property
    def homes(self) -> int:
        """The newest rounds may still be filling."""
        return max(row.homes for row in self.rows[-RECENT_ROUNDS:])


@dataclass(slots=True)
class _Sums:
    opened_at: float
    count: int = 0
    totals: tuple[float, ...] = (0.0, 0.0, 0.0)

    def add(self, count: int, values: tuple[float, ...]) -> None:
        self.count += count
        self.totals = tuple(total + value for total, value in zip(self.totals, values, strict=True))

    def row(self, round: int) -> Row:
        """Two digits, so that comparing one round with the next says little about a home that left."""
        return Row(round, self.count, *(float(f"{total / self.count:.1e}") for total in self.totals))


@dataclass
class _Market:
    batches: dict[int, _Sums] = field(default_factory=dict)
    released: dict[int, _Sums] = field(default_factory=dict)
    published: Published | None = None


class Aggregates:
    """One thread adds and releases; any may read."""

    def __init__(self, min_reports: int = MIN_REPORTS) -> None:
        self.min_reports = min_reports
        self._markets: dict[str, _Market] = {}  # the one heard from last comes last
        self._lock = threading.Lock()

    def add(self, report: Report, now: float) -> None:
        with self._lock:
            market = self._markets.pop(report.market_id, None) or _Market()
            if len(self._markets) >= MAX_MARKETS:
                # Stray ids displace each other before they displace a market that people watch.
                del self._markets[min(self._markets, key=lambda name: bool(self._markets[name].released))]
            self._markets[report.market_id] = market
        _sums_of(market.batches, report.round, now).add(1, report[2:])

    def release(self, now: float) -> None:
        for market_id, market in self._markets.items():
            ripe = [
                round
                for round, batch in market.batches.items()
                if batch.count >= self.min_reports and now - batch.opened_at >= GATHER_S
            ]
            for round in ripe:
                batch = market.batches.pop(round)
                _sums_of(market.released, round, now).add(batch.count, batch.totals)
            if ripe:
                rows = [sums.row(round) for round, sums in sorted(market.released.items())]
                market.published = Published(market_id, rows, now)

    def published(self) -> list[Published]:
        """The market that changed last comes first."""
        with self._lock:
            shown = [market.published for market in self._markets.values() if market.published]
        return sorted(shown, key=lambda market: -market.updated_at)


def _sums_of(rounds: dict[int, _Sums], round: int, now: float) -> _Sums:
    if round not in rounds:
        if len(rounds) >= MAX_ROUNDS:
            del rounds[next(iter(rounds))]
        rounds[round] = _Sums(now)
    return rounds[round]
