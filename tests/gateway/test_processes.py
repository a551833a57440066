"""The commands as real processes."""

import os
import signal
import subprocess
import sys
import time

import pytest

from tests.gateway.reading import ask, column, invoke, result, rows
from tests.gateway.street import BATTERY, ROLLING, SINGLE, TERMS, at, describe_home
from tests.support import PEERWATT, peerwatt, wait_until

# The command line on a wall clock that is shifted by the seconds in a file.
SHIFTED = """
import os, pathlib, time
shift, real_time = pathlib.Path(os.environ["SHIFT_FILE"]), time.time
time.time = lambda: real_time() + float(shift.read_text())
from peerwatt.cli.main import main
main()
"""
# In short naps, since Python acts on a signal that comes just before a sleep only after it.
ENDLESS_START = """
import time
from peerwatt.agent.solvers import planner
planner.preload = lambda _: [time.sleep(0.05) for _ in range(12_000)]
"""
# A buffered stream runs signal handlers after each write, while it still refuses another.
SIGNALLED_IN_A_WRITE = """
import io, signal, sys
class Log(io.FileIO):
    signals = [signal.SIGTERM]
    def write(self, data):
        written = super().write(data)
        if self.signals and b"Loading the solver" in bytes(data):
            signal.raise_signal(self.signals.pop())
        return written
sys.stderr = io.TextIOWrapper(io.BufferedWriter(Log(2, "w")), line_buffering=True)
"""


class Processes:
    def __init__(self, folder, port):
        self.folder, self.running = folder, {}
        self.address = f"127.0.0.1:{port}"
        invoke("organise", "init", folder / "organiser", "--address", self.address)
        self.contact = (folder / "organiser" / "contact.txt").read_text().strip()
        self.set_clock("2026-06-01T09:49:05Z")

    def set_clock(self, stamp):
        (self.folder / "shift.new").write_text(str(at(stamp) - time.time()))
        (self.folder / "shift.new").replace(self.folder / "shift")

    def admit(self, name, *options, **home):
        line = invoke("init", self.folder / name, "--bootstrap", self.contact, *options).stdout
        assert invoke("organise", "admit", self.folder / "organiser", line).exit_code == 0
        describe_home(self.folder / name, **home)

    def start_bootstrap(self, kind):
        (self.folder / "organiser" / "market.toml").write_text(TERMS + kind)
        return self.start("organiser", "bootstrap", "--listen", self.address)

    def start(self, name, command="agent", *options, prelude=""):
        with (self.folder / f"{name}.log").open("a") as log:
            stream = os.fstat(log.fileno())
            variables = {"SHIFT_FILE": str(self.folder / "shift"), "JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"}
            arguments = [sys.executable, "-c", prelude + SHIFTED, command, self.folder / name, *options]
            self.running[name] = subprocess.Popen(arguments, stderr=log, env=os.environ | variables)
        return self.running[name]

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def settled(self, market, *names):
        folders = [self.folder / name / "results" / market for name in names]
        wait_until(lambda: all((folder / "result.json").exists() for folder in folders))
        return folders


@pytest.fixture
def processes(tmp_path, reserve_port):
    processes = Processes(tmp_path, reserve_port())
    yield processes
    for process in processes.running.values():
        process.kill()
        process.wait()


@pytest.mark.long
def test_two_consecutive_markets_with_a_power_cut_between_them(processes, tmp_path, reserve_port):
    processes.admit("roof", "--address", f"127.0.0.1:{reserve_port()}", pv_kw=2)
    processes.admit("cell", load_kw=3, buy='{ daily = { "12:00" = 90, "12:30" = 20 } }', devices=BATTERY)
    for name in ("roof", "cell"):  # a test listens on loopback only
        settings = tmp_path / name / "agent.toml"
        settings.write_text(settings.read_text().replace('"*:', '"127.0.0.1:'))
    roof, cell = processes.start("roof"), processes.start("cell")
    processes.start_bootstrap(ROLLING)
    _, first = processes.settled("2026-06-01T1000Z", "roof", "cell")
    wait_until(lambda: "settled after" in processes.log("cell"))
    assert "another agent is using" in peerwatt("agent", tmp_path / "cell", status=1).stderr

    cell.kill(), cell.wait()
    assert invoke("status", tmp_path / "cell", "--check").exit_code == 1
    processes.set_clock("2026-06-01T10:04:05Z")
    cell = processes.start("cell", "agent", "--once")
    assert cell.wait(120) == 0
    sold, second = processes.settled("2026-06-01T1015Z", "roof", "cell")

    assert column(second, "p2p_kw") == [-kw for kw in column(sold, "p2p_kw")] == pytest.approx([-2] * 4, abs=0.02)
    assert result(first)["bought_kwh"] + result(second)["bought_kwh"] == pytest.approx(2.5, abs=0.02)
    step_kwh = 0.25 * column(second, "discharge_kw")[0] / 0.95
    assert column(second, "soc_kwh")[0] == pytest.approx(column(first, "soc_kwh")[0] - step_kwh)
    assert (
        ask("statement", tmp_path / "cell")["total"]["paid"] == ask("statement", tmp_path / "roof")["total"]["received"]
    )

    assert invoke("status", tmp_path / "roof", "--check").exit_code == 0
    roof.send_signal(signal.SIGTERM)
    assert roof.wait(120) == 0
    lines = processes.log("roof").splitlines()
    assert lines[-1] == "<6>Stopped."
    assert {line[:3] for line in lines} <= {"<4>", "<6>"}


def test_a_single_market_clears_at_once_and_a_second_run_changes_no_contract(processes, tmp_path, reserve_port):
    listen = f"127.0.0.1:{reserve_port()}"
    processes.admit("roof", "--address", listen, pv_kw=2)
    processes.admit("flat", load_kw=1)
    processes.set_clock("2031-01-01T00:00Z")
    processes.start_bootstrap(SINGLE)
    agents = [processes.start("roof", "agent", "--listen", listen), processes.start("flat")]
    assert [agent.wait(120) for agent in agents] == [0, 0]
    trades = rows(tmp_path / "flat" / "results" / "trades.csv")
    assert [float(row["export_kw"]) for row in trades] == pytest.approx([-1] * 4, abs=0.01)

    describe_home(tmp_path / "flat", load_kw=5)
    (tmp_path / "flat" / "results" / "trades.csv").unlink()
    flat = processes.start("flat", "agent", "--stay")
    wait_until(lambda: "its contracts stand" in processes.log("flat"))
    assert processes.log("flat").count("settled after") == 1
    flat.send_signal(signal.SIGINT)
    assert flat.wait(120) == 0
    assert rows(tmp_path / "flat" / "results" / "trades.csv") == trades


def test_a_start_that_takes_minutes_is_healthy_and_ends_on_sigterm(processes, tmp_path):
    processes.admit("flat")
    flat = processes.start("flat", prelude=ENDLESS_START)
    wait_until(lambda: "Loading the solver" in processes.log("flat"))
    os.utime(tmp_path / "flat/state/status.json", (time.time() - 300,) * 2)
    assert invoke("status", tmp_path / "flat").stdout.startswith("Agent    running\nWaiting  the solver")
    flat.send_signal(signal.SIGTERM)
    assert flat.wait(120) == 0
    assert processes.log("flat").endswith("Stopped.\n")


def test_a_sigterm_in_the_middle_of_a_log_line_ends_the_start_too(processes):
    processes.admit("flat")
    assert processes.start("flat", prelude=ENDLESS_START + SIGNALLED_IN_A_WRITE).wait(120) == 0
    assert processes.log("flat").endswith("minutes.\n<6>Stopped.\n")


def test_the_health_check_loads_nothing_heavy(tmp_path):
    command = [sys.executable, "-X", "importtime", *PEERWATT[1:], "status", "--state", tmp_path, "--check"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "stopped\n")
    assert "click" in done.stderr
    assert not [name for name in ("numpy", "zmq", "sqlite3") if name in done.stderr]
