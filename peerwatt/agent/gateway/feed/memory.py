"""All that the sources have said, and what is wrong with them. It outlives a restart in state/feed.sqlite."""

import contextlib
import json
import logging
import sqlite3
import threading
import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from peerwatt.agent.gateway.feed.track import NOTHING, Track
from peerwatt.agent.gateway.problem import Problem, Problems
from peerwatt.arrays import Floats
from peerwatt.errors import InputError

log = logging.getLogger(__name__)

FILE = "feed.sqlite"
KEPT_S = 45 * 86_400.0  # more than the forecaster looks at, and than the usual deadline for readings
_VERSION = 1
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS tracks (id TEXT, start REAL, end REAL, value REAL, PRIMARY KEY (id, start)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS latest (id TEXT PRIMARY KEY, payload BLOB, at REAL);
PRAGMA user_version = {_VERSION};
"""
_METER = "meter"  # in `latest`: the tracks that add up to the meter, each with its factor


class Memory:
    """Tracks are replaced and never changed, so reading needs no lock and never waits for the disk."""

    def __init__(self, state: Path, meter: Mapping[str, float]) -> None:
        self.problems = Problems()
        self._path, self._lock = state / FILE, threading.Lock()
        self._tracks: dict[str, Track] = {}
        self._latest: dict[str, tuple[bytes, float]] = {}
        self._unsaved: dict[str, float] = {}  # per track, the earliest moment that has changed
        try:
            self._load()
        except sqlite3.DatabaseError as error:
            aside = self._path.with_suffix(".damaged")
            log.warning("%s cannot be read (%s). It is kept as %s, and a new one begins.", self._path, error, aside)
            self._path.replace(aside)
        self._latest[_METER] = json.dumps(meter).encode(), time.time()

    def track(self, name: str) -> Track:
        return self._tracks.get(name, NOTHING)

    def add(self, name: str, newer: Track) -> None:
        newer = newer.between(oldest := time.time() - KEPT_S, np.inf)
        with self._lock:
            known = self.track(name)
            if newer and (since := _first_change(known, newer)) is not None:
                merged = known.overlaid(newer)
                self._tracks[name] = merged.where(merged.ends > oldest)
                self._unsaved[name] = min(since, self._unsaved.get(name, np.inf))

    def add_schedule(self, name: str, newer: Track) -> None:
        """From a source that publishes ahead, so that what it has not said is not known to anybody."""
        self.add(name, newer)
        self.hear(name, b"schedule")

    def is_schedule(self, name: str) -> bool:
        return name in self._latest

    def latest(self, name: str) -> tuple[bytes, float] | None:
        """A level as its source wrote it, and when."""
        return self._latest.get(name)

    def hear(self, name: str, payload: bytes) -> None:
        self._latest[name] = payload, time.time()

    def save(self, levels_too: bool = False) -> None:
        """Levels change all the time, and go along with the tracks to spare an SD card."""
        with self._lock:
            unsaved, self._unsaved, tracks = self._unsaved, {}, dict(self._tracks)
        if not unsaved and not levels_too:
            return
        try:
            with contextlib.closing(sqlite3.connect(self._path)) as file, file:
                file.executescript(_SCHEMA)
                for name, since in unsaved.items():
                    rows = tracks[name].where(tracks[name].ends >= since).rows().tolist()
                    file.execute("DELETE FROM tracks WHERE id = ? AND end >= ?", (name, since))
                    file.executemany("REPLACE INTO tracks VALUES (?, ?, ?, ?)", ((name, *row) for row in rows))
                for name in tracks:
                    file.execute("DELETE FROM tracks WHERE id = ? AND start < ?", (name, time.time() - 1.1 * KEPT_S))
                latest = [(name, *heard) for name, heard in self._latest.copy().items()]
                file.executemany("REPLACE INTO latest VALUES (?, ?, ?)", latest)
        except sqlite3.Error as error:
            with self._lock:
                self._unsaved |= dict.fromkeys(unsaved, -np.inf)
            what = f"{self._path} cannot be written ({error}), so a restart would forget the newest readings."
            self.problems.note(FILE, Problem(what, "Free some disk space, and check the folder's owner."))
        else:
            self.problems.note(FILE, None)

    def _load(self) -> None:
        if not self._path.exists():
            return
        with contextlib.closing(sqlite3.connect(self._path)) as file:
            if _has_tables(file, self._path):
                names = [name for (name,) in file.execute("SELECT DISTINCT id FROM tracks")]
                self._tracks = {name: _stored(file, name, -np.inf, np.inf) for name in names}
                self._latest = {name: (payload, at) for name, payload, at in file.execute("SELECT * FROM latest")}


def read_meter(state: Path, edges: Floats) -> Floats:
    """The mean import between the edges, or NaN, for a process other than the agent. It only reads."""
    path, unknown = state / FILE, np.full(len(edges) - 1, np.nan)
    try:
        with contextlib.closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as file:
            if not _has_tables(file, path):
                return unknown
            row = file.execute("SELECT payload FROM latest WHERE id = ?", (_METER,)).fetchone()
            parts = [
                factor * _stored(file, name, float(edges[0]), float(edges[-1])).means(edges)
                for name, factor in (json.loads(row[0]) if row else {}).items()
            ]
    except sqlite3.Error:
        return unknown
    return np.sum(parts, axis=0) if parts else unknown


def _has_tables(file: sqlite3.Connection, path: Path) -> bool:
    (version,) = file.execute("PRAGMA user_version").fetchone()
    if version > _VERSION:
        raise InputError(f"{path} was written by a newer Peerwatt. Upgrade this one.")
    return bool(version)


def _stored(file: sqlite3.Connection, name: str, start: float, end: float) -> Track:
    query = "SELECT start, end, value FROM tracks WHERE id = ? AND end > ? AND start < ?"
    return Track.of(file.execute(query, (name, start, end)))


def _first_change(known: Track, newer: Track) -> float | None:
    """Sources repeat much of what they said before."""
    old, new = known.between(newer.starts[0], newer.end).rows(), newer.rows()
    shared = min(len(old), len(new))
    same = int(np.argmax(np.append((old[:shared] != new[:shared]).any(axis=1), True)))
    return min((float(rows[same, 0]) for rows in (old, new) if same < len(rows)), default=None)
