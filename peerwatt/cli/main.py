"""The `peerwatt` command."""

import importlib
import logging
import os
import sys

import click

from peerwatt.errors import InputError, PeerwattError

# Each is `command` in the module of its name, imported on use so that a gateway loads only its own.
COMMANDS = (
    "demo",
    "generate",
    "check",
    "run",
    "simulate",
    "backtest",
    "verify",
    "report",
    "compose",
    "init",
    "agent",
    "status",
    "statement",
    "dashboard",
    "organise",
    "bootstrap",
    "monitor",
)


class LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"peerwatt.cli.{cmd_name}").command
        return command


@click.group(cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="peerwatt")
def peerwatt() -> None:
    """Homes trade electricity directly with each other. Start with `peerwatt demo`."""


def main() -> None:
    # Home problems are small: BLAS threads would only cost memory, and they do not survive a fork.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logging.basicConfig(format="%(levelname)s: %(message)s")
    try:
        peerwatt(prog_name="peerwatt")
    except Exception as error:
        if os.environ.get("PEERWATT_DEBUG"):
            raise
        click.echo(f"Error: {explain(error)}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)


def explain(error: Exception) -> str:
    if isinstance(error, PeerwattError | OSError):
        return str(error)
    return f"unexpected {type(error).__name__}: {error}. Set PEERWATT_DEBUG=1 to see where, and please report it."
