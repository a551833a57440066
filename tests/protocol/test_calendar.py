"""Homes that are late, absent or away in a market with a gate and a window."""

import math
from dataclasses import replace

import pytest

from peerwatt import Rules, Timing, generate_community
from peerwatt.agent.model.terms import Sharing
from peerwatt.agent.protocol.records import Answered
from tests.protocol.calendar_street import GATE_AT, WINDOW_END_AT, CalendarStreet
from tests.protocol.markets import community, seller_and_buyer
from tests.support import make_home

PAIR_GAIN = pytest.approx(20.25, rel=5e-3)


def street():
    """Each buyer gains 20.25. The seller a is the only one that sees c, and d is two hops from it."""
    homes = [make_home(name, pv_kw=20) for name in "ad"] + [make_home(name, load_kw=9) for name in "bc"]
    return community(homes, [("a", "b"), ("a", "c"), ("b", "d")])


def blamed(outcome):
    return [(problem.peer, problem.kind) for problem in outcome.problems]


def test_a_complete_street_settles_at_once():
    assert max(CalendarStreet(street()).settled_at.values()) < 10


def test_nobody_rests_while_a_peer_is_out_of_balance():
    market = generate_community(5, 10, seed=1, slots=8, slot_minutes=180)
    run = CalendarStreet(replace(market, terms=replace(market.terms, alpha=0.02)))
    rounds = [outcome.rounds for outcome in run.outcomes.values()]
    assert max(rounds) - min(rounds) <= 2


@pytest.mark.parametrize("rules", [Rules(), Rules(links=1)], ids=["all links", "one link"])
@pytest.mark.parametrize("start_at", [3, 50, 265])
def test_a_home_that_arrives_well_before_the_gate_trades(start_at, rules):
    run = CalendarStreet(street(), rules, start_at={"c": start_at})
    assert run.outcomes["c"].saving == PAIR_GAIN
    assert all(outcome.converged and not outcome.problems for outcome in run.outcomes.values())
    assert max(run.settled_at.values()) < start_at + 30


def test_a_home_whose_only_peer_is_late_waits_for_it():
    assert CalendarStreet(seller_and_buyer(), start_at={"b": 200}).outcomes["a"].saving == PAIR_GAIN


def test_a_home_that_is_down_for_minutes_of_the_negotiation_trades():
    run = CalendarStreet(street(), away={"c": (0.3, 200, True)})
    assert run.outcomes["c"].saving == PAIR_GAIN
    assert not any(outcome.problems for outcome in run.outcomes.values())


@pytest.mark.parametrize("patience_s", [1, 30, GATE_AT, 10 * GATE_AT])
@pytest.mark.parametrize("method", ["admm", "standard"])
def test_an_absent_home_costs_the_others_nothing_but_its_own_trades(patience_s, method):
    run = CalendarStreet(street(), Rules(method), Timing(patience_s=patience_s), start_at={"c": math.inf})
    assert run.outcomes["b"].saving == pytest.approx(2 * 20.25, rel=5e-3)
    assert all(outcome.converged for outcome in run.outcomes.values())
    assert [blamed(run.outcomes[home]) for home in "abd"] == [[("c", "absent")], [], []]
    assert max(run.settled_at.values()) < GATE_AT


def test_waiting_for_an_absent_home_is_cheap():
    complete, waiting = CalendarStreet(street()), CalendarStreet(street(), start_at={"c": math.inf})
    assert waiting.outcomes["d"].rounds < complete.outcomes["d"].rounds + 50
    assert waiting.sent < complete.sent + 400
    assert waiting.turns < complete.turns + 400


@pytest.mark.parametrize("restarts", [False, True], ids=["paused", "crashed"])
@pytest.mark.parametrize("phase", ["negotiating", "trimming"])
def test_a_home_that_is_back_after_the_window_binds_nothing_and_blames_nobody(phase, restarts):
    run = CalendarStreet(street(), away={"c": (phase, WINDOW_END_AT + 7200, restarts)})
    late, seller = run.outcomes["c"], run.outcomes["a"]
    assert (late.contracts, late.unconfirmed, late.problems, late.was_away) == ({}, {}, [], True)
    assert (list(seller.contracts), seller.unconfirmed, seller.was_away) == (["b"], {}, False)


@pytest.mark.parametrize("restarts", [False, True], ids=["paused", "crashed"])
@pytest.mark.parametrize("back_at", [100, 450, WINDOW_END_AT - 0.1])
def test_a_home_that_is_back_within_the_window_blames_nobody(back_at, restarts):
    assert not CalendarStreet(street(), away={"c": ("trimming", back_at, restarts)}).outcomes["c"].problems


def test_a_home_that_starts_after_the_gate_blames_nobody_even_if_its_peers_have_left():
    run = CalendarStreet(street(), start_at={"c": GATE_AT + 5}, away={"a": ("settled", math.inf, True)})
    assert (run.outcomes["c"].problems, run.outcomes["c"].was_away) == ([], True)


def test_the_window_is_the_calendars():
    run = CalendarStreet(street(), timing=Timing(window_s=2.0), away={"c": ("trimming", 20, False)})
    assert run.outcomes["c"].saving == PAIR_GAIN


@pytest.mark.parametrize(
    ("faults", "agreed"),
    [
        ({}, True),
        ({"start_at": {"b": GATE_AT + 5}}, False),
        ({"away": {"b": ("trimming", WINDOW_END_AT, True)}}, False),
        ({"away": dict.fromkeys("ab", ("trimming", WINDOW_END_AT, True))}, False),
    ],
)
def test_zeros_are_confirmed_only_if_both_ends_negotiated_them(faults, agreed):
    market = community([make_home(name, load_kw=1) for name in "ab"], [("a", "b")])
    run = CalendarStreet(replace(market, terms=replace(market.terms, sharing=Sharing())), **faults)
    answers = [record.agreed for home in "ab" for record in run.disks[home] if isinstance(record, Answered)]
    assert answers == [agreed, agreed]
