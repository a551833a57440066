"""Coverage-guided fuzzing of everything that an agent or the bootstrap decodes.

    pip install atheris
    python scripts/fuzz_wire.py -max_total_time=60

Any libFuzzer option works. A failing input is saved as crash-*; give its path to replay it.
"""

import contextlib
import importlib
import inspect
import sys
import tempfile
from dataclasses import astuple, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from peerwatt.agent.model.terms import Sharing, Terms
from peerwatt.agent.protocol.messages import (
    MAX_COUNT,
    MAX_STIFFNESS,
    Draft,
    Hello,
    Message,
    Offers,
    Pledge,
    Receipt,
    Survey,
)
from peerwatt.agent.protocol.roster import Peer, Roster, Rules, Timing
from peerwatt.agent.recall.notes import Answer, Held, Seals
from peerwatt.agent.ticket import Ticket
from peerwatt.agent.wire import envelope, features, notes, peer, plain, roster
from peerwatt.agent.wire.envelope import Rejected
from peerwatt.limits import MAX_PRICE, is_valid_id

TERMS = Terms(datetime(2026, 6, 1, tzinfo=UTC), 2, 60, "UTC", 20.0, 1.0, 1.0)


def decode_from_peer(data: bytes) -> Message | Offers:
    decoder, items = peer.Decoder(TERMS), peer.open_frame(data)
    if items[1] != peer.OFFER:
        return decoder.message(items)
    decoder.check_offer(items)
    offers, unsound = decoder.offers([0], [items])
    if unsound:
        raise Rejected("value")
    return offers


def decode_or_reject(data: bytes) -> None:
    """Each decoder must either raise Rejected or return something that is safe to use."""
    with contextlib.suppress(Rejected):
        message = decode_from_peer(data)
        for part in message[1:] if isinstance(message, Offers) else astuple(message):
            values = np.asarray(part)
            if values.dtype.kind == "f":
                assert values.size == TERMS.slots and (np.abs(values) <= MAX_PRICE).all()
            else:
                assert ((values >= -MAX_STIFFNESS) & (values <= MAX_COUNT)).all()
    with contextlib.suppress(Rejected):
        roster.check_request(data)
    with contextlib.suppress(Rejected):
        assert features.decode_features(data) <= features.UNDERSTOOD
    with contextlib.suppress(Rejected):
        assert notes.feature_of(notes.decode_note(data)) in features.UNDERSTOOD
    with contextlib.suppress(Rejected):
        if isinstance(reply := roster.decode_reply(data), Ticket):
            assert is_valid_id(reply.roster.home) and is_valid_id(reply.roster.market_id)
            assert len(peer.market_tag(reply.roster)) == peer.TAG_BYTES
            assert len(reply.roster.terms.slot_stamps()) == reply.roster.terms.slots


def seeds() -> list[bytes]:
    tag, power, price = bytes(peer.TAG_BYTES), np.array([1.5, -2.0]), np.array([20.0, 21.0])
    survey = Survey(9, 1, 2)
    draft = Draft(1, 0, True, False, survey, price, power)
    messages = Hello(3, False, True), draft, Pledge(Receipt.NONE, power, price)
    offers = Offers(
        np.array([0]), np.array([3]), np.array([1]), np.array([0]), np.array([survey]), power[None], price[None]
    )
    peers = Peer("b", 7.0, 0, "ab" * 32, "localhost:7401"), Peer("c", 7.0, 1, "cd" * 32)
    sample = Roster("m1", "a", TERMS, Rules(links=2), Timing(), peers, 2, 2)
    ticket = Ticket(sample, unreachable=("d",), calendar={"kind": "rolling"})
    return [
        *(peer.encode(tag, message) for message in messages),
        *(data for _, data in peer.encode_offers(tag, offers)),
        roster.encode_reply(ticket),
        roster.encode_reply(roster.Refusal("not yet")),
        roster.ROSTER_REQUEST,
        roster.encode_reply(Ticket(replace(sample, terms=replace(TERMS, sharing=Sharing(), currency="ct"))), True),
        roster.GROWN_REQUEST,
        features.FEATURES,
        notes.encode_note(Seals((("m1", bytes(16)),))),
        notes.encode_note(Answer(1.0, 2.0, (Held("m1", "{}", power, price, b""),), None)),
    ]


def main() -> None:
    atheris = importlib.import_module("atheris")
    holders = envelope, features, notes, peer, peer.Decoder, plain, roster
    members = [member for holder in holders for member in vars(holder).values()]
    for function in set(filter(inspect.isfunction, members)):
        if function.__module__.startswith("peerwatt."):
            atheris.instrument_func(function)
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds()):
            Path(corpus, str(number)).write_bytes(seed)
        replaying = any(not argument.startswith("-") for argument in sys.argv[1:])
        atheris.Setup(sys.argv if replaying else [*sys.argv, corpus], decode_or_reject)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
