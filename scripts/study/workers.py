"""Sharing the runs out among processes, with progress."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass

import click

from peerwatt.community.community import Community
from peerwatt.errors import PeerwattError
from peerwatt.simulation.indexes import Round, Target
from scripts.study.folder import Folder
from scripts.study.plan import Run
from scripts.study.runner import Stop, iterate, negotiate, rules_of

PROGRESS_S = 20


@dataclass(frozen=True, eq=False)
class Work:
    community: Community
    targets: Mapping[str, Target]
    step: float
    seed: int
    stop: Stop
    folder: Folder


_work: Work  # in a worker


def run_all(work: Work, runs: Sequence[Run], jobs: int) -> None:
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("fork"), _begin, (work,)) as pool:
        try:
            for done, future in enumerate(as_completed([pool.submit(_run, run) for run in runs]), start=1):
                click.echo(f"[{done}/{len(runs)}] {future.result()}", err=True)
        except BrokenProcessPool:
            raise PeerwattError("a run was killed, perhaps for memory. Repeat the command with fewer --jobs.") from None
        finally:
            for worker in multiprocessing.active_children():
                worker.terminate()


def _begin(work: Work) -> None:
    global _work
    _work = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run(run: Run) -> str:
    began, shown_at = time.process_time(), time.monotonic()

    def describe(row: Round) -> str:
        return f"{run.name}: gap {row.optimality_gap:.3g} in round {row.round} ({time.process_time() - began:.0f} s)"

    def show(row: Round) -> None:
        nonlocal shown_at
        if time.monotonic() > shown_at + PROGRESS_S:
            shown_at = time.monotonic()
            click.echo(f"    {describe(row)}", err=True)

    drive = negotiate if run.method == "admm" else iterate
    curve = drive(_work.community, _work.targets, run, rules_of(run, _work.step, _work.seed), _work.stop, show)
    _work.folder.write_curve(run, curve)
    return describe(curve[-1])
