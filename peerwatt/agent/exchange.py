"""Business between peers that belongs to no running market. The service hosts each such exchange beside its markets."""

from dataclasses import dataclass, field
from typing import Protocol

from peerwatt.agent.ledger import Entry


class Note:
    """A message of an exchange. It may be lost, late, doubled or reordered."""


@dataclass(frozen=True)
class NotUnderstood(Note):
    """From the driver, in a peer's stead: its version lacks the exchange, so this note was not sent."""

    note: Note


@dataclass(slots=True)
class Post:
    """The entries must be on disk before a note is sent."""

    entries: list[Entry] = field(default_factory=list)
    notes: list[tuple[str, Note]] = field(default_factory=list)  # each with the id of its receiver


class Exchange(Protocol):
    """A state machine without I/O, which a restart rebuilds from the ledger. Times are the community's Unix time."""

    @property
    def wake_at(self) -> float:
        """When `advance` is next due."""

    def hear(self, peer: str, note: Note, now: float) -> None:
        """Notes of other exchanges are ignored."""

    def notice(self, now: float) -> None:
        """The ledger has news: a market was joined or settled, or readings have come."""

    def advance(self, now: float) -> Post: ...
