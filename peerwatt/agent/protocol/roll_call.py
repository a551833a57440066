"""Which peers are still there, and when to ask after them. Each stage of a market has its own roll call."""

import math

import numpy as np

from peerwatt.agent.protocol.roster import Timing
from peerwatt.arrays import Ints, Mask

SUSPECT_AFTER_ASKS = 8
GONE_BACKOFF = 4  # retries between two asks of a peer that is gone


class RollCall:
    """A peer is gone after enough unanswered asks, not seconds, so a home that was itself stalled drops nobody."""

    def __init__(self, peers: int, timing: Timing, now: float, backoff: int = GONE_BACKOFF) -> None:
        self._retry_s, self._backoff_s = timing.retry_s, backoff * timing.retry_s
        self._limit = math.ceil(timing.patience_s / timing.retry_s)
        self._silence_s = timing.patience_s / 4
        self._heard_at = np.full(peers, now, float)
        self._ask_at = np.full(peers, -math.inf)
        self._unanswered = np.zeros(peers, np.int64)
        self.met: Mask = np.zeros(peers, bool)
        self.gone: Mask = np.zeros(peers, bool)
        self.due_at = now

    def for_next_stage(self, timing: Timing, now: float) -> "RollCall":
        following = RollCall(len(self.met), timing, now)
        following._unanswered, following.met, following.gone = (
            self._unanswered.copy(),
            self.met.copy(),
            self.gone.copy(),
        )
        following.postpone(now)
        return following

    def hear(self, peers: int | Ints, now: float) -> None:
        self._heard_at[peers], self._ask_at[peers] = now, -math.inf
        self._unanswered[peers] = 0
        self.met[peers], self.gone[peers] = True, False

    def give_up_on(self, peer: int) -> None:
        self.gone[peer] = True

    @property
    def suspect(self) -> Mask:
        return self.gone | (self._unanswered >= SUSPECT_AFTER_ASKS)

    def silent(self, now: float) -> Mask:
        return self._heard_at < now - self._silence_s

    def first_silence_at(self, watched: Mask) -> float:
        return float(self._heard_at[watched].min(initial=math.inf)) + self._silence_s

    def postpone(self, now: float) -> None:
        self.due_at = now + self._retry_s

    def bring_forward(self, now: float) -> None:
        self.due_at = min(self.due_at, now + self._retry_s)

    def ask(self, wanted: Mask, now: float, look_again_at: float = -math.inf) -> list[int]:
        """The peers to ask now. The next call is due when one of them is, or at `look_again_at`."""
        due = wanted & (self._ask_at <= now)
        self._unanswered += due
        self.gone |= self._unanswered > self._limit
        self._ask_at[due & self.gone] = now + self._backoff_s
        self.due_at = max(now + self._retry_s, float(self._ask_at[wanted].min(initial=look_again_at)))
        return np.flatnonzero(due).tolist()
