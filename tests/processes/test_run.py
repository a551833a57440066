"""`peerwatt run` and `peerwatt demo`, as a user calls them."""

import contextlib
import csv
import json
import os
import re
import signal
import subprocess
import sys
from collections import defaultdict

import pytest

from peerwatt.community.community import Community
from peerwatt.community.save import save_community
from tests.network.street import PAIR_GAIN, SLOTS, home_of
from tests.support import PEERWATT, make_terms, peerwatt, referee, reference, wait_until

# A launcher whose processes note each file that they open, and when they import what an agent should not.
AUDITED = """
import os, sys
log = sys.argv.pop(1)
def note(event, arguments):
    if event == "open" and "/community/homes/" in str(arguments[0]) and ".py" not in str(arguments[0]):
        what = str(arguments[0]).split("/")[-2]
    elif event == "import" and arguments[0] in ("cvxpy", "matplotlib", "pandas"):
        what = arguments[0]
    else:
        return
    with open(log, "a") as file:
        print(os.getpid(), what, file=file)
sys.addaudithook(note)
print(os.getpid())
from peerwatt.cli.main import main
main()
"""
# A launcher that stops itself as soon as it has started its children, and so cannot end the run.
PAUSING = """
import os, signal
from peerwatt.launch.progress import Progress
def pause(self):
    Progress.show = lambda self: None
    os.kill(os.getpid(), signal.SIGSTOP)
Progress.show = pause
from peerwatt.cli.main import main
main()
"""


@pytest.fixture
def community(tmp_path):
    """One pair, and a home with no peers."""
    homes = {name: home_of(name) for name in "abc"}
    save_community(Community(make_terms(SLOTS), homes, [("a", "b")]), tmp_path / "community")
    return tmp_path / "community"


@pytest.fixture
def ctrl_c_works():
    """A shell's background job ignores SIGINT, and so would every process that it starts."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def summary(out):
    return json.loads((out / "summary.json").read_text())


@contextlib.contextmanager
def launched(community, out, *options, program=PEERWATT):
    command = [*program, "run", community, "--out", out, *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, process_group=0) as launcher:
        try:
            yield launcher
        finally:
            for pid in living(launcher):
                os.kill(pid, signal.SIGKILL)


def living(launcher):
    """The processes of the launcher's own group, itself included."""
    table = subprocess.run(["ps", "-A", "-o", "pid=,pgid=,stat="], capture_output=True, text=True).stdout
    rows = map(str.split, table.splitlines())
    return [int(pid) for pid, group, state in rows if int(group) == launcher.pid and not state.startswith("Z")]


def wait_for_agents(launcher, out):
    wait_until(lambda: len(list(out.glob("stores/*/store.sqlite"))) == 3)
    return wait_until(lambda: len(pids := set(living(launcher)) - {launcher.pid}) == 4 and pids)


@pytest.mark.long
def test_the_demo_clears_fifty_processes_at_the_optimum(tmp_path):
    said = peerwatt("demo", "--out", tmp_path).stdout
    assert said.rstrip().endswith(str(tmp_path / "report.html")) and (tmp_path / "report.html").exists()
    assert (summary(tmp_path)["homes"], summary(tmp_path)["status"]) == (50, "converged")
    assert "against the central optimum" in said
    assert float(re.search(r"Gains from trade.* ([\d.]+)%", said)[1]) >= 99.9


@pytest.mark.parametrize(("case", "options"), [("sydney", ()), ("awkward", ("--loss", 0.2, "--links", 4))])
@pytest.mark.long
def test_the_reference_cases_pass_the_referee(tmp_path, case, options):
    folder = reference(f"cases/{case}")
    peerwatt("run", folder, "--out", tmp_path, *options)
    assert referee(folder, tmp_path)["share"] >= 0.999
    assert summary(tmp_path)["homes_with_problems"] == []
    with (tmp_path / "convergence.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == summary(tmp_path)["rounds"]
    assert float(rows[-1]["imbalance_kw"]) < float(rows[0]["imbalance_kw"]) / 100


def test_an_agent_opens_only_its_own_files_and_loads_no_cvxpy(tmp_path, community):
    command = [sys.executable, "-c", AUDITED, tmp_path / "log", "run", community, "--out", tmp_path / "out"]
    launcher = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()[0]
    seen = defaultdict(set)
    for pid, what in map(str.split, (tmp_path / "log").read_text().splitlines()):
        seen[pid].add(what)
    assert launcher not in seen
    checker, agents = ["a", "b", "c"], [["a"], ["b"], ["c"]]
    assert sorted(map(sorted, seen.values())) == sorted([checker, *agents])


@pytest.mark.long
def test_two_runs_at_once_replace_old_results_and_nothing_else(tmp_path, community):
    for name in ("homes/gone/result.json", "homes/a/notes.txt", "report.html", "stores/a/store.sqlite"):
        (tmp_path / "one" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "one" / name).write_text("old")
    with launched(community, tmp_path / "one") as one, launched(community, tmp_path / "two", "--method", "node") as two:
        assert (one.wait(120), two.wait(120)) == (0, 0)
    for out in ("one", "two"):
        assert summary(tmp_path / out)["saving"] == pytest.approx(PAIR_GAIN, rel=1e-3)
    assert sorted(path.name for path in (tmp_path / "one/homes").iterdir()) == ["a", "b", "c"]
    assert (tmp_path / "one/homes/a/notes.txt").exists() and not (tmp_path / "one/report.html").exists()


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_child_outlives_the_launcher(tmp_path, community, ctrl_c_works, ending):
    with launched(community, tmp_path / "out", "--loss", "0.9999999") as launcher:
        wait_for_agents(launcher, tmp_path / "out")
        (os.killpg if ending == signal.SIGINT else os.kill)(launcher.pid, ending)
        assert b"Traceback" not in launcher.communicate(timeout=120)[0]
        assert launcher.returncode == (-ending if ending == signal.SIGKILL else 1)
        wait_until(lambda: not living(launcher))
    assert not (tmp_path / "out/summary.json").exists()


def test_killed_children_are_started_again_and_the_folder_is_not_shared(tmp_path, community):
    with launched(community, tmp_path / "out", "--loss", "0.5", program=[sys.executable, "-c", PAUSING]) as launcher:
        assert os.WIFSTOPPED(os.waitpid(launcher.pid, os.WUNTRACED)[1])
        for pid in wait_for_agents(launcher, tmp_path / "out"):
            os.kill(pid, signal.SIGKILL)
        assert "another run" in peerwatt("run", community, "--out", tmp_path / "out", status=2).stderr
        launcher.send_signal(signal.SIGCONT)
        assert launcher.wait(120) == 0
    assert summary(tmp_path / "out")["saving"] == pytest.approx(PAIR_GAIN, rel=1e-3)


def test_bad_input_is_refused_before_anything_starts(tmp_path, community):
    out = tmp_path / "out"
    assert "oracle" in peerwatt("run", community, "--out", out, "--method", "edge", "--links", 1, status=2).stderr
    (community / "homes/b/home.toml").write_text("[batery]\n")
    assert "homes/b/home.toml" in peerwatt("run", community, "--out", out, status=2).stderr
    assert not out.exists()
