"""The community's time. A gateway may have no battery-backed clock, and its own time may be wrong or jump."""

import logging
import time

log = logging.getLogger(__name__)

_NOTICEABLE_S = 30.0


class CommunityClock:
    """This machine's clock until the bootstrap has been heard, and from then on the bootstrap's."""

    def __init__(self) -> None:
        self._boot_at: float | None = None
        self._warned = False
        self._own_boot_at = time.time() - _uptime_s()

    def now(self) -> float:
        return time.time() if self._boot_at is None else self._boot_at + _uptime_s()

    def lead_s(self) -> int:
        """How far the community is ahead of this machine; 0 for the few seconds that do not matter."""
        lead_s = self.now() - time.time()
        return round(lead_s) if abs(lead_s) > _NOTICEABLE_S else 0

    def own_clock_jumped(self) -> bool:
        """Since the last call."""
        before, self._own_boot_at = self._own_boot_at, time.time() - _uptime_s()
        return abs(self._own_boot_at - before) > _NOTICEABLE_S

    def set(self, now: float) -> None:
        self._boot_at = now - _uptime_s()
        lead_s = self.lead_s()
        if lead_s and not self._warned:
            log.warning(
                "This machine's clock is %d s %s the bootstrap's. The agent follows the bootstrap; check NTP on both.",
                abs(lead_s),
                "behind" if lead_s > 0 else "ahead of",
            )
        self._warned = bool(lead_s)


def _uptime_s() -> float:
    """Unlike time.monotonic on Linux, this counts on while the machine sleeps."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))
