"""Switches each of the protocol's heuristics off in turn, on many small communities in the simulator.

    python -m scripts.benchmarks.ablation --seeds 8

Each cell is the mean number of rounds, and the worst loss in hundredths of a percent of the gains from trade.
"""

import statistics
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import NamedTuple
from unittest.mock import patch

import click
import numpy as np

from peerwatt import Crash, Faults, Rules, Timing, central_optimum, generate_community, simulate
from peerwatt.agent.model.home import Home, PowerLimits
from peerwatt.community.community import Community

NEVER = 10**9
MAX_ROUNDS = 600
SWITCHES: dict[str, dict[str, float]] = {
    "as it is": {},
    "residual balancing": {"balancing.REVIEW_OFFERS": NEVER},
    "over-relaxation": {"prices.RELAXATION": 0.5, "prices.LATE_RELAXATION": 0.5},
    "late damping": {"prices.LATE_AFTER_OFFERS": NEVER},
    "markup": {"markup.LARGEST": 0},
    "stricter at alpha 0": {"tolerance.LINEAR_COSTS_SHARE": 1},
    "stricter when small": {"tolerance.LARGE_MARKET_PAIRS": 1},
    "least price": {"tolerance.LEAST_PRICE": 1e-12},
    "idle trade": {"tolerance.IDLE_TRADE_KW": 1e-12},
    "markup out of balance": {"bargaining.MARKUP_REVIEW_ROUNDS": NEVER},
    "less dust when tiny": {"trimming.DUST_SHARE": NEVER},
    "least trim": {"trimming.BISECTIONS": 0},
}
# These act only where offers are lost or late.
PACING_SWITCHES: dict[str, dict[str, float]] = {
    "as it is": {},
    "fast shrinkage": {"pacing.FAST_SHRINKAGE": 0.9},
    "hurry": {"pacing.HURRY": 1},
    "growth": {"pacing.GROWTH": 1},
    "slack": {"pacing.SLACK": 0},
    "slowing for a suspect": {"roll_call.SUSPECT_AFTER_ASKS": NEVER},
    "slowing when ahead": {"rounds.LEAD_CYCLES": NEVER},
}


class Case(NamedTuple):
    community: Community
    rules: Rules = Rules(max_rounds=MAX_ROUNDS)
    faults: Faults = Faults()
    timing: Timing | None = None


def street(seed: int, homes: int = 10, pairs: int = 22, **terms: float) -> Community:
    made = generate_community(homes, pairs, seed, "retail", slots=12, slot_minutes=120)
    return Community(replace(made.terms, **terms), made.homes, made.pairs)  # type: ignore[arg-type]


def resized(community: Community, factors: list[float], seed: int) -> Community:
    def resize(home: Home, factor: float) -> Home:
        battery = home.battery and replace(
            home.battery,
            **{key: factor * getattr(home.battery, key) for key in ("capacity_kwh", "charge_kw", "discharge_kw")},
        )
        load_kw, pv_kw = factor * home.load_kw, factor * home.pv_kw
        return replace(home, load_kw=load_kw, pv_kw=pv_kw, battery=battery, ev=None, connection=PowerLimits())

    dice = np.random.default_rng(seed)
    homes = {name: resize(home, float(dice.choice(factors))) for name, home in community.homes.items()}
    return replace(community, homes=homes)


def mispriced(seed: int) -> Community:
    return street(seed, opening_price=street(seed).terms.opening_price * (10 if seed % 2 else 0.1))


def relayed(seed: int) -> Community:
    """Half of the homes have nothing of their own, and without a quadratic fee only break even by passing power on."""
    made = street(seed, 6, 6, alpha=0.0)
    idle = resized(made, [0.0], seed).homes
    relays = {name: replace(idle[name], battery=None) for name in list(made.homes)[::2]}
    return replace(made, homes={**made.homes, **relays})


def flooded(seed: int) -> Community:
    """Feed-in earns nothing and every slot has too much power, so most prices are zero."""
    made = street(seed)
    homes = {
        name: replace(home, sell=0 * home.sell, pv_kw=home.pv_kw + 4 * home.pv_kw.any(), connection=PowerLimits())
        for name, home in made.homes.items()
    }
    return Community(replace(made.terms, alpha=0.0, beta=0.0), homes, made.pairs)


def lossy(seed: int, links: int | None, start_s: float = 0.0, slow_s: float = 0.0) -> Case:
    """One home may start late, or be slow."""
    odd = min(street(seed).homes)
    faults = Faults(loss=0.2, latency_s=0.02, jitter_s=0.04, start_s={odd: start_s}, slow_s={odd: slow_s})
    return Case(street(seed), Rules(links=links, max_rounds=MAX_ROUNDS, seed=seed), faults, Timing())


def one_away(seed: int) -> Case:
    case = lossy(seed, None)
    return case._replace(faults=replace(case.faults, crashes=[Crash(min(case.community.homes), step=40, down_s=25)]))


FAMILIES: dict[str, Callable[[int], Case]] = {
    "usual": lambda seed: Case(street(seed)),
    "3 homes": lambda seed: Case(street(seed, 3, 2 + seed % 2)),
    "alpha 0": lambda seed: Case(street(seed, alpha=0.0)),
    "0, sparse": lambda seed: Case(street(seed, 8, 8, alpha=0.0)),
    "0, relays": lambda seed: Case(relayed(seed)),
    "uneven": lambda seed: Case(resized(street(seed), [0.1, 1, 1, 10], seed)),
    "tiny": lambda seed: Case(resized(street(seed), [0.1], seed)),
    "mispriced": lambda seed: Case(mispriced(seed)),
    "minute": lambda seed: Case(resized(street(seed), [0.005], seed)),
    "flooded": lambda seed: Case(flooded(seed)),
    "early gate": lambda seed: Case(street(seed, alpha=0.05), Rules(max_rounds=15)),
    "relay gate": lambda seed: Case(relayed(seed), Rules(max_rounds=30)),
}
PACING_FAMILIES: dict[str, Callable[[int], Case]] = {
    "loss": lambda seed: lossy(seed, None),
    "2 links": lambda seed: lossy(seed, 2),
    "one late": lambda seed: lossy(seed, None, start_s=25.0),
    "one slow": lambda seed: lossy(seed, None, slow_s=1.0),
    "one away": one_away,
    "dense": lambda seed: Case(street(seed, 16, 110), faults=Faults(0.1, latency_s=0.03, tail=2), timing=Timing()),
}


@contextmanager
def switched(constants: Mapping[str, float]) -> Iterator[None]:
    with ExitStack() as stack:
        for name, value in constants.items():
            stack.enter_context(patch(f"peerwatt.agent.protocol.{name}", value))
        yield


def cell(cases: list[tuple[Case, float]], with_time: bool) -> str:
    summaries = [simulate(case.community, case.rules, case.faults, timing=case.timing).summary for case, _ in cases]
    losses = [1 - summary["saving"] / best for summary, (_, best) in zip(summaries, cases, strict=True)]
    rounds, seconds = (statistics.mean(summary[key] for summary in summaries) for key in ("rounds", "virtual_seconds"))
    return f"{rounds:.0f}/{1e4 * max(losses):.0f}" + (f" {seconds:.0f}s" if with_time else "")


def with_best_gain(family: Callable[[int], Case], seeds: int) -> list[tuple[Case, float]]:
    """Leaves out communities that have nothing to gain."""
    cases = [family(seed) for seed in range(seeds)]
    optima = [central_optimum(case.community) for case in cases]
    gains = [optimum.cost_alone - optimum.cost for optimum in optima]
    return [(case, gain) for case, gain in zip(cases, gains, strict=True) if gain > 1e-3]


@click.command(help=__doc__)
@click.option("--seeds", default=8, help="Communities in each family.")
@click.option("--pacing", is_flag=True, help="The deadline's heuristics on a lossy network, with virtual seconds.")
def main(seeds: int, pacing: bool) -> None:
    switches, families = (PACING_SWITCHES, PACING_FAMILIES) if pacing else (SWITCHES, FAMILIES)
    cases = [with_best_gain(family, seeds) for family in families.values()]
    click.echo(f"{'Without':26}" + "".join(f"{name:>12}" for name in families))
    for name, constants in switches.items():
        with switched(constants):
            click.echo(f"{name:26}" + "".join(f"{cell(family, pacing):>12}" for family in cases))


if __name__ == "__main__":
    main()
