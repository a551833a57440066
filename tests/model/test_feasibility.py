"""An impossible home is refused with the constraint and the shortfall named, and no other home is."""

from dataclasses import replace

import numpy as np
import pytest

from peerwatt.agent.model.costs import value_schedule
from peerwatt.agent.model.feasibility import shortfalls
from peerwatt.agent.model.home import FlexibleLoad, PowerLimits
from peerwatt.agent.solvers.general import GeneralSolver
from peerwatt.agent.solvers.planner import Planner
from peerwatt.errors import PeerwattError
from tests.model.homes import faults_of, lossless, random_home
from tests.support import make_home, make_terms

TERMS = make_terms(3)
FUSE = PowerLimits(import_kw=3)
IMPOSSIBLE = {
    "car with a short stay": (
        {"ev": lossless(charge_kw=2, soc_end=0.9, plugged_slots=range(1, 3))},
        ["the car falls 5 kWh short of [ev] soc_end = 0.9", "2 h of this market at charge_kw = 2"],
    ),
    "car that never comes": ({"ev": lossless(soc_end=0.1, plugged_slots=range(3, 3))}, ["1 kWh short", "0 h"]),
    "target above the ceiling": (
        {"battery": lossless(soc_max=0.8, soc_end=0.9)},
        ["the battery falls 1 kWh short of [battery] soc_end = 0.9", "soc_max = 0.8"],
    ),
    "load above the fuse": (
        {"load_kw": [1, 5, 1], "pv_kw": 0.5, "connection": FUSE},
        ["5 kW at 2026-06-01T01:00:00+00:00 is 1.5 kW more than [connection] import_kw = 3", "import_kw to 4.5"],
    ),
    "load above the grid limit": (
        {"load_kw": 4, "grid": FUSE, "connection": PowerLimits(9)},
        ["1 kW more than [grid] import_kw = 3,", "3 kWh in 3 slots"],
    ),
    "battery too small to help": (
        {"load_kw": [0, 0, 6], "connection": FUSE, "battery": lossless(capacity_kwh=2)},
        ["1 kW more than [connection]", "import_kw to 4,"],
    ),
    "total above the largest load": (
        {"load_kw": 1, "flexible": FlexibleLoad(0.5, 1.5, 2.0)},
        ["1.5 kWh short of [load] min_total_factor = 2", "max_factor = 1.5"],
    ),
    "total above the fuse": (
        {"load_kw": 4, "flexible": FlexibleLoad(0.5, 1.5), "connection": FUSE},
        ["3 kWh short of [load] min_total_factor", "[connection] import_kw = 3", "import_kw to 4,"],
    ),
    "car and total that fit only one at a time": (
        {"load_kw": 2, "flexible": FlexibleLoad(0.5, 1.5), "ev": lossless(soc_end=0.45), "connection": FUSE},
        ["the car falls 1.5 kWh short of [ev] soc_end", "import_kw to 3.5,"],
    ),
}


@pytest.mark.parametrize("case", IMPOSSIBLE)
def test_the_constraint_and_the_shortfall_are_named(case):
    settings, phrases = IMPOSSIBLE[case]
    (problem,) = shortfalls(make_home("villa", slots=3, **settings), TERMS)
    assert [phrase for phrase in ["home villa", *phrases] if phrase not in problem] == [], problem


def test_separate_causes_are_all_named():
    home = make_home(slots=3, load_kw=[4, 0, 0], connection=FUSE, ev=lossless(charge_kw=1, soc_end=0.5))
    car, load = shortfalls(home, TERMS)
    assert "2 kWh short of [ev]" in car
    assert "1 kW more than [connection]" in load


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
@pytest.mark.parametrize(
    "settings",
    [
        {"load_kw": 3, "connection": FUSE},
        {"ev": lossless(charge_kw=3, soc_end=0.9)},
        {"load_kw": [0, 0, 8], "connection": FUSE, "battery": lossless(capacity_kwh=5)},
        {"load_kw": 2, "flexible": FlexibleLoad(0.5, 1.5), "ev": lossless(soc_end=0.3), "grid": FUSE},
        {"load_kw": 1, "value": 40, "flexible": FlexibleLoad(0.5, 1.5, 1.5)},
        {"load_kw": 4, "grid": FUSE, "committed_kw": np.full(3, -1.0)},
        {"battery": lossless(capacity_kwh=0, charge_kw=0), "ev": lossless(plugged_slots=range(3, 3))},
    ],
)
def test_a_home_with_nothing_to_spare_passes_and_solves(settings, solver):
    home = make_home(slots=3, **settings)
    assert shortfalls(home, TERMS) == []
    plan = Planner(home, TERMS, [], solver).alone
    assert plan.grid_excess_kw == 0
    assert faults_of(home, TERMS, plan) == []


@pytest.mark.long
def test_the_check_agrees_with_the_solver_and_its_cure_works():
    terms, refused = make_terms(6), 0
    for seed in range(60):
        home = random_home(np.random.default_rng(seed), 6)
        try:
            solver, no_peers = GeneralSolver(home, terms, []), np.zeros((0, 6))
            solver.solve(no_peers, np.zeros(0), no_peers, no_peers)
            solvable = value_schedule(home, terms, solver.schedule()).grid_excess_kw == 0
        except PeerwattError:
            solvable = False
        problems = shortfalls(home, terms)
        assert solvable == (not problems), seed
        if problems and all("Raise import_kw to" in problem for problem in problems):
            refused += 1
            cure = PowerLimits(float(problems[0].split("Raise import_kw to ")[1].split(",")[0]))
            assert shortfalls(replace(home, connection=cure, grid=cure), terms) == []
            assert shortfalls(replace(home, connection=PowerLimits(cure.import_kw - 0.002), grid=cure), terms)
    assert refused >= 3
