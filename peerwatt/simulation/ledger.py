"""A virtual gateway's disk."""

import math
from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

from peerwatt.agent.ledger import Entry, MarketEntry, Pinned, SomeEntry, contracts_of
from peerwatt.agent.model.plan import Contract
from peerwatt.agent.protocol.records import Record


class MemoryLedger:
    """Unlike the store it takes a second pledge, so that a check of the promises finds one."""

    def __init__(self) -> None:
        self._markets: dict[str, MarketEntry] = {}
        self._pinned: dict[str, Pinned] = {}
        self._records: dict[str, list[Record]] = {}
        self._results: dict[str, dict[str, Any]] = {}
        self._entries: defaultdict[type, list[Any]] = defaultdict(list)

    def pin(self, pinned: Pinned) -> None:
        name, terms = pinned.roster.market_id, pinned.roster.terms
        start = terms.start.astimezone(UTC)
        end = start + timedelta(minutes=terms.slot_minutes * terms.slots)
        self._markets[name], self._pinned[name] = MarketEntry(name, start, end, False, False), pinned

    def add_records(self, market_id: str, records: Sequence[Record]) -> None:
        self._records.setdefault(market_id, []).extend(records)

    def set_result(self, market_id: str, result: Mapping[str, Any]) -> None:
        self._results[market_id] = dict(result)
        self._markets[market_id] = replace(self._markets[market_id], settled=True)

    def set_left(self, market_id: str, left: bool = True) -> None:
        self._markets[market_id] = replace(self._markets[market_id], left=left)

    def add_entries(self, entries: Sequence[Entry]) -> None:
        for entry in entries:
            held = self._entries[type(entry)]
            place = bisect_left(held, _order(entry), key=_order)
            if place < len(held) and _order(held[place]) == _order(entry):
                del held[place]
            insort(held, entry, key=_order)

    def forget(self, before: float) -> None:
        """Drops entries from before then, and markets that were over and left, to keep a long run's memory level."""
        for name, market in list(self._markets.items()):
            if market.left and market.end.timestamp() < before:
                for table in (self._markets, self._pinned, self._records, self._results):
                    table.pop(name, None)
        for held in self._entries.values():
            del held[: bisect_left(held, (before, ""), key=_order)]

    def markets(
        self, ending_after: datetime | None = None, starting_before: datetime | None = None, last: int | None = None
    ) -> list[MarketEntry]:
        found = [
            market
            for market in self._markets.values()
            if (ending_after is None or market.end > ending_after)
            and (starting_before is None or market.start < starting_before)
        ]
        return sorted(found, key=lambda market: market.start)[-last if last else 0 :]

    def open_markets(self) -> list[MarketEntry]:
        return [market for market in self.markets() if not market.left]

    def pinned(self, market_id: str) -> Pinned | None:
        return self._pinned.get(market_id)

    def records(self, market_id: str) -> list[Record]:
        return list(self._records.get(market_id, ()))

    def contracts(self, market_id: str) -> tuple[dict[str, Contract], dict[str, Contract]]:
        return contracts_of(self._records.get(market_id, ()))

    def result(self, market_id: str) -> dict[str, Any] | None:
        return self._results.get(market_id)

    def entries(self, kind: type[SomeEntry], since: float = -math.inf, until: float = math.inf) -> list[SomeEntry]:
        held = self._entries[kind]
        return held[bisect_left(held, (since, ""), key=_order) : bisect_left(held, (until, ""), key=_order)]


def _order(entry: Entry) -> tuple[float, str]:
    return entry.at, entry.key
