"""Naps save a crowded machine's time, and must never be what makes a round long."""

from types import SimpleNamespace

import numpy as np

from peerwatt.agent.protocol.roster import Peer, Roster, Rules, Timing
from peerwatt.agent.runtime import gathering
from tests.support import make_terms


def naps(monkeypatch, expected_s, actual_s):
    """While joining, and then at the start of each round."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(gathering, "time", clock)
    roster = Roster("m", "a", make_terms(), Rules(), Timing(), (Peer("b", 1.0, 0),), 1, 1)
    waiting = gathering.Gathering(roster, expected_s)
    seen = [waiting.nap_s()]
    for number in range(1, 30):
        clock.now += actual_s
        waiting.begin_round(SimpleNamespace(rounds=np.array([number]), peers=np.array([0])))
        seen.append(waiting.nap_s())
    return seen


def test_naps_follow_rounds_that_are_work(monkeypatch):
    joining, *_, last = naps(monkeypatch, expected_s=4.0, actual_s=7.0)
    assert joining == 4.0 and 5.0 < last < 7.0


def test_naps_do_not_follow_rounds_that_are_waiting(monkeypatch):
    assert max(naps(monkeypatch, expected_s=0.001, actual_s=2.0)) < 0.005
