"""What is logged about a market as it goes, and reported to the monitor if the home has opted in."""

import logging
from collections.abc import Callable

from peerwatt.agent.protocol.bargaining import Residues
from peerwatt.agent.protocol.outcome import Outcome
from peerwatt.agent.reporter import Reporter
from peerwatt.agent.runtime.market import Hooks, Market
from peerwatt.agent.storage.results import describe
from peerwatt.agent.transport.address import Contact

log = logging.getLogger(__name__)


class Narrator:
    def __init__(self, monitor: Contact | None, changed: Callable[[], None]) -> None:
        self._monitor, self._changed = monitor, changed
        self._reported: Market | None = None
        self._reporter: Reporter | None = None
        self.hooks = Hooks(self._on_round if monitor else None, self._on_outcome, self._on_phase)

    def _on_round(self, market: Market, residues: Residues) -> None:
        assert self._monitor is not None
        if self._reporter is None or market is not self._reported:
            if self._reporter is not None:
                self._reporter.close()
            self._reported = market
            self._reporter = Reporter(self._monitor.address, self._monitor.key, market.roster.market_id)
        self._reporter.report(residues)

    def _on_phase(self, market: Market) -> None:
        log.debug("Market %s: %s.", market.roster.market_id, market.trader.phase)
        self._changed()

    def _on_outcome(self, market: Market, outcome: Outcome) -> None:
        if self._reporter is not None and market is self._reported:
            self._reporter.close()
        _log_outcome(market, outcome)
        self._changed()


def _log_outcome(market: Market, outcome: Outcome) -> None:
    result = describe(outcome)
    log.info(
        "Market %s settled after %d rounds: %d contract(s), %.2f kWh sold, %.2f kWh bought, saving %.2f. Results: %s",
        outcome.market_id,
        outcome.rounds,
        len(outcome.contracts),
        *(result[name] for name in ("sold_kwh", "bought_kwh", "saving")),
        market.results or "in the store",
    )
    willing = {peer.id for peer in market.roster.peers} - outcome.home.blocked
    if not outcome.rounds and willing - {problem.peer for problem in outcome.problems}:
        log.warning(
            "Market %s closed before this home's first round. It probably joined too late: peers wait %g s"
            " (patience_s) for a missing home. Or they all refuse to trade with it.",
            outcome.market_id,
            market.roster.timing.patience_s,
        )
    for problem in outcome.problems:
        log.warning("Market %s, peer %s (%s): %s", outcome.market_id, problem.peer, problem.kind, problem.detail)
    if outcome.plan.grid_excess_kw > 1e-6:
        log.warning(
            "Market %s: the plan is %.2f kW past a [grid] limit.", outcome.market_id, outcome.plan.grid_excess_kw
        )
