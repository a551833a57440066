"""The results folder of a run."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from peerwatt.errors import InputError

STORES = "stores"
_EARLIER_STORES = (f"{STORES}/*/store.sqlite", f"{STORES}/*/store.sqlite-journal", f"{STORES}/*/store.new")
_EARLIER_RESULTS = (
    "summary.json",
    "convergence.csv",
    "backtest.json",
    "report.html",
    "homes/*/result.json",
    "homes/*/schedule.csv",
    "homes/*/trades.csv",
    "homes/*/devices.csv",
    "homes/*/metered.csv",
    "homes/*/delivered.csv",
)


@contextlib.contextmanager
def claimed(out: Path) -> Iterator[None]:
    """Keeps a second run out of the folder, and removes what an earlier one wrote, and only that."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        lock = os.open(out, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"{out}: cannot be the results folder ({error.strerror}). Choose another --out.") from None
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{out}: another run is writing there. Wait for it, or choose another --out.") from None
        if not os.access(out, os.W_OK):
            raise InputError(f"{out}: the results cannot be written there. Choose another --out.")
        _remove(out, (*_EARLIER_RESULTS, *_EARLIER_STORES))
        yield
    finally:
        os.close(lock)


def _remove(out: Path, patterns: tuple[str, ...]) -> None:
    for path in [path for pattern in patterns for path in out.glob(pattern)]:
        path.unlink()
        if path.parent != out:
            with contextlib.suppress(OSError):  # it holds more
                path.parent.rmdir()
