"""The line that a new member sends to the organiser. It holds nothing secret."""

from dataclasses import dataclass

from peerwatt.agent.wire.address import parse_public_key, split_address
from peerwatt.errors import InputError
from peerwatt.limits import ID_RULE, is_valid_id


@dataclass(frozen=True)
class Member:
    id: str
    key: str
    address: str | None = None  # where peers can dial it; None behind NAT

    def line(self) -> str:
        return ",".join(filter(None, (self.id, self.key, self.address)))


def parse_member(line: str) -> Member:
    parts = line.strip().strip("'\"`“”‘’").replace(",", " ").split()
    if len(parts) not in (2, 3):
        raise InputError("A member's line is id,key or id,key,host:port, as `peerwatt init` prints it.")
    try:
        return make_member(*parts)
    except ValueError as error:
        raise InputError(f"The member's line is wrong: {error}.") from None


def make_member(home: str, key: str, address: str | None = None) -> Member:
    """Raises ValueError with a text that a person can act on."""
    if not is_valid_id(home):
        raise ValueError(f"the id {home[:80]!r} must be {ID_RULE}")
    if address and split_address(address)[0] in ("0.0.0.0", "::", "*"):
        raise ValueError(f"nobody can dial {address}; give the name or address by which peers reach this home")
    return Member(home, parse_public_key(key), address or None)
