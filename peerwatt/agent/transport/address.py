"""Listening at an address. Callers get the written forms of addresses from here too."""

import socket

from peerwatt.agent.wire.address import Contact, parse_contact, split_address
from peerwatt.errors import InputError, PeerwattError

__all__ = ["Contact", "listen_on", "listen_on_loopback", "parse_contact", "split_address"]

_BACKLOG = 2048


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
