"""Filling the caches that every agent would otherwise fill for itself after the fork."""

import tempfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from peerwatt.agent.model.terms import Terms
from peerwatt.agent.protocol.roster import Peer, Roster, Rules, Timing
from peerwatt.agent.readers.home import read_home
from peerwatt.agent.solvers.interface import SolverName
from peerwatt.agent.solvers.planner import Planner, preload
from peerwatt.agent.ticket import Ticket
from peerwatt.agent.wire.roster import decode_reply, encode_reply

_TERMS = Terms(datetime(2026, 6, 1, tzinfo=UTC), 24, 60, "UTC", 20.0, 1.0, 1.0)


def rehearse(solver: SolverName) -> None:
    """On a made-up home. Compiling the reader's patterns alone costs an agent as much as ten rounds."""
    preload(solver)
    rows = "".join(f"{stamp},1.0,0.5,30.0,10.0,40.0\n" for stamp in _TERMS.slot_stamps())
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "series.csv").write_text(f"time,load_kw,pv_kw,buy,sell,value\n{rows}")
        Path(scratch, "home.toml").write_text("[load]\nmin_factor = 0.5\nmax_factor = 1.5\n")
        home = read_home(Path(scratch), _TERMS, "a")
    if solver == "auto":  # Numba works out the types of a kernel's arguments on its first call
        Planner(home, _TERMS, ["b"], solver).plan(np.zeros(_TERMS.slots))
    roster = Roster("m", "a", _TERMS, Rules(), Timing(), (Peer("b", 1.0, 0, "0" * 64, "127.0.0.1:1"),), 1, 1)
    decode_reply(encode_reply(Ticket(roster)))
