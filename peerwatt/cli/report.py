"""`peerwatt report`."""

from pathlib import Path

import click


@click.command()
@click.argument("out", type=click.Path(path_type=Path))
def command(out: Path) -> None:
    """Write OUT/report.html, one page that needs no network.

    OUT holds a community's results, as written by run, simulate, backtest or a compose cluster, or a single home's.
    """
    from peerwatt.report import write_report

    click.echo(f"Report: {write_report(out).resolve().as_uri()}")
