"""The exchange with the bootstrap. A member is known by its key, so its request holds nothing."""

import math
from dataclasses import astuple, dataclass, replace
from zoneinfo import ZoneInfo

from peerwatt.agent.protocol.messages import MAX_COUNT
from peerwatt.agent.protocol.roster import Peer, Roster
from peerwatt.agent.ticket import Ticket
from peerwatt.agent.wire.address import is_public_key, split_address
from peerwatt.agent.wire.envelope import Kind, Rejected, pack, unpack
from peerwatt.agent.wire.features import UNDERSTOOD, needed_for
from peerwatt.agent.wire.forms import Form, RosterForm
from peerwatt.agent.wire.plain import from_plain, to_plain
from peerwatt.limits import (
    MAX_DEADLINE_DAYS,
    MAX_HOMES,
    MAX_PEERS,
    MAX_POWER_KW,
    MAX_PRICE,
    MAX_SLOTS,
    is_currency,
    is_valid_id,
)

MAX_REPLY_BYTES = 2**20
MAX_REQUEST_BYTES = 1024
ROSTER_REQUEST = pack(Kind.ROSTER_REQUEST)
# The same array with its kind spelt in two bytes. A released bootstrap would drop any other request unanswered.
GROWN_REQUEST = ROSTER_REQUEST[:-1] + b"\xcc" + ROSTER_REQUEST[-1:]


@dataclass(frozen=True)
class Refusal:
    reason: str


class _Features(Form, frozen=True):
    needs: tuple[str, ...] = ()  # of an agent that takes part
    understands: tuple[str, ...] = ()  # the bootstrap itself


class _TicketForm(Form, frozen=True):
    roster: RosterForm
    clock: float
    opens_at: float
    gate_at: float
    window_end_at: float
    unreachable: tuple[str, ...]
    calendar: dict[str, str | int | float] | None


def check_request(data: bytes) -> bool:
    """Whether the sender is newer than the first release, and so passes over keys that it does not know."""
    if unpack(data)[1:] != [Kind.ROSTER_REQUEST]:
        raise Rejected("malformed")
    return data == GROWN_REQUEST


def encode_reply(reply: Ticket | Refusal, grown: bool = False) -> bytes:
    if isinstance(reply, Refusal):
        return pack(Kind.REFUSAL, reply.reason)
    roster, needs = reply.roster, needed_for(reply.roster.terms)
    if not grown:
        if needs:
            return encode_reply(_upgrade_for(needs))
        roster = replace(roster, terms=replace(roster.terms, currency=None))
    times = float(reply.clock), float(reply.opens_at), float(reply.gate_at), float(reply.window_end_at)
    calendar = None if reply.calendar is None else dict(reply.calendar)
    content = to_plain(_TicketForm(RosterForm.of(roster), *times, reply.unreachable, calendar))
    if grown:
        content |= to_plain(_Features(tuple(sorted(needs)), tuple(sorted(UNDERSTOOD))))
    return pack(Kind.ROSTER, content)


def decode_reply(data: bytes) -> Ticket | Refusal:
    return decode_answer(data)[0]


def decode_answer(data: bytes) -> tuple[Ticket | Refusal, frozenset[str]]:
    """The reply, and the features that both this home and the bootstrap understand."""
    _, kind, *fields = unpack(data, max_array_len=MAX_PEERS, max_map_len=64)
    types = tuple(map(type, fields))
    if kind == Kind.REFUSAL and types == (str,):
        return Refusal(_printable(fields[0])), frozenset()
    if kind != Kind.ROSTER or types != (dict,):
        raise Rejected("malformed")
    try:
        # First, since a roster that needs more than this home understands may not fit its forms.
        features = from_plain(_Features, fields[0])
        lacking = frozenset(features.needs) - UNDERSTOOD
        reply = _upgrade_for(lacking) if lacking else _ticket(from_plain(_TicketForm, fields[0]))
    except ValueError:
        raise Rejected("malformed") from None
    return reply, UNDERSTOOD.intersection(features.understands)


def _upgrade_for(features: frozenset[str]) -> Refusal:
    names = _printable(" and ".join(sorted(features)))[:100]
    return Refusal(f"this community uses {names}, which this home's version lacks. Upgrade Peerwatt")


def _printable(text: str) -> str:
    return "".join(filter(str.isprintable, text[:300]))


def _ticket(form: _TicketForm) -> Ticket:
    roster = form.roster.roster()
    in_order = math.isfinite(form.clock) and form.opens_at <= form.gate_at <= form.window_end_at
    if not (in_order and _is_sound(roster) and all(map(is_valid_id, form.unreachable))):
        raise Rejected("value")
    return Ticket(
        roster,
        clock=form.clock,
        opens_at=form.opens_at,
        gate_at=form.gate_at,
        window_end_at=form.window_end_at,
        unreachable=form.unreachable,
        calendar=form.calendar,
    )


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
        and (terms.sharing is None or 0 < terms.sharing.deadline_days <= MAX_DEADLINE_DAYS)
        and (terms.currency is None or is_currency(terms.currency))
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
