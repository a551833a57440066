import math
import socket
import threading

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peerwatt.agent import reporter as module
from peerwatt.agent.reporter import QUEUED_REPORTS, Report, Reporter, decode_report, encode_report
from tests.monitor.support import KEYS, residues, unserved_port
from tests.support import wait_until


def test_two_homes_send_the_same_bytes_under_keys_used_once(nosy_monitor):
    address, receive = nosy_monitor
    keys = set()
    for _ in range(3):
        reporter = Reporter(address, KEYS.public, "monday")
        reporter.report(residues(7, 0.123456, 0.5, 0.0))
        frames, key = receive()
        reporter.close()
        assert frames == [msgpack.packb([1, "monday", 7, 0.123, 0.5, 0.0])]
        keys.add(key)
    assert len(keys) == 3


def test_a_round_is_reported_once_and_never_with_nan(nosy_monitor):
    address, receive = nosy_monitor
    reporter = Reporter(address, KEYS.public, "m")
    for sent in (residues(1), residues(1), residues(0), residues(2, math.nan), residues(3, 1e300)):
        reporter.report(sent)
    heard = [decode_report(receive()[0][0]) for _ in range(2)]
    reporter.close()
    assert [(report.round, report.imbalance_kw) for report in heard] == [(1, 1.0), (3, 1e15)]


def test_a_stuck_name_lookup_holds_up_nothing_and_the_queue_is_bounded(monkeypatch, caplog):
    asked_by, answer = [], threading.Event()

    def stuck(*_, **__):
        asked_by.append(threading.current_thread())
        answer.wait()
        raise socket.gaierror("no such name")

    monkeypatch.setattr(socket, "getaddrinfo", stuck)
    reporter = Reporter("localhost:1", KEYS.public, "m")
    reporter.report(residues(0))
    wait_until(lambda: asked_by)
    for round in range(1, 10 * QUEUED_REPORTS):
        reporter.report(residues(round))
    assert reporter._waiting.qsize() == QUEUED_REPORTS
    reporter.close()
    answer.set()
    assert asked_by[0] is not threading.current_thread()
    wait_until(lambda: not asked_by[0].is_alive())
    assert "no such name" in caplog.text


@pytest.mark.parametrize("listening", [False, True])
def test_a_monitor_that_does_not_answer_is_named_once(listening, monkeypatch, caplog):
    monkeypatch.setattr(module, "PATIENCE_MS", 1)
    with unserved_port(listening) as address:
        reporter = Reporter(address, KEYS.public, "m")
        for round in range(5):
            reporter.report(residues(round))
        wait_until(reporter._waiting.empty)
        reporter.close()
    assert caplog.text.count(f"{address} takes no reports: it is down, or its address or key is wrong") == 1


@pytest.mark.parametrize(
    "fields",
    [
        [2, "m", 1, 0.1, 0.1, 0.1],
        [True, "m", 1, 0.1, 0.1, 0.1],
        [1, "", 1, 0.1, 0.1, 0.1],
        [1, "two\nlines", 1, 0.1, 0.1, 0.1],
        [1, "m" * 250, 1, 0.1, 0.1, 0.1],
        [1, "m", -1, 0.1, 0.1, 0.1],
        [1, "m", 2**40, 0.1, 0.1, 0.1],
        [1, "m", 1, math.nan, 0.1, 0.1],
        [1, "m", 1, 0.1, math.inf, 0.1],
        [1, "m", 1, 0.1, 0.1, -0.1],
        [1, "m", 1, [0.1], 0.1, 0.1],
        [1, "m", 1, 0.1, 0.1, 0.1, "h001"],
        {"home": "h001"},
    ],
)
def test_unsound_reports_are_refused(fields):
    assert decode_report(msgpack.packb(fields)) is None


@settings(max_examples=200)
@given(st.integers(0, 40), st.binary(min_size=1, max_size=8))
def test_damaged_reports_are_refused_or_still_sound(place, noise):
    frame = encode_report(Report("market", 3, 0.1, 0.2, 0.3))
    report = decode_report(frame[:place] + noise + frame[place + len(noise) :])
    assert report is None or all(math.isfinite(number) and number >= 0 for number in report[1:])
