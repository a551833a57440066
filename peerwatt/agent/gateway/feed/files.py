"""Collects from files that another program keeps writing."""

import os
import time
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from peerwatt.agent.gateway.feed.memory import KEPT_S, Memory
from peerwatt.agent.gateway.feed.sources import SOURCES_FILE, Probe
from peerwatt.agent.gateway.feed.track import Track
from peerwatt.agent.gateway.measured import MAX_READING_BYTES, Reading
from peerwatt.agent.gateway.problem import LAST_KNOWN, Problem
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.findings import Findings
from peerwatt.agent.readers.forecasts import context_of
from peerwatt.agent.readers.profile import Profile
from peerwatt.agent.readers.series.file import SeriesFile
from peerwatt.errors import InputError

POLL_S = 5.0
_PAUSE_PER_READING_TIME = 50  # so that a large file that changes all the time takes 2% of a core
_AHEAD_S = 7 * 86_400.0


class Files:
    def __init__(self, probes: list[Probe], memory: Memory, terms: Terms) -> None:
        """`terms` are any market's. They give the slots, and the zone of times that name none."""
        self._probes, self._memory, self._terms = probes, memory, terms
        self._seen: dict[str, tuple[float, ...]] = {}

    def poll(self) -> float:
        began = time.thread_time()
        for probe in self._probes:
            try:
                self._read(probe)
            except InputError as error:
                cure = str(error).replace("home.toml", SOURCES_FILE)
                self._memory.problems.note(probe.id, Problem(f"{probe} cannot be read. {LAST_KNOWN}", cure))
        return max(POLL_S, _PAUSE_PER_READING_TIME * (time.thread_time() - began))

    def close(self) -> None:
        """Nothing stays open."""

    def _read(self, probe: Probe) -> None:
        assert probe.file is not None
        path, seen, now = probe.file.path, self._seen.pop(probe.id, None), time.time()
        try:
            status = path.stat()
            self._seen[probe.id] = status.st_mtime_ns, status.st_size, now // 3600
            if self._seen[probe.id] == seen:
                return
            is_mid_line = probe.measure == "power" and path.is_file() and _ends_mid_line(path)
        except OSError:
            is_mid_line = False  # the reader has the words for it
        step_s = 60.0 * self._terms.slot_minutes
        first = now - KEPT_S + (self._terms.start.timestamp() - now + KEPT_S) % step_s
        span = replace(self._terms, start=datetime.fromtimestamp(first, UTC), slots=int((KEPT_S + _AHEAD_S) // step_s))
        today = context_of(replace(span, start=datetime.fromtimestamp(now, UTC), slots=1), KEPT_S / 86_400 + 1)
        parts = SeriesFile(probe.file, today, Findings()).read(probe.file)
        starts, values = first + step_s * np.arange(span.slots), Profile(parts).known(span)
        until = now if probe.measure == "power" else np.inf
        if is_mid_line:
            until = min([until, *(part.starts[-1] for part in parts if part.starts.size and not part.period)])
        sound = np.isfinite(values) & (starts + step_s <= until)
        add = self._memory.add if probe.measure == "power" else self._memory.add_schedule
        add(probe.id, Track(starts, starts + step_s, values).where(sound))
        self._memory.problems.note(probe.id, None)


def _ends_mid_line(path: Path) -> bool:
    """Its last number may then be only half written."""
    with path.open("rb") as file:
        file.seek(-1, os.SEEK_END)
        return file.read() in b"0123456789.,-"


def read_level(path: Path) -> Reading:
    """Raises OSError."""
    if not path.is_file():  # opening a pipe would block
        raise FileNotFoundError(0, "no such file")
    with path.open("rb") as file:
        return Reading(str(path), file.read(MAX_READING_BYTES + 1), time.time() - path.stat().st_mtime)
