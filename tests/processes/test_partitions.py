"""Homes in two network namespaces of the test's own, joined by a cable that it pulls."""

import contextlib
import shutil
import subprocess
import uuid
from signal import SIGSTOP

import pytest

from tests.network.street import IMPATIENT, PAIR_GAIN, PATIENT, RING
from tests.processes.live_street import LiveStreet
from tests.support import require

HOSTS = "10.77.0.1", "10.77.0.2"


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True, capture_output=True)


@pytest.fixture
def sides():
    names = [f"peerwatt-{uuid.uuid4().hex[:8]}" for _ in HOSTS]
    with contextlib.ExitStack() as undo:
        for name in names:
            made = shutil.which("ip") and subprocess.run(["ip", "netns", "add", name]).returncode == 0
            require(made, "root and iproute2, to make network namespaces")
            undo.callback(ip, "netns", "delete", name)
        ip("link", "add", "cable", "netns", names[0], "type", "veth", "peer", "name", "cable", "netns", names[1])
        for name, host in zip(names, HOSTS, strict=True):
            ip("-n", name, "address", "add", f"{host}/30", "dev", "cable")
            ip("-n", name, "link", "set", "lo", "up")
            ip("-n", name, "link", "set", "cable", "up")
        yield names


def divided_street(folder, sides, pairs, east, timing):
    side = {name: int(name in east) for name in ("bootstrap", *sorted(set("".join(pairs))))}
    addresses = {name: f"{HOSTS[side[name]]}:{7400 + number}" for number, name in enumerate(side)}
    return LiveStreet(folder, pairs, timing, addresses=addresses, namespaces={name: sides[side[name]] for name in side})


def test_each_side_of_a_partition_clears_on_its_own(tmp_path, sides):
    with divided_street(tmp_path, sides, RING, {"c", "d"}, IMPATIENT) as street:
        street.start_bootstrap()
        street.start("abcd", fault=(SIGSTOP, "round"))
        for name in "abcd":
            street.wait_until_stopped(name)
        ip("-n", sides[0], "link", "set", "cable", "down")
        street.resume("abcd")
        street.assert_agreed("ab", PAIR_GAIN)
        street.assert_agreed("cd", PAIR_GAIN)


def test_a_cut_during_settlement_shows_as_unconfirmed_and_heals(tmp_path, sides):
    with divided_street(tmp_path, sides, ("ab",), {"b"}, PATIENT) as street:
        street.start_bootstrap()
        street.start("a")
        street.start("b", fault=(SIGSTOP, "after pledged"))
        street.wait_until_stopped("b")
        ip("-n", sides[0], "link", "set", "cable", "down")
        street.resume("b")
        street.skip_an_hour("ab")  # ends the window, where a short one could end before the pledge
        in_doubt = [result for result in street.results("ab") if result["unconfirmed"]]
        assert in_doubt and all(result["sold_kwh"] == result["bought_kwh"] == 0 for result in in_doubt)

        ip("-n", sides[0], "link", "set", "cable", "up")
        street.assert_agreed("ab")
