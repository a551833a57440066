"""Real agents, with `standard`: it waits for every partner, so its contracts do not depend on timing."""

import os
import signal
import subprocess
import sys
from collections import Counter
from contextlib import contextmanager

import msgpack
import pytest

from peerwatt.community.generate import generate_community
from peerwatt.community.save import save_community
from peerwatt.monitor.child import start_monitor
from tests.monitor.support import KEYS, metric, report_rounds, shown, unserved_port
from tests.support import wait_until

HOMES, ROUNDS = 5, 60
ACCEPTED = 'peerwatt_reports_total{outcome="accepted"}'
LAUNCHER = f"""
import sys
from pathlib import Path
from peerwatt.agent.protocol.roster import Rules
from peerwatt.agent.transport.address import parse_contact
from peerwatt.launch.progress import Progress
from peerwatt.launch.run import run_community

Progress.clear = lambda self: input()  # keeps the agents alive until the test has seen their reports
for line in sys.stdin:
    rules = Rules("standard", max_rounds={ROUNDS}, tolerance=0)
    run_community(Path("community"), Path("out"), rules, monitor=parse_contact(line) if line.strip() else None)
    print("settled", flush=True)
"""


@pytest.fixture(scope="module")
def unchanged_market(tmp_path_factory):
    """Clears a market during a `with` block, and requires the very trades that it has without a monitor."""
    folder = tmp_path_factory.mktemp("market")
    save_community(generate_community(HOMES, 8, seed=1, preset="paper"), folder / "community")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen([sys.executable, "-c", LAUNCHER], cwd=folder, **pipes) as launcher:

        def results():
            print(file=launcher.stdin)
            assert launcher.stdout.readline() == "settled\n"
            return {path: path.read_text() for path in folder.glob("out/homes/*/*.csv")}

        print(file=launcher.stdin)
        expected = results()
        assert sum(text.count("\n") - 1 for path, text in expected.items() if path.name == "trades.csv") > 10

        @contextmanager
        def market(key, address):
            print(f"{key}@{address}", file=launcher.stdin)
            try:
                yield
            finally:
                assert results() == expected

        yield market


def test_agents_send_six_scalars_a_round_and_no_name(unchanged_market, nosy_monitor):
    address, receive = nosy_monitor
    with unchanged_market(KEYS.public, address):
        heard = [receive() for _ in range(HOMES)]
    reports = [msgpack.unpackb(frame) for (frame,), _ in heard]
    assert {tuple(map(type, report)) for report in reports} == {(int, str, int, float, float, float)}
    assert len({report[1] for report in reports}) == 1
    assert not any(f"h00{home}" in reports[0][1] for home in range(HOMES))
    assert max(Counter((key, report[2]) for (_, key), report in zip(heard, reports, strict=True)).values()) == 1


@pytest.fixture
def monitor():
    """One that is already receiving, so that reports come while the homes still trade."""
    with start_monitor() as monitor:
        report_rounds(monitor, "warm-up", [1], homes=1)
        wait_until(lambda: metric(monitor, ACCEPTED) == 1)
        yield monitor


def test_a_working_monitor_shows_the_market_and_changes_no_trade(unchanged_market, monitor):
    with unchanged_market(monitor.public_key, monitor.address):
        assert wait_until(lambda: shown(monitor))["homes_reporting"] == HOMES


@pytest.mark.parametrize("listening", [False, True], ids=["absent", "stalled"])
def test_a_monitor_that_takes_nothing_changes_no_trade(unchanged_market, listening):
    with unserved_port(listening) as address, unchanged_market(KEYS.public, address):
        pass  # the block's end compares the trades


@pytest.mark.long
def test_a_monitor_that_dies_changes_no_trade(unchanged_market, monitor):
    with unchanged_market(monitor.public_key, monitor.address):
        wait_until(lambda: metric(monitor, ACCEPTED) > 1)
        os.kill(monitor.pid, signal.SIGKILL)
