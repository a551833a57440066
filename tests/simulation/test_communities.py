"""Default options must clear any community to the optimum."""

from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest

from peerwatt import Faults, Rules, generate_community, load_community, simulate
from peerwatt.agent.model.home import PowerLimits, Storage
from peerwatt.community.community import Community
from peerwatt.community.optimum import central_optimum
from peerwatt.community.verify import verify
from tests.protocol.markets import community as community_of
from tests.support import make_home, peerwatt, referee, reference


def street():
    made = generate_community(10, 20, seed=3, preset="retail")
    return Community(made.terms, {name: replace(home, ev=None) for name, home in made.homes.items()}, made.pairs)


def with_terms(community, **changes):
    return replace(community, terms=replace(community.terms, **changes))


def with_homes(community, change):
    return replace(community, homes={name: change(home) for name, home in community.homes.items()})


def in_money(community, factor):
    def convert(home):
        battery = home.battery and replace(home.battery, wear_cost=home.battery.wear_cost * factor)
        return replace(home, buy=home.buy * factor, sell=home.sell * factor, value=home.value * factor, battery=battery)

    prices = {name: getattr(community.terms, name) * factor for name in ("alpha", "beta", "opening_price")}
    return with_terms(with_homes(community, convert), **prices)


def at_size(community, factor):
    def resize(home):
        return replace(
            home, load_kw=home.load_kw * factor, pv_kw=home.pv_kw * factor, battery=None, connection=PowerLimits()
        )

    return with_homes(community, resize)


VARIANTS = {
    "pounds": lambda c: in_money(c, 0.01),
    "won": lambda c: in_money(c, 1000),
    "no fees": lambda c: with_terms(c, alpha=0.0, beta=0.0),
    "alpha zero": lambda c: with_terms(c, alpha=0.0),
    "poor opening price": lambda c: with_terms(c, opening_price=c.terms.opening_price / 20),
    "huts": lambda c: at_size(c, 0.02),
    "farms": lambda c: with_terms(at_size(c, 30), alpha=0.02),
    "no feed-in": lambda c: with_homes(c, lambda home: replace(home, grid=PowerLimits(export_kw=0.0))),
    "chain": lambda c: replace(c, pairs=list(pairwise(c.homes))),
    "pieces and a loner": lambda c: replace(c, pairs=[p for k, p in enumerate(pairwise(c.homes)) if k not in (4, 8)]),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_default_options_reach_the_optimum(variant, tmp_path):
    community = VARIANTS[variant](street())
    simulate(community).write(tmp_path)
    verdict = verify(community, tmp_path)
    assert not verdict.faults
    assert verdict.possible_gain > 0


@pytest.mark.parametrize("alpha", [0.0, 0.1])
@pytest.mark.long
def test_homes_with_only_linear_costs_reach_the_optimum(alpha):
    """Such markets are degenerate: prices jump between ties, and many homes gain nothing."""
    for seed in range(12):
        dice = np.random.default_rng(seed)
        homes = [
            make_home(
                name,
                slots=2,
                load_kw=dice.uniform(0, 4, 2) * dice.integers(2),
                pv_kw=dice.uniform(0, 6, 2) * dice.integers(2),
                buy=dice.uniform(20, 40, 2),
                sell=dice.uniform(2, 12, 2),
                battery=Storage(10, 3, 3) if dice.random() < 0.4 else None,
            )
            for name in "abcd"
        ]
        market = community_of(homes, [pair for pair in combinations("abcd", 2) if dice.random() < 0.6], alpha=alpha)
        optimum = central_optimum(market)
        assert simulate(market).summary["saving"] >= 0.999 * (optimum.cost_alone - optimum.cost) - 1e-5, seed


def test_clarabel_clears_the_same_market(tmp_path):
    community = generate_community(4, 5, seed=1, slots=8, slot_minutes=180)
    exact, general = (simulate(community, solver=solver).summary["saving"] for solver in ("auto", "clarabel"))
    assert general == pytest.approx(exact, rel=1e-3)
    assert exact > 0


@pytest.mark.parametrize(
    ("case", "options", "share"),
    [
        ("sydney", ["--max-rounds", 10], 0.97),
        ("sydney", ["--links", 4, "--max-rounds", 60], 0.999),
        ("sydney", ["--loss", 0.5], 0.999),
        ("awkward", ["--links", 4, "--max-rounds", 30], 0.999),
        ("awkward", ["--loss", 0.2, "--jitter", 0.3, "--duplication", 0.2], 0.999),
    ],
)
@pytest.mark.long
def test_the_referee_passes_the_reference_cases(case, options, share, tmp_path):
    peerwatt("simulate", reference(f"cases/{case}"), "--out", tmp_path, *options)
    assert referee(reference(f"cases/{case}"), tmp_path, "--min-share", share)["share"] >= share


@pytest.mark.long
def test_the_referee_passes_those_who_remain(tmp_path):
    case, absent = reference("cases/sydney"), ["h003", "h017", "h040"]
    faults = Faults(loss=0.2, start_s=dict.fromkeys(absent, float("inf")))
    simulate(load_community(case), Rules(), faults).write(tmp_path)
    assert referee(case, tmp_path, "--absent", *absent)["share"] >= 0.999
