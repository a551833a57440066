"""The files in FOLDER/readings, and the home's prices, read on another thread whenever they change."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import Thread
from typing import NamedTuple, TypeVar

import numpy as np

from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.findings import Findings
from peerwatt.agent.readers.forecasts import SeriesReader, context_of
from peerwatt.agent.readers.meter_files import (
    SETTINGS_FILE,
    MeterFile,
    MeterSettings,
    metered_kw,
    read_meter_file,
    read_meter_settings,
)
from peerwatt.agent.readers.profile import Profile
from peerwatt.agent.readers.series.source import Context
from peerwatt.agent.readers.toml import Table, read_toml
from peerwatt.arrays import Floats
from peerwatt.errors import InputError

log = logging.getLogger(__name__)

READINGS_FOLDER = "readings"
PRICES_EVERY_S, UNREAD_PRICES_EVERY_S = 3600.0, 300.0
MAX_JSON_BYTES = 16 * 2**20
_MARGIN_S = 2 * 86_400  # for whole days, and the readings at their edges

Result = TypeVar("Result")
Stamps = dict[Path, tuple[int, int]]  # each file's time and size


class _Found(NamedTuple):
    stamps: Stamps
    files: dict[Path, MeterFile | InputError]  # oldest first
    never_exports: bool
    prices: dict[str, Profile] | None
    since: float = math.inf  # earlier readings are not kept


class ReadingFiles:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._found = self._fresh = _Found({}, {}, False, None)  # the other thread sets `_fresh` alone
        self._thread: Thread | None = None
        self._stamps: Stamps = {}
        self._is_still = True
        self._read_at = -math.inf

    @property
    def prices(self) -> dict[str, Profile] | None:
        """None until home.toml has been read, and while it cannot be."""
        return self._found.prices

    @property
    def problems(self) -> list[str]:
        problems = [line for it in self._found.files.values() if isinstance(it, InputError) for line in it.problems]
        flows = {flow for file in self._sound() for flow in file} | ({"export"} if self._found.never_exports else set())
        if flows in ({"import"}, {"export"}) and self._sound():
            problems.append(
                f"{self._folder / READINGS_FOLDER}: the files hold only the {flows.pop()}, which settles nothing. Add"
                f" the other flow's file, or write export = 0 in {SETTINGS_FILE} there if the home cannot export."
            )
        return problems

    def metered_kw(self, terms: Terms) -> Floats:
        files = self._sound()
        return metered_kw(files, terms, self._found.never_exports) if files else np.full(terms.slots, np.nan)

    def look(self) -> bool:
        """Whether there are files, or were. One that differs from the last look may be half written."""
        try:
            paths = [it for it in (self._folder / READINGS_FOLDER).iterdir() if it.name[0] not in ".~" and it.is_file()]
            stamps = {path: (status.st_mtime_ns, status.st_size) for path in paths for status in [path.stat()]}
        except OSError:
            stamps = {}
        self._is_still, self._stamps = stamps == self._stamps, stamps
        return bool(stamps or self._found.stamps)

    def refresh(self, terms: Terms, now: float, since: float) -> bool:
        """Starts reading if that is due, and says whether a reading has ended. Days before `since` are not kept."""
        if self._thread is None:
            pause_s = UNREAD_PRICES_EVERY_S if self.prices is None else PRICES_EVERY_S
            is_due = self._stamps != self._found.stamps or abs(now - self._read_at) >= pause_s
            if is_due and self._is_still:
                self._read_at = now
                context = replace(context_of(terms), span=(since - _MARGIN_S, now + _MARGIN_S))
                self._thread = Thread(target=self._read, args=(self._stamps, context), name="readings", daemon=True)
                self._thread.start()
            return False
        if self._thread.is_alive():
            return False
        known, self._thread, self._found = self.problems, None, self._fresh
        for problem in self.problems:
            if problem not in known:
                log.error("%s", problem)
        return True

    def _sound(self) -> list[MeterFile]:
        return [file for file in self._found.files.values() if not isinstance(file, InputError)]

    def _read(self, stamps: Stamps, context: Context) -> None:
        assert context.span
        since = context.span[0]
        last, settings_path = self._found, self._folder / READINGS_FOLDER / SETTINGS_FILE
        settings = _guarded(settings_path, partial(read_meter_settings, settings_path.parent))
        read = _guarded(self._folder, partial(_read_prices, self._folder, context))
        prices = None if isinstance(read, InputError) else read  # the next market reports that
        if isinstance(settings, InputError):
            self._fresh = _Found(stamps, {settings_path: settings}, False, prices)
            return
        # A clock that was set back needs days that have been dropped.
        still_serve = stamps.get(settings_path) == last.stamps.get(settings_path) and since >= last.since
        kept, files = last.files if still_serve else {}, dict[Path, MeterFile | InputError]()
        # The span has no end, since an unchanged file is not read again.
        context = replace(context, span=(since, math.inf), max_json_bytes=MAX_JSON_BYTES)
        for path in sorted(stamps.keys() - {settings_path}, key=lambda path: (stamps[path][0], path)):
            is_kept = path in kept and stamps[path] == last.stamps[path]
            file = kept[path] if is_kept else _guarded(path, partial(_read_file, path, settings, context))
            files[path] = file if isinstance(file, InputError) else {flow: it.since(since) for flow, it in file.items()}
        self._fresh = _Found(stamps, files, settings.never_exports, prices, since)


def _read_file(path: Path, settings: MeterSettings, context: Context) -> MeterFile:
    findings = Findings()
    file = read_meter_file(path, settings, context, findings)
    findings.conclude()
    return file


def _read_prices(folder: Path, context: Context) -> dict[str, Profile]:
    path, findings = folder / "home.toml", Findings()
    table = Table(path, read_toml(path), findings).table("series")
    profiles = SeriesReader(folder, table, context, findings).forecasts(needs_value=False)
    return {kind: profiles[kind] for kind in ("buy", "sell", "shared_charge") if kind in profiles}


def _guarded(path: Path, read: Callable[[], Result]) -> Result | InputError:
    try:
        return read()
    except InputError as error:
        return error
    except Exception as error:  # no file, however odd, may stop the others from being read
        log.debug("Reading %s failed.", path, exc_info=True)
        return InputError(f"{path}: cannot be read ({type(error).__name__}: {error}). Please report this.")
