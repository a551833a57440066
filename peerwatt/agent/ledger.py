"""What a home remembers, as its state machines see it. They only read; their driver writes what they hand it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Protocol, TypeVar

from peerwatt.agent.model.home import Home
from peerwatt.agent.model.plan import Contract
from peerwatt.agent.protocol.records import Answered, Pledged, Record
from peerwatt.agent.protocol.roster import Roster
from peerwatt.errors import PeerwattError

_LAST_MOMENT = datetime(9000, 1, 1, tzinfo=UTC).timestamp()


class LedgerError(PeerwattError):
    """The ledger cannot be trusted or written, so nothing more may be confirmed."""


@dataclass(frozen=True, eq=False)
class Pinned:
    """What a market was joined with. Times are Unix seconds on this home's clock."""

    roster: Roster
    home: Home
    joined_at: float
    gate_at: float
    window_end_at: float


@dataclass(frozen=True)
class MarketEntry:
    market_id: str
    start: datetime
    end: datetime
    settled: bool  # it has a result
    left: bool  # this home no longer answers for it


class Entry(Protocol):
    """A fact that belongs to a time rather than to a market. One with the same class, `at` and `key` replaces it."""

    @property
    def at(self) -> float:
        """Unix seconds."""

    @property
    def key(self) -> str: ...


SomeEntry = TypeVar("SomeEntry", bound=Entry)


class Ledger(Protocol):
    def markets(
        self, ending_after: datetime | None = None, starting_before: datetime | None = None, last: int | None = None
    ) -> list[MarketEntry]:
        """In order of start. With `last`, no more than so many of the latest."""

    def open_markets(self) -> list[MarketEntry]:
        """Those that this home has not left."""

    def pinned(self, market_id: str) -> Pinned | None: ...

    def records(self, market_id: str) -> list[Record]: ...

    def contracts(self, market_id: str) -> tuple[dict[str, Contract], dict[str, Contract]]:
        """Those that bind, and those still waiting for the peer's answer, by peer."""

    def result(self, market_id: str) -> dict[str, Any] | None: ...

    def entries(self, kind: type[SomeEntry], since: float = -math.inf, until: float = math.inf) -> list[SomeEntry]:
        """Those with since <= at < until, in order of `at`, then of `key`."""


class WritableLedger(Ledger, Protocol):
    """Each write is whole, and is durable when it returns."""

    def pin(self, pinned: Pinned) -> None: ...

    def add_records(self, market_id: str, records: Sequence[Record]) -> None: ...

    def set_result(self, market_id: str, result: Mapping[str, Any]) -> None: ...

    def set_left(self, market_id: str, left: bool = True) -> None: ...

    def add_entries(self, entries: Sequence[Entry]) -> None: ...


def moment(at: float) -> datetime:
    """For `Ledger.markets`, from any number at all, since a peer may have sent it."""
    return datetime.fromtimestamp(min(at, _LAST_MOMENT) if at > 0 else 0, UTC)


def contracts_of(records: Sequence[Record]) -> tuple[dict[str, Contract], dict[str, Contract]]:
    """`Ledger.contracts`, from a market's records."""
    agreed = {record.peer: record.agreed for record in records if isinstance(record, Answered)}
    pledged = {r.peer: r.contract for r in records if isinstance(r, Pledged) and not r.contract.is_empty}
    return (
        {peer: contract for peer, contract in pledged.items() if agreed.get(peer)},
        {peer: contract for peer, contract in pledged.items() if peer not in agreed},
    )
