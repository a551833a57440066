"""Forms that can grow, and how two ends learn what the other understands."""

import math
import time
from dataclasses import fields, replace

import msgpack
import numpy as np
import pytest

from peerwatt.agent.keys import generate_keys
from peerwatt.agent.model.terms import Sharing, Terms
from peerwatt.agent.protocol.roster import Peer, Roster, Rules, Timing
from peerwatt.agent.recall.notes import Answer, Held, Kept
from peerwatt.agent.ticket import Ticket
from peerwatt.agent.transport.address import listen_on_loopback
from peerwatt.agent.transport.drops import Drops
from peerwatt.agent.transport.greeting import Greeting
from peerwatt.agent.transport.links import Links
from peerwatt.agent.transport.loop import Loop
from peerwatt.agent.wire import forms
from peerwatt.agent.wire.envelope import PING, PONG, Rejected
from peerwatt.agent.wire.features import UNDERSTOOD
from peerwatt.agent.wire.notes import decode_note, encode_note
from peerwatt.agent.wire.peer import market_tag
from peerwatt.agent.wire.roster import decode_reply, encode_reply
from tests.support import make_terms, wait_until


def ticket_with(**terms):
    return Ticket(Roster("m", "a", make_terms(2, **terms), Rules(), Timing(), (), 0, 0))


@pytest.mark.parametrize("model", [Sharing, Terms, Rules, Timing, Peer, Roster])
def test_no_field_of_a_roster_is_lost_on_the_way(model):
    assert {field.name for field in fields(model)} == set(getattr(forms, f"{model.__name__}Form").__struct_fields__)


def test_a_currency_reaches_new_agents_and_changes_nothing_for_released_ones():
    plain, named = ticket_with(), ticket_with(currency="ct")
    assert (encode_reply(named), market_tag(named.roster)) == (encode_reply(plain), market_tag(plain.roster))
    assert decode_reply(encode_reply(named, grown=True)) == named


def test_sharing_is_part_of_the_tag_and_reaches_new_agents_only():
    tickets = [ticket_with(sharing=sharing) for sharing in (None, Sharing(3), Sharing(4.5))]
    assert len({market_tag(ticket.roster) for ticket in tickets}) == 3
    assert decode_reply(encode_reply(tickets[1], grown=True)) == tickets[1]
    assert "Upgrade Peerwatt" in decode_reply(encode_reply(tickets[1])).reason


def test_a_later_bootstrap_may_add_keys_and_names_what_cannot_be_passed_over():
    frame = msgpack.unpackb(encode_reply(ticket_with(), grown=True))
    frame[2]["motto"] = frame[2]["roster"]["terms"]["colour"] = "green"
    assert decode_reply(msgpack.packb(frame)) == ticket_with()
    frame[2]["needs"], frame[2]["roster"] = ["heat"], "another shape"
    assert "uses heat, which this home's version lacks. Upgrade" in decode_reply(msgpack.packb(frame)).reason


@pytest.mark.parametrize(
    "price", [None, 1.5, "abc", [[2], b"1234"], [[1], bytes(8), "O"], [[2**62, 2**62], b""], {"a": 1}]
)
def test_a_note_with_a_bad_array_is_rejected(price):
    frame = msgpack.unpackb(encode_note(Answer(0.0, math.inf, (Held("m", "", np.ones(1), np.ones(1), b""),), None)))
    frame[3]["held"][0]["price"] = price
    with pytest.raises(Rejected, match="malformed"):
        decode_note(msgpack.packb(frame))


def test_a_dialler_follows_upgrades_and_downgrades_and_troubles_a_released_end_once_at_most():
    dialler, refused = Greeting(), []

    def released(frame):
        refused.extend([frame] * (frame not in (PING, PONG)))
        return PONG if frame == PING else None

    def beats(count, listener):
        for _ in range(count):
            frames = list(dialler.beat())
            for frame in frames:
                if (reply := listener(frame)) and (more := dialler.hear_listener(reply)):
                    frames.append(more)
        return dialler.features

    assert (beats(1, released), beats(1, released), refused) == (None, frozenset(), [])
    for _ in range(2):  # the second has restarted
        listener = Greeting()
        assert beats(1, listener.hear_dialler) == listener.features == UNDERSTOOD
    assert (beats(5, released), len(refused)) == (frozenset(), 1)
    assert [listener.hear_dialler(PING) for _ in range(2)] == [PONG, PONG] and listener.features == frozenset()


def test_notes_pass_both_ways_once_the_ends_have_met():
    bound, address = listen_on_loopback()
    keys, loops, drops = {name: generate_keys() for name in "ab"}, {name: Loop() for name in "ab"}, Drops()
    a, b = Links(loops["a"], keys["a"], bound, drops), Links(loops["b"], keys["b"], None, drops)

    def step():
        for loop, links in zip(loops.values(), (a, b), strict=True):
            links.tend(time.monotonic())
            loop.poll(0.002)

    try:
        to_a = Peer("a", 1.0, 0, keys["a"].public, address)
        a.set_peers([replace(to_a, id="b", public_key=keys["b"].public, address=None)], 3600)
        b.set_peers([to_a], 3600)
        assert b.understands(b.by_id["a"], "recall") is None
        b.send_note(b.by_id["a"], Kept(("too early",)))
        b.send(b.by_id["a"], b"sent before the first ping")
        wait_until(lambda: step() or a.understands(a.by_id["b"], "recall"))
        a.send_note(a.by_id["b"], Kept(("to b",)))
        b.send_note(b.by_id["a"], Kept(("to a",)))
        wait_until(lambda: step() or (a.notes and b.notes))
        assert [(link.peer, note) for link, note in a.notes + b.notes] == [
            ("b", Kept(("to a",))),
            ("a", Kept(("to b",))),
        ]
        assert [data for _, data in a.inbox] == [b"sent before the first ping"] and not (b.inbox or drops.counts)
    finally:
        for end in (*loops.values(), bound):
            end.close()
