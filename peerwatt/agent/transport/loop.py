"""Waiting on ZeroMQ sockets, with slow system calls kept on other threads."""

import contextlib
import math
import socket
import threading
from collections import deque
from collections.abc import Callable
from typing import Any, TypeVar

import zmq

from peerwatt.agent.transport.memory import UNACKNOWLEDGED_LIMIT_MS

T = TypeVar("T")
Socket = zmq.Socket[bytes]

# Plain numbers, because arithmetic on pyzmq's enums costs more than sending a message.
READABLE, WRITABLE = int(zmq.POLLIN), int(zmq.POLLOUT)
DONT_WAIT, MORE_FOLLOWS = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)

LAST_WORDS_MS = 500  # how long closing waits for queued messages
QUEUE_MESSAGES = 32


class Loop:
    def __init__(self) -> None:
        self.context: zmq.Context[Socket] = zmq.Context()
        self.context.set(zmq.MAX_SOCKETS, 4096)
        self._handlers: dict[Any, Callable[[int], None]] = {}
        self._events: dict[Any, int] = {}
        self._watched: list[tuple[Any, int]] | None = None
        self._finished: deque[Callable[[], None]] = deque()
        self._bell, self._clapper = socket.socketpair()
        self._clapper.setblocking(False)
        self.watch(self._bell.fileno(), self._answer_bell)

    def watch(self, source: Socket | int, handler: Callable[[int], None], events: int = READABLE) -> None:
        self._handlers[source], self._events[source], self._watched = handler, events, None

    def discard(self, source: Socket, linger_ms: int = 0) -> None:
        del self._handlers[source], self._events[source]
        self._watched = None
        source.close(linger_ms)

    def poll(self, timeout_s: float) -> None:
        if self._watched is None:
            self._watched = list(self._events.items())
        ready = zmq.zmq_poll(self._watched, math.ceil(1000 * min(max(timeout_s, 0), 3600)))
        # A handler takes one message. Asking again for all at once is cheaper than an exception from each.
        for _ in range(QUEUE_MESSAGES):
            if not ready:
                return
            for source, events in ready:
                if handler := self._handlers.get(source):
                    handler(events)
            ready = zmq.zmq_poll([(source, self._events[source]) for source, _ in ready if source in self._events], 0)

    def wake(self) -> None:
        """Ends a wait. Safe from any thread and from a signal handler."""
        with contextlib.suppress(OSError):
            self._clapper.send(b"!")

    def in_background(self, work: Callable[[], T], then: Callable[[T], None]) -> None:
        """`then` runs on the loop's thread. A daemon thread, so that a hung look-up cannot delay an exit."""

        def run() -> None:
            result = work()
            self._finished.append(lambda: then(result))
            self.wake()

        threading.Thread(target=run, daemon=True).start()

    def new_socket(self, kind: int, max_frame_bytes: int) -> Socket:
        """ZMTP heartbeats stay off: with a full queue they can abort libzmq 4.3."""
        made = self.context.socket(kind)
        for option, value in (
            (zmq.LINGER, LAST_WORDS_MS),
            (zmq.MAXMSGSIZE, max_frame_bytes),
            (zmq.SNDHWM, 2 * QUEUE_MESSAGES),
            (zmq.RCVHWM, QUEUE_MESSAGES),
            (zmq.TCP_KEEPALIVE, 1),
            (zmq.TCP_KEEPALIVE_IDLE, 60),
            (zmq.TCP_KEEPALIVE_INTVL, 10),
            (zmq.TCP_KEEPALIVE_CNT, 6),
            (zmq.TCP_MAXRT, UNACKNOWLEDGED_LIMIT_MS),
        ):
            made.set(option, value)
        return made

    def close(self) -> None:
        self.context.destroy()
        self._bell.close()
        self._clapper.close()

    def _answer_bell(self, _events: int) -> None:
        self._bell.recv(4096)
        while self._finished:
            self._finished.popleft()()
