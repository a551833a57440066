"""The central optimum and its duality bound."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from pytest import approx

from peerwatt.agent.model.feasibility import shortfalls
from peerwatt.community.community import Community
from peerwatt.community.joint import JointProblem
from peerwatt.community.optimum import central_optimum, suitable_method
from peerwatt.errors import InputError
from tests.community.cleared import two_homes
from tests.model.homes import random_home
from tests.support import make_home, make_terms

both_methods = pytest.mark.parametrize("method", ["central", "duality"])


def close(expected):
    return approx(expected, abs=1e-3)


@both_methods
def test_two_homes(method):
    optimum = central_optimum(two_homes(), method=method)
    assert (optimum.cost_alone, optimum.cost, optimum.lower_bound) == close((130, 89.5, 89.5))
    assert optimum.trades_kw[0] == close([4.5, 0])
    assert optimum.prices[0, 0] == close(20)
    assert optimum.schedules["b"].grid_kw == close([0.5, 1])


@both_methods
@pytest.mark.parametrize(
    ("terms", "trade_kw", "gain"),
    [({"alpha": 0.0}, 5, 90), ({"max_trade_kw": 2.0}, 2, 28), ({"alpha": 0.0, "beta": 0.0, "max_trade_kw": 2}, 2, 40)],
)
def test_linear_fees_and_the_trade_limit(method, terms, trade_kw, gain):
    optimum = central_optimum(two_homes(**terms), method=method)
    assert optimum.trades_kw[0, 0] == close(trade_kw)
    assert (130 - optimum.cost, 130 - optimum.lower_bound) == close((gain, gain))


@both_methods
def test_a_surcharge_shrinks_the_trade_and_moves_the_price(method):
    community = two_homes()
    community.homes["a"] = replace(community.homes["a"], surcharge={"b": 6.0})
    optimum = central_optimum(community, method=method)
    assert (optimum.trades_kw[0, 0], optimum.prices[0, 0]) == close((3, 23))


@both_methods
def test_blocked_absent_and_lonely_homes_do_not_trade(method):
    community = two_homes()
    community.homes["c"] = make_home("c", slots=2, load_kw=1)
    assert central_optimum(community, method=method).lower_bound == close(89.5 + 60)
    assert central_optimum(community, ["b"], method=method).cost == close(180)
    community.homes["b"] = replace(community.homes["b"], blocked=frozenset("a"))
    assert central_optimum(community, method=method).cost == close(190)


def test_an_unknown_home_is_named():
    with pytest.raises(InputError, match="no home z"):
        central_optimum(two_homes(), ["a", "z"])


def test_a_large_community_gets_no_central_solve():
    homes = {f"h{number:03}": make_home(f"h{number:03}") for number in range(200)}
    assert suitable_method(JointProblem(Community(make_terms(), homes, []))) == "duality"
    assert central_optimum(two_homes()).method == "central"


@pytest.mark.parametrize("alpha", [0.0, 1.0])
def test_the_bound_holds_at_any_prices_and_closes_on_the_optimum(alpha):
    random, terms = np.random.default_rng(3), make_terms(6, alpha=alpha, max_trade_kw=2.0)
    drawn = (random_home(random, 6, f"h{number}") for number in range(9))
    homes = {home.id: home for home in drawn if not shortfalls(home, terms)}
    community = Community(terms, homes, list(combinations(homes, 2))[::2])
    central, searched = (central_optimum(community, method=method, gap=1e-6) for method in ("central", "duality"))
    assert central.cost < central.cost_alone - 10
    assert (searched.cost, searched.lower_bound, central.lower_bound) == approx([central.cost] * 3, abs=0.01)
    problem = JointProblem(community)
    for spread in (0.1, 3, 50):
        assert problem.lower_bound(random.normal(10, spread, (len(homes), 6))) <= central.cost + 1e-6
