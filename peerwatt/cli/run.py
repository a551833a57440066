"""`peerwatt run`."""

import contextlib
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from peerwatt.agent.protocol.roster import Rules
from peerwatt.agent.solvers.interface import SolverName
from peerwatt.cli.market_options import loss_option, rules_options, solver_option

if TYPE_CHECKING:
    from peerwatt.agent.transport.address import Contact

MONITOR_PAGE_PORT = 8750


@click.command("run")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--out", required=True, type=click.Path(path_type=Path), help="Folder for the results.")
@rules_options
@loss_option
@solver_option
@click.option("--monitor", is_flag=True, help="Also start the anonymous monitor, with its live page.")
def command(folder: Path, out: Path, rules: Rules, loss: float, solver: SolverName, monitor: bool) -> None:
    """Clear the community in DIR with one process per home, over ZeroMQ on this machine.

    Each home reads only its own files and sends its offers, encrypted, straight to its peers. The results of an
    earlier run in OUT are replaced.
    """
    with _monitor() if monitor else contextlib.nullcontext() as contact:
        clear(folder, out, rules, solver=solver, loss=loss, monitor=contact)
        click.echo(f"Results are in {out}.")
        if monitor and sys.stdin.isatty() and sys.stdout.isatty():
            click.pause("The live page stays up until you press a key.")


def clear(folder: Path, out: Path, rules: Rules, **options: Any) -> None:
    from peerwatt.community.summary import summary_text
    from peerwatt.launch.run import run_community

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    click.echo(summary_text(run_community(folder, out, rules, **options), rules))


@contextlib.contextmanager
def _monitor() -> Iterator["Contact"]:
    from peerwatt.agent.transport.address import Contact
    from peerwatt.monitor.child import start_monitor

    with start_monitor(MONITOR_PAGE_PORT) as running:
        click.echo(f"Live page: {running.url}")
        yield Contact(running.public_key, running.address)
