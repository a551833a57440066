"""Agents that are killed, stopped and restarted, and a bootstrap that comes and goes."""

from signal import SIGKILL, SIGSTOP, SIGTERM

import pytest

from tests.network.street import IMPATIENT, PAIR_GAIN, RING, RING_GAIN
from tests.processes.live_street import LiveStreet
from tests.support import wait_until


@pytest.mark.parametrize(
    ("ending", "step"),
    [
        (SIGKILL, "round"),
        (SIGTERM, "round"),
        (SIGKILL, "after closed"),
        (SIGKILL, "before pledged"),
        (SIGKILL, "after pledged"),
        (SIGKILL, "after answered"),
    ],
)
def test_a_restarted_home_finishes_the_market_with_the_bootstrap_dead(tmp_path, ending, step):
    with LiveStreet(tmp_path, ("ab", "bc", "cd", "ad", "ac", "bd")) as street:
        street.start("acd")
        street.start("b", fault=(ending, step))
        street.start_bootstrap()
        assert street.exit_status("b") == (0 if ending == SIGTERM else -SIGKILL)
        street.kill("bootstrap")
        confirmed, unconfirmed = street.contracts("b")
        promised = confirmed | unconfirmed
        assert bool(promised) == (step in ("after pledged", "after answered"))

        street.start("b", stay=False)
        assert street.exit_status("b") == 0
        street.assert_agreed("abcd", RING_GAIN)
        assert all(street.contracts(peer)[0]["b"].mirrors(contract) for peer, contract in promised.items())


@pytest.mark.parametrize("step", ["round", "after pledged"])
def test_a_home_that_was_stopped_goes_on(tmp_path, step):
    with LiveStreet(tmp_path, RING) as street:
        street.start_bootstrap()
        street.start("acd")
        street.start("b", fault=(SIGSTOP, step))
        street.wait_until_stopped("b")
        street.resume("b")
        street.assert_agreed("abcd", RING_GAIN)


def test_the_others_clear_without_one_that_died_and_one_that_never_started(tmp_path):
    with LiveStreet(tmp_path, ("ab", "bc", "ae"), IMPATIENT) as street:
        street.start("ab", stay=False)
        street.start("c", fault=(SIGKILL, "round"))
        street.start_bootstrap()
        assert [street.exit_status(name) for name in "abc"] == [0, 0, -SIGKILL]
        street.assert_agreed("ab", PAIR_GAIN)
        assert [[problem["peer"] for problem in result["problems"]] for result in street.results("ab")] == [
            ["e"],
            ["c"],
        ]


def test_a_late_home_gets_its_roster_from_a_restarted_bootstrap(tmp_path):
    with LiveStreet(tmp_path) as street:
        street.start_bootstrap()
        street.start("a", stay=False)
        wait_until(lambda: street.has_joined("a"))
        street.kill("bootstrap")
        street.start("b", stay=False)
        street.start_bootstrap()
        assert [street.exit_status(name) for name in "ab"] == [0, 0]
        street.assert_agreed("ab", PAIR_GAIN)
