"""A simulated round's time and memory per pair and slot, as the market grows. It needs about 4 GiB.

python -m scripts.benchmarks.growth
"""

import sys

import click

from scripts.benchmarks.simulated import Job, measure
from scripts.benchmarks.thousand import HOMES, PAIRS

JOBS = (Job(HOMES, PAIRS), Job(10 * HOMES, 10 * PAIRS, rounds=4), Job(HOMES, PAIRS, slots=288, rounds=4))
LINEAR_WITHIN = 1.5


@click.command(help=__doc__)
def main() -> None:
    unit_costs = []
    for job in JOBS:
        cost, size = measure(job), job.pairs * job.slots
        unit_costs.append((1e9 * cost.round_s / size, 2**20 * cost.memory_mib / size))
        click.echo(
            f"{job.homes:6,} homes {job.pairs:7,} pairs {job.slots:3} slots: {cost.round_s:5.2f} s and"
            f" {cost.memory_mib:5,.0f} MiB;"
            f" per pair and slot {unit_costs[-1][0]:.0f} ns and {unit_costs[-1][1]:.0f} bytes"
        )
    worst = max(larger / first for costs in unit_costs[1:] for first, larger in zip(unit_costs[0], costs, strict=True))
    click.echo(f"Greatest rise per pair and slot {worst:.2f} times; target: at most {LINEAR_WITHIN}")
    sys.exit(worst > LINEAR_WITHIN)


if __name__ == "__main__":
    main()
