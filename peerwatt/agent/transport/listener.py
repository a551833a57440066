"""The ROUTER that others dial. It names each message by the key that its connection proved."""

import math
import os
import socket
from collections.abc import Callable

import zmq

from peerwatt.agent.keys import Keys
from peerwatt.agent.transport.drops import Drops
from peerwatt.agent.transport.loop import DONT_WAIT, MORE_FOLLOWS, Loop

_BATCH = 64  # messages per call, so that a flood cannot keep the loop from its other work
_STRANGER = "a caller"


class Listener:
    """At most one per loop. `on_message` gets the sender's key, the route back to it, and the frame."""

    def __init__(
        self,
        loop: Loop,
        keys: Keys,
        bound: socket.socket,
        max_frame_bytes: int,
        drops: Drops,
        admits: Callable[[str], bool],
        on_message: Callable[[str, bytes, bytes], None],
        handshake_s: float = 30.0,
    ) -> None:
        self._drops, self._admits, self._on_message = drops, admits, on_message
        self._gatekeeper = loop.context.socket(zmq.REP)
        self._gatekeeper.linger = 0
        self._gatekeeper.bind("inproc://zeromq.zap.01")
        loop.watch(self._gatekeeper, self._check_key)

        self._router = loop.new_socket(zmq.ROUTER, max_frame_bytes)
        self._router.curve_server = True
        self._router.curve_secretkey = keys.secret
        self._router.zap_domain = b"peerwatt"
        self._router.set(zmq.ZAP_ENFORCE_DOMAIN, 1)  # fail closed, should the gatekeeper ever be missing
        self._router.router_mandatory = True
        self._router.handshake_ivl = math.ceil(1000 * min(max(handshake_s, 10), 3600))

        self._router.monitor("inproc://failed-handshakes", zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL)
        self._failures = loop.context.socket(zmq.PAIR)
        self._failures.linger = 0
        self._failures.rcvhwm = 0  # a full queue here would block libzmq's I/O thread
        self._failures.connect("inproc://failed-handshakes")
        loop.watch(self._failures, self._count_failures)

        bound.setblocking(False)
        self._router.use_fd = os.dup(bound.fileno())
        self._router.bind("tcp://*:*")  # the address is the descriptor's
        loop.watch(self._router, self._read)

    def send(self, route: bytes, data: bytes) -> bool:
        try:
            self._router.send(route, MORE_FOLLOWS)
            self._router.send(data, DONT_WAIT)
        except zmq.ZMQError:  # gone, or not reading
            return False
        return True

    def _read(self, _events: int) -> None:
        receive = self._router.recv
        for _ in range(_BATCH):
            try:
                route = receive(DONT_WAIT)
            except zmq.Again:
                return
            frame = receive(DONT_WAIT, copy=False)
            key = str(frame.get("User-Id"))
            if frame.more:
                while receive(DONT_WAIT, copy=False).more:
                    pass
                self._on_message(key, route, b"")  # no message has several parts: have it counted as malformed
            else:
                self._on_message(key, route, frame.bytes)

    def _check_key(self, _events: int) -> None:
        for _ in range(_BATCH):
            try:
                version, request, _, address, _, mechanism, *credentials = self._gatekeeper.recv_multipart(DONT_WAIT)
            except zmq.Again:
                return
            key = credentials[0].hex() if mechanism == b"CURVE" else ""
            if self._admits(key):
                self._gatekeeper.send_multipart([version, request, b"200", b"OK", key.encode(), b""])
            else:
                self._drops.count("unknown_key", _STRANGER, f" at {address.decode(errors='replace')} with key {key}")
                # After 300 a DEALER tries again, as a member admitted a moment later must. After 400 it never does.
                self._gatekeeper.send_multipart([version, request, b"300", b"", b"", b""])

    def _count_failures(self, _events: int) -> None:
        while self._failures.poll(0):
            self._failures.recv_multipart()
            self._drops.count("handshake", _STRANGER)
