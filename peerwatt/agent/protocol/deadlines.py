"""A market's limits in time. A calendar sets them; without one, the window starts when the home closes."""

import math
from typing import NamedTuple

from peerwatt.agent.protocol.roster import Timing

LAST_CALL_S, LAST_CALL_SHARE = 30.0, 0.25  # before the gate, so that one who comes just in time can still converge


class Deadlines(NamedTuple):
    joined_at: float
    gate_at: float = math.inf
    window_end_at: float = math.inf

    @property
    def closes_at(self) -> float:
        return min(self.gate_at, self.window_end_at)

    @property
    def has_gate(self) -> bool:
        return self.gate_at < math.inf

    @property
    def last_call_at(self) -> float:
        """Until then the market is held open for a missing peer."""
        if not self.has_gate:
            return -math.inf
        return self.closes_at - min(LAST_CALL_S, LAST_CALL_SHARE * max(0.0, self.closes_at - self.joined_at))

    def window_end(self, closed_at: float, timing: Timing) -> float:
        return self.window_end_at if self.window_end_at < math.inf else closed_at + timing.window_s
