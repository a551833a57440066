"""`peerwatt verify`."""

import json
from pathlib import Path

import click


def _share(context: click.Context, option: click.Parameter, value: float | None) -> float | None:
    if value is not None and not 0 <= value <= 1:
        raise click.BadParameter(f"{value:g} is not a share between 0 and 1. For 99.9%, write 0.999.")
    return value


@click.command("verify", short_help="Check a market's results against the central optimum.")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.argument("out", type=click.Path(path_type=Path))
@click.option(
    "--min-share",
    type=float,
    callback=_share,
    show_default="0.999, or none where homes make discrete choices",
    help="The share of the yardstick's gains that must be met.",
)
@click.option("--absent", metavar="ID[,ID...]", multiple=True, help="Homes that took no part. May be repeated.")
@click.option("--allow-losers", is_flag=True, help="Accept a home that is worse off than alone, as after a failure.")
@click.option("--json", "as_json", is_flag=True, help="Print the verdict as JSON.")
def command(
    folder: Path, out: Path, min_share: float | None, absent: tuple[str, ...], allow_losers: bool, as_json: bool
) -> None:
    """Check the results in OUT against the community in DIR.

    Contracts must mirror each other, schedules must keep every limit, no home may be worse off than alone, and
    together they must reach the central optimum's gains from trade. A large community is held to a duality bound
    instead, which needs no central solve. Under [sharing], each home's planned meter must back its contracts.

    Exits with 0 on a pass, 1 on a fault, and 2 if a file cannot be read.
    """
    from peerwatt.community.load import load_community
    from peerwatt.community.verify import verify

    names = [name for listed in absent for name in listed.replace(",", " ").split()]
    verdict = verify(load_community(folder), out, names, min_share, allow_losers=allow_losers)
    click.echo(json.dumps(verdict.as_dict()) if as_json else verdict.text())
    if not verdict.passed:
        raise SystemExit(1)
