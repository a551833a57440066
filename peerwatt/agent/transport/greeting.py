"""Pings, by which two ends also learn what the other understands, without a frame that a released agent would refuse.

The dialler sends    A released listener answers    A newer one answers
ping                 pong                           pong
pong                 nothing                        its features
its features         (is not sent them)             its features
"""

from peerwatt.agent.wire.envelope import PING, PONG
from peerwatt.agent.wire.features import FEATURES, FEATURES_START, decode_features

GREETINGS = (PING, PONG, FEATURES_START)


class Greeting:
    """One end's part. What it has learnt follows an upgrade or a downgrade of the other end."""

    def __init__(self) -> None:
        self.features: frozenset[str] | None = None
        self._plain_beats = 0
        self._is_answered = self._has_told = False

    def beat(self) -> tuple[bytes, ...]:
        """The dialler's. The pong comes last, because only the latest beat waits for a connection."""
        self._has_told, self._is_answered = self._is_answered, False
        return (FEATURES,) if self._has_told else (PING, PONG)

    def hear_dialler(self, data: bytes) -> bytes:
        if data == PING:
            self._count_plain_beat()
            return PONG
        if data != PONG:
            self._learn(data)
        return FEATURES

    def hear_listener(self, data: bytes) -> bytes | None:
        if data == PING:
            return PONG
        if data == PONG:
            self._count_plain_beat()
            return None
        self._learn(data)
        has_told, self._has_told, self._is_answered = self._has_told, True, True
        return None if has_told else FEATURES

    def _learn(self, data: bytes) -> None:
        self.features, self._plain_beats = decode_features(data), 0

    def _count_plain_beat(self) -> None:
        """A newer end follows each with its features, so two in a row are a released agent's."""
        self._plain_beats += 1
        if self._plain_beats > 1:
            self.features = frozenset()
