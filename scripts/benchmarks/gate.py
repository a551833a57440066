"""The share of the gains from trade that settled contracts hold, for each round at which the gate might close.

python -m scripts.benchmarks.gate COMMUNITY --links 4 --target 60
"""

import sys
from pathlib import Path

import click

from peerwatt import Rules, load_community, simulate
from peerwatt.community.optimum import central_optimum

SHARE = 0.999


@click.command(help=__doc__)
@click.argument("folder", metavar="COMMUNITY", type=click.Path(exists=True, path_type=Path))
@click.option("--links", type=int, help="Offers per home and round.")
@click.option("--target", default=60, help="The round by which the share must reach 99.9%, and the last one tried.")
def main(folder: Path, links: int | None, target: int) -> None:
    community = load_community(folder)
    optimum = central_optimum(community)
    last_short = 0
    for rounds in range(1, target + 1):
        saving = simulate(community, Rules(links=links, max_rounds=rounds)).summary["saving"]
        share = saving / (optimum.cost_alone - optimum.cost)
        last_short = rounds if share < SHARE else last_short
        click.echo(f"{rounds:4} {share:9.4%}")
    reached = last_short < target
    click.echo(
        f"At {SHARE:.1%} from round {last_short + 1} on." if reached else f"Under {SHARE:.1%} at round {target}."
    )
    sys.exit(not reached)


if __name__ == "__main__":
    main()
