"""The markets that a home has open: the one in hand, and settled ones in which an answer may still be owed."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta

from peerwatt.agent.delivery.saving import outlook
from peerwatt.agent.ledger import Ledger, LedgerError, Pinned
from peerwatt.agent.model.home import Home
from peerwatt.agent.model.plan import Plan
from peerwatt.agent.protocol.checks import check_rules
from peerwatt.agent.protocol.outcome import Outcome
from peerwatt.agent.protocol.records import Closed
from peerwatt.agent.protocol.roster import Roster
from peerwatt.agent.service.actions import Actions, Joined, Left, PhaseChanged, Reopened, Settled, Skipped
from peerwatt.agent.service.clock import Clock
from peerwatt.agent.service.history import stored_plan_of
from peerwatt.agent.service.market import ALONE, Market, Toolkit
from peerwatt.agent.solvers.planner import Planner
from peerwatt.errors import InputError, PeerwattError

MAX_OPEN_MARKETS = 32
_WARM_FOR = timedelta(days=7)  # older prices are no better a guess than the opening price


class MarketFailure(InputError):
    """A market could not be worked out, as when the solver fails on it. Like bad input, it costs only that market."""


class Markets:
    def __init__(self, ledger: Ledger, clock: Clock, toolkit: Toolkit, once: bool) -> None:
        self._ledger, self._clock, self._toolkit, self._once = ledger, clock, toolkit, once
        self.open: dict[str, Market] = {}

    @property
    def wake_at(self) -> float:
        return min([market.wake_at for market in self.open.values()], default=math.inf)

    def unsettled(self) -> list[Market]:
        return [market for market in self.open.values() if market.outcome is None]

    @contextlib.contextmanager
    def contained(self, is_single: bool) -> Iterator[None]:
        """A standing home would meet the same failure at every start, since the market's inputs are pinned."""
        try:
            yield
        except Exception as error:
            if is_single or self._once or isinstance(error, InputError | LedgerError):
                raise
            cause = str(error) if isinstance(error, PeerwattError) else f"{type(error).__name__}: {error}."
            raise MarketFailure(
                f"This market could not be worked out. {cause} Contracts already confirmed stand. Run `peerwatt check`"
                " on the home's folder, and please report this."
            ) from error

    def join(
        self, roster: Roster, home: Home, gate_at: float, window_end_at: float, now: float, actions: Actions
    ) -> Market:
        """Raises InputError."""
        check_rules(roster.rules, roster.terms, oracle=self._toolkit.selection is not None)
        pinned = Pinned(roster, home, *map(self._clock.own, (now, gate_at, window_end_at)))
        market = self._open(pinned, now, resumed=False)
        actions.news.append(Joined(market, pinned))
        return market

    def reopen(self, pinned: Pinned, now: float, actions: Actions) -> Market:
        """A market joined before goes on with the roster and the home that it had then."""
        if (market := self.open.get(pinned.roster.market_id)) is None:
            market = self._open(pinned, now, resumed=True)
            actions.news.append(Reopened(market))
        return market

    def leave(self, market: Market, actions: Actions) -> None:
        del self.open[market.id]
        actions.news.append(Left(market))

    def leave_old(self, kept: Market | None, actions: Actions) -> None:
        """A settled market stays open while this home or a silent peer may still lack an answer."""
        settled = [market for market in self.open.values() if market.outcome is not None and market is not kept]
        for market in sorted(settled, key=lambda market: (_stake(market), market.roster.terms.start)):
            if _stake(market) == 0 or len(self.open) > MAX_OPEN_MARKETS:
                self.leave(market, actions)

    def turn(self, now: float, actions: Actions) -> bool:
        """Whether a market has something to store, or has finished or failed."""
        has_news = False
        for market in [market for market in self.open.values() if now >= market.wake_at]:
            try:
                with self.contained(market.is_single):
                    has_news |= self._turn(market, now, actions)
            except InputError as error:
                market.error, has_news = error, True
                self.leave(market, actions)
                if not (market.is_single or self._once):
                    actions.news.append(Skipped(market.id.removesuffix(ALONE), error))
        return has_news

    def _turn(self, market: Market, now: float, actions: Actions) -> bool:
        trader = market.trader
        output = trader.advance(now)
        actions.turns.append((market, output))
        market.wake_at = trader.wake_at
        if (phase := trader.phase) is not market.told_phase:
            market.told_phase = phase
            actions.news.append(PhaseChanged(market))
        if trader.outcome_version == market.told_version:
            return bool(output.records) or (market.outcome is not None and trader.finished)
        outcome = trader.outcome()
        plan = {}
        if is_new := self._is_new(outcome):
            plan = stored_plan_of(outcome)
            actions.entries.append(outlook(market.id, market.home, outcome.terms, outcome.plan, self._never(outcome)))
        market.told_version, market.outcome = trader.outcome_version, outcome
        actions.news.append(Settled(market, outcome, is_new, plan))
        return True

    def _never(self, outcome: Outcome) -> Plan:
        """The plan of a home that had never traded. The outcome's own plan alone keeps the earlier contracts."""
        home = outcome.home
        if home.committed_kw is None or not home.committed_kw.any():
            return outcome.alone
        return Planner(replace(home, committed_kw=None, positions_kw={}), outcome.terms, [], self._toolkit.solver).alone

    def _is_new(self, outcome: Outcome) -> bool:
        """Once a market has a result, only an answer to an unconfirmed contract changes it."""
        stored = self._ledger.result(outcome.market_id)
        return stored is None or {row["peer"] for row in stored["unconfirmed"]} != outcome.unconfirmed.keys()

    def _open(self, pinned: Pinned, now: float, resumed: bool) -> Market:
        records = self._ledger.records(pinned.roster.market_id)
        is_warm = self._toolkit.warm_start and not records and math.isfinite(pinned.gate_at)
        previous = self._previous(pinned.roster) if is_warm else None
        with self.contained(is_single=math.isinf(pinned.gate_at)):
            market = Market(pinned, records, previous, self._toolkit, now, self._clock.own(now), resumed)
        self.open[market.id] = market
        return market

    def _previous(self, roster: Roster) -> tuple[Roster, Closed] | None:
        """The last market that this home negotiated. A rolling calendar has one in the first, short look."""
        start = roster.terms.start
        for age in (timedelta(0), _WARM_FOR):
            for entry in reversed(self._ledger.markets(ending_after=start - age, starting_before=start)):
                records = () if entry.market_id.endswith(ALONE) else self._ledger.records(entry.market_id)
                closed = next((record for record in records if isinstance(record, Closed) and record.rounds), None)
                if closed is not None and (pinned := self._ledger.pinned(entry.market_id)) is not None:
                    return pinned.roster, closed
        return None


def _stake(market: Market) -> int:
    assert market.outcome is not None
    if not market.trader.finished:
        return 3 if market.outcome.unconfirmed else 1
    silent = {market.roster.peers[index].id for index in market.trader.silent_peers()}
    failed = {problem.peer for problem in market.outcome.problems if problem.kind != "absent"}
    return 2 if silent & {*market.outcome.contracts, *failed} else 1 if silent else 0
