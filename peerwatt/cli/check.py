"""`peerwatt check`."""

from datetime import datetime
from pathlib import Path

import click

from peerwatt.errors import InputError


@click.command("check")
@click.argument("path", type=click.Path(path_type=Path))
@click.option("--day", type=click.DateTime(["%Y-%m-%d"]), help="Check this day instead of the market's.")
@click.option("--timezone", show_default="the market's, else this machine's", help="An IANA time zone.")
@click.option("--as", "kind", type=click.Choice(["load", "pv", "price"]), help="What a series file holds.")
@click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="How to read a series file: unit=kWh.")
def command(
    path: Path, day: datetime | None, timezone: str | None, kind: str | None, settings: tuple[str, ...]
) -> None:
    """Show what is understood of your files, and every problem.

    PATH is a community, one home's folder, or a single file of readings or prices. The exit status is 2 if there is
    a problem; warnings leave it at 0.
    """
    from peerwatt.agent.readers.findings import Findings
    from peerwatt.community.check import check
    from peerwatt.community.sources import parse_assignments

    findings = Findings()
    for line in check(
        path, findings, day=day and day.date(), zone=timezone, kind=kind, settings=parse_assignments(settings)
    ):
        click.echo(line)
    warnings, problems = (list(dict.fromkeys(found)) for found in (findings.warnings, findings.problems))
    for warning in warnings:
        click.echo(f"WARNING: {warning}", err=True)
    if problems:
        raise InputError(f"{len(problems):,} problem{'s' * (len(problems) > 1)}:", *problems)
    click.echo("\nNo problems" + (f", {len(warnings):,} warning{'s' * (len(warnings) > 1)}." if warnings else "."))
