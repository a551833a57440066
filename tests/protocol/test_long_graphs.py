"""Markets in which news takes many hops, so that a fault reaches homes that cannot see it."""

import math
from itertools import pairwise

import pytest

from peerwatt import Crash, Faults, Rules, Timing, simulate
from peerwatt.agent.model.home import PowerLimits
from tests.protocol.markets import community
from tests.support import make_home

NAMES = [f"h{place:02}" for place in range(16)]
SHUT_OFF = PowerLimits(0.0, 0.0)


def chain(length, alpha, extra=None, extras_peers=(), **relay):
    """5 kW go from the first home to the last. They save 100, and each end of a pair pays 25·alpha + 0.25 in fees."""
    first, *middle, last = names = NAMES[:length]
    homes = [make_home(first, pv_kw=5), *(make_home(name, **relay) for name in middle), make_home(last, load_kw=5)]
    if extra is not None:
        homes.append(make_home("x", **extra))
    return community(homes, [*pairwise(names), *((name, "x") for name in extras_peers)], alpha=alpha, beta=0.05)


def assert_only_the_culprit_does_harm(results, culprit=None):
    for outcome in results.homes.values():
        assert {problem.peer for problem in outcome.problems} <= {culprit}
        assert outcome.saving + sum(problem.cost for problem in outcome.problems) >= -1e-6


@pytest.mark.parametrize(
    ("hub", "faults"),
    [
        ({}, Faults(start_s={"x": math.inf})),
        ({"blocked": frozenset(NAMES)}, Faults(start_s=dict.fromkeys(NAMES, 1.0))),
    ],
    ids=["absent", "closed before the others began"],
)
@pytest.mark.long
def test_a_chain_clears_without_the_hub_that_shortened_it(hub, faults):
    results = simulate(chain(16, 0.01, hub, NAMES), faults=faults)
    assert results.summary["saving"] == pytest.approx(100 - 30 * 0.5, rel=1e-3)
    assert_only_the_culprit_does_harm(results, "x")


@pytest.mark.parametrize(
    ("rounds", "faults"),
    [(150, Faults(start_s={"x": math.inf})), (10, Faults(crashes=[Crash("x", "trimming", 0, "before-store")]))],
    ids=["absent", "dead while trimming"],
)
def test_trims_reach_the_far_end_of_a_chain_that_lost_its_hub(rounds, faults):
    results = simulate(chain(16, 0.01, {}, NAMES), Rules(max_rounds=rounds), faults)
    assert_only_the_culprit_does_harm(results, "x")
    assert all(outcome.saving >= -1e-6 for outcome in results.homes.values())


@pytest.mark.parametrize("step", range(0, 12, 2))
def test_a_death_at_any_step_of_trimming_costs_only_the_dead_homes_peer(step):
    results = simulate(chain(5, 0.1), faults=Faults(crashes=[Crash("h04", "trimming", step)]))
    assert_only_the_culprit_does_harm(results, "h04")


@pytest.mark.parametrize("start_s", [20.0, math.inf])
def test_homes_far_from_a_late_one_do_not_use_up_the_gate(start_s):
    faults = Faults(latency_s=0.004, start_s={"x": start_s})
    results = simulate(chain(4, 0.1, {}, ["h00"]), Rules(max_rounds=500), faults, timing=Timing())
    assert results.summary["status"] == "converged"
    assert results.summary["saving"] == pytest.approx(100 - 6 * 2.75, rel=1e-3)


def test_slow_homes_follow_the_gate_within_the_window():
    faults = Faults(slow_s=dict.fromkeys(NAMES[2:6], 1.0))
    timing = Timing(0.125, 0.125, 0.125, retry_s=2.25, patience_s=225, window_s=40)
    assert_only_the_culprit_does_harm(
        simulate(chain(6, 0.1, grid=SHUT_OFF), Rules(max_rounds=60), faults, timing=timing)
    )


def test_the_oracles_pairs_stop_together():
    assert simulate(chain(5, 1.0), Rules("edge", "smart", links=2, max_rounds=400)).summary["status"] == "converged"
