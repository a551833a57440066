"""One market for one home, from asking for the roster to the result files."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

from peerwatt.agent.model.home import Home
from peerwatt.agent.protocol.outcome import Outcome
from peerwatt.agent.protocol.roster import Roster
from peerwatt.agent.runtime.agent import NO_HOOKS, Agent
from peerwatt.agent.runtime.market import Hooks, Market

log = logging.getLogger(__name__)

_WAIT_FOR_NEWER_S = 3.0
_PREVIEW_LIFE_S = 60.0


def run_one_market(
    agent: Agent, load_home: Callable[[Roster], Home], results: Path, hooks: Hooks = NO_HOOKS, stay: bool = False
) -> Outcome | None:
    """None if the agent was stopped before its results. With `stay` it answers its peers until it is stopped."""
    market = _enter(agent, load_home, results, hooks, stay)
    if market is None:
        return None
    while not agent.stopping and market.error is None and (stay or not market.is_over):
        agent.step()
    if market.error is not None:
        raise market.error
    agent.linger(market)
    for other in list(agent.markets.values()):
        if not stay and other.trader.finished:
            agent.leave(other.roster.market_id)
    return market.outcome


def _enter(agent: Agent, load_home: Callable[[Roster], Home], results: Path, hooks: Hooks, stay: bool) -> Market | None:
    """An interrupted market comes first. Settled ones that may still owe an answer run beside a new one."""
    entries = agent.store.open_markets()
    for entry in entries[:-1]:
        agent.resume(entry.market_id, None)
    latest = agent.resume(entries[-1].market_id, results, hooks) if entries else None
    if latest is not None and not entries[-1].settled:
        log.info("Resuming market %s from the store.", latest.roster.market_id)
        return latest

    ask_at, give_up_at = 0.0, time.monotonic() + _WAIT_FOR_NEWER_S
    while not agent.stopping:
        ticket = agent.ticket() if time.monotonic() >= ask_at else None
        if ticket is not None and ticket.is_open:
            name = ticket.roster.market_id
            if latest is not None and latest.roster.market_id != name:
                latest.results = None
            earlier = agent.store.pinned(name)
            if earlier is not None:
                log.info("Market %s is in the store already: its contracts stand.", name)
            return agent.join(ticket, earlier.home if earlier else load_home(ticket.roster), results, hooks)
        if ticket is not None:
            if not ask_at:
                log.info("Market %s opens in %.0f s.", ticket.roster.market_id, ticket.opens_in_s)
            ask_at = time.monotonic() + min(ticket.opens_in_s, _PREVIEW_LIFE_S)
        is_bootstrap_gone = not ask_at and time.monotonic() >= give_up_at
        if latest is not None and is_bootstrap_gone and not stay and latest.trader.finished:
            break
        agent.step()
    return latest
