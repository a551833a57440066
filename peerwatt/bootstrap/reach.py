"""Why members would not get through to each other, in words for the organiser."""

import ipaddress
from collections.abc import Iterable, Sequence

from peerwatt.agent.wire.member import Member
from peerwatt.bootstrap.folder import Pair, unreachable_pairs

_CURE = (
    "One end must forward a port, or both join a VPN. It then runs `peerwatt init --address HOST:PORT`,"
    " and you admit the new line."
)
_MOST_NAMED = 20


def describe_unreachable(pairs: Sequence[Pair]) -> str:
    names = _named([f"{a} and {b}" for a, b in pairs])
    return f"These pairs cannot trade, because neither end has an address: {names}. {_CURE}"


def reach_warnings(
    members: dict[str, Member], pairs: Iterable[Pair], bootstrap: str | None, home: str | None
) -> list[str]:
    """About `home`, or about everyone. `bootstrap` is the address at which members reach that."""
    pairs = [pair for pair in pairs if home is None or home in pair]
    wanted = [member for member in members.values() if home in (None, member.id)]
    unreachable, warnings = unreachable_pairs(members, pairs), []
    linked = {end for pair in pairs for end in pair}
    reached = {end for pair in set(pairs) - set(unreachable) for end in pair}
    if alone := [member.id for member in wanted if member.id not in linked and len(members) > 1]:
        warnings.append(f"{_named(alone)} will not trade, having no peer. Give some with `peerwatt organise link`.")
    if cut_off := [member.id for member in wanted if member.id in linked - reached]:
        warnings.append(f"{_named(cut_off)} can reach no peer, and will not trade at all.")
    if unreachable:
        warnings.append(describe_unreachable(unreachable))
    local = [f"{member.id} ({member.address})" for member in wanted if member.address and _is_local(member.address)]
    if local and bootstrap and not _is_local(bootstrap):
        warnings.append(
            f"Only peers on the same LAN or VPN can dial {_named(local)}. If some are elsewhere, that home"
            " forwards the port and gives its public name with `peerwatt init --address HOST:PORT`, or else uses"
            " --dial-out-only. Then admit its new line."
        )
    return warnings


def _is_local(address: str) -> bool:
    host = address.removeprefix("tcp://").rpartition(":")[0].strip("[]").lower()
    try:
        return not ipaddress.ip_address(host).is_global
    except ValueError:
        return "." not in host or host.endswith((".local", ".lan", ".internal", ".home.arpa"))


def _named(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + (f", {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else "")
