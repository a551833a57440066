import numpy as np
import pytest

from peerwatt import Faults, Rules, Timing, generate_community, simulate
from peerwatt.agent.protocol.messages import Offers
from peerwatt.agent.protocol.offer_book import OfferBook
from peerwatt.agent.protocol.pacing import Pacer
from peerwatt.agent.protocol.selection import most_urgent, shuffled_turns
from peerwatt.agent.protocol.trimming import Appraiser, Trimmer, overlap
from peerwatt.agent.solvers.planner import Planner
from peerwatt.bootstrap import graph
from tests.protocol.markets import relay
from tests.support import make_terms


def rosters(homes, pairs):
    return graph.build_rosters("m", make_terms(), Rules(), Timing(), homes, pairs)


def offers(*rounds):
    """From peer 0, each for as many kW as its round number."""
    zeros, values = np.zeros(len(rounds), np.int64), np.array(rounds, float)[:, None]
    return Offers(zeros, np.array(rounds), zeros, zeros, np.zeros((len(zeros), 3), int), values, values)


def test_the_overlap_is_the_smaller_part_in_a_common_direction():
    assert overlap(np.array([3.0, -3, 3, 0, -1]), np.array([2.0, -2, -2, 5, -4])).tolist() == [2, -2, 0, 0, -1]


def test_an_overtaken_offer_is_dropped_and_an_early_one_waits():
    links = OfferBook(1, 1, in_step=False)
    links.hear(offers(6, 5, 3), current_round=5)
    links.hear(offers(4), current_round=5)
    assert links.heard_kw.item() == 5
    links.begin_round(6)
    assert (links.heard_kw.item(), links.fresh.item()) == (6, True)
    links.begin_round(7)
    links.hear(offers(6), current_round=7)
    assert not links.fresh.item()


def test_silent_links_go_before_urgent_ones_unless_the_cap_is_off():
    urgency, silent_rounds = np.array([9.0, 1, 5, 2]), np.array([1, 7, 1, 6])
    assert most_urgent(urgency, silent_rounds, 3, cap=6).tolist() == [1, 3, 0]
    assert most_urgent(urgency, silent_rounds, 2, cap=0).tolist() == [0, 2]


def test_the_shuffle_of_pairs_is_splitmix64():
    # The generator's first outputs from state 0 are e220a839…, 6e789e6a…, 06c45d18… and f88bb8a8….
    assert shuffled_turns(0, 0, 4).tolist() == [2, 1, 0, 3]


@pytest.mark.parametrize("needed_s", [0.05, 0.5, 5.0])
def test_the_deadline_settles_near_the_time_that_offers_need(needed_s):
    pacer, deadlines = Pacer(Timing(round_s=1.0, min_round_s=0.001, max_round_s=60.0), peers=10), []
    for _ in range(60):
        pacer.begin(0.0)
        deadlines.append(pacer.ends_at(behind=False))
        pacer.count(heard=10, late=5 if deadlines[-1] < needed_s else 0)
        pacer.end(deadlines[-1], complete=False, held_up=False, peers_ahead=0)
    assert 0.85 * needed_s < min(deadlines[20:]) < max(deadlines[20:]) < 1.5 * needed_s


@pytest.mark.parametrize("links", [None, 2])
def test_under_heavy_loss_no_home_idles_or_races_ahead(links):
    community = generate_community(12, 25, 3, "paper", slots=8, slot_minutes=180)
    faults, timing = Faults(loss=0.5, latency_s=0.008, jitter_s=0.016), Timing(1.0, 0.005, 2.0, 0.05, 5.0)
    results = simulate(community, Rules(links=links), faults, timing=timing)
    rounds = [outcome.rounds for outcome in results.homes.values()]
    assert max(rounds) < 2 * min(rounds)
    assert results.summary["virtual_seconds"] / max(rounds) < 5 * (faults.latency_s + faults.jitter_s)


def test_a_home_trims_only_the_draft_that_hurts_and_only_as_far_as_it_must():
    market = relay()
    roster = rosters(market.homes, market.pairs)["b"]
    trimmer = Trimmer(Appraiser(roster, Planner(market.homes["b"], market.terms, ["a", "c"])))
    price, pledged = np.array([[15.0], [25.0]]), np.zeros(2, bool)
    # Selling 2 and buying x ≥ 2 gains 24 − 6·x − x², which is zero at x = 2.745.
    bought, sold = trimmer.trim(np.array([[-4.0], [2.0]]), price, pledged).ravel()
    assert (bought, sold) == (pytest.approx(-2.743, abs=0.003), 2.0)
    acceptable = np.array([[-2.5], [2.0]])
    assert trimmer.trim(acceptable, price, pledged) is acceptable


def test_each_piece_of_the_graph_has_its_own_diameter(monkeypatch):
    pairs = [("a", "b"), ("b", "c"), ("c", "d"), ("e", "f")]
    assert [roster.diameter for roster in rosters("bacdefg", pairs).values()] == [3, 3, 3, 3, 1, 1, 0]
    monkeypatch.setattr(graph, "EXACT_DIAMETER_WORK", 0)
    assert rosters("bacdefg", pairs)["a"].diameter == 4
