"""What each home's process does in a local run."""

import contextlib
import logging
import math
import os
import socket
from dataclasses import dataclass
from pathlib import Path

from peerwatt.agent.keys import Keys
from peerwatt.agent.model.home import Home
from peerwatt.agent.protocol.bargaining import Residues
from peerwatt.agent.protocol.roster import Timing
from peerwatt.agent.readers.home import read_home
from peerwatt.agent.reporter import Reporter
from peerwatt.agent.runtime.agent import Agent, Hooks
from peerwatt.agent.service.actions import News, PhaseChanged, Settled
from peerwatt.agent.service.inputs import Request
from peerwatt.agent.service.market import Market, Toolkit
from peerwatt.agent.service.service import Habits
from peerwatt.agent.solvers.interface import SolverName
from peerwatt.agent.storage.results import write_home_results
from peerwatt.agent.storage.store import Store
from peerwatt.agent.transport.address import Contact
from peerwatt.community.out import STORES
from peerwatt.launch.board import PHASES, Board


@dataclass(frozen=True)
class Shared:
    """The same for every home of a run."""

    out: Path
    bootstrap: Contact
    monitor: Contact | None
    timing: Timing
    round_cost_s: float
    solver: SolverName
    loss: float
    board: Board


class HomeProcess:
    _agent: Agent

    def __init__(self, shared: Shared, row: int, name: str, folder: Path, keys: Keys, bound: socket.socket) -> None:
        self._shared, self._row, self._name, self._folder = shared, row, name, folder
        self._keys, self._bound = keys, bound
        self._reporter: Reporter | None = None

    def run(self) -> None:
        shared = self._shared
        logging.basicConfig(format=f"%(levelname)s: home {self._name}: %(message)s", force=True)
        logging.getLogger("peerwatt.readers").setLevel(logging.ERROR)  # the launcher's check has warned already
        _yield_less_often()
        hooks = Hooks(self._read_home, self._show_news, self._show_round)
        habits, toolkit = Habits(stay=True, ask_every_s=math.inf), Toolkit(shared.solver, report_residues=True)
        redial_s = shared.timing.window_s / 3  # on loopback a slow handshake means a busy machine, not a dead link
        with (
            Store(shared.out / STORES / self._name) as store,
            Agent(
                self._keys,
                store,
                shared.bootstrap,
                self._bound,
                hooks,
                habits,
                toolkit,
                shared.loss,
                redial_s,
            ) as agent,
        ):
            self._agent, agent.crowded_round_s = agent, shared.round_cost_s
            agent.run()

    def _read_home(self, request: Request) -> Home:
        return read_home(self._folder, request.terms, request.home)

    def _show_round(self, market: Market, residues: Residues) -> None:
        self._shared.board.show_round(self._row, residues)
        if monitor := self._shared.monitor:
            self._reporter = self._reporter or Reporter(monitor.address, monitor.key, market.id)
            self._reporter.report(residues)

    def _show_news(self, news: News) -> None:
        board = self._shared.board
        if isinstance(news, PhaseChanged):
            board.phases[self._row] = PHASES.index(news.market.trader.phase)
        elif isinstance(news, Settled):
            network = self._agent.channels[news.market].network()
            write_home_results(self._shared.out / "homes" / self._name, news.outcome, network)
            board.done[self._row] = 1


def _yield_less_often() -> None:
    """Where agents outnumber processors, letting messages gather beats waking for each one."""
    if hasattr(os, "sched_setscheduler"):
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
