"""A roster peer whose messages are well formed, and false."""

from dataclasses import replace

import numpy as np
import pytest

from peerwatt import Faults, Rules
from peerwatt.agent.model.home import PowerLimits
from peerwatt.agent.protocol.messages import MAX_COUNT, Draft, Hello, Offers, Pledge, Survey
from peerwatt.agent.protocol.offer_book import OfferBook
from peerwatt.limits import MAX_PRICE
from tests.protocol.markets import clear_with_liar, community, seller_and_buyer
from tests.support import make_home

TIMING = replace(Faults().default_timing(), window_s=60.0)


def street():
    """The liar z is one of three peers of the seller."""
    homes = [make_home("a", pv_kw=20), *(make_home(name, load_kw=5) for name in "bcz")]
    return community(homes, [("a", "b"), ("a", "c"), ("a", "z")])


def rewriting(kind, **changes):
    def lie(output):
        output.messages = [
            (peer, replace(message, **changes) if isinstance(message, kind) else message)
            for peer, message in output.messages
        ]

    return lie


def rewriting_offers(**changes):
    def lie(output):
        if output.offers is not None:
            for name, value in changes.items():
                getattr(output.offers, name)[:] = value() if callable(value) else value

    return lie


def closing_at_once(output):
    output.offers = None
    output.messages = [(0, Draft(0, 99, True, False, Survey(), *np.array([[20.0], [-1.0]])))]


def never_stable(output):
    rewriting(Draft, stable=0)(output)
    output.messages = [(peer, message) for peer, message in output.messages if not isinstance(message, Pledge)]


DICE = np.random.default_rng(0)
LIES = {
    "never quiet": rewriting_offers(quiet=0),
    "always quiet": rewriting_offers(quiet=MAX_COUNT),
    "endless graph": rewriting_offers(surveys=MAX_COUNT),
    "endless graph in drafts": rewriting(Draft, survey=Survey(MAX_COUNT, MAX_COUNT, MAX_COUNT)),
    "far ahead": rewriting_offers(rounds=MAX_COUNT),
    "absurd prices": rewriting_offers(price=-MAX_PRICE),
    "noise": rewriting_offers(export_kw=lambda: DICE.uniform(-1, 1), price=lambda: DICE.uniform(0, 40)),
    "closes at once": closing_at_once,
    "never stable": never_stable,
    "last price": rewriting(Draft, offer_price=np.array([-20.0])),
    "larger draft": rewriting(Draft, draft_kw=np.array([-20.0])),
    "other pledge": rewriting(Pledge, price=np.array([1.0])),
}


@pytest.mark.parametrize("lie", LIES)
def test_honest_pairs_clear_by_the_gate_and_nobody_takes_a_bad_contract(lie):
    outcomes, seconds = clear_with_liar(street(), "z", LIES[lie], timing=TIMING)
    assert seconds <= 300 * TIMING.round_s + TIMING.window_s + 1
    for buyer in "bc":
        assert outcomes["a"].contracts[buyer].mirrors(outcomes[buyer].contracts["a"])
        assert outcomes[buyer].saving == pytest.approx(20.25, abs=0.01)
    assert outcomes["a"].saving >= 2 * 20.25 - 0.01


def test_a_peer_that_stalls_the_trimming_voids_no_honest_contract():
    def stall(output):
        output.messages = [(peer, Hello(5, False, False)) for peer, _ in output.messages]

    homes = [make_home("a", pv_kw=10), make_home("b", load_kw=1, grid=PowerLimits(export_kw=0.0))]
    market = community([*homes, make_home("z", load_kw=8)], [("a", "b"), ("b", "z")])
    outcomes, _ = clear_with_liar(market, "z", stall, timing=TIMING)
    assert outcomes["a"].contracts["b"].export_kw[0] == pytest.approx(1, abs=1e-3)
    assert [(problem.peer, problem.kind) for problem in outcomes["b"].problems] == [("z", "failed")]


def test_a_different_pledge_voids_the_contract_and_is_named():
    outcomes, _ = clear_with_liar(seller_and_buyer(), "b", LIES["other pledge"], Rules(), TIMING)
    assert not outcomes["a"].contracts
    (problem,) = outcomes["a"].problems
    assert (problem.kind, problem.cost) == ("disagreed", pytest.approx(20.25, abs=0.01))


@pytest.mark.parametrize("in_step", [False, True])
def test_a_flood_of_early_offers_takes_bounded_memory(in_step):
    links, zero = OfferBook(3, 1, in_step), np.zeros(1, np.int64)
    for number in [2] * 500 + list(range(500)):
        links.hear(Offers(zero, zero + number, zero, zero, np.zeros((1, 3), int), *np.ones((2, 1, 1))), current_round=1)
    assert len(links._held) <= 12
