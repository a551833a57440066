"""The bootstrap's loop: it answers roster requests, and follows edits to its folder."""

import logging
import socket
import time
from collections import Counter
from pathlib import Path

from peerwatt.agent.keys import Keys
from peerwatt.agent.transport.drops import Drops
from peerwatt.agent.transport.listener import Listener
from peerwatt.agent.transport.loop import Loop
from peerwatt.agent.transport.memory import MemoryGuard
from peerwatt.agent.wire.envelope import Rejected
from peerwatt.agent.wire.roster import MAX_REQUEST_BYTES, Refusal, check_request, encode_reply
from peerwatt.bootstrap.directory import Directory
from peerwatt.bootstrap.folder import MARKET_FILE, MEMBERS_FILE, PAIRS_FILE, Setup, read_setup
from peerwatt.errors import InputError

log = logging.getLogger(__name__)

REQUESTS_PER_SECOND = 20  # per member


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
    """`source` is a folder to follow, or a setup that never changes. `state` keeps the pin across restarts."""

    def __init__(self, source: Path | Setup, keys: Keys, bound: socket.socket, state: Path | None = None) -> None:
        self.stopping = False
        self.drops = Drops()
        self._folder: WatchedFolder | None = None
        if isinstance(source, Path):
            self._folder = WatchedFolder(source)
            source = self._folder.setup
        self._directory = Directory(source, state)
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
        finally:
            self._loop.close()

    def stop(self) -> None:
        self.stopping = True
        self._loop.wake()

    def _follow_edits(self) -> None:
        if self._folder is not None and (setup := self._folder.edited()):
            self._directory.update(setup)

    def _admits(self, key: str) -> bool:
        self._follow_edits()
        return self._directory.owner(key) is not None

    def _answer(self, key: str, route: bytes, data: bytes) -> None:
        if (now := time.monotonic()) >= self._second_ends_at:
            self._second_ends_at, self._recent = now + 1, Counter()
        self._recent[key] += 1
        if self._recent[key] <= REQUESTS_PER_SECOND:
            self._follow_edits()
        home = self._directory.owner(key)
        sender = f"member {home}" if home else "a former member"
        grown = False
        try:
            if self._recent[key] > REQUESTS_PER_SECOND:
                raise Rejected("flood")
            grown = check_request(data)
            if home is None:
                raise Rejected("unknown_key")
            reply = self._directory.answer(home, time.time())
        except Rejected as rejection:
            self.drops.count(rejection.cause, sender)
            if rejection.cause not in ("version", "unknown_key"):
                return
            reply = Refusal("this key is not a member's, or its protocol version is not the bootstrap's")
        self._listener.send(route, encode_reply(reply, grown))
