import csv
import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest

import peerwatt as api
from tests.support import ROOT, peerwatt

NOISY = ["--loss", 0.3, "--jitter", 0.2, "--duplication", 0.1, "--links", 2, "--select", "random"]


@pytest.fixture(scope="module")
def street():
    return api.generate_community(6, 10, seed=2, slots=8, slot_minutes=180)


@pytest.fixture
def folder(street, tmp_path):
    api.save_community(street, tmp_path / "street")
    return tmp_path / "street"


def test_the_public_names_stay():
    names = "Choice Crash Faults GeneralSolver InputError Partition PeerwattError Rules Timing"
    functions = "central_optimum generate_community load_community save_community simulate step_bounds"
    for name in f"{names} {functions}".split():
        assert name in api.__all__
        assert getattr(api, name).__name__ == name


@pytest.mark.long
def test_the_same_seed_gives_the_same_bytes(folder, tmp_path):
    def files(run, seed):
        out = tmp_path / str(run)
        peerwatt(
            "simulate", folder, "--out", out, "--seed", seed, *NOISY, env=os.environ | {"PYTHONHASHSEED": str(run)}
        )
        return {path.relative_to(out): path.read_bytes() for path in out.glob("homes/*/*")}

    first = files(1, seed=5)
    assert len(first) == 24
    assert first == files(2, seed=5)
    assert first != files(3, seed=6)


def test_each_round_is_recorded(folder, tmp_path):
    peerwatt("simulate", folder, "--out", tmp_path, "--gap", "--links", 1, "--max-rounds", 40)
    rows = list(csv.DictReader((tmp_path / "convergence.csv").read_text().splitlines()))
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert [int(row["round"]) for row in rows] == list(range(1, 41))
    assert [int(row["messages"]) for row in rows] == list(range(6, 241, 6))
    assert (summary["status"], summary["rounds"], summary["messages"]) == ("gate_closed", 40, 240)
    assert summary["bytes"] > int(rows[-1]["bytes"]) > 240 * 2 * 8 * 8
    for index in ("optimality_gap", "trade_change_kw", "price_change"):
        assert float(rows[-1][index]) < float(rows[0][index]) / 3


def test_a_selection_rule_of_ones_own_is_used(street):
    asked = set()

    def longest_silent(choice):
        asked.add(choice.home)
        return np.argsort(-choice.silent_rounds)[: choice.links]

    results = api.simulate(street, api.Rules(links=1), select=longest_silent)
    assert len(asked) >= 5
    assert results.summary["saving"] == pytest.approx(api.simulate(street).summary["saving"], rel=1e-3)


@pytest.mark.parametrize("chosen", [None, [0, 0], [0, 1, 2], [99], [-1], ["h001"], [0.5]])
def test_a_wrong_selection_is_explained(street, chosen):
    with pytest.raises(api.InputError, match="at most 2 different positions"):
        api.simulate(street, api.Rules(links=2), select=lambda choice: chosen)


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--absent", "nobody"], "'nobody'"), (["--latency", "nan"], "latency_s"), (["--loss", "nan"], "loss")],
)
def test_a_wrong_option_is_named(folder, tmp_path, options, message):
    assert message in peerwatt("simulate", folder, "--out", tmp_path / "out", *options, status=2).stderr


@pytest.mark.parametrize("page", ["simulator.md", "model.md"])
def test_the_manuals_examples_run(page, tmp_path):
    """In a process of their own, since a kind of device that they define stays known."""
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    script = "\n".join([*examples, "print(results.summary['saving'])"])
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout.split()[-1]) > 0
