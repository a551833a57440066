"""The paper's latency argument: virtual time to clear for its three algorithms, as link delays grow a heavy tail.

    python -m scripts.study.latency

A message takes the least latency times a Pareto variable. Each run goes on until the homes stop by themselves and
all contracts are confirmed.
"""

import math
import statistics
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import click

from peerwatt.agent.protocol.roster import Rules
from peerwatt.community.community import Community
from peerwatt.community.generate import generate_community
from peerwatt.simulation.api import simulate
from peerwatt.simulation.faults import Faults
from scripts.study.tables import markdown

LATENCY_S = 0.125
MAX_ROUNDS = 20_000


def contenders(community: Community) -> dict[str, tuple[Rules, bool]]:
    """Each with whether a waiting home asks again. Link limits are half of the links, as in the paper's study."""
    pairs = math.ceil(len(community.pairs) / 2)
    links = math.ceil(len(community.pairs) / len(community.homes))
    standard, edge = Rules("standard"), Rules("edge", "random", pairs)
    return {
        "standard": (standard, False),
        "edge": (edge, False),
        "node": (Rules("node", "random", links), True),
        "standard, asking again": (standard, True),
        "edge, asking again": (edge, True),
        "admm": (Rules("admm", "random", links), True),
    }


def time_to_clear(community: Community, rules: Rules, asks: bool, tail: float, seed: int) -> tuple[float, int]:
    """Virtual seconds, infinite if the market did not converge, and rounds."""
    faults = Faults(latency_s=LATENCY_S, tail=tail)
    timing = replace(faults.default_timing(), patience_s=1e7, window_s=1e8)
    if not asks:
        timing = replace(timing, retry_s=1e5)
    summary = simulate(community, replace(rules, max_rounds=MAX_ROUNDS, seed=seed), faults, timing=timing).summary
    return summary["virtual_seconds"] if summary["status"] == "converged" else math.inf, summary["rounds"]


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--homes", type=click.IntRange(min=2), default=20)
@click.option("--peers", type=click.IntRange(min=1), default=12, help="Per home, on average.")
@click.option(
    "--tail",
    "tails",
    type=click.FloatRange(min=1, min_open=True),
    multiple=True,
    default=(10.0, 1.5),
    help="A Pareto shape; smaller is heavier.",
)
@click.option("--seeds", type=click.IntRange(min=1), default=3, help="The median over this many networks is shown.")
@click.option("--jobs", type=click.IntRange(min=1), default=2)
def main(homes: int, peers: int, tails: tuple[float, ...], seeds: int, jobs: int) -> None:
    community = generate_community(homes, homes * min(peers, homes - 1) // 2, seed=0, preset="paper")
    rows = []
    with ProcessPoolExecutor(jobs) as pool:
        for name, (rules, asks) in contenders(community).items():
            rows.append([name])
            for tail in tails:
                runs = pool.map(partial(time_to_clear, community, rules, asks, tail), range(seeds))
                seconds, rounds = statistics.median_low(runs)
                rows[-1].append(f"{seconds:,.0f} s, {rounds:,} rounds" if seconds < math.inf else "did not converge")
                click.echo(f"{name}, shape {tail:g}: {rows[-1][-1]}", err=True)
    click.echo(f"{homes} homes, {len(community.pairs):,} pairs, at least {LATENCY_S} s a message.\n")
    click.echo(markdown(["Method", *(f"Shape {tail:g}" for tail in tails)], rows))


if __name__ == "__main__":
    main()
