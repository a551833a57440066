import math
from dataclasses import replace

import numpy as np
import pytest

from peerwatt import Crash, Faults, Partition, Rules, central_optimum, generate_community, simulate
from peerwatt.agent.model.home import PowerLimits
from peerwatt.agent.model.terms import Sharing
from tests.protocol.markets import community, relay, seller_and_buyer
from tests.support import make_home


def near(value):
    return pytest.approx(value, abs=5e-3)


def test_two_homes_split_the_gain():
    results = simulate(seller_and_buyer())
    sold, bought = results.homes["a"].contracts["b"], results.homes["b"].contracts["a"]
    assert sold.mirrors(bought)
    assert (sold.export_kw[0], sold.price[0]) == (near(4.5), near(20))
    assert [outcome.saving for outcome in results.homes.values()] == [near(20.25)] * 2
    assert results.homes["b"].bill == near(4.5 * 20 + 0.5 * 30 + 4.5**2 + 4.5)
    assert results.summary["status"] == "converged"


def test_a_pair_trades_no_more_than_the_limit():
    assert simulate(seller_and_buyer(max_trade_kw=2.0)).homes["a"].contracts["b"].export_kw[0] == 2.0


def test_a_home_in_the_middle_passes_power_on():
    middle = simulate(relay()).homes["b"]
    assert (middle.contracts["a"].export_kw[0], middle.contracts["a"].price[0]) == (near(-2), near(15))
    assert (middle.contracts["c"].export_kw[0], middle.contracts["c"].price[0]) == (near(2), near(25))
    assert middle.saving == near(8)


@pytest.mark.parametrize("beta", [0.0, 1.0])
def test_a_relay_that_only_breaks_even_still_passes_power_on(beta):
    market = relay()
    results = simulate(replace(market, terms=replace(market.terms, alpha=0.0, beta=beta)))
    assert results.summary["saving"] == pytest.approx(5 * (20 - 4 * beta), rel=1e-3)
    assert results.homes["b"].saving >= 0


@pytest.mark.parametrize("method", ["admm", "node", "standard"])
def test_homes_that_refuse_everyone_do_not_end_the_market(method):
    refusers = [make_home(name, load_kw=1, blocked=frozenset("a")) for name in "xy"]
    market = community([*seller_and_buyer().homes.values(), *refusers], [("a", peer) for peer in "bxy"])
    assert simulate(market, Rules(method), Faults(start_s={"a": 1.0})).summary["saving"] == near(40.5)


@pytest.mark.parametrize("method", ["standard", "edge"])
def test_waiting_for_a_home_that_never_starts_ends_at_the_gate(method):
    results = simulate(seller_and_buyer(), Rules(method, "random", max_rounds=5), Faults(start_s={"b": math.inf}))
    assert (results.summary["status"], results.summary["saving"]) == ("gate_closed", 0)


def test_a_surcharge_is_felt_but_not_billed():
    market = community([make_home("a", pv_kw=5), make_home("b", load_kw=5, surcharge={"a": 2.0})], [("a", "b")])
    buyer = simulate(market).homes["b"]
    assert buyer.contracts["a"].export_kw[0] == near(-4)
    assert (buyer.bill, buyer.cost) == (near(4 * 19 + 30 + 20), near(4 * 19 + 30 + 20 + 8))


def test_a_blocked_peer_gets_no_offer_and_no_blame():
    market = community([make_home("a", pv_kw=5), make_home("b", load_kw=5, blocked=frozenset("a"))], [("a", "b")])
    results = simulate(market, faults=Faults(loss=0.5))
    assert results.summary["messages"] == 0
    assert all(not outcome.contracts and not outcome.problems for outcome in results.homes.values())


def test_a_home_without_peers_keeps_its_own_plan():
    results = simulate(community([make_home("a", load_kw=2)], []))
    assert (results.homes["a"].bill, results.summary["rounds"], results.summary["status"]) == (near(60), 0, "converged")


@pytest.mark.parametrize("rounds", range(1, 8))
def test_an_early_gate_leaves_a_relay_within_its_limits_and_no_poorer(rounds):
    market = relay(grid=PowerLimits(0.0, 0.0))
    market.homes["c"].buy[:] = 45
    results = simulate(market, Rules(max_rounds=rounds))
    assert results.summary["rounds"] == rounds
    assert results.homes["b"].plan.schedule.grid_kw[0] == pytest.approx(0, abs=1e-4)
    assert all(outcome.saving >= -1e-6 and not outcome.problems for outcome in results.homes.values())
    assert results.summary["saving"] > 0


def test_a_peer_that_dies_before_confirming_is_named_with_its_cost():
    results = simulate(relay(), faults=Faults(crashes=[Crash("c", "confirming", moment="before-store")]))
    middle = results.homes["b"]
    (problem,) = middle.problems
    assert (problem.peer, problem.kind, list(middle.unconfirmed)) == ("c", "unconfirmed", ["c"])
    # It bought 2 kW at 15 with a fee of 6, and can only feed them in at 10.
    assert (middle.saving, problem.cost) == (near(-16), near(24))


def test_a_peer_that_dies_while_trimming_costs_nobody_money():
    results = simulate(relay(), faults=Faults(crashes=[Crash("c", "trimming", moment="before-store")]))
    (problem,) = results.homes["b"].problems
    assert (problem.peer, problem.kind, problem.cost) == ("c", "failed", near(8))  # all that the relay would have saved
    assert all(outcome.saving >= -1e-6 for outcome in results.homes.values())


def test_a_home_that_returns_after_the_window_finishes_its_settlement():
    results = simulate(relay(), faults=Faults(crashes=[Crash("c", "confirming", down_s=3000)]))
    assert results.homes["b"].contracts["c"].mirrors(results.homes["c"].contracts["b"])
    assert not results.homes["b"].problems


@pytest.mark.parametrize(("phase", "kind"), [("joining", "absent"), ("trimming", "failed")])
def test_a_peers_problem_is_still_reported_after_a_restart(phase, kind):
    death = Crash("c", phase, moment="before-store")
    steady, restarted = (
        simulate(relay(), faults=Faults(crashes=crashes)).homes["b"].problems
        for crashes in ([death], [death, Crash("b", "settled", down_s=1)])
    )
    assert restarted == steady
    assert [(problem.peer, problem.kind) for problem in steady] == [("c", kind)]


def test_a_late_home_is_waited_for():
    results = simulate(relay(), faults=Faults(start_s={"c": 10.0}))
    assert results.summary["saving"] == near(16)


def test_a_home_that_comes_after_it_was_given_up_either_trades_or_is_reported_absent():
    market = community([*seller_and_buyer().homes.values(), make_home("c", load_kw=9)], [("a", "b"), ("a", "c")])
    timing, endings = replace(Faults().default_timing(), patience_s=2.5), set()
    for quarters in range(16, 44):
        seller = simulate(market, faults=Faults(start_s={"c": quarters / 4}), timing=timing).homes["a"]
        endings.add(("c" in seller.contracts, *(problem.kind for problem in seller.problems)))
    assert endings == {(True,), (False, "absent")}


@pytest.mark.parametrize("faults", [Faults(start_s={"c": math.inf}), Faults(partitions=[Partition(["c"], 0.5)])])
def test_the_rest_clear_without_a_missing_home(faults):
    market = community([*seller_and_buyer().homes.values(), make_home("c", load_kw=9)], [("a", "b"), ("a", "c")])
    seller = simulate(market, faults=faults).homes["a"]
    assert (list(seller.contracts), seller.saving) == (["b"], near(20.25))
    assert [(problem.peer, problem.kind) for problem in seller.problems] == [("c", "absent")]


@pytest.mark.parametrize(("load_kw", "expected_kw"), [(4e-6, 0), (9e-4, 0), (0.01, 0.01)])
def test_dust_is_no_contract(load_kw, expected_kw):
    homes = [make_home("a", slots=2, pv_kw=5), make_home("b", slots=2, load_kw=np.array([load_kw, 5]))]
    dust, trade = simulate(community(homes, [("a", "b")])).homes["a"].contracts["b"].export_kw
    assert (dust, trade) == (pytest.approx(expected_kw, rel=0.05, abs=0), near(4.5))


def test_under_sharing_alpha_steers_but_only_beta_and_the_shared_charge_are_billed():
    """Each kW saves 30 − 10 − 2 − 4 and is steered by 2·t², so t is 3.5."""
    market = seller_and_buyer(sharing=Sharing())
    market.homes["b"] = replace(market.homes["b"], shared_charge=np.array([4.0]))
    results = simulate(market)
    assert results.homes["a"].contracts["b"].export_kw[0] == near(3.5)
    assert [outcome.fees for outcome in results.homes.values()] == [near(3.5)] * 2
    assert results.summary["saving"] == pytest.approx(3.5 * 14, rel=2e-3)


@pytest.mark.parametrize("rounds", [1, 3, 9, 14, 2000])
def test_under_sharing_contracts_are_backed_at_any_gate(rounds):
    market = generate_community(6, 10, seed=3, slots=8, slot_minutes=180)
    results = simulate(replace(market, terms=replace(market.terms, sharing=Sharing())), Rules(max_rounds=rounds))
    assert rounds < 9 or results.summary["saving"] > 0
    for outcome in results.homes.values():
        trades_kw = np.array([np.zeros(8), *(contract.export_kw for contract in outcome.contracts.values())])
        metered_kw = outcome.plan.schedule.grid_kw - outcome.plan.schedule.p2p_kw
        assert (trades_kw.clip(min=0).sum(axis=0) <= (-metered_kw).clip(min=0) + 1e-4).all()
        assert (-trades_kw.clip(max=0).sum(axis=0) <= metered_kw.clip(min=0) + 1e-4).all()


def test_a_street_like_the_demo_stops_within_60_rounds_with_nearly_all_gains():
    market = generate_community(24, 100, seed=0)
    summary, optimum = simulate(market).summary, central_optimum(market)
    assert summary["rounds"] <= 60
    assert summary["saving"] >= 0.999 * (optimum.cost_alone - optimum.cost)
