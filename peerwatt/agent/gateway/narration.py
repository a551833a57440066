"""What is logged about a market as it goes, and reported to the monitor if the home has opted in."""

import logging
from collections.abc import Callable

from peerwatt.agent.protocol.outcome import Outcome
from peerwatt.agent.reporter import Reporter
from peerwatt.agent.runtime.market import Hooks, Market
from peerwatt.agent.storage.results import describe
from peerwatt.agent.transport.address import Contact

log = logging.getLogger(__name__)


def market_hooks(market_id: str, monitor: Contact | None, changed: Callable[[], None]) -> Hooks:
    reporter = Reporter(monitor.address, monitor.key, market_id) if monitor else None

    def on_phase(market: Market) -> None:
        log.debug("Market %s: %s.", market_id, market.trader.phase)
        changed()

    def on_outcome(market: Market, outcome: Outcome) -> None:
        if reporter:
            reporter.close()
        _log_outcome(market, outcome)
        changed()

    on_round = (lambda _market, residues: reporter.report(residues)) if reporter else None
    return Hooks(on_round=on_round, on_outcome=on_outcome, on_phase=on_phase)


def _log_outcome(market: Market, outcome: Outcome) -> None:
    result = describe(outcome)
    log.info(
        "Market %s settled after %d rounds: %d contracts, %.2f kWh sold, %.2f kWh bought, saving %.2f. Results: %s",
        outcome.market_id,
        outcome.rounds,
        len(outcome.contracts),
        *(result[name] for name in ("sold_kwh", "bought_kwh", "saving")),
        market.results or "in the store",
    )
    for problem in outcome.problems:
        log.warning("Market %s, peer %s (%s): %s", outcome.market_id, problem.peer, problem.kind, problem.detail)
    if outcome.plan.grid_excess_kw > 1e-6:
        log.warning(
            "Market %s: the plan is %.2f kW past a [grid] limit.", outcome.market_id, outcome.plan.grid_excess_kw
        )
