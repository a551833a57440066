"""One connection per peer, dialled by whichever end the roster names, and shared by all open markets."""

import functools
import logging
import math
import socket
import time
from collections.abc import Iterable
from dataclasses import dataclass, field

from peerwatt.agent.exchange import Note
from peerwatt.agent.keys import Keys
from peerwatt.agent.protocol.roster import Peer
from peerwatt.agent.transport.dialler import Dialler
from peerwatt.agent.transport.drops import REPEAT_AFTER_S, Drops
from peerwatt.agent.transport.greeting import GREETINGS, Greeting
from peerwatt.agent.transport.listener import Listener
from peerwatt.agent.transport.loop import Loop
from peerwatt.agent.transport.memory import MemoryGuard
from peerwatt.agent.wire.address import Contact
from peerwatt.agent.wire.envelope import Rejected
from peerwatt.agent.wire.notes import NOTE_START, decode_note, encode_note, feature_of
from peerwatt.agent.wire.peer import MAX_FRAME_BYTES

log = logging.getLogger(__name__)

MESSAGES_PER_SECOND = 500  # per peer, beside the allowance for each round
_SOONEST_REDIAL_S = 1.0  # however impatient the market, a handshake needs its time
_CUT_OFF_BYTES = 2 * MAX_FRAME_BYTES  # libzmq hangs up on a frame this large, without storing it


@dataclass(eq=False, slots=True)
class Link:
    peer: str
    key: str
    heard_at: float
    pinged_at: float
    dialler: Dialler | None = None
    route: bytes | None = None  # of the peer's latest connection to this home
    held: bytes | None = None  # the latest message that found no route
    recent: int = 0  # messages in the current second
    reported_at: float = -math.inf
    served_from_store_at: float = -math.inf
    ever_heard: bool = False
    greeting: Greeting = field(default_factory=Greeting)

    @property
    def name(self) -> str:
        return f"peer {self.peer}"


class Links:
    def __init__(self, loop: Loop, keys: Keys, bound: socket.socket | None, drops: Drops) -> None:
        self.by_key: dict[str, Link] = {}
        self.by_id: dict[str, Link] = {}
        self.inbox: list[tuple[Link, bytes]] = []  # the frames of markets
        self.notes: list[tuple[Link, Note]] = []
        self.tend_at = math.inf
        self._loop, self._keys, self._bound, self._drops = loop, keys, bound, drops
        self._listener: Listener | None = None
        self._guard: MemoryGuard | None = None
        self._allowance = MESSAGES_PER_SECOND
        self._redial_s = math.inf
        self._second_ends_at = 0.0

    def set_peers(self, peers: Iterable[Peer], patience_s: float) -> None:
        """Of two entries for one key, the later one says who dials."""
        wanted = {peer.public_key: peer for peer in peers}
        self._guard = self._guard or MemoryGuard(self._drops)  # only now, since the solver has been loaded
        self._redial_s = max(patience_s / 3, _SOONEST_REDIAL_S)
        self.tend_at = now = time.monotonic()
        for key in self.by_key.keys() - wanted.keys():
            self._set_address(self.by_key.pop(key), None)
        for key, peer in wanted.items():
            self._set_address(self.by_key.setdefault(key, Link(peer.id, key, now, -math.inf)), peer.address)
        self.by_id = {peer.id: self.by_key[key] for key, peer in wanted.items()}
        # Started only now, so that peers who got their rosters sooner wait in the queue and are not refused.
        if self._listener is None and self._bound is not None:
            admits = self.by_key.__contains__
            self._listener = Listener(
                self._loop, self._keys, self._bound, _CUT_OFF_BYTES, self._drops, admits, self._hear_caller, patience_s
            )

    def send(self, link: Link, data: bytes) -> None:
        if link.dialler is not None:
            link.dialler.send(data)
        elif link.route is None or self._listener is None or not self._listener.send(link.route, data):
            link.held = data

    def send_note(self, link: Link, note: Note) -> None:
        """Lost unless the peer has said that it understands it."""
        if self.understands(link, feature_of(note)):
            self.send(link, encode_note(note))

    def understands(self, link: Link, feature: str) -> bool | None:
        """None until the peer has shown it either way."""
        features = link.greeting.features
        return None if features is None else feature in features

    def allow_for_round(self) -> None:
        """Honest peers send about as often as this home has rounds, however fast those are."""
        self._allowance += 4

    def state(self, link: Link) -> str:
        if link.ever_heard and time.monotonic() - link.heard_at < self._redial_s:
            return "connected"
        if link.dialler is not None:
            return link.dialler.trouble or "being dialled"
        if self._bound is None:
            return "it is meant to dial this home, which listens nowhere: set a listening address"
        return "it has not dialled in: it is off, cannot reach this home's address, or has the wrong key"

    def tend(self, now: float) -> None:
        """Pings keep a route open to a restarted listener, and show that a home with nothing to say is there."""
        self.tend_at = now + min(self._redial_s / 6, 1.0)
        is_new_second = now >= self._second_ends_at
        if is_new_second:
            self._second_ends_at, self._allowance = now + 1, MESSAGES_PER_SECOND
        if self._guard is not None:
            self._guard.check()
        for link in self.by_key.values():
            if is_new_second:
                link.recent = 0
            if link.dialler is not None:
                link.dialler.tend(now)
                if now - link.pinged_at >= self._redial_s / 3:
                    link.pinged_at = now
                    for frame in link.greeting.beat():
                        link.dialler.send(frame, is_beat=True)
            elif now - link.heard_at >= self._redial_s and now - link.reported_at >= REPEAT_AFTER_S:
                link.reported_at = now
                log.warning("Nothing from %s: %s.", link.name, self.state(link))

    def _set_address(self, link: Link, address: str | None) -> None:
        if link.dialler is not None and link.dialler.contact.address != address:
            link.dialler.close()
            link.dialler = None
        if link.dialler is None and address is not None:
            hear = functools.partial(self._hear, link, False)
            contact = Contact(link.key, address)
            link.dialler = Dialler(self._loop, self._keys, link.name, contact, _CUT_OFF_BYTES, self._redial_s, hear)

    def _hear_caller(self, key: str, route: bytes, data: bytes) -> None:
        link = self.by_key.get(key)
        if link is None:  # a connection outlives its key's place on the roster
            self._drops.count("unknown_key", "a former peer")
            return
        link.route = route
        if link.held is not None:
            held, link.held = link.held, None
            self.send(link, held)
        self._hear(link, True, data)

    def _hear(self, link: Link, from_caller: bool, data: bytes) -> None:
        link.heard_at, link.ever_heard = time.monotonic(), True
        link.recent += 1
        if link.recent > self._allowance:
            self._drops.count("flood", link.name)
        elif len(data) > MAX_FRAME_BYTES:
            self._drops.count("oversized", link.name)
        else:
            try:
                self._sort(link, from_caller, data)
            except Rejected as rejection:
                self._drops.count(rejection.cause, link.name)

    def _sort(self, link: Link, from_caller: bool, data: bytes) -> None:
        if data.startswith(NOTE_START):
            self.notes.append((link, decode_note(data)))
        elif not data.startswith(GREETINGS):
            self.inbox.append((link, data))
        elif not from_caller:
            if reply := link.greeting.hear_listener(data):
                self.send(link, reply)
        elif self._listener is not None and link.route is not None:
            self._listener.send(link.route, link.greeting.hear_dialler(data))
