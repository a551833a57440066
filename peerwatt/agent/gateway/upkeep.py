"""Keeps a service that runs for years within bounds: open markets and results folders."""

import contextlib
import logging
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

from peerwatt.agent.runtime.agent import Agent
from peerwatt.agent.runtime.market import Market

log = logging.getLogger(__name__)

MAX_OPEN_MARKETS = 32
_MARKET_FOLDER = re.compile(r"\d{4}-\d\d-\d\d(T\d{4}Z)?(\.alone)?")
_RESULT_FILES = ("result.json", "schedule.csv", "trades.csv")


def leave_old_markets(agent: Agent, latest: Market | None) -> None:
    """A settled market stays open while this home or a silent peer may still lack an answer."""
    settled = [market for market in agent.markets.values() if market.outcome is not None and market is not latest]
    settled.sort(key=lambda market: (_stake(market), market.roster.terms.start))
    for market in settled:
        if _stake(market) == 0 or len(agent.markets) > MAX_OPEN_MARKETS:
            if market.outcome and market.outcome.unconfirmed:
                log.warning("Market %s: no longer asking about its unconfirmed contracts.", market.roster.market_id)
            agent.leave(market.roster.market_id)


def _stake(market: Market) -> int:
    assert market.outcome is not None
    if not market.trader.finished:
        return 3 if market.outcome.unconfirmed else 1
    silent = {market.roster.peers[index].id for index in market.trader.silent_peers()}
    failed = {problem.peer for problem in market.outcome.problems if problem.kind != "absent"}
    return 2 if silent & {*market.outcome.contracts, *failed} else 1 if silent else 0


def remove_old_results(out: Path, now: float, keep_days: int) -> None:
    """Only the agent's own files go. The store keeps every contract and plan."""
    if not keep_days:
        return
    oldest = (datetime.fromtimestamp(now, UTC) - timedelta(days=keep_days)).date().isoformat()
    for folder in out.glob("*"):
        if _MARKET_FOLDER.fullmatch(folder.name) and folder.name < oldest:
            with contextlib.suppress(OSError):
                for name in _RESULT_FILES:
                    (folder / name).unlink(missing_ok=True)
                folder.rmdir()
