"""The exchange with the bootstrap. A member is known by its key, so its request holds nothing."""

import math
from dataclasses import astuple, dataclass
from zoneinfo import ZoneInfo

from peerwatt.agent.keys import is_public_key
from peerwatt.agent.protocol.messages import MAX_COUNT
from peerwatt.agent.protocol.roster import Peer, Roster
from peerwatt.agent.ticket import Ticket
from peerwatt.agent.transport.address import split_address
from peerwatt.agent.wire.envelope import Kind, Rejected, pack, unpack
from peerwatt.agent.wire.plain import from_plain, to_plain
from peerwatt.limits import MAX_HOMES, MAX_PEERS, MAX_POWER_KW, MAX_PRICE, MAX_SLOTS, is_valid_id

MAX_REPLY_BYTES = 2**20
MAX_REQUEST_BYTES = 1024
ROSTER_REQUEST = pack(Kind.ROSTER_REQUEST)


@dataclass(frozen=True)
class Refusal:
    reason: str


def encode_reply(reply: Ticket | Refusal) -> bytes:
    if isinstance(reply, Refusal):
        return pack(Kind.REFUSAL, reply.reason)
    content = to_plain(reply)
    del content["received_at"]
    content["roster"]["terms"] = reply.roster.terms.as_table()
    content["roster"]["terms"].pop("currency", None)
    return pack(Kind.ROSTER, content)


def check_request(data: bytes) -> None:
    if unpack(data)[1:] != [Kind.ROSTER_REQUEST]:
        raise Rejected("malformed")


def decode_reply(data: bytes) -> Ticket | Refusal:
    _, kind, *fields = unpack(data, max_array_len=MAX_PEERS, max_map_len=32)
    types = tuple(map(type, fields))
    if kind == Kind.REFUSAL and types == (str,):
        return Refusal("".join(filter(str.isprintable, fields[0][:300])))
    if kind != Kind.ROSTER or types != (dict,) or "received_at" in fields[0]:
        raise Rejected("malformed")
    try:
        ticket = from_plain(Ticket, fields[0])
    except ValueError:
        raise Rejected("malformed") from None
    in_order = math.isfinite(ticket.clock) and ticket.opens_at <= ticket.gate_at <= ticket.window_end_at
    if not (in_order and _is_sound(ticket.roster) and all(map(is_valid_id, ticket.unreachable))):
        raise Rejected("value")
    return ticket


def _is_sound(roster: Roster) -> bool:
    terms, rules, peers = roster.terms, roster.rules, roster.peers
    ids = [roster.home, *(peer.id for peer in peers)]
    return (
        all(map(is_valid_id, [roster.market_id, *ids]))
        and len(set(ids)) == len(ids)
        and len({peer.public_key for peer in peers}) == len(peers)
        and all(_is_sound_peer(peer, roster.pair_count) for peer in peers)
        and 0 <= roster.diameter <= 2 * MAX_HOMES
        and 0 <= roster.pair_count <= MAX_HOMES * MAX_PEERS
        and 1 < terms.start.year < 9990
        and 1 <= terms.slots <= MAX_SLOTS
        and 1 <= terms.slot_minutes <= 1440
        and _is_zone(terms.timezone)
        and 0 < terms.opening_price <= MAX_PRICE
        and 0 <= terms.alpha <= MAX_PRICE
        and 0 <= terms.beta <= MAX_PRICE
        and 0 < terms.max_trade_kw <= MAX_POWER_KW
        and 1 <= rules.max_rounds <= MAX_COUNT
        and (rules.links is None or rules.links >= 1)
        and min(rules.staleness_cap or 0, rules.seed) >= 0
        and math.isfinite(rules.step)
        and 0 <= rules.tolerance < math.inf
        and all(1e-4 <= seconds <= 1e9 for seconds in astuple(roster.timing))
    )


def _is_sound_peer(peer: Peer, pair_count: int) -> bool:
    try:
        if peer.address is not None:
            split_address(peer.address)
    except ValueError:
        return False
    return is_public_key(peer.public_key) and 0 < peer.penalty < math.inf and 0 <= peer.pair_index < pair_count


def _is_zone(name: str) -> bool:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return False
    return True
