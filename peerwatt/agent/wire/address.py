"""Addresses and public keys as people write them. Mistakes raise ValueError with the cure."""

import re
from dataclasses import dataclass

_ADDRESS = re.compile(r"(?:tcp://)?(?:\[([0-9a-fA-F:.]{2,45})\]|(\*|\w[\w.-]{0,252})):(\d{1,5})", re.ASCII)


@dataclass(frozen=True)
class Contact:
    """All that is needed to dial a service and to know that it is the right one."""

    key: str
    address: str

    def __str__(self) -> str:
        return f"{self.key}@{self.address}"


def parse_contact(text: str) -> Contact:
    key, at, address = text.strip().partition("@")
    if not at:
        raise ValueError("write KEY@host:port, as `peerwatt organise list` prints it")
    split_address(address)
    return Contact(parse_public_key(key), address)


def is_public_key(text: str) -> bool:
    return re.fullmatch(r"[0-9a-f]{64}", text) is not None


def parse_public_key(text: str) -> str:
    if not is_public_key(text.lower()):
        # Not quoted: it may be a secret, pasted by mistake.
        raise ValueError(f"a public key is 64 hex digits, and this one has {len(text)} characters; copy it again")
    return text.lower()


def split_address(address: str) -> tuple[str, int]:
    found = _ADDRESS.fullmatch(address)
    if not found or not 0 < int(found[3]) < 65536:
        raise ValueError(f"{address[:80]!r} is not host:port, such as home.example.org:7401 or [2001:db8::1]:7401")
    return found[1] or found[2], int(found[3])
