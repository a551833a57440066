"""python -m scripts.faults [--lives] [--seeds 10000] [--replay SEED]"""

import multiprocessing
import sys
from collections import Counter

import click

from peerwatt.agent.protocol.outcome import Outcome
from peerwatt.agent.service.plans import local_stamp
from scripts.faults.life_promises import LifeTrial
from scripts.faults.lives import life
from scripts.faults.promises import Trial
from scripts.faults.scenario import scenario


def try_seed(seed: int) -> tuple[int, list[str], Counter[str]]:
    trial = Trial(scenario(seed))
    return seed, trial.broken, trial.seen


def try_life(seed: int) -> tuple[int, list[str], Counter[str]]:
    trial = LifeTrial(life(seed))
    return seed, trial.broken, trial.seen


def replay_life(seed: int) -> bool:
    chosen = life(seed)
    click.echo(f"{dict(chosen.calendar.table)}\n{chosen.calendar.terms}\n{chosen.pairs}\n{chosen.faults}")
    for upset in chosen.upsets:
        click.echo(f"{upset.kind}: {upset.home} at {local_stamp(upset.at, 'UTC')}, {upset.amount_s:.0f} s")
    trial = LifeTrial(chosen)
    for market, outcomes in trial.outcomes.items():
        _show(f"{market} ", outcomes)
    click.echo("\n".join(trial.broken) or "Every promise held.")
    return not trial.broken


def _show(lead: str, outcomes: dict[str, Outcome]) -> None:
    for name, outcome in outcomes.items():
        problems = ", ".join(f"{problem.peer} {problem.kind} ({problem.cost:.4g})" for problem in outcome.problems)
        click.echo(
            f"{lead}{name}: {outcome.rounds} rounds, saves {outcome.saving:.6g} with {[*outcome.contracts]} {problems}"
        )


def replay(seed: int) -> bool:
    chosen = scenario(seed)
    click.echo(f"{chosen.kind}\n{chosen.community.pairs}\n{chosen.rules}\n{chosen.faults}\n{chosen.timing}")
    trial = Trial(chosen)
    _show("", trial.outcomes)
    click.echo("\n".join(trial.broken) or "Every promise held.")
    return not trial.broken


def sweep(seeds: range, jobs: int, lives: bool) -> bool:
    failures, seen = 0, Counter[str]()
    with (
        multiprocessing.Pool(jobs) as pool,
        click.progressbar(pool.imap(try_life if lives else try_seed, seeds, 8), len(seeds), file=sys.stderr) as trials,
    ):
        for seed, broken, exercised in trials:
            seen += exercised
            if broken:
                failures += 1
                click.echo(f"seed {seed} broke promise {broken[0]}; see it again with --replay {seed}")
    click.echo(f"{failures} of {len(seeds):,} seeds broke a promise. Exercised: {dict(seen.most_common())}")
    return not failures


@click.command()
@click.option("--lives", is_flag=True, help="Several markets of a calendar for each seed, instead of one.")
@click.option("--seeds", default=10_000, show_default=True)
@click.option("--first", default=0, show_default=True, help="The first seed.")
@click.option("--jobs", default=multiprocessing.cpu_count(), show_default=True)
@click.option("--replay", "replayed", type=int, help="Run one seed, and show its schedule of faults and its results.")
def main(lives: bool, seeds: int, first: int, jobs: int, replayed: int | None) -> None:
    """Checks Peerwatt's promises under seeded random faults."""
    if replayed is not None:
        sys.exit(not (replay_life if lives else replay)(replayed))
    sys.exit(not sweep(range(first, first + seeds), jobs, lives))


if __name__ == "__main__":
    main()
