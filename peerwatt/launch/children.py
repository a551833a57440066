"""Forked processes that cannot outlive the launcher, however it ends."""

import contextlib
import gc
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from typing import NoReturn, Self

from peerwatt.errors import PeerwattError

_ENDING_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}


class Children:
    def __init__(self) -> None:
        self._names: dict[int, str] = {}
        # Nothing is ever written. The kernel closes our end even after kill -9, and each child sees that.
        self._lifeline, self._our_end = os.pipe()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with _undisturbed():
            for pid in self._names:
                os.kill(pid, signal.SIGKILL)
            for pid in self._names:
                os.waitpid(pid, 0)
            os.close(self._lifeline)
            os.close(self._our_end)

    def start(self, name: str, work: Callable[[], None], keep: int) -> None:
        """The child keeps the standard streams and the descriptor `keep`, and closes the rest."""
        sys.stdout.flush()
        sys.stderr.flush()
        gc.freeze()  # or the child's collector would touch, and so copy, every page that it shares
        with _undisturbed():
            try:
                pid = os.fork()
            except OSError as error:
                cure = "Raise `ulimit -u`, free some memory, or use `peerwatt simulate`."
                raise PeerwattError(f"Cannot start a process for {name}: {error.strerror}. {cure}") from None
            if pid == 0:
                self._live(name, work, keep)
            self._names[pid] = name

    def ended(self) -> dict[str, int]:
        """Exit statuses since the last call, negative for a signal."""
        statuses = {}
        with _undisturbed():
            for pid in list(self._names):
                found, status = os.waitpid(pid, os.WNOHANG)
                if found:
                    statuses[self._names.pop(pid)] = os.waitstatus_to_exitcode(status)
        return statuses

    def _live(self, name: str, work: Callable[[], None], keep: int) -> NoReturn:
        status = 1
        try:
            signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal sends Ctrl-C to all; the launcher acts on it
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, _ENDING_SIGNALS)
            for descriptor in set(map(int, os.listdir("/dev/fd"))) - {0, 1, 2, keep, self._lifeline}:  # noqa: PTH208
                with contextlib.suppress(OSError):
                    os.close(descriptor)
            with contextlib.suppress(OSError), open("/proc/self/comm", "w", encoding="utf-8") as title:  # noqa: PTH123
                title.write(f"pw:{name}")
            threading.Thread(target=self._end_with_launcher, daemon=True).start()
            work()
            status = 0
        except BaseException:
            if os.environ.get("PEERWATT_DEBUG"):
                traceback.print_exc()
        finally:
            os._exit(status)

    def _end_with_launcher(self) -> None:
        os.read(self._lifeline, 1)
        os._exit(1)


@contextlib.contextmanager
def _undisturbed() -> Iterator[None]:
    """Ctrl-C waits until the list of children is true again."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _ENDING_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
