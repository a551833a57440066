"""Keeps what is costly to read, so that an open page does not keep a small gateway busy."""

import time
from collections.abc import Callable, Hashable
from functools import partial
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from peerwatt.agent.ledger import MarketEntry, Pinned
from peerwatt.agent.protocol.records import Record
from peerwatt.agent.storage.store import Store

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")

_MOST_MARKETS = 600  # the five days that one day's contracts are looked for in, at a market every 15 minutes


class _Origin(NamedTuple):
    version: Hashable
    read_at: float


class Cache(Generic[Key, Value]):
    """A value is good while the store's `version` is the one that it was read from, and for `grace_s` anyway."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._held: dict[Key, tuple[Value, _Origin]] = {}

    def __contains__(self, key: Key) -> bool:
        return key in self._held

    def __getitem__(self, key: Key) -> Value:
        return self._held[key][0]

    def get(self, key: Key, version: Hashable, grace_s: float, read: Callable[[], Value]) -> Value:
        if key in self._held:
            value, origin = self._held[key]
            if origin.version == version or time.monotonic() - origin.read_at < grace_s:
                return value
        self._held[key] = read(), _Origin(version, time.monotonic())
        if len(self._held) > self._size:
            del self._held[next(iter(self._held))]
        return self[key]


class Visit(Store):
    """The store, opened to read one page. Rolling markets overlap, so each is asked for many times."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder, read_only=True)
        file = self.path.stat()
        self.version = file.st_ino, file.st_mtime_ns, file.st_size
        self._pinned: Cache[str, Pinned | None] = Cache(_MOST_MARKETS)
        self._records: Cache[str, list[Record]] = Cache(_MOST_MARKETS)

    def outermost(self) -> list[MarketEntry]:
        """The first market to start and the last to end. To list them all would lock the agent out for too long."""
        first, last = (f"(SELECT rowid FROM markets ORDER BY {order} LIMIT 1)" for order in ("start_at", "end_at DESC"))
        return self._markets(f"rowid IN ({first}, {last})")

    def pinned(self, market_id: str) -> Pinned | None:
        return self._pinned.get(market_id, self.version, 0, partial(super().pinned, market_id))

    def records(self, market_id: str) -> list[Record]:
        return self._records.get(market_id, self.version, 0, partial(super().records, market_id))
