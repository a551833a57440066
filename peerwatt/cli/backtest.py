"""`peerwatt backtest`."""

import math
import sys
import time
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from peerwatt.cli.market_options import loss_option

if TYPE_CHECKING:
    from peerwatt.backtest.api import Progress
    from peerwatt.community.backtest_summary import Summary

_DAY = click.DateTime(["%Y-%m-%d"])
_LINE_EVERY_S = 30.0  # where no terminal is watching


@click.command("backtest")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path), required=False)
@click.option("--out", required=True, type=click.Path(path_type=Path), help="Folder for the results.")
@click.option("--from", "first", type=_DAY, metavar="DAY", show_default="a week into the data", help="The first day.")
@click.option("--to", "last", type=_DAY, metavar="DAY", show_default="the data's end", help="The last day, included.")
@loss_option
@click.option("--seed", type=click.IntRange(0, 2**63 - 1), help="Seeds every random choice.")
@click.option("--foresight/--no-foresight", default=True, help="Work out the bound, which is slow for many homes.")
@click.option("--demo", is_flag=True, help="Instead of DIR, make up ten homes in OUT/community, and write the report.")
def command(
    folder: Path | None, out: Path, first: datetime | None, last: datetime | None, demo: bool, **options: Any
) -> None:
    """Live through measured days with every market of the community in DIR, and count what it would have saved.

    Each home forecasts from its own past alone, and its devices obey what its gateway would have published.
    """
    from peerwatt.backtest.api import run_backtest

    if demo == (folder is not None):
        raise click.UsageError("Give either a community's folder DIR, or --demo for made-up homes.")
    if folder is None:
        from peerwatt.backtest.demo import write_demo_community

        folder = write_demo_community(out)
    display = _Display()
    try:
        summary = run_backtest(
            folder, out, first and first.date(), last and last.date(), on_day=display.show, **options
        )
    finally:
        display.clear()
    click.echo(summary_text(summary))
    if demo:
        from peerwatt.report import write_report

        click.echo(f"These homes are made up; they are in {folder}.\nReport: {write_report(out).resolve().as_uri()}")
    else:
        click.echo(f"Results are in {out}. `peerwatt report {out}` draws them.")


class _Display:
    def __init__(self) -> None:
        self._is_watched, self._began, self._shown = sys.stderr.isatty(), math.nan, -math.inf

    def show(self, progress: "Progress") -> None:
        now, left = time.monotonic(), progress.days - progress.done
        line = f"{progress.day}, day {progress.done} of {progress.days}: saved {progress.saving:,.2f}"
        if progress.done == 1:
            self._began = now
        elif left:
            line += f", about {(now - self._began) / (progress.done - 1) * left:,.0f} s to go"
        if self._is_watched:
            click.echo(f"\r\033[K{line}{'' if left else '; adding up'}", err=True, nl=False)
        elif now - self._shown >= _LINE_EVERY_S or not left:
            click.echo(line, err=True)
            self._shown = now

    def clear(self) -> None:
        if self._is_watched:
            click.echo("\r\033[K", err=True, nl=False)


def summary_text(summary: "Summary") -> str:
    costs, losers = summary.costs, summary.losers
    lines = [
        f"{summary.first_day} to {summary.last_day}. Homes: {len(summary.homes):,}."
        f" Markets: {summary.markets:,}, {summary.calendar}, {'with sharing' if summary.sharing else 'firm'}.",
        f"  {summary.currency or '':<10}{'Cost':>16}{'Saving':>16}{'Share':>8}",
        f"  {'alone':<10}{costs.alone:>16,.2f}",
    ]
    for name, cost in (("pro rata", costs.pro_rata), ("peerwatt", costs.peerwatt), ("foresight", costs.foresight)):
        if cost is not None:
            share = summary.share(costs.alone - cost)
            lines.append(
                f"  {name:<10}{cost:>16,.2f}{costs.alone - cost:>z16,.2f}{'' if share is None else f'{share:>8.1%}'}"
            )
    names = ", ".join(losers[:5]) + (f" and {len(losers) - 5:,} more" if len(losers) > 5 else "")
    lines.append(f"The plans promised {summary.planned_saving:,.2f}. Worse off than alone: {names or 'no home'}.")
    return "\n".join(lines + summary.notices)
