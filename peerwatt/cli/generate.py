"""`peerwatt generate`."""

from datetime import datetime
from pathlib import Path
from typing import Any

import click


@click.command("generate")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--homes", type=int, default=50, help="How many homes.")
@click.option("--pairs", type=int, show_default="five per home", help="How many pairs may trade.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="The same seed gives the same community.")
@click.option("--preset", type=click.Choice(["paper", "retail"]), default="retail", help="Devices and tariffs.")
@click.option("--start", type=click.DateTime(["%Y-%m-%d", "%Y-%m-%dT%H:%M"]), help="The first slot, in local time.")
@click.option("--slots", type=int, show_default="one day", help="How many slots.")
@click.option("--slot-minutes", type=int, default=60, help="The length of a slot.")
@click.option("--timezone", default="Europe/London", help="The market's IANA time zone.")
def command(folder: Path, start: datetime | None, **options: Any) -> None:
    """Write a community into the new or empty folder DIR."""
    from peerwatt.community.generate import generate_community
    from peerwatt.community.save import require_empty, save_community

    require_empty(folder)
    community = generate_community(start=start, **options)
    save_community(community, folder, "Made-up profiles, devices and tariffs.")
    click.echo(f"Wrote {len(community.homes):,} made-up homes and {len(community.pairs):,} pairs to {folder}.")
