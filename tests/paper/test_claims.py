"""The paper, claim by claim: the agents in the simulator against its equations in plain NumPy.

Arrays are indexed [i, j, slot] as in the paper, with zeros where i and j are no pair.
"""

from collections import defaultdict
from functools import cache
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest

from peerwatt import Faults, Partition, Rules, generate_community, simulate
from peerwatt.agent.protocol.checks import step_bounds
from peerwatt.community.community import Community
from peerwatt.simulation.engine import Simulation
from peerwatt.simulation.indexes import Recorder, optimum_targets
from tests.support import make_home, make_terms

HOMES, SLOTS, ALPHA, BETA, MAX_KW = 6, 3, 1.0, 1.0, 20.0
IDS = [f"h{i}" for i in range(HOMES)]
PAIRS = [pair for pair in combinations(range(HOMES), 2) if pair not in [(0, 1), (0, 2), (3, 5)]]
LINKED = np.array([[(i, j) in PAIRS or (j, i) in PAIRS for j in range(HOMES)] for i in range(HOMES)])
_random = np.random.default_rng(1)
LOAD, PV = _random.integers(1, 7, (2, HOMES, SLOTS))
BUY, SELL = _random.uniform(10, 13, (HOMES, SLOTS)), _random.uniform(4, 6, (HOMES, SLOTS))
COMMUNITY = Community(
    make_terms(SLOTS, alpha=ALPHA, beta=BETA, max_trade_kw=MAX_KW),
    {IDS[i]: make_home(IDS[i], SLOTS, LOAD[i], PV[i], BUY[i], SELL[i]) for i in range(HOMES)},
    [(IDS[i], IDS[j]) for i, j in PAIRS],
)
ZERO = np.zeros((HOMES, HOMES, SLOTS))
L = HOMES / (2 * ALPHA)  # Corollary 1: each cost is 2α-strongly convex in its trades
STRATEGIES = ["smart", "random", "round-robin"]
LINKS = {"standard": None, "edge": 5, "node": 2}


def mirrored(values):
    return values.swapaxes(0, 1)


def best_trades(lam):
    """Step 1 of every algorithm, by bisection on each home's marginal price."""
    low, high = SELL, BUY
    for _ in range(50):
        marginal = (low + high) / 2
        margin = -lam - marginal[:, None]
        t = ((margin - margin.clip(-BETA, BETA)) / (2 * ALPHA)).clip(-MAX_KW, MAX_KW) * LINKED[..., None]
        imports = LOAD - PV + t.sum(axis=1) > 0
        low, high = np.where(imports, marginal, low), np.where(imports, high, marginal)
    return t


def dual(lam):
    t = best_trades(lam)
    grid = LOAD - PV + t.sum(axis=1)
    return np.maximum(BUY * grid, SELL * grid).sum() + (ALPHA * t**2 + BETA * abs(t) + lam * t).sum()


@cache
def optimal_trades():
    """Balanced trades that are each home's best at one price per pair: the equilibrium of Theorem 1."""
    lam = ZERO
    while abs((t := best_trades(lam)) + mirrored(t)).max() > 1e-9:
        lam = lam + ALPHA * (t + mirrored(t))
    return t


def negotiate(method, select="smart", rounds=30, faults=None, **rules):
    """What the agents held after each of their rounds. `pushed[k, i, j]`: j heard from i in round k + 1."""
    rules = {"links": LINKS.get(method), "staleness_cap": 0, "tolerance": 0, "max_rounds": 2 * rounds} | rules
    held, made = defaultdict(lambda: np.zeros((rounds, *ZERO.shape))), np.zeros(HOMES, int)
    pushed = np.zeros((rounds, HOMES, HOMES), bool)

    def observe(roster):
        def note(bargaining, output):
            i, k = IDS.index(roster.home), bargaining.rounds - 1
            if k >= rounds:
                return
            parts = bargaining.trades_kw, bargaining.linear, bargaining.sent_kw, bargaining.heard_kw
            for name, part in zip(("t", "lam", "sent", "heard"), parts, strict=True):
                held[name][k, i, LINKED[i]] = part
            pushed[k, LINKED[i], i], made[i] = bargaining.heard, k + 1

        return note

    simulation = Simulation(COMMUNITY, Rules(method, select, **rules), faults or Faults(), observe=observe)
    simulation.run(after_tick=lambda: made.min() == rounds)
    return SimpleNamespace(**held, pushed=pushed, made=made)


def same(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-8)


def longest_silence(pushed):
    """In rounds from one push on a link to the next, counting from the start and up to the end."""
    return max(np.diff([-1, *np.flatnonzero(link), len(pushed)]).max() for link in pushed[:, LINKED].T)


@pytest.mark.parametrize("step", [0.5, 0.2])
def test_algorithm_1_steps_every_price_from_zero_by_the_imbalance(step):
    run, lam = negotiate("standard", step=step), ZERO
    for k in range(30):
        t = best_trades(lam)
        lam = lam + step * (t + mirrored(t))
        same(run.t[k], t)
        same(run.lam[k], lam)
    assert (run.pushed == LINKED).all()


@pytest.mark.parametrize("select", STRATEGIES)
def test_algorithm_2_steps_only_the_active_pairs_and_both_ends_push(select):
    run, lam = negotiate("edge", select), ZERO
    for k, active in enumerate(run.pushed):
        assert (active == active.T).all()
        t = best_trades(lam)
        lam = np.where(active[..., None], lam + 0.5 * (t + mirrored(t)), lam)
        same(run.t[k], t)
        same(run.lam[k], lam)


@pytest.mark.parametrize("select", STRATEGIES)
def test_algorithm_3_steps_on_the_latest_offers_in_all_four_cases(select):
    run, lam, tilde, cases = negotiate("node", select), ZERO, ZERO, set()
    for k, pushes in enumerate(run.pushed):
        t = best_trades(lam)
        tilde = np.where(pushes[..., None], t, tilde)
        lam = np.where((pushes | pushes.T)[..., None], lam + 0.5 * (tilde + mirrored(tilde)), lam)
        same(run.t[k], t)
        same(run.sent[k], tilde)
        same(run.heard[k], mirrored(tilde))
        same(run.lam[k], lam)
        cases |= {(bool(pushes[i, j]), bool(pushes[j, i])) for i, j in PAIRS}
    assert cases == {(True, True), (True, False), (False, True), (False, False)}


def test_smart_edge_selection_activates_the_largest_imbalances_in_the_market():
    run = negotiate("edge")
    for t, active in zip(run.t, run.pushed, strict=True):
        imbalance = np.linalg.norm(t + mirrored(t), axis=2)
        assert np.triu(active).sum() == LINKS["edge"]
        assert imbalance[active].min() >= imbalance[LINKED & ~active].max() - 1e-9


def test_smart_node_selection_pushes_where_the_new_proposal_is_furthest_from_the_last_one_heard():
    run = negotiate("node")
    for t, heard_before, pushes in zip(run.t, [ZERO, *run.heard[:-1]], run.pushed, strict=True):
        assert (pushes.sum(axis=1) == LINKS["node"]).all()
        for imbalance, chosen, peers in zip(np.linalg.norm(t + heard_before, axis=2), pushes, LINKED, strict=True):
            assert imbalance[chosen].min() >= imbalance[peers & ~chosen].max() - 1e-9


@pytest.mark.parametrize("select", ["random", "round-robin"])
@pytest.mark.parametrize(("method", "links"), [("edge", 4), ("node", 1)])
def test_the_benchmark_strategies_take_every_link_once_in_each_cycle(method, links, select):
    pushed = negotiate(method, select, links=links).pushed
    for i in range(HOMES):
        cycle = len(PAIRS) // links if method == "edge" else LINKED[i].sum()
        cycles = pushed[: 30 // cycle * cycle, i, LINKED[i]].reshape(-1, cycle, LINKED[i].sum())
        assert (cycles.sum(axis=1) == 1).all()
        assert (cycles == cycles[0]).all() == (select == "round-robin")


@pytest.mark.parametrize("select", STRATEGIES)
def test_proposition_1_the_negative_dual_descends_by_its_bound_in_every_round(select):
    step = 0.9 * 2 / L
    lams = [ZERO, *negotiate("edge", select, step=step).lam]
    descent = np.diff([dual(lam) for lam in lams])
    moved = (np.diff(lams, axis=0) ** 2).sum(axis=(1, 2, 3)) / 2  # each pair's λ is there twice
    assert (moved > 0).all()
    assert (descent >= (1 / step - L / 2) * moved - 1e-9).all()


@pytest.mark.parametrize(("method", "select"), [("standard", "smart"), *(("edge", select) for select in STRATEGIES)])
def test_theorem_2_converges_below_its_step_bound(method, select):
    assert step_bounds(ALPHA, HOMES, 1).edge == pytest.approx(2 / L)
    run = negotiate(method, select, rounds=300, step=0.99 * 2 / L, staleness_cap=None)
    assert abs(run.sent[-1] - optimal_trades()).max() < 1e-2


@pytest.mark.parametrize("select", STRATEGIES)
def test_theorem_3_converges_below_its_step_bound_and_proposition_2_holds_on_the_way(select):
    staleness = 3
    bound = 1 / (L / 2 + 2 * staleness / (2 * ALPHA))
    assert step_bounds(ALPHA, HOMES, staleness).node == pytest.approx(bound)
    run = negotiate("node", select, rounds=400, links=3, step=0.95 * bound, staleness_cap=2)
    assert longest_silence(run.pushed) <= staleness
    assert abs(run.sent[-1] - optimal_trades()).max() < 1e-2
    moved = np.cumsum((np.diff([ZERO, *run.lam], axis=0) ** 2).sum(axis=(1, 2, 3)) / 2)
    for k in range(0, 400, 20):
        assert dual(run.lam[k]) - dual(ZERO) >= (1 / (0.95 * bound) - 1 / bound) * moved[k]


@pytest.mark.parametrize(("method", "links", "choices"), [("edge", 2, len(PAIRS)), ("node", 1, HOMES - 1)])
def test_assumption_2_needs_the_staleness_cap_since_the_literal_rule_starves_links(method, links, choices):
    cap = 6
    bound = cap + (choices - 1) // links  # overdue links go oldest first, and may have to queue
    assert longest_silence(negotiate(method, rounds=80, links=links, staleness_cap=cap).pushed) <= bound
    assert longest_silence(negotiate(method, rounds=80, links=links).pushed) > bound


def test_the_three_indexes_and_the_traffic_follow_their_definitions():
    run, recorder = negotiate("node"), Recorder()
    recorder.targets = optimum_targets(COMMUNITY)
    rules = Rules("node", links=LINKS["node"], staleness_cap=0, tolerance=0, max_rounds=30)
    simulation = Simulation(COMMUNITY, rules, Faults(), observe=recorder.observer)
    simulation.run(after_tick=lambda: recorder.collect(simulation.hosts, simulation.now))

    def mean_norm(values):
        return np.linalg.norm(values.reshape(30, HOMES, -1), axis=2).mean(axis=1)

    def column(name):
        return [getattr(row, name) for row in recorder.rounds]

    grid_error = (run.t - optimal_trades()).sum(axis=2)  # nothing else in these homes' x can move
    gap = mean_norm(grid_error) + mean_norm(run.sent - optimal_trades())
    assert column("optimality_gap") == pytest.approx(gap, abs=1e-3)
    same(column("trade_change_kw"), mean_norm(np.diff([ZERO, *run.sent], axis=0)))
    same(column("price_change"), mean_norm(np.diff([ZERO, *run.lam], axis=0)))
    assert column("messages") == np.cumsum(run.pushed.sum(axis=(1, 2))).tolist()


@pytest.mark.parametrize("method", ["node", "admm"])
def test_at_equilibrium_prices_lie_between_the_grids_and_every_home_is_better_off(method):
    community = generate_community(8, 16, seed=0, preset="paper")
    results, tariff = simulate(community, Rules(method)), community.homes["h000"]
    assert results.summary["status"] == "converged"
    contracts = [contract for outcome in results.homes.values() for contract in outcome.contracts.values()]
    traded = np.array([abs(contract.export_kw) > 1e-3 for contract in contracts])
    prices = np.array([contract.price for contract in contracts])
    assert traded.sum() > 20
    assert ((tariff.sell < prices) & (prices < tariff.buy))[traded].all()
    savings = [outcome.saving for outcome in results.homes.values()]
    assert min(savings) >= 0 and sum(savings) > 1


@pytest.mark.parametrize("method", ["standard", "edge"])
def test_algorithms_1_and_2_wait_so_that_loss_and_delay_change_no_iterate(method):
    rough = Faults(loss=0.2, duplication=0.1, jitter_s=0.3, slow_s={"h3": 0.5})
    same(negotiate(method, "random", faults=rough).lam, negotiate(method, "random").lam)


def test_a_silent_home_halts_algorithms_1_and_2_for_everyone_until_the_gate_but_not_algorithm_3():
    cut = Faults(partitions=[Partition(["h0"], from_s=1.0)])
    assert negotiate("standard", rounds=60, faults=cut).made.max() < 15
    assert negotiate("edge", "round-robin", rounds=60, faults=cut).made.max() < 30
    assert negotiate("node", "round-robin", rounds=60, faults=cut).made[1:].min() == 60


@pytest.mark.parametrize(
    "faults",
    [Faults(loss=0.2), Faults(jitter_s=0.3), Faults(tail=1.5), Faults(loss=0.2, jitter_s=0.2, duplication=0.2)],
    ids=["loss", "reordering", "heavy tail", "all"],
)
@pytest.mark.long
def test_loss_and_lateness_part_the_two_copies_of_a_price_and_they_come_together_again(faults):
    run = negotiate("node", rounds=350, links=3, staleness_cap=None, faults=faults)
    parted = [abs(lam - mirrored(lam)).max() for lam in run.lam]
    assert max(parted) > 0.1
    assert parted[-1] < 1e-3
    assert abs(run.sent[-1] - optimal_trades()).max() < 1e-2
