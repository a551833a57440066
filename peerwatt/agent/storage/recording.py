"""The part of the service's actions that belongs in the ledger. Every driver carries it out before it sends."""

from collections.abc import Callable, Mapping
from typing import Any

from peerwatt.agent.ledger import WritableLedger
from peerwatt.agent.service.actions import Actions, Joined, Left, Recovered, Reopened, Settled
from peerwatt.agent.service.market import Market
from peerwatt.agent.storage.results import describe


def record(actions: Actions, ledger: WritableLedger, network: Callable[[Market], Mapping[str, Any]]) -> None:
    """A crash may come between any two writes, so each goes before those that rest on it."""
    for news in actions.news:
        if isinstance(news, Joined):
            ledger.pin(news.pinned)
        elif isinstance(news, Reopened):
            ledger.set_left(news.market.id, False)
    for market, output in actions.turns:
        if output.records:
            ledger.add_records(market.id, output.records)
    for news in actions.news:
        if isinstance(news, Recovered):
            news.restored.write(ledger)
    if actions.entries:
        ledger.add_entries(actions.entries)
    for news in actions.news:
        if isinstance(news, Settled) and news.is_new:
            ledger.set_result(news.market.id, describe(news.outcome, network(news.market)) | news.plan)
        elif isinstance(news, Left):
            ledger.set_left(news.market.id)
