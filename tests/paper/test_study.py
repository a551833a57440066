"""The scripts that rerun the paper's case study and its latency argument."""

import shutil
import signal
import subprocess
import sys
from dataclasses import replace

import pytest
from click.testing import CliRunner

from peerwatt import InputError, generate_community
from peerwatt.agent.protocol.prices import Admm, DualGradient
from peerwatt.simulation.indexes import Round, optimum_targets
from scripts.study import latency
from scripts.study.folder import Folder
from scripts.study.optimum import Reference
from scripts.study.plan import STRATEGIES, Plan, Run, admm
from scripts.study.runner import Stop, iterate, negotiate, rules_of
from scripts.study.tables import rounds_text, saving_text
from tests.support import ROOT, wait_until

STUDY = [sys.executable, "-m", "scripts.study"]
QUICK = ["--quick", "--max-rounds", "25"]
QUICK_RUNS = Plan.scaled(18, 126).runs()


def study(out, *options, status=0):
    done = subprocess.run([*STUDY, "--out", out, *options], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr and "Warning" not in done.stderr
    return done


def written_at(out):
    return {file.name: file.stat().st_mtime_ns for file in out.glob("runs/*.csv")}


@pytest.fixture(scope="module")
def street():
    community = generate_community(7, 14, seed=0, preset="paper")
    return community, Reference.of(community).targets(community)


def test_the_full_plan_has_every_run_of_the_paper_with_admm_beside_it():
    runs = Plan.scaled(1000, 40_927).runs()
    for select in ("smart", "random", "round-robin"):
        assert {Run("edge", pairs, select) for pairs in (15_000, 20_000)} <= set(runs)
        for links in (30, 35, 40, 45, 50):
            assert {Run("node", links, select), admm(links, select)} <= set(runs)
    assert len({run.name for run in runs}) == len(runs)


@pytest.mark.long
def test_the_quick_study_resumes_after_an_interruption_and_refuses_other_settings(tmp_path):
    with subprocess.Popen([*STUDY, "--out", tmp_path, *QUICK], cwd=ROOT, stderr=subprocess.PIPE) as first:
        wait_until(lambda: len(written_at(tmp_path)) >= 3 or first.poll() is not None)
        first.send_signal(signal.SIGKILL)
        first.stderr.read()  # ends only when the workers have gone too
    kept = written_at(tmp_path)

    done = study(tmp_path, *QUICK)
    assert f"{len(kept)} of {len(QUICK_RUNS)} runs are already there" in done.stderr
    assert kept.items() <= written_at(tmp_path).items()
    assert "not run" not in (tmp_path / "tables.md").read_text()
    for figure in ("dispatch", "edge", "node", "admm"):
        assert (tmp_path / f"{figure}.png").read_bytes().startswith(b"\x89PNG")
    reached, cut_short = (Folder(tmp_path).read_curve(run) for run in (admm(5), Run("node", 5)))
    assert reached[-1].optimality_gap <= 0.1 < reached[-2].optimality_gap
    assert len(cut_short) == 25 and cut_short[-1].optimality_gap > 0.1

    assert "seed 0, not 1" in study(tmp_path, *QUICK, "--seed", "1", status=2).stderr


@pytest.mark.long
def test_it_takes_the_users_own_meter_and_price_files(tmp_path):
    hours = [f"2024-03-05T{hour:02}:00:00+00:00" for hour in range(24)]
    meters, prices = tmp_path / "meters.csv", tmp_path / "prices.csv"
    meters.write_text("id,time,load_kw\n" + "".join(f"m{kw},{hour},{kw}\n" for kw in (1, 2, 3) for hour in hours))
    prices.write_text("time,price\n" + "".join(f"{hour},40\n" for hour in hours))
    options = ["--homes", "3", "--only", "admm-1-random*", "--meters", meters, "--prices", prices]
    done = study(tmp_path / "out", *options, "--set", "prices.unit=EUR/MWh")
    assert "meters.csv" in done.stdout and "prices.csv" in done.stdout
    optimum = Reference(**Folder(tmp_path / "out").read_optimum())
    assert optimum.prices.min() >= 1.5 * 4 - 1e-4 and optimum.prices.max() <= 2 * 4 + 1e-4

    meters.write_text(meters.read_text().replace(",3\n", ",4\n"))
    assert "community" in study(tmp_path / "out", *options, "--set", "prices.unit=EUR/MWh", status=2).stderr


def test_its_folder_leaves_other_files_alone_and_notices_damage(tmp_path):
    folder, run = Folder(tmp_path / "out"), Run("node", 3)
    folder.claim({"seed": 0})
    curve = [Round(number, 0.1, 0.2, 0.3, 1 / number, 10, 100, 0.125) for number in (1, 2, 3)]
    folder.write_curve(run, curve)
    assert folder.read_curve(run) == curve
    file = tmp_path / "out/runs/node-3-smart.csv"
    file.write_text(file.read_text()[:-20])
    with pytest.raises(InputError, match=r"node-3-smart\.csv: is not as the study wrote it"):
        folder.read_curve(run)
    (tmp_path / "out/optimum.npz").write_bytes(b"PK\x03\x04")
    assert folder.read_optimum() is None
    shutil.move(tmp_path / "out/study.json", tmp_path)
    with pytest.raises(InputError, match="holds no study"):
        folder.claim({"seed": 0})


def test_the_tables_claim_no_more_than_the_runs_show():
    def curve(rounds, last_gap):
        return [Round(k, 0, 0, 0, last_gap if k == rounds else 9.0, 0, 0, 0) for k in range(1, rounds + 1)]

    early, late, never = curve(60, 0.1), curve(80, 0.05), curve(100, 0.25)
    assert [rounds_text(0.1, run) for run in (early, never, [])] == ["60", "not in 100 (gap 0.25)", "not run"]
    pairs = (early, late), (late, early), (early, never), (never, late), (never, never), (early, [])
    expected = ["25%", "-33%", "over 40%", "under -25%", "unknown", "unknown"]
    assert [saving_text(0.1, *pair) for pair in pairs] == expected
    assert Stop(100, 0.5, 0.1).ends(Run("node", 3), never) and not Stop(200, 0.5, 0.1).ends(Run("node", 3), never)


@pytest.mark.parametrize(("run", "rule"), [(Run("node", 2, start="opening"), DualGradient), (Run("admm", 2), Admm)])
def test_repricing_the_solver_equals_starting_the_rule_from_another_price(run, rule, street, monkeypatch):
    community, own_targets = street
    targets, stop = optimum_targets(community), Stop(12, 0, 0)

    def gaps(run, targets):
        run = replace(run, select="random")
        return [row.optimality_gap for row in negotiate(community, targets, run, rules_of(run, 0.5, 0), stop)]

    repriced = gaps(run, own_targets)
    native = replace(run, start="zero" if run.start == "opening" else "opening")
    assert gaps(native, targets) != pytest.approx(repriced, rel=0.1)
    build = rule.__init__

    def start_elsewhere(self, roster):
        build(self, roster)
        self.linear[:] = -community.terms.opening_price * (run.start == "opening")

    monkeypatch.setattr(rule, "__init__", start_elsewhere)
    assert gaps(native, targets) == pytest.approx(repriced, rel=1e-6)


@pytest.mark.parametrize(
    "run",
    [
        *(Run(method, links, select) for method, links in (("edge", 5), ("node", 3)) for select in STRATEGIES),
        Run("node", 1, capped=True),
        Run("node", 2, "random", start="opening"),
    ],
    ids=lambda run: run.name,
)
def test_the_array_form_of_the_papers_methods_equals_the_simulator(run, street):
    arguments = *street, run, rules_of(run, 0.5, 3), Stop(110, 0, 0)
    simulated, measured = negotiate(*arguments), iterate(*arguments)
    assert measured[-1].round == 110 > len(measured)
    for row in measured:
        assert row[:6] == pytest.approx(simulated[row.round - 1][:6], rel=1e-7)


def test_a_run_that_skips_measurements_still_stops_in_the_first_round_that_reaches_its_gap(street):
    run = Run("edge", 3, "round-robin")
    arguments = *street, run, rules_of(run, 0.5, 0), Stop(1000, 0.5, 0.1)
    assert 150 < iterate(*arguments)[-1].round == negotiate(*arguments)[-1].round < 1000


@pytest.mark.long
def test_a_heavy_tail_slows_the_algorithms_that_wait_far_more_than_the_one_that_does_not():
    done = CliRunner().invoke(latency.main, ["--homes", "4", "--seeds", "1"], catch_exceptions=False)
    rows = [line.strip("| ").split(" | ") for line in done.stdout.splitlines() if " s, " in line]
    seconds = {name: [float(cell.split()[0].replace(",", "")) for cell in cells] for name, *cells in rows}
    slowdown = {name: heavy / light for name, (light, heavy) in seconds.items()}
    assert slowdown["standard"] > 3 * slowdown["node"] and slowdown["edge"] > 2 * slowdown["node"]
