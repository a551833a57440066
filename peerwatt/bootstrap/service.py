"""The bootstrap's loop: it answers roster requests, and follows edits to its folder."""

import logging
import socket
import time
from collections import Counter
from pathlib import Path

from peerwatt.agent.keys import Keys
from peerwatt.agent.ticket import Ticket
from peerwatt.agent.transport.drops import Drops
from peerwatt.agent.transport.listener import Listener
from peerwatt.agent.transport.loop import Loop
from peerwatt.agent.transport.memory import MemoryGuard
from peerwatt.agent.wire.envelope import Rejected
from peerwatt.agent.wire.roster import MAX_REQUEST_BYTES, Refusal, check_request, encode_reply
from peerwatt.bootstrap.attendance import Attendance
from peerwatt.bootstrap.directory import Directory
from peerwatt.bootstrap.folder import MARKET_FILE, MEMBERS_FILE, PAIRS_FILE, Setup, read_setup
from peerwatt.errors import InputError

log = logging.getLogger(__name__)

REQUESTS_PER_SECOND = 20  # per member
_REFUSALS = {
    "version": Refusal("its protocol version is not the bootstrap's. Upgrade the older of the two"),
    "unknown_key": Refusal(
        "the organiser has removed it from the community, or replaced its key. Its confirmed contracts stand."
        " To come back, send the organiser the line that `peerwatt init` prints"
    ),
}


class WatchedFolder:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._seen = self._fingerprint()
        self.setup = read_setup(folder)

    def edited(self) -> Setup | None:
        if (fingerprint := self._fingerprint()) == self._seen:
            return None
        self._seen = fingerprint
        try:
            self.setup = read_setup(self._folder)
        except InputError as error:
            if self._fingerprint() == fingerprint:  # else it was read between two writes
                log.error("%s\nThe last good version is served until this is put right.", error)
            return None
        log.info("Reread %s: %d members, %d pairs.", self._folder, len(self.setup.members), len(self.setup.pairs))
        return self.setup

    def _fingerprint(self) -> list[object]:
        marks: list[object] = []
        for name in (MARKET_FILE, MEMBERS_FILE, PAIRS_FILE):
            try:
                status = (self._folder / name).stat()
                marks.append((status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
            except OSError:
                marks.append(None)
        return marks


class Bootstrap:
    """`source` is a folder to follow, or a setup that never changes. `state` outlives restarts."""

    def __init__(self, source: Path | Setup, keys: Keys, bound: socket.socket, state: Path | None = None) -> None:
        self.stopping = False
        self.drops = Drops()
        self._folder: WatchedFolder | None = None
        if isinstance(source, Path):
            self._folder = WatchedFolder(source)
            source = self._folder.setup
        self._directory = Directory(source, state)
        self._attendance = Attendance(state)
        self._take_note_of(source)
        self._recent: Counter[str] = Counter()
        self._second_ends_at = 0.0
        self._loop = Loop()
        self._listener = Listener(
            self._loop, keys, bound, MAX_REQUEST_BYTES, self.drops, self._admits, self._answer, source.timing.patience_s
        )

    def serve(self) -> None:
        guard = MemoryGuard(self.drops)
        try:
            while not self.stopping:
                self._loop.poll(1.0)
                guard.check()
                self._follow_edits()
                self._attendance.save()
        finally:
            self._attendance.save(at_once=True)
            self._loop.close()

    def stop(self) -> None:
        self.stopping = True
        self._loop.wake()

    def _follow_edits(self) -> None:
        if self._folder is not None and (setup := self._folder.edited()):
            self._directory.update(setup)
            self._take_note_of(setup)

    def _take_note_of(self, setup: Setup) -> None:
        self._attendance.expect(setup.members.values())
        self._removed_keys = setup.removed_keys

    def _admits(self, key: str) -> bool:
        """A former member's key too, or its owner could not tell a removal from a mistyped contact."""
        self._follow_edits()
        return key in self._attendance.by_key or key in self._removed_keys

    def _answer(self, key: str, route: bytes, data: bytes) -> None:
        if (now := time.monotonic()) >= self._second_ends_at:
            self._second_ends_at, self._recent = now + 1, Counter()
        self._recent[key] += 1
        if self._recent[key] <= REQUESTS_PER_SECOND:
            self._follow_edits()
        home, grown = self._directory.owner(key), False
        try:
            if self._recent[key] > REQUESTS_PER_SECOND:
                raise Rejected("flood")
            grown = check_request(data)
            if home is None:
                raise Rejected("unknown_key")
            self._attendance.note_request(key, home, is_first_release=not grown)
            reply: Ticket | Refusal = self._directory.answer(home, time.time())
        except Rejected as rejection:
            self.drops.count(rejection.cause, f"member {home}" if home else "a former member")
            if rejection.cause not in _REFUSALS:
                return
            reply = _REFUSALS[rejection.cause]
        self._listener.send(route, encode_reply(reply, grown))
