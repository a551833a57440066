"""A DEALER to one known key, which is made anew whenever the other end stays silent."""

import ipaddress
import logging
import math
import time
from collections.abc import Callable

import zmq

from peerwatt.agent.keys import Keys
from peerwatt.agent.transport import diagnosis
from peerwatt.agent.transport.drops import REPEAT_AFTER_S
from peerwatt.agent.transport.loop import DONT_WAIT, LAST_WORDS_MS, READABLE, WRITABLE, Loop, Socket
from peerwatt.agent.wire.address import Contact, split_address

log = logging.getLogger(__name__)

_LOOK_UP_AGAIN_S = 2.0


class Dialler:
    """The owner calls `tend` now and then, and sends often enough to get an answer within `redial_s`."""

    def __init__(
        self,
        loop: Loop,
        keys: Keys,
        name: str,
        contact: Contact,
        max_frame_bytes: int,
        redial_s: float,
        on_message: Callable[[bytes], None],
        no_handshake: str = "its key is wrong here, it does not admit this home's key, or it has no roster yet",
    ) -> None:
        self.contact = contact
        self.trouble: str | None = None  # the likely cause of the present silence
        self._loop, self._keys, self._name, self._on_message = loop, keys, name, on_message
        self._max_frame_bytes, self._redial_s, self._no_handshake = max_frame_bytes, redial_s, no_handshake
        self._host, self._port = split_address(contact.address)
        self._is_named, self._look_up_at = not diagnosis.is_literal(self._host), 0.0
        # Watching for moves would cost a local run, with its thousands of diallers, much of its time.
        self._can_move = self._is_named or not ipaddress.ip_address(self._host).is_loopback
        self._socket: Socket | None = None
        self._address = ""
        self._own_address: str | None = None
        self._held: dict[bool, bytes] = {}  # by whether it is a beat
        self._attempts = 0
        self._busy = self._closed = self._heard = self._unanswered = False
        self._reported_at: dict[str, float] = {}
        self._complain_at = self._redial_at = time.monotonic() + redial_s
        self._dial()

    def send(self, data: bytes, is_beat: bool = False) -> None:
        """Without a connection only the latest message and the latest beat wait, so that nothing stale piles up."""
        self._unanswered = True
        if self._socket is not None:
            try:
                self._socket.send(data, DONT_WAIT)
                return
            except zmq.Again:
                if not self._held:
                    self._loop.watch(self._socket, self._serve, READABLE | WRITABLE)
        self._held[is_beat] = data

    def tend(self, now: float) -> None:
        if self._heard:
            self._heard, self._complain_at, self._redial_at = False, now + self._redial_s, now + self._redial_s
            self._look_up_at = now + _LOOK_UP_AGAIN_S
        if self._busy:
            return
        if now < self._redial_at:
            if self._socket is None or not self._can_move or now < self._look_up_at:
                return
            # A connection to or from an address that is gone still looks alive, so silence counts too.
            if not self._unanswered and self._socket.poll(0, WRITABLE):
                self._look_up_at = now + _LOOK_UP_AGAIN_S
            else:
                self._look_up(self._follow_move)
        elif self._socket is None:
            self._dial()
        elif self._socket.poll(0, WRITABLE):
            self._redial("it was connected but has stopped answering: it hangs, or the link is cut")
        else:
            self._busy = True
            self._loop.in_background(
                lambda: diagnosis.probe(self._address, self._port, self._no_handshake), self._redial
            )

    def close(self) -> None:
        self._closed = True
        self._hang_up(LAST_WORDS_MS)

    def _dial(self) -> None:
        self._look_up(self._connect)

    def _look_up(self, then: Callable[[list[str]], None]) -> None:
        """libzmq would do this on its I/O thread, and stall every other peer meanwhile."""
        self._busy, self._look_up_at = True, time.monotonic() + _LOOK_UP_AGAIN_S
        if self._is_named:
            self._loop.in_background(lambda: diagnosis.resolve(self._host), then)
        else:
            then([self._host])

    def _follow_move(self, addresses: list[str]) -> None:
        """A router or container, at either end, often comes back at another address."""
        self._busy = False
        has_moved = diagnosis.own_address(self._address, self._port) not in (None, self._own_address)
        if addresses and (has_moved or self._address not in addresses):
            self._hang_up(0)
            self._connect(addresses)

    def _connect(self, addresses: list[str]) -> None:
        self._busy = False
        if self._closed:
            return
        if not addresses:
            self._redial_at = time.monotonic() + _LOOK_UP_AGAIN_S
            if time.monotonic() >= self._complain_at:
                self._complain("its name is not found: it is misspelt, or DNS is down")
            return
        self._address = addresses[self._attempts % len(addresses)]
        self._own_address = diagnosis.own_address(self._address, self._port)
        self._attempts += 1
        self._socket = dealer = self._loop.new_socket(zmq.DEALER, self._max_frame_bytes)
        dealer.curve_secretkey = self._keys.secret
        dealer.curve_publickey = bytes.fromhex(self._keys.public)
        dealer.curve_serverkey = bytes.fromhex(self.contact.key)
        dealer.immediate = True
        dealer.ipv6 = ":" in self._address
        dealer.handshake_ivl = math.ceil(500 * min(self._redial_s, 3600))  # also the wait after a refused key
        dealer.reconnect_ivl, dealer.reconnect_ivl_max = 200, 2000
        dealer.connect(f"tcp://{f'[{self._address}]' if dealer.ipv6 else self._address}:{self._port}")
        self._loop.watch(dealer, self._serve, READABLE | WRITABLE if self._held else READABLE)
        self._redial_at = time.monotonic() + self._redial_s

    def _redial(self, cause: str) -> None:
        self._busy = False
        if not (self._closed or self._heard):
            self._complain(cause)
            self._hang_up(0)
            self._dial()

    def _hang_up(self, linger_ms: int) -> None:
        if self._socket is not None:
            self._loop.discard(self._socket, linger_ms)
            self._socket = None

    def _complain(self, cause: str) -> None:
        self.trouble, now = cause, time.monotonic()
        if now >= self._reported_at.get(cause, -math.inf) + REPEAT_AFTER_S:
            self._reported_at[cause] = now
            log.warning("No answer from %s at %s: %s. Still trying.", self._name, self.contact.address, cause)

    def _serve(self, events: int) -> None:
        dealer = self._socket
        assert dealer is not None
        if events & WRITABLE and self._held:
            held, self._held = self._held, {}
            self._loop.watch(dealer, self._serve)
            for is_beat, data in held.items():
                self.send(data, is_beat)
        if events & READABLE:
            self._heard, self._unanswered, self.trouble = True, False, None
            try:
                data = dealer.recv(DONT_WAIT)
            except zmq.Again:  # the connection has just been lost
                return
            self._on_message(data)
