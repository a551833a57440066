import hashlib
import math
import struct
from dataclasses import astuple, replace
from datetime import timedelta, timezone

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from peerwatt.agent.protocol.messages import MAX_COUNT, Draft, Hello, Offers, Pledge, Receipt, Survey
from peerwatt.agent.protocol.roster import Peer, Roster, Rules, Timing
from peerwatt.agent.ticket import Ticket
from peerwatt.agent.wire.envelope import Rejected
from peerwatt.agent.wire.peer import MAX_FRAME_BYTES, encode, encode_offers, market_tag, message_size, offer_size
from peerwatt.agent.wire.roster import Refusal, decode_reply, encode_reply
from peerwatt.limits import MAX_PRICE, MAX_SLOTS
from scripts.fuzz_wire import TERMS, decode_from_peer, decode_or_reject, seeds

TAG = b"8 bytes!"
ROSTER = Roster("m1", "a", TERMS, Rules(), Timing(), (Peer("b", 7.0, 0, "ab" * 32, "localhost:7401"),), 1, 1)


def series(bound):
    return st.lists(st.floats(-bound, bound), min_size=2, max_size=2).map(np.array)


counts, power, prices, flags = st.integers(0, MAX_COUNT), series(TERMS.max_trade_kw), series(MAX_PRICE), st.booleans()
surveys = st.builds(Survey, counts, counts, counts)
messages = st.one_of(
    st.builds(Hello, counts, flags, flags),
    st.builds(Draft, counts, counts, flags, flags, surveys, prices, power),
    st.builds(Pledge, st.sampled_from(Receipt), power, prices),
)
anything = st.recursive(
    st.none() | flags | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text(max_size=5) | st.binary(max_size=24),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)


def floats(*values):
    return struct.pack(f"<{len(values)}d", *values)


@given(messages)
def test_a_message_arrives_bit_for_bit(message):
    heard = decode_from_peer(encode(TAG, message))
    assert type(heard) is type(message)
    assert [np.array(part).tobytes() for part in astuple(heard)] == [
        np.array(part).tobytes() for part in astuple(message)
    ]


@given(st.lists(st.tuples(counts, counts, st.integers(-10, 10), surveys, power, prices), min_size=1, max_size=4))
def test_each_peer_gets_its_own_row_of_a_batch(rows):
    batch = Offers(np.arange(len(rows)), *map(np.array, zip(*rows, strict=True)))
    for peer, data in encode_offers(TAG, batch):
        heard = decode_from_peer(data)
        assert [column[0].tobytes() for column in heard[1:]] == [column[peer].tobytes() for column in batch[1:]]


@given(st.sampled_from(seeds()), st.integers(0, 20), anything)
def test_a_swapped_field_is_rejected_or_sound(seed, position, value):
    items = msgpack.unpackb(seed)
    holder = items
    while position > 9 and (maps := [item for item in _values(holder) if isinstance(item, dict)]):
        holder, position = maps[position % len(maps)], position - 5
    keys = list(holder) if isinstance(holder, dict) else range(len(holder))
    holder[keys[position % len(keys)]] = value
    decode_or_reject(msgpack.packb(items))


def _values(holder):
    return holder.values() if isinstance(holder, dict) else holder


@given(st.sampled_from(seeds()), st.integers(0, 1000), st.integers(0, 3), st.binary(max_size=9))
def test_corrupt_bytes_are_rejected_or_sound(seed, position, removed, inserted):
    position %= len(seed)
    decode_or_reject(seed[:position] + inserted + seed[position + removed :])


@pytest.mark.parametrize(
    ("items", "cause"),
    [
        ([2, 2, TAG, {"new": "field"}], "version"),
        ([0, 3, TAG, 1, False, False], "version"),
        ([True, 3, TAG, 1, False, False], "malformed"),
        ([1, 3, TAG, True, False, False], "malformed"),
        ([1, 3, TAG, 1, False, False, "more"], "malformed"),
        ([1, 3, b"short", 1, False, False], "malformed"),
        ([1, 9, TAG], "malformed"),
        ([1, 3, TAG, -1, False, False], "value"),
        ([1, 2, TAG, 2**31, 0, 0, 0, 0, 0, floats(0, 0), floats(0, 0)], "value"),
        ([1, 2, TAG, 1, 0, 0, 0, 0, 0, floats(0), floats(0)], "shape"),
        ([1, 2, TAG, 1, 0, 0, 0, 0, 0, [0.0, 0.0], [0.0, 0.0]], "malformed"),
        ([1, 2, TAG, 1, 0, 0, 0, 0, 0, floats(0, math.nan), floats(0, 0)], "value"),
        ([1, 2, TAG, 1, 0, 0, 0, 0, 0, floats(0, 20.000001), floats(0, 0)], "value"),
        ([1, 2, TAG, 1, 0, 0, 0, 0, 0, floats(0, 0), floats(-math.inf, 0)], "value"),
        ([1, 2, TAG, 1, 0, 11, 0, 0, 0, floats(0, 0), floats(0, 0)], "value"),
        ([1, 2, TAG, 1, 0, 0, 0, -1, 0, floats(0, 0), floats(0, 0)], "value"),
        ([1, 4, TAG, 0, 0, True, True, 2**31, 0, 0, floats(0, 0), floats(0, 0)], "value"),
        ([1, 5, TAG, 3, floats(0, 0), floats(0, 0)], "value"),
        ([1, 5, TAG, 0, floats(0, 0), floats(0, 2e9)], "value"),
        ([1, 4, TAG, 0, 0, True, True, 0, 0, 0, floats(0, 0), floats(0, 0, 0)], "shape"),
    ],
)
def test_what_is_rejected_and_why(items, cause):
    with pytest.raises(Rejected, match=cause):
        decode_from_peer(msgpack.packb(items))


def test_the_bytes_of_an_offer_are_as_documented():
    offers = Offers(*(np.array([field]) for field in (0, 3, 0, -1, Survey(9, 1, 2), [1.5, 0], [20.0, 20])))
    ((_, data),) = encode_offers(TAG, offers)
    assert data == b"\x9b\x01\x02\xc4\x08%b\x03\x00\xff\x09\x01\x02\xc4\x10%b\xc4\x10%b" % (
        TAG,
        floats(1.5, 0),
        floats(20, 20),
    )
    assert len(data) == offer_size(2)


def test_the_largest_message_fits_a_frame():
    assert (
        message_size(Draft(MAX_COUNT, MAX_COUNT, True, True, Survey(*[MAX_COUNT] * 3), *np.zeros((2, MAX_SLOTS))))
        < MAX_FRAME_BYTES
    )


def test_the_tag_is_the_documented_digest_of_the_roster_as_sent():
    sent = msgpack.unpackb(encode_reply(Ticket(ROSTER)))[2]["roster"]
    terms = sent["terms"] | {"start": 1780272000}
    content = msgpack.packb(["m1", sorted(terms.items()), sorted(sent["rules"].items())])
    assert market_tag(ROSTER) == hashlib.sha256(content).digest()[:8]


def test_the_tag_follows_market_terms_and_rules_but_not_their_spelling():
    others = [
        replace(ROSTER, market_id="m2"),
        replace(ROSTER, terms=replace(TERMS, beta=2.0)),
        replace(ROSTER, rules=Rules(links=4)),
    ]
    assert len({market_tag(roster) for roster in (ROSTER, *others)}) == 4
    respelt = replace(TERMS, alpha=1, start=TERMS.start.astimezone(timezone(timedelta(hours=2))))
    assert market_tag(replace(ROSTER, home="b", peers=(), terms=respelt)) == market_tag(ROSTER)


def test_a_ticket_and_a_refusal_arrive_whole():
    ticket = Ticket(ROSTER, 5.0, 1.0, 8.0, math.inf, ("c",), {"kind": "rolling", "every_minutes": 15})
    assert decode_reply(encode_reply(ticket)) == ticket
    assert decode_reply(encode_reply(Refusal("not\n\x1byet"))) == Refusal("notyet")


@pytest.mark.parametrize(
    "changes",
    [
        {"home": "../../etc"},
        {"market_id": "a/b"},
        {"peers": (replace(ROSTER.peers[0], id="=cmd()"),)},
        {"peers": (replace(ROSTER.peers[0], id="a"),)},
        {"peers": (replace(ROSTER.peers[0], address="ipc:///tmp/x"),)},
        {"peers": (replace(ROSTER.peers[0], penalty=math.nan),)},
        {"peers": (ROSTER.peers[0], replace(ROSTER.peers[0], id="c"))},
        {"terms": replace(TERMS, slots=10**9)},
        {"terms": replace(TERMS, timezone="../../etc/passwd")},
        {"timing": Timing(retry_s=0.0)},
        {"timing": Timing(retry_s=1e-320)},
    ],
)
def test_a_bad_roster_is_rejected_before_any_id_becomes_a_path(changes):
    with pytest.raises(Rejected, match="value"):
        decode_reply(encode_reply(Ticket(replace(ROSTER, **changes))))
