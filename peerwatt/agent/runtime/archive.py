"""Answering for a market that this home has left, so that a peer who returns days later learns its outcome."""

import time
from typing import Any

from peerwatt.agent.model.plan import Contract
from peerwatt.agent.protocol.messages import Pledge, Receipt
from peerwatt.agent.protocol.records import Answered, Pledged
from peerwatt.agent.storage.store import Store
from peerwatt.agent.transport.links import Link
from peerwatt.agent.wire.envelope import Kind, Rejected
from peerwatt.agent.wire.peer import Decoder, encode

_PAUSE_S = 0.1  # between one peer's look-ups, each of which reads the disk


def answer_from_store(store: Store, link: Link, items: list[Any]) -> bytes | None:
    """This home's stored pledge, in answer to the peer's. Anything else is rejected as another market's."""
    tag, now = items[2], time.monotonic()
    if items[1] != Kind.PLEDGE or now < link.served_from_store_at + _PAUSE_S:
        raise Rejected("other_market")
    link.served_from_store_at = now
    market_id = store.market_with_tag(tag)
    if market_id is None or (pinned := store.pinned(market_id)) is None:
        raise Rejected("other_market")
    peer = next((peer.id for peer in pinned.roster.peers if peer.public_key == link.key), None)
    if peer is None:
        raise Rejected("not_peer")
    theirs = Decoder(pinned.roster.terms).message(items)
    assert isinstance(theirs, Pledge)

    records = [record for record in store.records(market_id) if getattr(record, "peer", None) == peer]
    ours = next((record.contract for record in records if isinstance(record, Pledged)), None)
    if ours is None:
        raise Rejected("other_market")
    if not any(isinstance(record, Answered) for record in records):
        store.add_records(market_id, [Answered(peer, ours.mirrors(Contract(theirs.export_kw, theirs.price)))])
    if theirs.receipt == Receipt.MUTUAL:
        return None
    receipt = Receipt.STORED if theirs.receipt == Receipt.NONE else Receipt.MUTUAL
    return encode(tag, Pledge(receipt, ours.export_kw, ours.price))
