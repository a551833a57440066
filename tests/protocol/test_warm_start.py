"""A market that opens from the last one's offers."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from peerwatt import Rules, Timing, generate_community
from peerwatt.agent.model.terms import Sharing
from peerwatt.agent.protocol.records import Closed
from peerwatt.agent.protocol.warm_start import warm_opening
from peerwatt.bootstrap.graph import build_rosters
from tests.protocol.calendar_street import CalendarStreet
from tests.protocol.markets import seller_and_buyer
from tests.support import make_terms


def roster(hours_later=0, slots=4, peers="bc", **terms):
    made = replace(make_terms(slots), **terms)
    made = replace(made, start=made.start + timedelta(hours=hours_later))
    return build_rosters("m", made, Rules(), Timing(), ["a", *peers], [("a", peer) for peer in peers])["a"]


def last(slots=4, rounds=30, **terms):
    """Slot n went to b at the price 10 + n and to c at 20 + n, for n + 1 kW each."""
    numbers = np.arange(slots, dtype=float)
    offers = np.array([numbers + 1] * 2), np.array([numbers + 10, numbers + 20])
    return roster(0, slots, **terms), Closed(True, rounds, 0, *offers)


def test_a_firm_market_opens_at_the_old_prices_with_no_increment_and_a_new_slot_like_its_neighbour():
    opening = warm_opening(roster(1), *last())
    assert (opening.price[0].tolist(), opening.export_kw[0].tolist()) == ([11, 12, 13, 13], [0, 0, 0, 4])
    assert opening.provisional.tolist() == [False, True, True, True]


def test_a_sharing_market_opens_at_the_whole_amounts():
    assert warm_opening(roster(1, sharing=Sharing()), *last()).export_kw[0].tolist() == [2, 3, 4, 4]


@pytest.mark.parametrize("days", [1, 3])
def test_a_later_day_opens_like_the_same_time_of_day(days):
    opening = warm_opening(roster(24 * days, 25), *last(24))
    assert opening.export_kw[0].tolist() == [*range(1, 25), 1]
    assert not opening.provisional[:24].any()


def test_shorter_slots_and_other_peers_are_placed_by_time_and_name():
    opening = warm_opening(roster(2, peers="cd", slot_minutes=30), *last())
    assert opening.price.tolist() == [[22, 22, 23, 23]] * 2


@pytest.mark.parametrize(
    ("following", "rounds"), [(roster(1), 0), (roster(1, peers="x"), 30), (roster(1, opening_price=0.2), 30)]
)
def test_a_market_that_says_nothing_about_the_next_leaves_it_cold(following, rounds):
    assert warm_opening(following, *last(rounds=rounds)) is None


def after(run, market, hours):
    previous = {home: (roster, run.disks[home][0]) for home, roster in run.rosters.items()}
    return replace(market, terms=replace(market.terms, start=market.terms.start + timedelta(hours=hours))), previous


@pytest.mark.parametrize("cold_homes", [0, 2])
def test_the_next_day_clears_as_well_and_if_all_are_warm_in_half_the_rounds(cold_homes):
    market = generate_community(6, 12, seed=2, slots=8, slot_minutes=180)
    cold = CalendarStreet(market)
    tomorrow, previous = after(cold, market, 24)
    warm = CalendarStreet(tomorrow, previous=dict(list(previous.items())[cold_homes:]))
    savings = [sum(outcome.saving for outcome in run.outcomes.values()) for run in (warm, cold)]
    assert savings[0] == pytest.approx(savings[1], rel=1e-3)
    assert cold_homes or 2 * warm.outcomes["h000"].rounds <= cold.outcomes["h000"].rounds


@pytest.mark.parametrize("max_trade_kw", [2.0, 20.0])
def test_a_second_market_on_unchanged_inputs_makes_no_contract(max_trade_kw):
    market = seller_and_buyer(max_trade_kw=max_trade_kw)
    for name, outcome in CalendarStreet(market, Rules(tolerance=1e-4)).outcomes.items():
        ((peer, contract),) = outcome.contracts.items()
        held = {"committed_kw": contract.export_kw, "positions_kw": {peer: contract.export_kw}}
        market.homes[name] = replace(market.homes[name], **held)
    assert not any(outcome.contracts for outcome in CalendarStreet(market).outcomes.values())
