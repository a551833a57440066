"""The organiser's edits. Each leaves the folder valid after every write, since a bootstrap may be reading it."""

import contextlib
import fcntl
import json
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from peerwatt.agent.keys import generate_keys, read_keys, write_keys
from peerwatt.agent.model.terms import Sharing
from peerwatt.agent.readers.findings import quoted, suggestion
from peerwatt.agent.readers.text import read_text
from peerwatt.agent.readers.toml import read_toml, zone_fault
from peerwatt.agent.storage.files import replace_file
from peerwatt.agent.wire.address import Contact, parse_contact
from peerwatt.agent.wire.member import Member, make_member
from peerwatt.bootstrap.folder import (
    KEY_FILE,
    MARKET_FILE,
    MEMBERS_FILE,
    PAIRS_FILE,
    Pair,
    add_removed,
    read_graph,
    write_members,
    write_pairs,
)
from peerwatt.errors import InputError
from peerwatt.limits import CURRENCY_RULE, MAX_PEERS, is_currency

CONTACT_FILE = "contact.txt"

_MARKET_TEMPLATE = """\
# The public terms. Every member is sent them; edits apply from the next market.
timezone = "{timezone}"
slot_minutes = 15
opening_price = 20.0  # a rough price per kWh, in the money unit of the members' tariffs: 20 for cents, 0.2 for euros
{currency}

[fee]  # each end pays alpha·t² + beta·|t| per hour on a trade of t kW, in that same unit
alpha = 1.0
beta = 1.0

# One market a day, for the next day. For a single market, remove this table and
# put `start = 2030-06-01T00:00:00+02:00` and `slots = 96` at the top.
[calendar]
kind = "day-ahead"  # or "rolling", without the gate below
gate = "18:00"
"""
_SHARING_TEMPLATE = f"""
# Homes pay for what their meters saw. Only beta is billed, and it is owed to the organiser.
[sharing]
deadline_days = {Sharing.deadline_days:g}  # after its end, a day is settled without the readings that are still missing
"""


def start_community(
    folder: Path, address: str, timezone: str, sharing: bool = False, currency: str | None = None
) -> Contact:
    """Adds what is missing, and keeps what is there."""
    if fault := zone_fault(timezone):
        raise InputError(f"--timezone {quoted(timezone)} {fault}")
    if currency is not None and not is_currency(currency):
        raise InputError(f"--currency {quoted(currency)} must be {CURRENCY_RULE}.")
    keys = read_keys(folder / KEY_FILE) if (folder / KEY_FILE).exists() else generate_keys()
    try:
        make_member("bootstrap", keys.public, address)
        contact = parse_contact(f"{keys.public}@{address}")
    except ValueError as error:
        raise InputError(f"--address: {error}.") from None
    if not (folder / KEY_FILE).exists():
        write_keys(folder / KEY_FILE, keys)
    _write_terms(folder / MARKET_FILE, timezone, sharing, currency)
    if not (folder / MEMBERS_FILE).exists():
        write_members(folder, [])
    if not (folder / PAIRS_FILE).exists():
        write_pairs(folder, [])
    replace_file(folder / CONTACT_FILE, f"{contact}\n")
    return contact


def _write_terms(path: Path, timezone: str, sharing: bool, currency: str | None) -> None:
    line = f"currency = {json.dumps(currency or 'ct', ensure_ascii=False)}  # the name of the money unit, for display"
    if path.exists():
        known, before = read_toml(path), read_text(path)
        text = f"{line}\n{before}" if currency and "currency" not in known else before
        if currency and known.get("currency", currency) != currency:
            raise InputError(f"{path}: it names the currency {quoted(known['currency'])}. Edit that line instead.")
    else:
        known, before = {}, None
        text = _MARKET_TEMPLATE.format(timezone=timezone, currency=line if currency else f"# {line}")
    if sharing and "sharing" not in known:
        text = f"{text.rstrip()}\n{_SHARING_TEMPLATE}"
    if text != before:
        replace_file(path, text)


def read_contact(folder: Path) -> str | None:
    return read_text(folder / CONTACT_FILE).strip() if (folder / CONTACT_FILE).exists() else None


def admit(folder: Path, member: Member, peers: Sequence[str] | None, replace_key: bool) -> list[str]:
    """Returns the member's peers. With `peers` None a newcomer is linked to everyone, and a member stays as it is."""
    with _editing(folder) as (members, pairs):
        for other in members.values():
            if other.id != member.id and other.key == member.key:
                raise InputError(f"{other.id} already has this key. Each home runs `peerwatt init` for its own.")
            if other.id != member.id and other.id.casefold() == member.id.casefold():
                raise InputError(f"{other.id} is already a member, and differs only in case. Choose another id.")
            if other.id == member.id and other.key != member.key and not replace_key:
                raise InputError(f"{member.id} is a member with another key. If it is the same home, add --new-key.")
        if peers is None:
            peers = [] if member.id in members else list(members)
        former, members[member.id] = members.get(member.id, member), member
        pairs |= _pairs(members, member.id, peers)
        _check_peer_counts(pairs)
        if former.key != member.key:
            add_removed(folder, former)
        write_members(folder, members.values())
        write_pairs(folder, pairs)
    return sorted(a if b == member.id else b for a, b in pairs if member.id in (a, b))


def remove(folder: Path, home: str) -> None:
    with _editing(folder) as (members, pairs):
        _require(members, home)
        add_removed(folder, members[home])
        write_pairs(folder, [pair for pair in pairs if home not in pair])
        write_members(folder, [member for member in members.values() if member.id != home])


def link(folder: Path, home: str, peers: Sequence[str]) -> int:
    """Returns how many pairs are new."""
    with _editing(folder) as (members, pairs):
        new = _pairs(members, home, peers) - pairs
        _check_peer_counts(pairs | new)
        write_pairs(folder, pairs | new)
    return len(new)


def unlink(folder: Path, home: str, peers: Sequence[str]) -> int:
    """Returns how many pairs are gone."""
    with _editing(folder) as (members, pairs):
        gone = _pairs(members, home, peers) & pairs
        write_pairs(folder, pairs - gone)
    return len(gone)


def require_folder(folder: Path) -> None:
    if not (folder / MEMBERS_FILE).exists():
        raise InputError(f"{folder}: no {MEMBERS_FILE}, so not an organiser's folder. Run `peerwatt organise init`.")


@contextlib.contextmanager
def _editing(folder: Path) -> Iterator[tuple[dict[str, Member], set[Pair]]]:
    require_folder(folder)
    lock = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)
        members, pairs = read_graph(folder)
        yield members, set(pairs)
    finally:
        os.close(lock)


def _pairs(members: dict[str, Member], home: str, peers: Sequence[str]) -> set[Pair]:
    for name in (home, *peers):
        _require(members, name)
    if home in peers:
        raise InputError(f"{home} cannot trade with itself. Name other members as its peers.")
    return {(min(home, peer), max(home, peer)) for peer in peers}


def _require(members: dict[str, Member], home: str) -> None:
    if home not in members:
        cure = suggestion(home, members) or " `peerwatt organise list` shows who is."
        raise InputError(f"{quoted(home)} is not a member.{cure}")


def _check_peer_counts(pairs: set[Pair]) -> None:
    for home, count in Counter(home for pair in pairs for home in pair).most_common(1):
        if count > MAX_PEERS:
            raise InputError(f"{home} would have {count:,} peers, above the limit of {MAX_PEERS:,}. Name fewer peers.")
