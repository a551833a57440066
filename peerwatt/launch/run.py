"""Clearing a community with one process per home. The launcher starts and watches them, and paces nothing."""

import contextlib
import json
import logging
import resource
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from peerwatt.agent.keys import generate_keys
from peerwatt.agent.protocol.checks import check_rules
from peerwatt.agent.protocol.roster import Rules
from peerwatt.agent.solvers.interface import SolverName
from peerwatt.agent.storage.files import replace_file
from peerwatt.agent.storage.results import csv_text
from peerwatt.agent.transport.address import Contact, listen_on_loopback
from peerwatt.agent.wire.member import Member
from peerwatt.bootstrap.folder import Setup
from peerwatt.bootstrap.service import Bootstrap
from peerwatt.bootstrap.timing import round_cost_s, timing_for
from peerwatt.community.load import home_folders
from peerwatt.community.out import claimed
from peerwatt.community.summary import summarise, write_summary
from peerwatt.errors import InputError, PeerwattError
from peerwatt.launch.board import Board
from peerwatt.launch.children import Children
from peerwatt.launch.home_process import HomeProcess, Shared
from peerwatt.launch.inspection import Inspection, PublicPart
from peerwatt.launch.progress import Progress
from peerwatt.launch.rehearsal import rehearse
from peerwatt.limits import MAX_PEERS

log = logging.getLogger(__name__)

MAX_PROCESSES = 5000
MAX_RESTARTS = 2
BOOTSTRAP = "the bootstrap"  # no home's id has a space


@dataclass
class Job:
    row: int  # on the board
    work: Callable[[], None]
    bound: socket.socket  # held by the launcher too, so that a restarted process has the same port
    restarts: int = 0


def run_community(
    folder: Path,
    out: Path,
    rules: Rules,
    solver: SolverName = "auto",
    loss: float = 0.0,
    monitor: Contact | None = None,
) -> dict[str, Any]:
    """Returns the content of summary.json."""
    began = time.monotonic()
    if not 0 <= loss < 1:
        raise InputError(f"--loss is {loss}, but must be at least 0 and below 1.")
    folders = home_folders(folder)
    if len(folders) > MAX_PROCESSES:
        raise InputError(
            f"{folder}: {len(folders):,} homes are above the {MAX_PROCESSES:,} that run as processes on one machine."
            " Use `peerwatt simulate`."
        )
    _allow_descriptors(len(folders))
    with Children() as checker:
        inspection = Inspection(folder, checker)
        rehearse(solver)
        public = inspection.result()
    check_rules(rules, public.terms)

    with claimed(out), contextlib.ExitStack() as ports:
        board = Board(len(folders), rules.max_rounds)
        jobs = _plan_jobs(folders, public, rules, out, solver, loss, monitor, board, ports)
        _supervise(jobs, board)
        results = [json.loads((out / "homes" / home / "result.json").read_bytes()) for home in folders]
        if rows := board.convergence():
            columns = ("round", "imbalance_kw", "trade_change_kw", "price_change")
            replace_file(out / "convergence.csv", csv_text(columns, rows), durable=False)
        summary = summarise(results, time.monotonic() - began)
        write_summary(out, summary)
    return summary


def _plan_jobs(
    folders: dict[str, Path],
    public: PublicPart,
    rules: Rules,
    out: Path,
    solver: SolverName,
    loss: float,
    monitor: Contact | None,
    board: Board,
    ports: contextlib.ExitStack,
) -> dict[str, Job]:
    """Every port is bound before anything dials, and no secret key is ever written to disk."""
    size = len(folders), len(public.pairs), public.terms.slots
    timing = timing_for(*size, solver, loss, rules.links, rules.waits)
    round_s = round_cost_s(*size, solver, rules.links)
    bootstrap_keys, (bootstrap_port, address) = generate_keys(), listen_on_loopback()
    ports.enter_context(bootstrap_port)
    shared = Shared(out, Contact(bootstrap_keys.public, address), monitor, timing, round_s, solver, loss, board)
    members, jobs = {}, {}
    for row, (home, folder) in enumerate(folders.items()):
        keys, (bound, address) = generate_keys(), listen_on_loopback()
        members[home] = Member(home, keys.public, address)
        jobs[home] = Job(row, HomeProcess(shared, row, home, folder, keys, bound).run, ports.enter_context(bound))
    setup = Setup(public.terms, rules, timing, members, tuple(public.pairs))
    serve = Job(len(folders), lambda: Bootstrap(setup, bootstrap_keys, bootstrap_port).serve(), bootstrap_port)
    # Last, so that homes which have a roster do not take the processors from those still being started.
    return jobs | {BOOTSTRAP: serve}


def _supervise(jobs: dict[str, Job], board: Board) -> None:
    progress = Progress(board)
    with Children() as children, contextlib.ExitStack() as ending:
        ending.callback(progress.clear)
        for name, job in jobs.items():
            _start(children, name, job, board)
        while not board.done.all():
            progress.show()
            time.sleep(0.02 + 0.0002 * len(jobs))
            for name, status in children.ended().items():
                job = jobs[name]
                fate = f"was ended by signal {-status}" if status < 0 else f"exited with status {status}"
                if error := board.error(job.row, name):
                    raise error
                if job.restarts == MAX_RESTARTS:
                    raise PeerwattError(f"The process of {name} {fate}, for the third time. Is memory short?")
                log.warning("The process of %s %s, and is started again.", name, fate)
                job.restarts += 1
                _start(children, name, job, board)


def _start(children: Children, name: str, job: Job, board: Board) -> None:
    def work() -> None:
        try:
            job.work()
        except Exception as error:
            board.show_error(job.row, error)
            raise

    children.start(name, work, keep=job.bound.fileno())


def _allow_descriptors(homes: int) -> None:
    """The launcher and the bootstrap hold one per home, and an agent up to three per peer."""
    needed = max(2 * homes, 3 * min(homes, MAX_PEERS)) + 64
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != resource.RLIM_INFINITY and soft < needed:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
        except (ValueError, OSError):
            raise PeerwattError(f"{homes:,} homes need {needed:,} open files. Raise `ulimit -Hn`.") from None
