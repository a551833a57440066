"""Every method under every strategy, as a user calls them, and the messages for choices that cannot work."""

import csv
import json
from itertools import combinations

import pytest

from peerwatt import InputError, Rules, simulate
from peerwatt.community.community import Community
from peerwatt.community.save import save_community
from tests.support import make_home, make_terms, peerwatt

COMBINATIONS = [("standard", "smart")] + [
    (method, select) for method in ("edge", "node", "admm") for select in ("smart", "random", "round-robin")
]
LINKS = {"standard": None, "edge": 2, "node": 1, "admm": 1}
# Neither end runs out, so each kW traded saves the buyer's price less 4, and costs the two ends 2·(t² + t).
BEST_KW = {"b": (14 - 4 - 2) / 4, "c": (12 - 4 - 2) / 4}


def triangle(alpha=1.0):
    homes = {
        "a": make_home("a", pv_kw=9, buy=14, sell=4),
        "b": make_home("b", load_kw=5, buy=14, sell=4),
        "c": make_home("c", load_kw=5, buy=12, sell=4),
    }
    return Community(make_terms(alpha=alpha, opening_price=8.0), homes, list(combinations(homes, 2)))


@pytest.fixture
def folder(tmp_path):
    save_community(triangle(), tmp_path / "community")
    return tmp_path / "community"


@pytest.mark.parametrize(("method", "select"), COMBINATIONS)
def test_the_simulator_clears_at_the_optimum(method, select):
    results = simulate(triangle(), Rules(method, select, LINKS[method]))
    assert results.summary["status"] == "converged"
    sold = {peer: contract.export_kw[0] for peer, contract in results.homes["a"].contracts.items()}
    assert sold == pytest.approx(BEST_KW, abs=0.02)


@pytest.mark.parametrize(
    ("method", "select"),
    [
        pytest.param(*pair, marks=() if pair in (("standard", "smart"), ("admm", "smart")) else pytest.mark.long)
        for pair in COMBINATIONS
        if pair != ("edge", "smart")
    ],
)
def test_real_processes_clear_at_the_optimum(method, select, folder, tmp_path):
    links = ["--links", LINKS[method]] if LINKS[method] else []
    peerwatt("run", folder, "--out", tmp_path / "out", "--method", method, "--select", select, *links)
    assert json.loads((tmp_path / "out/summary.json").read_text())["status"] == "converged"
    trades = csv.DictReader((tmp_path / "out/homes/a/trades.csv").read_text().splitlines())
    assert {row["peer"]: float(row["export_kw"]) for row in trades} == pytest.approx(BEST_KW, abs=0.02)


def test_run_refuses_smart_edge_selection_and_says_why(folder, tmp_path):
    done = peerwatt("run", folder, "--out", tmp_path / "out", "--method", "edge", "--links", 2, status=2)
    assert "oracle" in done.stderr and "peerwatt simulate" in done.stderr


@pytest.mark.parametrize("command", ["run", "simulate"])
def test_a_diverging_step_is_refused_with_one_that_works(command, folder, tmp_path):
    done = peerwatt(command, folder, "--out", tmp_path / "out", "--method", "node", "--step", 5, status=2)
    assert "--step 5 diverges" in done.stderr and "--step 0.5" in done.stderr
    assert not (tmp_path / "out/summary.json").exists()


@pytest.mark.parametrize("method", ["standard", "edge", "node"])
def test_the_papers_methods_refuse_what_cannot_converge(method):
    with pytest.raises(InputError, match=r"strongly convex.*alpha = 0.*--method admm"):
        simulate(triangle(alpha=0.0), Rules(method))
    with pytest.raises(InputError, match="diverges"):
        simulate(triangle(alpha=0.25), Rules(method))
    for step in (0.0, -1.0, float("nan"), float("inf")):
        with pytest.raises(InputError, match="must be a positive number"):
            simulate(triangle(), Rules(method, step=step))


def test_admm_needs_no_strong_convexity():
    results = simulate(triangle(alpha=0.0))
    assert sum(contract.export_kw[0] for contract in results.homes["a"].contracts.values()) == pytest.approx(
        9, abs=0.01
    )
