"""What the service asks of its driver, and what it has to tell."""

from dataclasses import dataclass, field
from typing import Any

from peerwatt.agent.exchange import Note
from peerwatt.agent.ledger import Entry, Pinned
from peerwatt.agent.protocol.outcome import Outcome
from peerwatt.agent.protocol.output import Output
from peerwatt.agent.recall.restoring import Restored
from peerwatt.agent.service.inputs import Request
from peerwatt.agent.service.market import Market
from peerwatt.agent.ticket import Ticket
from peerwatt.errors import InputError


@dataclass(frozen=True)
class Announced:
    """The next market has yet to open."""

    ticket: Ticket


@dataclass(frozen=True)
class Skipped:
    market_id: str
    error: InputError


@dataclass(frozen=True)
class Joined:
    market: Market
    pinned: Pinned  # to be stored


@dataclass(frozen=True)
class Reopened:
    market: Market


@dataclass(frozen=True)
class PhaseChanged:
    market: Market


@dataclass(frozen=True)
class Settled:
    market: Market
    outcome: Outcome
    is_new: bool  # else a restart has worked out again what the ledger holds
    plan: dict[str, Any]  # to be stored with a new result


@dataclass(frozen=True)
class Left:
    market: Market


@dataclass(frozen=True)
class Recovered:
    """A peer has given back a contract that the ledger lacked."""

    restored: Restored  # to be stored


News = Recovered | Announced | Skipped | Joined | Reopened | PhaseChanged | Settled | Left


@dataclass(slots=True)
class Actions:
    """A driver stores all of this that belongs in the ledger before it sends anything, or calls the service again."""

    news: list[News] = field(default_factory=list)
    turns: list[tuple[Market, Output]] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    notes: list[tuple[str, Note]] = field(default_factory=list)
    request: Request | None = None  # answer it with `hear_inputs`
