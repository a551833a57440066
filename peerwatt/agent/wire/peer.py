"""Messages between two homes: [version, kind, market tag, ...], with arrays as little-endian float64 bytes."""

import hashlib
from collections.abc import Iterator, Sequence
from typing import Any

import msgpack
import numpy as np

from peerwatt.agent.model.terms import Terms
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
from peerwatt.agent.protocol.roster import Roster
from peerwatt.agent.wire.envelope import VERSION, Kind, Rejected, pack, unpack
from peerwatt.agent.wire.forms import RulesForm, TermsForm
from peerwatt.agent.wire.plain import recast, to_plain
from peerwatt.arrays import Floats
from peerwatt.limits import MAX_PRICE

TAG_BYTES = 8
MAX_FRAME_BYTES = 64 * 1024  # a draft at the most slots takes half of this
OFFER = int(Kind.OFFER)
_OFFER_TYPES = (int, int, bytes, *[int] * 6, bytes, bytes)
_FLOAT = np.dtype("<f8")


def market_tag(roster: Roster) -> bytes:
    """Homes that disagree on the market, its terms or its rules get different tags, and do not hear each other."""
    # The forms turn a 1 that stands for 1.0 into the float that every other home holds.
    terms = to_plain(TermsForm.of(roster.terms)) | {"start": int(roster.terms.start.timestamp())}
    terms.pop("currency", None)
    rules = to_plain(recast(RulesForm, roster.rules))
    content = [roster.market_id, sorted(terms.items()), sorted(rules.items())]
    return hashlib.sha256(msgpack.packb(content)).digest()[:TAG_BYTES]


def encode(tag: bytes, message: Message) -> bytes:
    if isinstance(message, Hello):
        return pack(Kind.HELLO, tag, int(message.round), bool(message.refuses), bool(message.ask))
    if isinstance(message, Draft):
        head = int(message.step), int(message.stable), bool(message.converged), bool(message.ask)
        return pack(Kind.DRAFT, tag, *head, *message.survey, *map(_bytes, (message.offer_price, message.draft_kw)))
    return pack(Kind.PLEDGE, tag, int(message.receipt), _bytes(message.export_kw), _bytes(message.price))


def encode_offers(tag: bytes, offers: Offers) -> Iterator[tuple[int, bytes]]:
    """Each receiver's index with its own frame."""
    exports, prices, width = _bytes(offers.export_kw), _bytes(offers.price), 8 * offers.export_kw.shape[1]
    pack_one = msgpack.Packer(buf_size=2 * width + 64).pack
    heads = np.column_stack((offers.rounds, offers.quiet, offers.stiffness, offers.surveys)).tolist()
    for row, peer in enumerate(offers.peers.tolist()):
        part = slice(row * width, (row + 1) * width)
        yield (
            peer,
            pack_one((VERSION, OFFER, tag, *heads[row], exports[part], prices[part])),
        )


def offer_size(slots: int) -> int:
    """Each count adds a byte from 128 on, and another from 256."""
    return len(pack(Kind.OFFER, bytes(TAG_BYTES), 1, 0, 0, *Survey(), bytes(8 * slots), bytes(8 * slots)))


def message_size(message: Message) -> int:
    return len(encode(bytes(TAG_BYTES), message))


def open_frame(data: bytes) -> list[Any]:
    """[version, kind, tag, ...], checked that far. The tag says whose Decoder checks the rest."""
    items = unpack(data)
    if len(items) < 3 or type(items[2]) is not bytes or len(items[2]) != TAG_BYTES:
        raise Rejected("malformed")
    return items


class Decoder:
    """Lets through only what the trader may take on trust: exact types and lengths, and numbers within bounds."""

    def __init__(self, terms: Terms) -> None:
        self._slots = terms.slots
        self._max_kw = terms.max_trade_kw

    def message(self, items: list[Any]) -> Message:
        kind, fields = items[1], items[3:]
        types = tuple(map(type, fields))
        if kind == Kind.HELLO and types == (int, bool, bool):
            return Hello(_count(fields[0]), *fields[1:])
        if kind == Kind.DRAFT and types == (int, int, bool, bool, int, int, int, bytes, bytes):
            step, stable, converged, ask, *survey, price, draft_kw = fields
            arrays = self._array(price, MAX_PRICE), self._power(draft_kw)
            return Draft(_count(step), _count(stable), converged, ask, Survey(*map(_count, survey)), *arrays)
        if kind == Kind.PLEDGE and types == (int, bytes, bytes):
            receipt = Receipt(_count(fields[0], Receipt.MUTUAL))
            return Pledge(receipt, self._power(fields[1]), self._array(fields[2], MAX_PRICE))
        raise Rejected("malformed")

    def check_offer(self, items: list[Any]) -> None:
        """All but the arrays' values, which `offers` checks for a whole batch at once."""
        if tuple(map(type, items)) != _OFFER_TYPES:
            raise Rejected("malformed")
        _, _, _, round_number, quiet, stiffness, survey, hops, farthest, export_kw, price = items
        if not len(export_kw) == len(price) == 8 * self._slots:
            raise Rejected("shape")
        # MAX_COUNT is all ones in binary, so one comparison bounds every count.
        if not 0 <= round_number | quiet | survey | hops | farthest <= MAX_COUNT or abs(stiffness) > MAX_STIFFNESS:
            raise Rejected("value")

    def offers(self, peers: Sequence[int], checked: Sequence[list[Any]]) -> tuple[Offers, list[int]]:
        """The sound offers as one batch, and the sender of each other one."""
        _, _, _, *counts, exports, prices = zip(*checked, strict=True)
        heads = np.array((peers, *counts), dtype=np.int64)
        values = np.frombuffer(bytearray().join(exports + prices), _FLOAT).reshape(2, -1, self._slots)
        batch = Offers(heads[0], heads[1], heads[2], heads[3], heads[4:].T, values[0], values[1])
        sizes = np.abs(values)
        # A NaN spreads through max() and fails the comparison.
        if sizes[0].max() <= self._max_kw and sizes[1].max() <= MAX_PRICE:
            return batch, []
        sound = (sizes[0].max(axis=1) <= self._max_kw) & (sizes[1].max(axis=1) <= MAX_PRICE)
        return batch.rows(np.flatnonzero(sound)), batch.peers[~sound].tolist()

    def _power(self, data: bytes) -> Floats:
        return self._array(data, self._max_kw)

    def _array(self, data: bytes, bound: float) -> Floats:
        if len(data) != 8 * self._slots:
            raise Rejected("shape")
        values = np.frombuffer(data, _FLOAT).astype(np.float64)
        if not np.abs(values).max() <= bound:
            raise Rejected("value")
        return values


def _count(number: int, most: int = MAX_COUNT) -> int:
    if not 0 <= number <= most:
        raise Rejected("value")
    return number


def _bytes(values: Floats) -> bytes:
    return values.astype(_FLOAT, copy=False).tobytes()
