"""Log lines for journald, which adds the time itself and reads a priority off each line, or for a terminal."""

import logging
import os
import sys
import time

_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}
_INPUT_LOGGERS = ("peerwatt.readers", "peerwatt.agent.gateway.intake")
_QUIET_S = 600.0


class _Unrepeated(logging.Filter):
    """A skipped market's input is read again and again, and would bring the same remarks each time."""

    def __init__(self) -> None:
        super().__init__()
        self._said: dict[str, float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name not in _INPUT_LOGGERS:
            return True
        now = time.monotonic()
        self._said = {text: at for text, at in self._said.items() if now - at < _QUIET_S}
        is_new = record.getMessage() not in self._said
        self._said.setdefault(record.getMessage(), now)
        return is_new


class _JournalFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        priority = _PRIORITIES.get(record.levelno, 2)
        return "\n".join(f"<{priority}>{line}" for line in super().format(record).splitlines())


def start_logging(level: str) -> None:
    handler = logging.StreamHandler()
    plain = logging.Formatter("%(asctime)s %(levelname)s: %(message)s", "%Y-%m-%d %H:%M:%S")
    handler.setFormatter(_JournalFormatter() if _writes_to_journal() else plain)
    handler.addFilter(_Unrepeated())
    logging.basicConfig(handlers=[handler], force=True)
    logging.getLogger("peerwatt").setLevel(level.upper())


def _writes_to_journal() -> bool:
    """JOURNAL_STREAM is inherited by programs whose output goes elsewhere, so it must name our own stderr."""
    try:
        stream = os.fstat(sys.stderr.fileno())
    except (OSError, ValueError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
