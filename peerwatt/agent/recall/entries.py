"""What the ledger keeps for recalling contracts, this home's and its peers'."""

from dataclasses import dataclass


@dataclass(frozen=True)
class KeptSeal:
    at: float  # the market's start
    market_id: str
    peer: str
    seal: bytes

    @property
    def key(self) -> str:
        return f"{self.peer} {self.market_id}"


@dataclass(frozen=True)
class Inquiry:
    """Outlives a restart, by which time newer markets would hide the gap that a silent peer has yet to fill."""

    key: str  # the peer
    since: float
    asked_at: float
    is_answered: bool = False
    is_unable: bool = False  # when last heard it ran a version that cannot answer, so it is asked but not awaited
    at: float = 0.0


@dataclass(frozen=True)
class Unrecovered:
    """Contracts that a peer holds and this home's ledger does not."""

    key: str  # the peer
    found_at: float
    markets: tuple[str, ...]  # the first few
    at: float = 0.0


@dataclass(frozen=True)
class Recalled:
    """A market with a contract that came from a peer, which shows that the ledger was once restored."""

    key: str  # the market's id
    at: float = 0.0
