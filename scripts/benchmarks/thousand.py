"""The paper's 1,000 homes and 40,927 pairs as real processes, checked by a duality bound.

    python -m scripts.benchmarks.thousand

Options that this script does not know, such as --links 30, go to `peerwatt run`.
"""

import statistics
import sys
import tempfile
from pathlib import Path

import click

from peerwatt.community.generate import generate_community
from peerwatt.community.load import load_community
from peerwatt.community.save import save_community
from peerwatt.community.verify import verify
from scripts.benchmarks.processes import measure_run

HOMES, PAIRS = 1000, 40_927


@click.command(help=__doc__, context_settings={"ignore_unknown_options": True})
@click.option("--homes", default=HOMES, help="A smaller size keeps the 82 peers per home, if it can.")
@click.option("--keep", type=click.Path(path_type=Path), help="A new folder for the community and its results.")
@click.option("--runs", default=3, type=click.IntRange(min=1), help="The range of this many is shown.")
@click.argument("options", nargs=-1, type=click.UNPROCESSED)
def main(homes: int, keep: Path | None, runs: int, options: tuple[str, ...]) -> None:
    pairs, measurements, passed = min(PAIRS * homes // HOMES, homes * (homes - 1) // 2), [], True
    with tempfile.TemporaryDirectory() as scratch:
        folder, out = ((keep or Path(scratch)) / name for name in ("community", "results"))
        save_community(generate_community(homes, pairs, seed=0, preset="paper"), folder)
        for _ in range(runs):
            measurements.append(measurement := measure_run(folder, out, *options, sample_s=homes / 10, quiet=False))
            click.echo(f"{homes:,} homes, {pairs:,} pairs: {measurement}")
            if private := measurement.private_mib:
                median, total = statistics.median(private), sum(private) / 1024
                click.echo(f"Private memory: {median:.1f} MiB per agent, {total:.1f} GiB in all")
            verdict = verify(load_community(folder), out)
            click.echo(verdict.text())
            passed &= verdict.passed
    seconds, rounds = [run.wall_s for run in measurements], [run.summary["rounds"] for run in measurements]
    click.echo(f"{runs} run(s): {min(seconds):.0f} to {max(seconds):.0f} s, {min(rounds)} to {max(rounds)} rounds")
    sys.exit(not passed)


if __name__ == "__main__":
    main()
