"""Which peers are still there."""

import math

import numpy as np

from peerwatt.agent.protocol.roster import Timing
from peerwatt.arrays import Ints, Mask

SUSPECT_AFTER_ASKS = 8
GONE_PEER_BACKOFF = 4


class Presence:
    """A peer is gone after enough unanswered asks, not seconds, so a home that was itself stalled drops nobody."""

    def __init__(self, peers: int, timing: Timing, now: float) -> None:
        self._timing = timing
        self._limit = math.ceil(timing.patience_s / timing.retry_s)
        self._silence_s = timing.patience_s / 4
        self._heard_at = np.full(peers, now)
        self._unanswered = np.zeros(peers, np.int64)
        self.met = np.zeros(peers, bool)
        self.retry_at = now

    def hear(self, peers: int | Ints, now: float) -> None:
        self._heard_at[peers] = now
        self._unanswered[peers] = 0
        self.met[peers] = True

    def silent(self, now: float) -> Mask:
        return self._heard_at < now - self._silence_s

    @property
    def suspect(self) -> Mask:
        return self._unanswered >= SUSPECT_AFTER_ASKS

    @property
    def gone(self) -> Mask:
        return self._unanswered > self._limit

    def postpone(self, now: float) -> None:
        self.retry_at = now + self._timing.retry_s

    def rest(self, watched: Mask, now: float) -> None:
        """Nobody needs asking before the first of these could count as silent."""
        self.retry_at = max(self.retry_at, float(self._heard_at[watched].min(initial=now)) + self._silence_s)

    def wake(self, now: float) -> None:
        self.retry_at = min(self.retry_at, now + self._timing.retry_s)

    def ask(self, wanted: Mask, now: float) -> list[int]:
        """The peers to ask now. Those that are gone are asked less often."""
        self.postpone(now)
        if not wanted.any():
            return []
        self._unanswered += wanted
        due = wanted & (~self.gone | (self._unanswered % GONE_PEER_BACKOFF == 0))
        return np.flatnonzero(due).tolist()
