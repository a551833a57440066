"""Shared memory in which each agent shows its progress. The launcher only reads it, and it holds no offer."""

import mmap
from typing import Any

import numpy as np

from peerwatt.agent.protocol.bargaining import Residues
from peerwatt.agent.protocol.trader import Phase
from peerwatt.errors import InputError, PeerwattError

PHASES = list(Phase)
RECORDED_ROUNDS = 20_000
_ROW = np.dtype([("phase", "i8"), ("rounds", "i8"), ("done", "i8"), ("bad_input", "i8"), ("error", "S2048")])


class Board:
    def __init__(self, homes: int, max_rounds: int) -> None:
        """The row after the homes' is the bootstrap's."""
        self.homes = homes
        self._rows = _shared((homes + 1,), _ROW)
        self._residues = _shared((homes, min(max_rounds, RECORDED_ROUNDS), 3), np.dtype("f8"))
        self.phases, self.rounds, self.done = (self._rows[name][:homes] for name in ("phase", "rounds", "done"))

    def show_round(self, home: int, residues: Residues) -> None:
        if 0 < residues.round <= self._residues.shape[1]:
            self._residues[home, residues.round - 1] = residues[1:]
        self.rounds[home] = residues.round

    def show_error(self, row: int, error: Exception) -> None:
        expected = isinstance(error, PeerwattError | OSError)
        text = str(error) if expected else f"unexpected {type(error).__name__}: {error}. PEERWATT_DEBUG=1 shows where."
        self._rows["bad_input"][row] = isinstance(error, InputError)
        self._rows["error"][row] = text.encode(errors="replace")

    def error(self, row: int, name: str) -> PeerwattError | None:
        if not (text := self._rows["error"][row].decode(errors="replace")):
            return None
        return InputError(text) if self._rows["bad_input"][row] else PeerwattError(f"{name}: {text}")

    def imbalance_kw(self) -> float:
        """The mean over the homes, each at its latest round."""
        latest = np.clip(self.rounds, 1, self._residues.shape[1]) - 1
        return float(self._residues[np.arange(self.homes), latest, 0].mean())

    def convergence(self) -> list[list[float]]:
        """Means over the homes per round. One that has stopped changes nothing more, and keeps its imbalance."""
        rounds = np.minimum(self.rounds, self._residues.shape[1])
        sums = np.zeros((rounds.max(), 3))
        for series, count in zip(self._residues, rounds.tolist(), strict=True):
            sums[:count] += series[:count]
            sums[count:, 0] += series[max(count - 1, 0), 0]
        return [[number, *row] for number, row in enumerate((sums / self.homes).tolist(), 1)]


def _shared(shape: tuple[int, ...], kind: np.dtype[Any]) -> np.ndarray[Any, Any]:
    """Zeros that cost no memory until they are written."""
    return np.ndarray(shape, kind, mmap.mmap(-1, int(np.prod(shape)) * kind.itemsize))
