"""Finding a host, and finding out why it is silent. `resolve` and `probe` can block, so they run off the loop."""

import ipaddress
import socket

_PROBE_TIMEOUT_S = 3.0


def is_literal(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def resolve(host: str) -> list[str]:
    """IPv4 first, as more home networks route it. Empty if the name is unknown."""
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        return []
    return sorted({str(entry[4][0]) for entry in found}, key=lambda address: (":" in address, address))


def own_address(address: str, port: int) -> str | None:
    """The one that this machine would dial from, if it has a route. Connecting a UDP socket sends nothing."""
    try:
        with socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM) as unused:
            unused.connect((address, port))
            return str(unused.getsockname()[0])
    except OSError:
        return None


def probe(address: str, port: int, no_handshake: str) -> str:
    """The likely cause of a handshake that never completes. ZeroMQ itself would retry without a word."""
    try:
        socket.create_connection((address, port), _PROBE_TIMEOUT_S).close()
    except ConnectionRefusedError:
        return "nothing listens there: it is not running, or the port is wrong"
    except TimeoutError:
        return "the connection times out: the host is off, or a firewall or NAT is in the way"
    except OSError as error:
        return f"there is no way to it ({error.strerror}): the host is off, or the network is down"
    return f"it takes connections but no handshake succeeds: {no_handshake}"
