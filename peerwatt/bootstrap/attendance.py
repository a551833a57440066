"""Every key that this bootstrap has known as a member's, and when it last asked for a roster."""

import json
import logging
import math
import time
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from peerwatt.agent.model.terms import Terms
from peerwatt.agent.storage.files import replace_file
from peerwatt.agent.wire.features import needed_for
from peerwatt.agent.wire.member import Member
from peerwatt.agent.wire.plain import from_plain, to_plain
from peerwatt.errors import InputError

log = logging.getLogger(__name__)

ATTENDANCE_FILE = "last-asked.json"
ATTENDANCE_VERSION = 1
_SAVE_EVERY_S, _SAVE_NEWS_EVERY_S = 60.0, 1.0  # a bootstrap may run from an SD card


@dataclass(frozen=True)
class Visit:
    home: str
    asked_at: float | None = None
    is_first_release: bool = False  # of Peerwatt, at that home


class Attendance:
    def __init__(self, state: Path | None) -> None:
        self._path = state / ATTENDANCE_FILE if state else None
        self.by_key = read_attendance(state) if state else {}
        self._saved_at, self._save_at = -math.inf, math.inf
        self._has_warned = False

    def expect(self, members: Iterable[Member]) -> None:
        for member in members:
            if member.key not in self.by_key:
                self._note(member.key, Visit(member.id), is_news=True)

    def note_request(self, key: str, home: str, is_first_release: bool) -> None:
        last, now = self.by_key.get(key, Visit(home)), time.time()
        is_news = last.is_first_release != is_first_release or now > (last.asked_at or 0) + 5 * _SAVE_EVERY_S
        self._note(key, Visit(home, now, is_first_release), is_news)

    def save(self, at_once: bool = False) -> None:
        now = time.monotonic()
        if self._path is None or self._save_at == math.inf or (now < self._save_at and not at_once):
            return
        self._saved_at, self._save_at = now, math.inf
        try:
            replace_file(self._path, json.dumps({"version": ATTENDANCE_VERSION, "keys": to_plain(self.by_key)}))
        except OSError as error:
            if not self._has_warned:
                cure = "Give --state a writable folder, for `peerwatt organise list` to show who has asked."
                log.warning("%s: not saved (%s). %s", self._path, error.strerror, cure)
            self._has_warned = True

    def _note(self, key: str, visit: Visit, is_news: bool) -> None:
        self.by_key[key] = visit
        self._save_at = min(self._save_at, self._saved_at + (_SAVE_NEWS_EVERY_S if is_news else _SAVE_EVERY_S))


def read_attendance(state: Path) -> dict[str, Visit]:
    path = state / ATTENDANCE_FILE
    try:
        content = json.loads(path.read_bytes())
        if content["version"] > ATTENDANCE_VERSION:
            raise InputError(f"{path}: written by a newer Peerwatt. Upgrade, or delete it.")
        return from_plain(dict[str, Visit], content["keys"])
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        log.warning("%s cannot be read, so it is not known when members last asked.", path)
        return {}


def describe_visit(visit: Visit | None, terms: Terms) -> str:
    if visit is None or visit.asked_at is None:
        return "never asked for a roster"
    asked = f"last asked {datetime.fromtimestamp(visit.asked_at, ZoneInfo(terms.timezone)):%Y-%m-%d %H:%M}"
    if not visit.is_first_release:
        return asked
    return f"{asked}, and must upgrade to take part" if needed_for(terms) else f"{asked}, on the first release"
