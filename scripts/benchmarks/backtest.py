"""A backtested day against a cold `simulate` of it, and how time and memory go on through a long backtest.

python -m scripts.benchmarks.backtest COMMUNITY [--from DAY --to DAY --out OUT]

With --warm-start instead: the rounds of a week's markets, against the same markets started cold.
"""

import resource
import sys
import time
from datetime import date, datetime, timedelta
from pathlib import Path

import click
import numpy as np

from peerwatt.agent.solvers.planner import preload
from peerwatt.backtest.api import Progress, run_backtest
from peerwatt.backtest.period import read_period
from peerwatt.community.community import Community
from peerwatt.simulation.api import simulate

TIMES_SIMULATE, SLOWDOWN, GROWTH, ROUNDS_SHARE = 2.0, 1.5, 1.1, 0.5
SAMPLED_DAYS = 8
_DAY = click.DateTime(["%Y-%m-%d"])


@click.command(help=__doc__)
@click.argument("folder", metavar="COMMUNITY", type=click.Path(exists=True, path_type=Path))
@click.option("--from", "first", type=_DAY)
@click.option("--to", "last", type=_DAY)
@click.option("--out", type=click.Path(path_type=Path), help="Keep the results, with the foresight bound.")
@click.option("--warm-start", is_flag=True)
def main(folder: Path, first: datetime | None, last: datetime | None, out: Path | None, warm_start: bool) -> None:
    preload()
    days = list(read_period(folder, first and first.date(), last and last.date()).days)
    sys.exit(not (compare_starts(folder, days[:7]) if warm_start else compare_days(folder, days, out)))


def compare_starts(folder: Path, days: list[date]) -> bool:
    warm, cold = (run_backtest(folder, None, days[0], days[-1], foresight=False, warm_start=it) for it in (True, False))
    for name, summary in (("warm", warm), ("cold", cold)):
        click.echo(f"{name}: {summary.rounds:,} rounds in {summary.markets} markets, saving {summary.saving:,.0f}")
    click.echo(f"Rounds, warm over cold           {warm.rounds / cold.rounds:5.2f}  target: at most {ROUNDS_SHARE}")
    return warm.rounds <= ROUNDS_SHARE * cold.rounds


def compare_days(folder: Path, days: list[date], out: Path | None) -> bool:
    if len(days) < 12:
        raise click.UsageError("Give at least 12 days.")
    marks: list[tuple[float, float]] = []

    def mark(_: Progress) -> None:
        marks.append((time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024))

    run_backtest(folder, out, days[0], days[-1], foresight=out is not None, on_day=mark)
    clock, peak_mib = np.array(marks).T
    # A day is reported once the next has been lived, in which the market of the one after that is cleared.
    day_s, cleared = np.diff(clock)[:-2], [day + timedelta(days=3) for day in days[:-3]]
    sample = np.linspace(0, len(cleared) - 1, SAMPLED_DAYS).round().astype(int)
    ratio = day_s[sample].sum() / cold_seconds(folder, [cleared[index] for index in sample])
    quarters = [float(np.mean(part)) for part in np.array_split(day_s, 4)]
    slowdown, growth = quarters[-1] / quarters[0], peak_mib[-1] / peak_mib[len(days) // 4]
    click.echo(
        f"Seconds per day, by quarter: {', '.join(f'{it:.2f}' for it in quarters)}. Peak: {peak_mib[-1]:.0f} MiB"
    )
    click.echo(f"A day over a cold simulate       {ratio:5.2f}  target: at most {TIMES_SIMULATE}")
    click.echo(f"Last quarter's time over first's {slowdown:5.2f}  target: at most {SLOWDOWN}")
    click.echo(f"Memory at the end over then      {growth:5.2f}  target: at most {GROWTH}")
    return bool(ratio <= TIMES_SIMULATE and slowdown <= SLOWDOWN and growth <= GROWTH)


def cold_seconds(folder: Path, days: list[date]) -> float:
    """For one market on each day's measurements, without the reading of files."""
    period, seconds = read_period(folder, days[0], days[-1]), 0.0
    for day in days:
        terms = period.part(period.days[day].start, period.days[day].stop)
        homes = {name: household.place(terms, look_ahead=False).home for name, household in period.households.items()}
        began = time.process_time()
        simulate(Community(terms, homes, period.pairs), period.rules)
        seconds += time.process_time() - began
    return seconds


if __name__ == "__main__":
    main()
