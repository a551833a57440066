"""What every message has in common: one frame holding a msgpack array that starts [version, kind]."""

from enum import IntEnum
from typing import Any

import msgpack

VERSION = 1


class Kind(IntEnum):
    PING = 0
    PONG = 1
    OFFER = 2
    HELLO = 3
    DRAFT = 4
    PLEDGE = 5
    FEATURES = 6
    NOTE = 7
    ROSTER_REQUEST = 16
    ROSTER = 17
    REFUSAL = 18


class Rejected(Exception):
    """A message that must be dropped. `cause` names the counter, and never quotes the message."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause


def pack(kind: Kind, *fields: object) -> bytes:
    packed: bytes = msgpack.packb((VERSION, int(kind), *fields))
    return packed


def unpack(data: bytes, max_array_len: int = 16, max_map_len: int = 0) -> list[Any]:
    """The whole array. The limits keep nested headers from allocating much more than the frame holds."""
    try:
        items = msgpack.unpackb(data, max_array_len=max_array_len, max_map_len=max_map_len, max_ext_len=0)
    except (ValueError, TypeError):
        # A later version may use shapes that this one refuses, but it starts in the same way.
        is_other_version = len(data) > 1 and data[0] >> 4 == 9 and VERSION < data[1] < 128
        raise Rejected("version" if is_other_version else "malformed") from None
    if type(items) is not list or len(items) < 2 or type(items[0]) is not int:
        raise Rejected("malformed")
    if items[0] != VERSION:
        raise Rejected("version")
    if type(items[1]) is not int:
        raise Rejected("malformed")
    return items


PING = pack(Kind.PING)
PONG = pack(Kind.PONG)
