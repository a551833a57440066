"""Addresses and public keys as people write them. Mistakes raise ValueError with the cure."""

import re
import socket
from dataclasses import dataclass

from peerwatt.agent.keys import is_public_key
from peerwatt.errors import InputError, PeerwattError

_ADDRESS = re.compile(r"(?:tcp://)?(?:\[([0-9a-fA-F:.]{2,45})\]|(\*|\w[\w.-]{0,252})):(\d{1,5})", re.ASCII)
_BACKLOG = 2048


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


def listen_on(address: str) -> socket.socket:
    """Bound outside ZeroMQ, so that a taken port fails at once and early callers wait in the kernel's queue."""
    try:
        host, port = split_address(address)
    except ValueError as error:
        raise InputError(f"Cannot listen: {error}.") from None
    try:
        if host in ("*", "::") and socket.has_dualstack_ipv6():
            return socket.create_server(("::", port), family=socket.AF_INET6, backlog=_BACKLOG, dualstack_ipv6=True)
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server(("" if host == "*" else host, port), family=family, backlog=_BACKLOG)
    except OSError as error:
        cure = "Stop what already uses the port, or choose another port or one of this machine's own addresses."
        raise PeerwattError(f"Cannot listen on {address}: {error.strerror}. {cure}") from None


def listen_on_loopback() -> tuple[socket.socket, str]:
    """A free port, held from now on, and its address."""
    bound = socket.create_server(("127.0.0.1", 0), backlog=_BACKLOG)
    return bound, f"127.0.0.1:{bound.getsockname()[1]}"
