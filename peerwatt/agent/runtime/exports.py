"""Result files. The store has it all first, so a folder that cannot be written loses nothing."""

import contextlib
import logging
import re
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from peerwatt.agent.protocol.outcome import Outcome
from peerwatt.agent.service.market import Market
from peerwatt.agent.storage.results import RESULT_FILES, write_home_results

log = logging.getLogger(__name__)

_MARKET_FOLDER = re.compile(r"\d{4}-\d\d-\d\d(T\d{4}Z)?(\.alone)?")
_MOST_PENDING = 100


class Exports:
    def __init__(self, out: Path) -> None:
        self._out = out
        self._pending: dict[Path, tuple[Outcome, Mapping[str, Any]]] = {}
        self.trouble: str | None = None

    def folder(self, market: Market) -> Path:
        return self._out if market.is_single else self._out / market.id

    def add(self, market: Market, outcome: Outcome, network: Mapping[str, Any]) -> None:
        self._pending[self.folder(market)] = outcome, network
        if len(self._pending) > _MOST_PENDING:
            del self._pending[next(iter(self._pending))]
        self.write()

    def write(self) -> None:
        """Whatever is still to be written."""
        trouble = None
        for folder, (outcome, network) in list(self._pending.items()):
            try:
                write_home_results(folder, outcome, network)
            except OSError as error:
                trouble = f"{self._out}: cannot write the result files ({error.strerror})."
            else:
                del self._pending[folder]
        if trouble and not self.trouble:
            log.warning("%s The store holds every contract and plan.", trouble)
        self.trouble = trouble

    def remove_old(self, now: float, keep_days: int) -> None:
        """Only the agent's own files go."""
        if not keep_days:
            return
        oldest = (datetime.fromtimestamp(now, UTC) - timedelta(days=keep_days)).date().isoformat()
        with contextlib.suppress(OSError):
            for folder in self._out.iterdir():
                if _MARKET_FOLDER.fullmatch(folder.name) and folder.name < oldest:
                    _remove(folder)


def _remove(folder: Path) -> None:
    with contextlib.suppress(OSError):
        for name in RESULT_FILES:
            (folder / name).unlink(missing_ok=True)
        folder.rmdir()
