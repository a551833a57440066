"""How a running agent shows itself to `peerwatt status`: a lock that it holds, and a file that it keeps fresh."""

import contextlib
import fcntl
import json
import logging
import os
import time
from pathlib import Path
from typing import Any

from peerwatt.agent.storage.files import replace_file
from peerwatt.errors import PeerwattError

log = logging.getLogger(__name__)

STATUS_VERSION = 1
STALLED_AFTER_S = 120.0
LONGEST_START_S = 1800.0  # the solver may have to be compiled
_BEAT_S = 20.0


class Presence:
    def __init__(self, state: Path) -> None:
        self._path = state / "status.json"
        self._shown: dict[str, Any] | None = None
        self._beat_at = 0.0
        self._failing = False
        self._lock = (state / "agent.lock").open("ab")
        # The store keeps a second agent out, so only a `peerwatt status` can hold this, for an instant.
        fcntl.flock(self._lock, fcntl.LOCK_EX)
        self.show({"phase": "starting", "waiting_for": "the solver to load"})

    def show(self, status: dict[str, Any]) -> None:
        """Writes only what has changed, to spare an SD card. A failure here must not end a market."""
        now = time.monotonic()
        try:
            if status != self._shown:
                replace_file(self._path, json.dumps({"version": STATUS_VERSION} | status), durable=False)
            elif now >= self._beat_at:
                os.utime(self._path)
            else:
                return
        except OSError as error:
            if not self._failing:
                log.warning("Cannot write %s (%s), so `peerwatt status` is out of date.", self._path, error.strerror)
            self._shown, self._failing = None, True
        else:
            self._shown, self._beat_at, self._failing = status, now + _BEAT_S, False

    def close(self) -> None:
        self._lock.close()


def read_presence(state: Path) -> dict[str, Any]:
    """The agent's last word, with `agent`: running, stalled or stopped."""
    path = state / "status.json"
    status: dict[str, Any] = {}
    silent_s = 0.0
    # The file is not synced, so a power cut may leave it empty. The next start writes it again.
    with contextlib.suppress(FileNotFoundError, ValueError):
        silent_s = time.time() - path.stat().st_mtime
        content = json.loads(path.read_bytes())
        status = content if isinstance(content, dict) else {}
    if status.get("version", STATUS_VERSION) != STATUS_VERSION:
        raise PeerwattError(f"{path} was written by a newer Peerwatt. Upgrade this one.")
    running = False
    try:
        with (state / "agent.lock").open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        running = True
    except FileNotFoundError:
        pass
    limit_s = LONGEST_START_S if status.get("phase") == "starting" else STALLED_AFTER_S
    condition = "stopped" if not running else "stalled" if silent_s > limit_s else "running"
    if not running and status:
        peers = [peer | {"link": "none: the agent is stopped"} for peer in status.get("peers", ())]
        status |= {"peers": peers, "waiting_for": None}
    return {"version": STATUS_VERSION, "agent": condition} | status
