"""python -m scripts.faults [--seeds 10000] [--replay SEED]"""

import multiprocessing
import sys
from collections import Counter

import click

from scripts.faults.promises import Trial
from scripts.faults.scenario import scenario


def try_seed(seed: int) -> tuple[int, list[str], Counter[str]]:
    trial = Trial(scenario(seed))
    return seed, trial.broken, trial.seen


def replay(seed: int) -> bool:
    chosen = scenario(seed)
    click.echo(f"{chosen.kind}\n{chosen.community.pairs}\n{chosen.rules}\n{chosen.faults}\n{chosen.timing}")
    trial = Trial(chosen)
    for name, outcome in trial.outcomes.items():
        problems = ", ".join(f"{problem.peer} {problem.kind} ({problem.cost:.4g})" for problem in outcome.problems)
        click.echo(
            f"{name}: {outcome.rounds} rounds, saves {outcome.saving:.6g} with {[*outcome.contracts]} {problems}"
        )
    click.echo("\n".join(trial.broken) or "Every promise held.")
    return not trial.broken


def sweep(seeds: range, jobs: int) -> bool:
    failures, seen = 0, Counter[str]()
    with (
        multiprocessing.Pool(jobs) as pool,
        click.progressbar(pool.imap(try_seed, seeds, 8), len(seeds), file=sys.stderr) as trials,
    ):
        for seed, broken, exercised in trials:
            seen += exercised
            if broken:
                failures += 1
                click.echo(f"seed {seed} broke promise {broken[0]}; see it again with --replay {seed}")
    click.echo(f"{failures} of {len(seeds):,} seeds broke a promise. Exercised: {dict(seen.most_common())}")
    return not failures


@click.command()
@click.option("--seeds", default=10_000, show_default=True)
@click.option("--first", default=0, show_default=True, help="The first seed.")
@click.option("--jobs", default=multiprocessing.cpu_count(), show_default=True)
@click.option("--replay", "replayed", type=int, help="Run one seed, and show its schedule of faults and its results.")
def main(seeds: int, first: int, jobs: int, replayed: int | None) -> None:
    """Checks Peerwatt's promises under seeded random faults."""
    sys.exit(not (sweep(range(first, first + seeds), jobs) if replayed is None else replay(replayed)))


if __name__ == "__main__":
    main()
