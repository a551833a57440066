"""One simulated round at the paper's size, against the same with Clarabel. It needs about 10 GiB.

python -m scripts.benchmarks.round
"""

import sys
from dataclasses import replace

import click

from scripts.benchmarks.simulated import Job, measure
from scripts.benchmarks.thousand import HOMES, PAIRS

TIMES_FASTER = 80


@click.command(help=__doc__)
@click.option("--homes", default=HOMES, type=click.IntRange(min=83), help="A smaller size keeps the 82 peers per home.")
def main(homes: int) -> None:
    job = Job(homes, PAIRS * homes // HOMES)
    exact, general = measure(job), measure(replace(job, solver="clarabel", rounds=1))
    ratio = general.round_s / exact.round_s
    click.echo(f"{job.homes:,} homes: {exact.round_s:.3f} s a round, {general.round_s:.1f} s with Clarabel")
    click.echo(f"Times faster {ratio:.0f}; target: at least {TIMES_FASTER}")
    sys.exit(ratio < TIMES_FASTER)


if __name__ == "__main__":
    main()
