"""The steady time that an agent gives its service."""

import time

_STEADY = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


def steady_time() -> float:
    """Unlike time.monotonic on Linux, this counts on while the machine sleeps, as gates and windows do."""
    return time.clock_gettime(_STEADY)
