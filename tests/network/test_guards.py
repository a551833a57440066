"""Home a is sent all that must be dropped, by its peer m and by strangers, while it trades with b."""

import itertools
import math
import os
import socket
import struct
import sys
from dataclasses import replace

import msgpack
import pytest
import zmq

from peerwatt.agent.keys import generate_keys
from peerwatt.agent.transport import memory
from peerwatt.agent.wire.roster import ROSTER_REQUEST
from tests.network.street import IMPATIENT, PAIR_GAIN, give_up_on
from tests.network.test_runtime import TOMORROW
from tests.support import require, wait_until


def dial(street, keys, server_key=None, routing_id=None, to="a"):
    dealer = street.enter_context(street.enter_context(zmq.Context()).socket(zmq.DEALER))
    dealer.linger = dealer.sndhwm = 0
    if keys:
        dealer.curve_secretkey, dealer.curve_publickey = keys.secret, bytes.fromhex(keys.public)
        dealer.curve_serverkey = bytes.fromhex(server_key or street.keys[to].public)
    if routing_id:
        dealer.routing_id = routing_id
    dealer.connect(f"tcp://{street.addresses[to]}")
    return dealer


def offer(tag, export_kw=0.0, price=20.0, version=1, slots=2):
    arrays = (struct.pack(f"<{slots}d", *[value] * slots) for value in (export_kw, price))
    return msgpack.packb([version, 2, tag, 1, 0, 0, 0, 0, 0, *arrays])


def test_each_kind_of_bad_message_is_counted_while_honest_homes_clear(make_street, caplog):
    street = make_street(("ab", "am", "bx"), behind_nat="mx")
    a, b = map(street.join, "ab")
    drops = street.agents["a"].drops.counts
    other_market = street.join("b", street.ticket("b", terms=TOMORROW, pairs=())).tag
    peer = dial(street, street.keys["m"], routing_id=b"b")
    bad = [offer(other_market), offer(a.tag, version=2), offer(a.tag, slots=3), b"\xc1", bytes(70_000)]
    bad += [offer(a.tag, math.nan), offer(a.tag, 1e6), offer(a.tag, price=1e300), b"\x91" * 5000]
    for data in bad:
        peer.send(data)
    peer.send_multipart([offer(a.tag), offer(a.tag)])
    expected = {"other_market": 1, "version": 1, "shape": 1, "malformed": 3, "oversized": 1, "value": 3}
    street.run_until(lambda: drops.total() == 10)
    assert drops == expected

    dial(street, street.keys["m"]).send(bytes(10**6))
    for keys in (generate_keys(), street.keys["x"]):
        dial(street, keys).send(offer(a.tag, -2.0))
    dial(street, None).send(offer(a.tag, -2.0))
    dial(street, street.keys["m"], generate_keys().public).send(offer(a.tag, -2.0))
    for _ in range(5000):
        peer.send(b"noise")
    street.run_until(lambda: drops["unknown_key"] >= 2 and drops["handshake"] and drops["flood"])

    give_up_on(a, "m"), give_up_on(b, "x")
    assert street.settle(a, b) == pytest.approx(PAIR_GAIN, rel=1e-3)
    assert list(a.outcome.contracts) == ["b"]
    assert a.network()["dropped"]["value"] == 3
    assert "peer m (1 so far): it holds NaN" in caplog.text
    assert len(caplog.records) < 20
    assert not any(keys.secret.hex() in caplog.text for keys in street.keys.values())


def test_a_peer_that_lies_and_never_agrees_gets_no_contract_and_holds_nobody_past_the_window(make_street):
    street = make_street(("am",), behind_nat="m")
    a = street.join("a", replace(street.ticket("a"), clock=0, gate_at=1.0, window_end_at=1.5))
    liar, steps = dial(street, street.keys["m"]), itertools.count()
    everything, for_nothing = struct.pack("<2d", -20, -20), struct.pack("<2d", -1000, -1000)

    def lie():
        liar.send(offer(a.tag, -20.0, -1000.0))
        if a.trader.phase not in ("joining", "negotiating"):
            liar.send(msgpack.packb([1, 4, a.tag, next(steps), 0, True, True, 0, 0, 0, for_nothing, everything]))
            liar.send(msgpack.packb([1, 5, a.tag, 0, everything, for_nothing]))
        return a.outcome

    outcome = street.run_until(lie)
    assert (outcome.contracts, outcome.unconfirmed, outcome.saving) == ({}, {}, 0)
    assert "malformed" not in a.network()["dropped"]


def test_the_bootstrap_outlasts_nonsense_and_floods(make_street):
    street = make_street()
    with street.bootstrap() as service:
        member = dial(street, street.keys["b"], to="bootstrap")
        for data in (b"\xc1", msgpack.packb([2, 16]), *[ROSTER_REQUEST] * 500):
            member.send(data)
        wait_until(lambda: service.drops.counts.keys() == {"malformed", "version", "flood"})
        assert street.run_until(street.agent("a").ticket).roster.home == "a"


def test_a_peer_speaks_only_under_its_own_name(make_street):
    street = make_street(("ab", "am"), behind_nat="bm")
    a = street.join("a")
    dial(street, street.keys["m"], routing_id=b"b").send(msgpack.packb([1, 3, a.tag, 0, False, True]))
    street.run_until(lambda: street.agents["a"].peer_states(a)["m"] == "connected")
    assert street.agents["a"].peer_states(a)["b"].startswith("it has not dialled in")


def test_a_removed_peer_is_not_heard_on_the_connection_that_it_kept(make_street):
    street = make_street(("ab", "am"), behind_nat="m")
    today, agent = street.join("a"), street.agents["a"]
    peer = dial(street, street.keys["m"])
    tomorrow = street.join("a", street.ticket("a", terms=TOMORROW, pairs=(("a", "b"),)))
    peer.send(offer(tomorrow.tag))
    street.run_until(lambda: agent.drops.counts["not_peer"])
    agent.leave(today.roster.market_id)
    peer.send(offer(tomorrow.tag))
    street.run_until(lambda: agent.drops.counts["unknown_key"])


def test_a_message_that_never_ends_is_cut_off(make_street, monkeypatch):
    require(sys.platform == "linux", "Linux's byte counts per connection")
    monkeypatch.setattr(memory, "SUSPICIOUS_GROWTH_KIB", 0)
    monkeypatch.setattr(memory, "MAX_RECEIVED_BYTES", 2**20)
    street = make_street(("ab", "am"), behind_nat="m")
    a, b = map(street.join, "ab")
    # libzmq sends only whole messages, so a relay withholds the end of this one.
    relay = street.enter_context(socket.create_server(("127.0.0.1", 0)))
    far = street.enter_context(socket.create_connection(street.ports["a"].getsockname()))
    street.addresses["a"] = f"127.0.0.1:{relay.getsockname()[1]}"
    dial(street, street.keys["m"]).send_multipart([os.urandom(4096)] * 1000)
    near, passed = street.enter_context(relay.accept()[0]), []

    def is_cut():
        for source, target in ((near, far), (far, near)):
            try:
                if source is far or sum(passed) < 2**21:
                    data = source.recv(65536, socket.MSG_DONTWAIT)
                    target.sendall(data)
                    passed.append(len(data))
                    if source is far and not data:
                        return True
            except BlockingIOError:
                continue
            except ConnectionError:
                return True
        return False

    street.run_until(is_cut)
    assert any(agent.drops.counts["memory"] for agent in street.agents.values())  # the two share this process
    give_up_on(a, "m")
    assert street.settle(a, b) == pytest.approx(PAIR_GAIN, rel=1e-3)


def test_each_unreachable_peer_is_named_with_the_likely_cause(make_street, monkeypatch, caplog):
    street = make_street(("ab", "ac", "ad", "ae"), replace(IMPATIENT, patience_s=1.5), behind_nat="e")
    look_up = socket.getaddrinfo

    def knows_no_names(host, *arguments, **options):
        return look_up(host, *arguments, **options | {"flags": socket.AI_NUMERICHOST})

    monkeypatch.setattr(socket, "getaddrinfo", knows_no_names)
    closed = street.enter_context(socket.socket())
    closed.bind(("127.0.0.1", 0))
    ticket = street.ticket("a")
    b, c, d, e = ticket.roster.peers
    peers = (
        replace(b, address=street.addresses["b"], public_key=generate_keys().public),
        replace(c, address=f"127.0.0.1:{closed.getsockname()[1]}"),
        replace(d, address="misspelt.test:7401"),
        e,
    )
    street.join("b")
    street.join("a", replace(ticket, roster=replace(ticket.roster, peers=peers)))
    causes = {
        "peer b": "its key is wrong",
        "peer c": "nothing listens" if sys.platform == "linux" else "",
        "peer d": "name is not found",
        "peer e": "has not dialled in",
        "a caller": "wrong public key",
    }
    street.run_until(
        lambda: all(any(who in line and why in line for line in caplog.messages) for who, why in causes.items())
    )
