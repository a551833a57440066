"""A small random community and a random fault schedule, both from one seed."""

import math
import random
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import get_args

from peerwatt import Crash, Faults, Partition, Rules, Timing, generate_community
from peerwatt.agent.model.home import Home, PowerLimits
from peerwatt.community.community import Community
from peerwatt.simulation.faults import Moment

KINDS = ("noise", "early gate", "absence", "split", "restart", "settlement crash", "cut", "everything")
SETTLEMENT_STEPS = {"trimming": 12, "confirming": 2, "settled": 1}
HUB_EVERY = 17  # seeds; no multiple of the number of kinds, so that hubs meet every kind


@dataclass(frozen=True)
class Scenario:
    kind: str
    community: Community
    rules: Rules
    faults: Faults
    timing: Timing


def scenario(seed: int) -> Scenario:
    dice, kind = random.Random(seed), KINDS[seed % len(KINDS)]
    has_hub = seed % HUB_EVERY == 0
    community = _community(dice, seed, has_hub)
    homes = list(community.homes)
    victims = homes[:1] if has_hub else homes
    rules = Rules(links=dice.choice([None, None, 2]), select=dice.choice(["smart", "smart", "random"]), seed=seed)
    if kind == "early gate" or (kind in ("settlement crash", "cut", "everything") and dice.random() < 0.8):
        rules = replace(rules, max_rounds=dice.randint(1, 12))
    faults = Faults(
        loss=dice.choice([0.2, 0.5] if kind == "noise" else [0, 0, 0.2, 0.5]),
        duplication=dice.choice([0, 0.3]),
        jitter_s=dice.choice([0, 0, 0.25]),
        slow_s={dice.choice(homes): 0.25} if dice.random() < 0.15 else {},
    )
    timing = faults.default_timing()
    timing = replace(timing, max_round_s=timing.round_s * dice.choice([1, 4]), window_s=1500 * timing.retry_s)
    patience_s, victim = timing.patience_s, dice.choice(victims)
    if kind == "absence":
        faults = dice.choice(
            [
                replace(faults, start_s={victim: math.inf}),
                replace(faults, start_s={victim: dice.uniform(0, 1.5 * patience_s)}),
                replace(faults, crashes=[_crash(dice, victim, "negotiating", math.inf)]),
            ]
        )
    if kind == "split":
        faults = replace(faults, partitions=[Partition(dice.sample(homes, len(homes) // 2), dice.uniform(0, 2))])
    if kind == "restart":
        faults = replace(faults, crashes=[_crash(dice, victim, "negotiating", dice.uniform(0, patience_s / 2))])
    if kind in ("settlement crash", "everything"):
        phases = [*SETTLEMENT_STEPS, "negotiating"] if kind == "everything" else list(SETTLEMENT_STEPS)
        downs = [0.0, 1.0, 2 * patience_s, 1.2 * timing.window_s, math.inf]
        count = dice.randint(1, 3)
        crashes = [_crash(dice, dice.choice(victims), dice.choice(phases), dice.choice(downs)) for _ in range(count)]
        faults = replace(faults, crashes=crashes)
    if kind in ("cut", "everything"):
        from_s = timing.round_s * (min(rules.max_rounds, 40) + dice.uniform(1, 8) / (1 - faults.loss) ** 3)
        length_s = dice.choice([1.0, 2 * patience_s, 1.2 * timing.window_s])
        faults = replace(
            faults, partitions=[Partition(dice.sample(homes, dice.randint(1, 2)), from_s, from_s + length_s)]
        )
    return Scenario(kind, community, rules, faults, timing)


def _crash(dice: random.Random, home: str, phase: str, down_s: float) -> Crash:
    return Crash(home, phase, dice.randrange(SETTLEMENT_STEPS.get(phase, 40)), dice.choice(get_args(Moment)), down_s)


def _community(dice: random.Random, seed: int, has_hub: bool) -> Community:
    """A hub is the first home and everyone's peer. When it fails, only a long chain is left."""
    size = dice.randint(8, 10) if has_hub else dice.randint(3, 6)
    pairs = dice.randint(size - 1, min(2 * size, size * (size - 1) // 2))
    made = generate_community(size, pairs, seed, "retail", slots=8, slot_minutes=180)
    homes = {name: _with_quirks(dice, home, list(made.homes)) for name, home in made.homes.items()}
    hub, *chain = homes
    graph = sorted([*pairwise(chain), *((hub, name) for name in chain)]) if has_hub else made.pairs
    return Community(replace(made.terms, alpha=0.0) if dice.random() < 0.1 else made.terms, homes, graph)


def _with_quirks(dice: random.Random, home: Home, names: list[str]) -> Home:
    """[grid] limits make contracts depend on each other, which is what trimming is for."""
    home = replace(home, ev=None) if home.battery else home
    if dice.random() < 0.4:
        import_kw = math.inf if home.ev else float(home.load_kw.max())
        home = replace(home, grid=PowerLimits(import_kw, dice.choice([0.0, 0.5])))
    if dice.random() < 0.1:
        home = replace(home, blocked=frozenset({dice.choice(names)} - {home.id}))
    return home
