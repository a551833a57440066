"""When a home and its peers agree closely enough to stop."""

import numpy as np

from peerwatt.agent.model.home import Home
from peerwatt.agent.protocol.roster import Roster
from peerwatt.arrays import Floats

STRICT_ROUNDS, STRICT_UP_TO_PEERS = 50, 4
IDLE_TRADE_KW = 1e-3  # the tolerance applies to at least this much per pair and slot


class Tolerance:
    def __init__(self, roster: Roster, home: Home) -> None:
        self._share = roster.rules.tolerance
        self._widest = max(1.0, len(roster.peers) / STRICT_UP_TO_PEERS)
        self._idle_kw = IDLE_TRADE_KW * (len(roster.peers) * roster.terms.slots)
        # An increment is judged against the whole position, whose last digits move a price too slowly ever to clear.
        held_kw = sum(float(np.abs(position).sum()) for position in home.positions_kw.values())
        self._held_kw = max(held_kw, 0.0 if home.committed_kw is None else float(np.abs(home.committed_kw).sum()))

    def allowed_kw(self, trades_kw: Floats, rounds: int) -> float:
        volume_kw = float(np.abs(trades_kw).sum()) + self._idle_kw + self._held_kw
        # A dense market has many homes, and its worst one lags far behind the whole. In time that is let pass.
        return self._share * min(max(1.0, (rounds - STRICT_ROUNDS) / 2), self._widest) * volume_kw
