"""One line that says how far the homes are."""

import math
import sys
import time

import numpy as np

from peerwatt.agent.protocol.trader import Phase
from peerwatt.launch.board import PHASES, Board


class Progress:
    """Rewritten in place on a terminal; elsewhere, a line now and then."""

    def __init__(self, board: Board) -> None:
        self._board, self._in_place = board, sys.stderr.isatty()
        self._began_at, self._shown_at = time.monotonic(), -math.inf

    def show(self) -> None:
        now = time.monotonic()
        if now - self._shown_at >= (0.1 if self._in_place else 5.0):
            self._shown_at = now
            line = f"{now - self._began_at:5.1f} s  {self._describe()}"
            print(f"\r{line}\033[K\r" if self._in_place else f"{line}\n", end="", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._in_place:
            print("\r\033[K", end="", file=sys.stderr, flush=True)

    def _describe(self) -> str:
        board = self._board
        counts = dict(zip(PHASES, np.bincount(board.phases, minlength=len(PHASES)).tolist(), strict=True))
        if counts[Phase.JOINING]:
            return f"connecting: {board.homes - counts[Phase.JOINING]:,} of {board.homes:,} homes ready"
        if counts[Phase.NEGOTIATING]:
            return f"round {board.rounds.max():,}: imbalance {board.imbalance_kw():.1e} kW per home"
        return f"settling: {counts[Phase.SETTLED]:,} of {board.homes:,} homes done"
