"""The process that holds the monitor's ZeroMQ socket, and the handle on it.

ZeroMQ buffers a multipart message of any length and accepts any number of connections, and no option stops it.
So the socket lives in a child that ends itself at a memory limit and is replaced. The child passes on each
frame's bytes alone: the sender's address and throwaway key go no further.
"""

import contextlib
import json
import logging
import os
import resource
import select
import socket
import subprocess
import sys
import threading
import time

import zmq

from peerwatt.agent.reporter import MAX_REPORT_BYTES

MEMORY_MIB = 256
OVER_LIMIT = 3  # the child's exit status
RESTART_PAUSE_S = 1.0

log = logging.getLogger(__name__)


class Receiver:
    _child: subprocess.Popen[bytes]
    _unread: bytes

    def __init__(self, listener: socket.socket, secret_key: bytes, memory_mib: int = MEMORY_MIB) -> None:
        listener.setblocking(False)
        self._listener = listener
        self._settings = {"descriptor": listener.fileno(), "secret_key": secret_key.hex(), "memory_mib": memory_mib}
        self.restarts = 0
        self._start()

    @property
    def alive(self) -> bool:
        return self._child.poll() is None

    def frames(self, timeout_s: float) -> list[bytes]:
        """What has arrived. A frame too long to be a report comes as an empty one."""
        assert self._child.stdout
        if not select.select([self._child.stdout], [], [], timeout_s)[0]:
            return []
        if not (chunk := self._child.stdout.read(65536)):
            self._restart()
            return []
        data, start, frames = self._unread + chunk, 0, []
        while start < len(data) and (end := start + 1 + data[start]) <= len(data):
            frames.append(data[start + 1 : end])
            start = end
        self._unread = data[start:]
        return frames

    def close(self) -> None:
        with self._child:
            self._child.kill()

    def _start(self) -> None:
        self._unread = b""
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            pass_fds=[self._listener.fileno()],
            process_group=0,  # Ctrl-C is the parent's to handle
        )
        assert self._child.stdin
        self._child.stdin.write(json.dumps(self._settings).encode() + b"\n")

    def _restart(self) -> None:
        self.close()
        self.restarts += 1
        if self.restarts.bit_count() == 1:
            over = self._child.returncode == OVER_LIMIT
            cause = "a flood, or more homes than --memory-mib allows" if over else f"status {self._child.returncode}"
            log.warning(
                "Restart %d of the monitor's receiver: %s. Homes reconnect by themselves.", self.restarts, cause
            )
        time.sleep(RESTART_PAUSE_S)
        self._start()


def _peak_mib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def _guard(memory_mib: int) -> None:
    """Ends this process when it has grown too much, or when the parent has gone."""
    limit = _peak_mib() + memory_mib
    while not select.select([sys.stdin], [], [], 0.05)[0]:
        if _peak_mib() > limit:
            os._exit(OVER_LIMIT)
    os._exit(0)


def _receive(descriptor: int, secret_key: str, memory_mib: int) -> None:
    threading.Thread(target=_guard, args=[memory_mib], daemon=True).start()
    with contextlib.suppress(ValueError, OSError):
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    line = zmq.Context().socket(zmq.PULL)
    line.curve_secretkey = bytes.fromhex(secret_key)
    line.curve_server = True  # with no authenticator, since every sender's key is new
    line.maxmsgsize = 1024
    line.rcvhwm = 8
    line.use_fd = descriptor
    line.bind("tcp://127.0.0.1:1")  # only names the transport: the descriptor is bound already
    with contextlib.suppress(BrokenPipeError):
        while True:
            frame = line.recv()
            if len(frame) > MAX_REPORT_BYTES or line.rcvmore:
                frame = b""
            while line.rcvmore:
                line.recv()
            os.write(sys.stdout.fileno(), bytes([len(frame)]) + frame)
    os._exit(0)


if __name__ == "__main__":
    _receive(**json.loads(sys.stdin.readline()))
