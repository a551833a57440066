"""Links that last for months: addresses change under them, and one end may have nothing to say."""

import contextlib
import socket
import time
from unittest.mock import Mock

import pytest

from peerwatt.agent.keys import generate_keys
from peerwatt.agent.protocol.roster import Peer
from peerwatt.agent.transport import diagnosis, dialler, links
from peerwatt.agent.transport.address import Contact
from peerwatt.agent.transport.drops import Drops
from peerwatt.agent.transport.listener import Listener
from peerwatt.agent.transport.loop import Loop
from peerwatt.agent.wire.envelope import PING, PONG
from tests.support import wait_until

OLD, NEW = "127.0.0.1", "127.0.0.2"


class Line(contextlib.ExitStack):
    """A patient dialler, and a peer at two addresses that notes each connection and never answers."""

    def __init__(self, host, port):
        super().__init__()
        self.loops, self.connections, keys = [], set(), generate_keys()
        for address in (OLD, NEW):
            bound = self.enter_context(socket.create_server((address, port)))

            def note(_key, route, _data, address=address):
                self.connections.add((address, route))

            Listener(self.loop(), keys, bound, 1000, Drops(), lambda _key: True, note, 3000)
        contact = Contact(keys.public, f"{host}:{port}")
        self.dialler = dialler.Dialler(self.loop(), generate_keys(), "peer", contact, 1000, 3000, print)

    def loop(self):
        self.loops.append(self.enter_context(contextlib.closing(Loop())))
        return self.loops[-1]

    def reached(self):
        self.dialler.tend(time.monotonic())
        self.dialler.send(b"hello")
        for loop in self.loops:
            loop.poll(0)
        return sorted(address for address, _ in self.connections)


@pytest.fixture(autouse=True)
def no_pause(monkeypatch):
    monkeypatch.setattr(dialler, "_LOOK_UP_AGAIN_S", 0.0)


def test_a_peer_that_moves_is_dialled_at_its_new_address(monkeypatch, reserve_port):
    found = [OLD]
    monkeypatch.setattr(diagnosis, "resolve", lambda host: found.copy())
    with Line("moved.test", reserve_port()) as line:
        assert wait_until(line.reached) == [OLD]
        found[0] = NEW
        wait_until(lambda: line.reached() == [OLD, NEW])


def test_a_home_that_moves_dials_again(monkeypatch, reserve_port):
    assert diagnosis.own_address(OLD, 7401) == OLD
    monkeypatch.setattr(diagnosis, "resolve", lambda host: [OLD])
    with Line("steady.test", reserve_port()) as line:
        assert wait_until(line.reached) == [OLD]
        monkeypatch.setattr(diagnosis, "own_address", lambda address, port: NEW)
        wait_until(lambda: line.reached() == [OLD, OLD])


def test_a_loopback_address_is_not_watched_for_moves(monkeypatch, reserve_port):
    with Line(OLD, reserve_port()) as line:
        monkeypatch.setattr(diagnosis, "own_address", look := Mock())
        assert wait_until(line.reached) == [OLD]
    look.assert_not_called()


def test_a_home_that_only_hears_still_shows_that_it_is_there(monkeypatch):
    """One that skips a market answers no greeting, and must not be reported as switched off."""
    monkeypatch.setattr(links, "Dialler", Mock())
    own = links.Links(Mock(), generate_keys(), None, Drops())
    own.set_peers([Peer("oak", 1.0, 0, "ab" * 32, f"{OLD}:7401")], patience_s=30)
    (link,) = own.by_key.values()
    link.heard_at = later = time.monotonic() + 5
    own.tend(later)
    assert [call.args for call in link.dialler.send.call_args_list] == [(PING,), (PONG,)]
