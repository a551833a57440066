"""Keeps what is costly to read, so that an open page does not keep a small gateway busy."""

import time
from collections.abc import Callable, Hashable
from typing import Generic, NamedTuple, TypeVar

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")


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
