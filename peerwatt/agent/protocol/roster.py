"""All that a home is told about a market: public terms, its own peers, and a few numbers from the graph."""

import math
from dataclasses import dataclass
from typing import Literal

from peerwatt.agent.model.terms import Terms

Method = Literal["admm", "node", "edge", "standard"]
Strategy = Literal["smart", "random", "round-robin"]


@dataclass(frozen=True)
class Rules:
    """How the homes negotiate."""

    method: Method = "admm"
    select: Strategy = "smart"
    links: int | None = None  # offers per home and round; for `edge`, active pairs in the market
    max_rounds: int = 2000
    step: float = 0.5  # the paper's ρ; `admm` has no step
    staleness_cap: int | None = None  # rounds that a link may stay silent; None: from peers / links; 0: no cap
    tolerance: float = 5e-3  # the share of its trades by which a balanced home may be off; 0: run to the gate
    seed: int = 0

    @property
    def waits(self) -> bool:
        """Whether a round lasts until its partners have answered, with no deadline."""
        return self.method in ("standard", "edge")

    @property
    def needs_oracle(self) -> bool:
        """Whether the active pairs are chosen from the whole market, as only the simulator can."""
        return self.method == "edge" and self.select == "smart"


@dataclass(frozen=True)
class Timing:
    """A round's deadline starts at `round_s` and follows the load between its two bounds."""

    round_s: float = 1.0
    min_round_s: float = 0.02
    max_round_s: float = 2.0
    retry_s: float = 0.25  # between repeats of an unanswered message
    patience_s: float = 30.0  # silence after which a peer counts as gone; keep it near 100 retries
    window_s: float = 600.0  # the settlement window, from the home's closing; a calendar has its own


@dataclass(frozen=True)
class Peer:
    id: str
    penalty: float
    pair_index: int
    public_key: str = ""  # 64 hex digits
    address: str | None = None  # host:port that this home dials; None when the peer dials, or neither can


@dataclass(frozen=True)
class Roster:
    market_id: str
    home: str
    terms: Terms
    rules: Rules
    timing: Timing
    peers: tuple[Peer, ...]
    diameter: int  # an upper bound, for this home's piece of the graph
    pair_count: int

    @property
    def cycle_rounds(self) -> int:
        """The rounds that the home needs to send to all its peers."""
        return max(1, math.ceil(len(self.peers) / self.rules.links)) if self.rules.links else 1
