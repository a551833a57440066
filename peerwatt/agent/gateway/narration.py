"""What is logged about a home's markets, and reported to the monitor if the home has opted in."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from peerwatt.agent.delivery.saving import DaySaving
from peerwatt.agent.gateway.problem import Problem
from peerwatt.agent.protocol.bargaining import Residues
from peerwatt.agent.protocol.outcome import Outcome
from peerwatt.agent.reporter import Reporter
from peerwatt.agent.service.actions import (
    Announced,
    Joined,
    Left,
    News,
    PhaseChanged,
    Recovered,
    Reopened,
    Settled,
    Skipped,
)
from peerwatt.agent.service.market import ALONE, Market
from peerwatt.agent.service.plans import local_stamp
from peerwatt.agent.storage.results import describe
from peerwatt.agent.transport.address import Contact

log = logging.getLogger(__name__)

_MISSED = "Its gate closed without this home, which plans alone."


class Narrator:
    """Says each thing once."""

    def __init__(self, monitor: Contact | None, results: Callable[[Market], Path]) -> None:
        self._monitor, self._results = monitor, results
        self._reported: Market | None = None
        self._reporter: Reporter | None = None
        self._is_clock_off = False
        self._unreachable: tuple[str, ...] = ()
        self.problems: Sequence[Problem] = ()  # those that have been logged
        self.skipped: dict[str, Any] | None = None

    def on_round(self, market: Market, residues: Residues) -> None:
        assert self._monitor is not None
        if self._reporter is None or market is not self._reported:
            if self._reporter is not None:
                self._reporter.close()
            self._reported = market
            self._reporter = Reporter(self._monitor.address, self._monitor.key, market.id)
        self._reporter.report(residues)

    def tell(self, news: News) -> None:
        match news:
            case Announced(ticket):
                opens = local_stamp(ticket.opens_at, ticket.roster.terms.timezone)
                log.info("Market %s opens at %s.", ticket.roster.market_id, opens)
            case Skipped(name, error):
                skipped = {"market": name, "problems": list(error.problems)}
                if skipped != self.skipped:
                    log.error("SKIPPING market %s, unless this is mended before its gate:\n%s", name, error)
                    log.debug("The cause.", exc_info=error)
                self.skipped = skipped
            case Joined(market) if market.is_alone:
                self.skipped = {"market": market.id.removesuffix(ALONE), "problems": [_MISSED]}
                log.warning("Market %s: %s", self.skipped["market"], _MISSED)
            case Joined(market):
                self.skipped, roster = None, market.roster
                log.info("Joined market %s as %s, with %d peer(s).", market.id, roster.home, len(roster.peers))
            case Recovered(restored):
                log.warning(
                    "Market %s: %s has given back a contract that this home's store had lost, as after restoring a"
                    " backup. It binds, and is planned around.",
                    restored.market_id,
                    restored.peer,
                )
            case Reopened(market):
                log.info("Resuming market %s from the store.", market.id)
            case PhaseChanged(market):
                log.debug("Market %s: %s.", market.id, market.trader.phase)
            case Settled(market, outcome, is_new):
                if self._reporter is not None and market is self._reported:
                    self._reporter.close()
                if is_new:
                    _log_outcome(market, outcome, self._results(market))
                else:
                    log.info("Market %s is in the store already, and its contracts stand.", market.id)
            case Left(market) if market.outcome and market.outcome.unconfirmed:
                log.warning("Market %s: no longer asking about its unconfirmed contracts.", market.id)

    def tell_saving(self, day: DaySaving | None) -> None:
        """A market's own saving takes the contracts before it for granted, and this does not."""
        if day:
            log.info(
                "Saving on %s against never trading: %.2f, of which %.2f is realised.",
                day.day,
                day.saving,
                day.realised,
            )

    def tell_problems(self, problems: Sequence[Problem]) -> None:
        for problem in problems:
            if problem not in self.problems:
                log.warning("%s", f"{problem.what} {problem.cure}".strip())
        self.problems = problems

    def tell_clock(self, lead_s: int) -> None:
        if lead_s and not self._is_clock_off:
            log.warning(
                "This machine's clock is %d s %s the bootstrap's. The agent follows the bootstrap; check NTP on both.",
                abs(lead_s),
                "behind" if lead_s > 0 else "ahead of",
            )
        self._is_clock_off = bool(lead_s)

    def tell_unreachable(self, peers: tuple[str, ...]) -> None:
        if peers and peers != self._unreachable:
            log.warning(
                "No trade with %s: neither end has an address that the other can dial. Forward a port or join a VPN.",
                ", ".join(peers),
            )
        self._unreachable = peers


def _log_outcome(market: Market, outcome: Outcome, results: Path) -> None:
    result = describe(outcome)
    log.info(
        "Market %s settled after %d rounds: %d contract(s), %.2f kWh sold, %.2f kWh bought, saving %.2f. Results: %s",
        market.id,
        outcome.rounds,
        len(outcome.contracts),
        *(result[name] for name in ("sold_kwh", "bought_kwh", "saving")),
        results,
    )
    willing = {peer.id for peer in market.roster.peers} - outcome.home.blocked
    if outcome.was_away:
        log.warning(
            "Market %s: this home was away while it was settled, so it may have missed contracts there.", market.id
        )
    elif not outcome.rounds and willing - {problem.peer for problem in outcome.problems}:
        wait = f"{market.roster.timing.patience_s:g} s (patience_s)" if market.is_single else "until near the gate"
        log.warning(
            "Market %s closed before this home's first round. It probably joined too late: peers wait %s"
            " for a missing home. Or they all refuse to trade with it.",
            market.id,
            wait,
        )
    for problem in outcome.problems:
        log.warning("Market %s, peer %s (%s): %s", market.id, problem.peer, problem.kind, problem.detail)
    if outcome.plan.grid_excess_kw > 1e-6:
        log.warning("Market %s: the plan is %.2f kW past a [grid] limit.", market.id, outcome.plan.grid_excess_kw)
