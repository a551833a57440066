"""Real agents on real sockets, stepped in turn by one thread."""

import contextlib
import itertools
import math
import socket
import sys
import threading
import time
from dataclasses import replace
from datetime import timedelta

import msgpack
import numpy as np
import pytest

from peerwatt.agent.model.home import Storage
from peerwatt.agent.protocol.records import Pledged
from peerwatt.agent.storage.store import Store, StoreError
from peerwatt.agent.transport import diagnosis, dialler
from peerwatt.agent.transport.links import Links
from peerwatt.agent.wire.envelope import Kind
from tests.network.street import IMPATIENT, PAIR_GAIN, PATIENT, RING, RING_GAIN, SLOTS, give_up_on
from tests.support import make_home, make_terms, require

TOMORROW = replace(make_terms(SLOTS), start=make_terms().start + timedelta(days=1))


def near(gain):
    return pytest.approx(gain, rel=1e-3)


def tap(monkeypatch, passes=lambda link, items: True):
    """Every frame that an agent hands to a connection, decoded with msgpack alone."""
    sent, send = [], Links.send

    def record(links, link, data):
        sent.append((links, link.name[-1], items := msgpack.unpackb(data)))
        if passes(link, items):
            send(links, link, data)

    monkeypatch.setattr(Links, "send", record)
    return sent


@pytest.mark.parametrize("loss", [0, 0.2])
def test_a_ring_reaches_the_gain_worked_out_by_hand(make_street, loss):
    street = make_street(RING)
    a, b, *others = (street.join(name, loss=loss) for name in "abcd")
    assert street.settle(a, b, *others) == near(RING_GAIN)
    assert a.outcome.contracts["b"].mirrors(b.outcome.contracts["a"])
    assert a.network()["dropped"] == {}


def test_homes_behind_nat_trade_with_those_they_can_dial(make_street):
    street = make_street(("ab", "bc"), behind_nat="bc")
    assert street.settle(*map(street.join, "abc")) == near(PAIR_GAIN)
    assert street.ticket("b").unreachable == ("c",)


def test_nothing_private_is_sent(make_street, monkeypatch):
    sent, street = tap(monkeypatch), make_street(("ab", "bc"))
    battery = Storage(9.8765, 2.3456, 2.4567, wear_cost=0.4321)
    secrets = {"load_kw": [3.1415, 2.7182], "pv_kw": [0.5772, 0.1618], "buy": [31.41, 27.18], "sell": [8.31, 6.02]}
    private = replace(make_home("b", SLOTS, battery=battery, **secrets), surcharge={"c": 1.2345})
    a, b, c = street.join("a"), street.join("b", home=private), street.join("c")
    street.settle(a, b, c)

    layouts = {0: (), 1: (), 2: (int,) * 6, 3: (int, bool, bool), 4: (int, int, bool, bool, int, int, int), 5: (int,)}
    arrays = {0: 0, 1: 0, 2: 2, 3: 0, 4: 2, 5: 2}
    told = {"a": [], "c": []}
    for links, peer, (_, kind, *fields) in sent:
        if kind == Kind.FEATURES:
            assert all(type(field) is bool or all(map(str.isidentifier, field)) for field in fields)
            continue
        assert fields[:1] in ([], [b.tag])
        assert tuple(map(type, fields[1:])) == layouts[kind] + (bytes,) * arrays[kind]
        if links is street.agents["b"]._links:
            told[peer] += [np.frombuffer(field) for field in fields[1:] if isinstance(field, bytes)]
    assert {Kind.OFFER, Kind.DRAFT, Kind.PLEDGE} <= {items[1] for *_, items in sent}

    plan = b.outcome.plan.schedule
    hidden = [*secrets.values(), [9.8765, 2.3456, 2.4567, 0.4321, 1.2345], plan.soc_kwh, plan.p2p_kw]
    for peer, third in ("ac", "ca"):
        assert {len(values) for values in told[peer]} == {SLOTS}
        unsaid = np.abs(np.concatenate([*hidden, b.outcome.contracts[third].export_kw]))
        assert np.abs(np.abs(told[peer]).reshape(-1, 1) - unsaid).min() > 1e-7


def test_an_eavesdropper_sees_no_message(make_street):
    street, overheard = make_street(behind_nat="a"), []
    relay = street.enter_context(socket.create_server(("127.0.0.1", 0)))
    relay.setblocking(False)

    def copy(source, target):
        with source, target, contextlib.suppress(OSError):
            while data := source.recv(65536):
                overheard.append(data)
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)

    def relay_callers():
        """Every one, since a dials again if its first handshake takes too long."""
        with contextlib.suppress(BlockingIOError):
            near_end, far_end = relay.accept()[0], socket.create_connection(street.ports["b"].getsockname())
            near_end.setblocking(True)
            for ends in ((near_end.dup(), far_end.dup()), (far_end, near_end)):
                threading.Thread(target=copy, args=ends, daemon=True).start()

    detour = replace(street.setup.members["b"], address=f"127.0.0.1:{relay.getsockname()[1]}")
    a, b = street.join("a", street.ticket("a", members=street.setup.members | {"b": detour})), street.join("b")
    street.run_until(lambda: relay_callers() or (a.outcome and b.outcome))
    assert street.settle(a, b) == near(PAIR_GAIN)
    assert b"CURVE" in b"".join(overheard) and a.tag not in b"".join(overheard)


def test_a_pledge_is_on_disk_before_it_leaves(make_street, monkeypatch, tmp_path):
    def is_stored(link, items):
        if items[1] == Kind.PLEDGE:
            with Store(tmp_path / "stores" / {"peer a": "b", "peer b": "a"}[link.name], read_only=True) as store:
                (pledge,) = [record for record in store.records(a.roster.market_id) if isinstance(record, Pledged)]
            assert pledge.contract.export_kw.tobytes() == items[4]
        return True

    tap(monkeypatch, is_stored)
    street = make_street()
    a = street.join("a")
    assert street.settle(a, street.join("b")) == near(PAIR_GAIN)


def test_a_home_whose_disk_is_full_pledges_nothing(make_street, monkeypatch):
    sent, street = tap(monkeypatch), make_street()
    markets = street.join("a"), street.join("b")
    agent = street.agents["a"]
    street.run_until(lambda: markets[0].trader.phase == "trimming")
    agent.store._db.execute("PRAGMA query_only = ON")
    with pytest.raises(StoreError):
        street.settle(*markets)
    assert not [items for links, _, items in sent if links is agent._links and items[1] == Kind.PLEDGE]


def test_the_wall_clock_may_jump_and_differ_from_the_bootstraps(make_street, monkeypatch):
    street = make_street()
    tickets = [replace(street.ticket(name), clock=1e9, gate_at=1e9 + 600, window_end_at=1e9 + 900) for name in "ab"]
    markets = list(map(street.join, "ab", tickets))
    jumps, wall = itertools.cycle([1e6, -1e6, 0]), time.time
    monkeypatch.setattr(time, "time", lambda: wall() + next(jumps))
    assert street.settle(*markets) == near(PAIR_GAIN)
    assert all(market.outcome.converged for market in markets)


def test_a_silent_peer_cannot_hold_a_home_past_the_window(make_street):
    street = make_street()
    a = street.join("a", replace(street.ticket("a"), clock=0, gate_at=0.1, window_end_at=0.3))
    assert street.settle(a) == 0
    assert [problem.peer for problem in a.outcome.problems] == ["b"]


def test_two_markets_share_the_connections_while_the_roster_changes(make_street):
    street = make_street(("ab", "bc"))
    today = [street.join(name, street.ticket(name, pairs=(("a", "b"),))) for name in "ab"]
    tomorrow = [street.join(name, street.ticket(name, pairs=(("b", "c"),), terms=TOMORROW)) for name in "bc"]
    assert street.settle(*today, *tomorrow) == near(2 * PAIR_GAIN)
    assert (list(today[1].outcome.contracts), list(tomorrow[0].outcome.contracts)) == (["a"], ["c"])


def test_a_market_that_was_left_is_answered_from_the_store(make_street, monkeypatch):
    street, cut = make_street(), [True]
    tap(monkeypatch, lambda link, items: not (cut and items[1] == Kind.PLEDGE and link.name == "peer a"))
    a, b = map(street.join, "ab")
    street.settle(b)
    street.join("b", street.ticket("b", terms=TOMORROW))
    street.agents["b"].leave(b.roster.market_id)
    assert a.outcome is None
    cut.clear()
    assert street.settle(a, b) == near(PAIR_GAIN)


def test_a_finished_dialler_is_found_again_by_a_restarted_listener(make_street, monkeypatch):
    street, cut = make_street(timing=IMPATIENT, behind_nat="a"), [True]
    tap(monkeypatch, lambda link, items: not (cut and items[1] == Kind.PLEDGE and link.name == "peer b"))
    a, b = map(street.join, "ab")
    street.settle(a)
    street.stop("b")
    give_up_on(a, "b")
    street.run_until(lambda: a.trader.finished and a.wake_at == math.inf)
    cut.clear()
    b = street.agent("b").resume(b.roster.market_id)
    assert street.settle(a, b) == near(PAIR_GAIN)


def test_a_slow_name_look_up_holds_up_no_other_peer(make_street, monkeypatch):
    street, released, look_up = make_street(("ab", "ac"), behind_nat="a"), threading.Event(), socket.getaddrinfo

    def slow(host, *arguments, **options):
        assert host != "slow.test" or released.wait(120)
        return look_up("127.0.0.1", *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", slow)
    named = replace(street.setup.members["c"], address=street.addresses["c"].replace("127.0.0.1", "slow.test"))
    a = street.join("a", street.ticket("a", members=street.setup.members | {"c": named}))
    b, c = map(street.join, "bc")
    street.run_until(lambda: street.agents["a"].peer_states(a)["b"] == "connected")
    released.set()
    assert street.settle(a, b, c) == near(PAIR_GAIN)


def test_a_name_is_followed_to_its_new_address(make_street, monkeypatch):
    street, answers = make_street(timing=replace(PATIENT, patience_s=3000), behind_nat="a"), ["127.0.0.2"]
    monkeypatch.setattr(dialler, "_LOOK_UP_AGAIN_S", 0.0)
    monkeypatch.setattr(diagnosis, "resolve", lambda host: [answers.pop() if answers else "127.0.0.1"])
    # The old address is a port that this test holds and never answers on.
    require(sys.platform == "linux", "a second loopback address")
    street.enter_context(socket.create_server(("127.0.0.2", street.ports["b"].getsockname()[1])))
    named = replace(street.setup.members["b"], address=street.addresses["b"].replace("127.0.0.1", "moved.test"))
    a = street.join("a", street.ticket("a", members=street.setup.members | {"b": named}))
    assert street.settle(a, street.join("b")) == near(PAIR_GAIN)


def test_one_market_is_never_cleared_twice(make_street):
    street = make_street()
    a, b = map(street.join, "ab")
    street.settle(a, b)
    street.agents["a"].leave(a.roster.market_id)
    street.stop("a")
    with street.bootstrap():  # b takes no turns meanwhile
        again = street.serve("a", on_news=lambda news: give_up_on(news.market, "b"))
    assert again.contracts["b"].mirrors(b.outcome.contracts["a"])


def test_another_homes_store_is_refused(make_street):
    street = make_street()
    street.settle(*map(street.join, "ab"))
    street.stop("a")
    with street.bootstrap(), pytest.raises(StoreError, match="store of a, and the key is b's"):
        street.serve("a", key_of="b")
