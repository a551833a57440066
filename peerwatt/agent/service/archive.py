"""Answering for a market that this home has left, so that a peer who returns days later learns its outcome."""

from collections.abc import Sequence

from peerwatt.agent.model.plan import Contract
from peerwatt.agent.protocol.messages import Pledge, Receipt
from peerwatt.agent.protocol.records import Answered, Pledged, Record


def answer_late(records: Sequence[Record], peer: str, theirs: Pledge) -> tuple[list[Record], Pledge | None]:
    """What to store, and then this home's own pledge, if it made one and the peer may still lack it."""
    ours = next((record.contract for record in records if isinstance(record, Pledged) and record.peer == peer), None)
    if ours is None:
        return [], None
    is_answered = any(isinstance(record, Answered) and record.peer == peer for record in records)
    new: list[Record] = [] if is_answered else [Answered(peer, ours.mirrors(Contract(theirs.export_kw, theirs.price)))]
    if theirs.receipt == Receipt.MUTUAL:
        return new, None
    return new, Pledge(Receipt.STORED if theirs.receipt == Receipt.NONE else Receipt.MUTUAL, ours.export_kw, ours.price)
