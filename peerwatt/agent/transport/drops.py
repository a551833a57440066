"""Counting what is dropped, and saying so without letting anyone fill the log."""

import logging
import math
import time
from collections import Counter

log = logging.getLogger(__name__)

REPEAT_AFTER_S = 600.0
CAUSES = {
    "unknown_key": "its key is not on the roster: a stranger, a removed member, or a member who is not a peer",
    "handshake": "its handshake failed: it dialled with the wrong public key for this end, or is not Peerwatt",
    "not_peer": "it is not a peer in that market",
    "other_market": "it belongs to another market, or its roster has other terms or rules",
    "version": "it speaks another protocol version; upgrade the older end",
    "malformed": "it is not a Peerwatt message",
    "shape": "it has the wrong number of slots",
    "value": "it holds NaN or a number out of bounds",
    "oversized": "it is larger than any Peerwatt message",
    "memory": "it was cut to free memory, having sent the most while this process was growing",
    "flood": "the sender is flooding",
}
# A few of these are normal, from a peer that enters a market a moment earlier or leaves it later.
_UNREMARKABLE = {"other_market": 20}


class Drops:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._unreported: Counter[tuple[str, str]] = Counter()
        self._reported_at: dict[tuple[str, str], float] = {}

    def count(self, cause: str, sender: str, detail: str = "") -> None:
        """`sender` must come from a bounded set, such as the roster. What a stranger can vary goes in `detail`."""
        self.counts[cause] += 1
        topic, now = (cause, sender), time.monotonic()
        self._unreported[topic] += 1
        is_due = now >= self._reported_at.get(topic, -math.inf) + REPEAT_AFTER_S
        if is_due and self._unreported[topic] > _UNREMARKABLE.get(cause, 0):
            self._reported_at[topic] = now
            times = self._unreported.pop(topic)
            log.warning("Dropped traffic from %s%s (%d so far): %s.", sender, detail, times, CAUSES[cause])

    def forget_unreported(self) -> None:
        """Keeps the few strays of each change of market from adding up to a warning."""
        self._unreported.clear()
