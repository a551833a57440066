"""What the bootstrap tells a member."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from peerwatt.agent.protocol.roster import Roster


@dataclass(frozen=True)
class Ticket:
    """A roster and its market's times. Those are on the bootstrap's clock, so a home's own may be wrong."""

    roster: Roster
    clock: float = 0.0  # when the bootstrap answered
    opens_at: float = -math.inf
    gate_at: float = math.inf
    window_end_at: float = math.inf
    unreachable: tuple[str, ...] = ()  # peers in the graph with which neither end can dial
    calendar: Mapping[str, str | int | float] | None = None

    @property
    def is_open(self) -> bool:
        """Before its market opens a roster is a preview, which the organiser may still change."""
        return self.opens_at <= self.clock
