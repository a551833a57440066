"""Bounding what libzmq holds. It limits a frame, but keeps every part of a message that its sender never ends."""

import contextlib
import os
import resource
import socket
import stat
import struct
import sys
import time

from peerwatt.agent.transport.drops import Drops

# Also how this process's ZeroMQ connections are told from its others.
UNACKNOWLEDGED_LIMIT_MS = 120_001
SUSPICIOUS_GROWTH_KIB = 64 * 1024
MAX_RECEIVED_BYTES = 32 * 2**20
_PAUSE_S = 0.2
_BYTES_RECEIVED = struct.Struct("128xQ")  # in Linux's struct tcp_info


class MemoryGuard:
    """Idle until the process has grown. Cutting a connection frees its parts, and an honest one is soon back."""

    def __init__(self, drops: Drops) -> None:
        self._drops = drops
        self._first_peak_kib = _peak_kib()
        self._check_at = 0.0

    def check(self) -> None:
        if sys.platform != "linux" or time.monotonic() < self._check_at:
            return
        self._check_at = time.monotonic() + _PAUSE_S
        if _peak_kib() < self._first_peak_kib + SUSPICIOUS_GROWTH_KIB:
            return
        received = {int(name): _received_bytes(int(name)) for name in os.listdir("/proc/self/fd")}  # noqa: PTH208
        while sum(received.values()) > MAX_RECEIVED_BYTES:
            descriptor = max(received, key=received.__getitem__)
            if _received_bytes(descriptor) >= received.pop(descriptor):  # else its number was reused meanwhile
                self._cut(descriptor)

    def _cut(self, descriptor: int) -> None:
        with contextlib.suppress(OSError), _copy_of(descriptor) as copy:
            address = copy.getpeername()[0]
            copy.shutdown(socket.SHUT_RDWR)
            self._drops.count("memory", "a connection", f" with {address}")


def _received_bytes(descriptor: int) -> int:
    if sys.platform == "linux":
        with contextlib.suppress(OSError, struct.error), _copy_of(descriptor) as copy:
            if copy.getsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT) == UNACKNOWLEDGED_LIMIT_MS:
                info = copy.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _BYTES_RECEIVED.size)
                return int(_BYTES_RECEIVED.unpack(info)[0])
    return 0


def _copy_of(descriptor: int) -> socket.socket:
    # Closing a copy of the store's descriptor would release SQLite's locks on it.
    if not stat.S_ISSOCK(os.fstat(descriptor).st_mode):
        raise OSError("not a socket")
    copy = os.dup(descriptor)
    try:
        return socket.socket(fileno=copy)
    except OSError:
        os.close(copy)
        raise


def _peak_kib() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
