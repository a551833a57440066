"""`peerwatt generate`."""

from pathlib import Path
from typing import Any

import click

from peerwatt.errors import InputError

_FILES = ("meters", "pv", "prices")


@click.command("generate")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--homes", type=int, show_default="50, or the meter file's households", help="How many homes.")
@click.option("--pairs", type=int, show_default="five per home", help="How many pairs may trade.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="The same seed gives the same community.")
@click.option(
    "--preset",
    type=click.Choice(["paper", "retail"]),
    default="retail",
    help="The paper's case study, or present-day tariffs with PV, some batteries and cars.",
)
@click.option(
    "--start",
    type=click.DateTime(["%Y-%m-%d", "%Y-%m-%dT%H:%M"]),
    show_default="the files' first whole day, else 2026-06-15",
    help="The first slot, in local time.",
)
@click.option("--slots", type=int, show_default="one day", help="How many slots.")
@click.option("--days", type=int, help="Write this many days and a calendar, for `peerwatt backtest`.")
@click.option(
    "--calendar",
    type=click.Choice(["day-ahead", "rolling"]),
    show_default="day-ahead",
    help="With --days: a market for each day, or one every hour for the next 24.",
)
@click.option("--sharing", is_flag=True, help="Homes pay for what their meters saw, instead of firm contracts.")
@click.option("--water-heaters", metavar="SHARE", default=0.0, help="The share of homes with a hot-water tank.")
@click.option("--heat-pumps", metavar="SHARE", default=0.0, help="The share of homes with a heat pump.")
@click.option("--slot-minutes", type=int, default=60, help="The length of a slot.")
@click.option("--timezone", show_default="the files', else Europe/London", help="The market's IANA time zone.")
@click.option("--meters", metavar="FILE", help="Loads from this file of one or many households.")
@click.option("--pv", metavar="FILE", help="Sunshine from this file of one PV system's output.")
@click.option("--prices", metavar="FILE", help="Tariffs built on this file of wholesale prices.")
@click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="FILE.KEY=VALUE",
    help="How to read a file: prices.column=Deutschland, meters.unit=kWh, pv.day=2020-06-21.",
)
def command(folder: Path, assignments: tuple[str, ...], **options: Any) -> None:
    """Write a community into the new or empty folder DIR.

    Whatever no file supplies is made up, and labelled as such.
    """
    from peerwatt.community.generate import generate_community
    from peerwatt.community.save import require_empty, save_community
    from peerwatt.community.sources import parse_assignments

    require_empty(folder)
    for name, settings in parse_assignments(assignments).items():
        if name not in _FILES or not isinstance(settings, dict):
            raise InputError(f"--set {name!r} must start with meters., pv. or prices., as in meters.unit=kWh.")
        options[name] = settings | ({"file": options[name]} if options[name] else {})
    community = generate_community(**options)
    save_community(community, folder, community.origin)
    click.echo(f"Wrote {len(community.homes):,} homes and {len(community.pairs):,} pairs to {folder}.")
    click.echo(community.origin)
