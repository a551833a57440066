"""Which roster a key gets. A market's graph is pinned when its first roster goes out, so that all rosters agree."""

import json
import logging
from dataclasses import dataclass, replace
from datetime import UTC
from pathlib import Path

from peerwatt.agent.model.terms import Terms
from peerwatt.agent.protocol.roster import Peer, Roster, Rules, Timing
from peerwatt.agent.storage.files import replace_file
from peerwatt.agent.ticket import Ticket
from peerwatt.agent.wire.member import Member
from peerwatt.agent.wire.plain import from_plain, to_plain
from peerwatt.agent.wire.roster import Refusal
from peerwatt.bootstrap.folder import Setup, unreachable_pairs
from peerwatt.bootstrap.graph import build_rosters
from peerwatt.errors import InputError

log = logging.getLogger(__name__)

PIN_FILE = "pinned-market.json"
PIN_VERSION = 1


@dataclass(frozen=True)
class Snapshot:
    market_id: str
    terms: Terms
    rules: Rules
    timing: Timing
    members: dict[str, Member]
    pairs: tuple[tuple[str, str], ...]  # those with an end that can be dialled
    unreachable: tuple[tuple[str, str], ...]


class Directory:
    def __init__(self, setup: Setup, state: Path | None) -> None:
        self._pin_path = state / PIN_FILE if state else None
        self._pinned = _read_pin(self._pin_path) if self._pin_path else None
        self._built: tuple[Snapshot, dict[str, Roster]] | None = None
        self.update(setup)

    def update(self, setup: Setup) -> None:
        self._setup = setup
        self._owners = {member.key: member.id for member in setup.members.values()}
        self._current: Snapshot | None = None
        self._unreachable = unreachable_pairs(setup.members, setup.pairs)
        if self._unreachable:
            log.warning("%s", describe_unreachable(self._unreachable))

    def owner(self, key: str) -> str | None:
        return self._owners.get(key)

    def answer(self, home: str, now: float) -> Ticket | Refusal:
        calendar = self._setup.calendar
        if calendar is None:
            terms = self._setup.terms
            roster = self._roster(self._snapshot(fixed_market_id(terms), terms, pin=True), home)
            return roster if isinstance(roster, Refusal) else Ticket(roster[0], now, unreachable=roster[1])
        market = calendar.upcoming(now)
        roster = self._roster(self._snapshot(market.id, market.terms, pin=market.opens_at <= now), home)
        if isinstance(roster, Refusal):
            return roster
        return Ticket(roster[0], now, market.opens_at, market.gate_at, market.window_end_at, roster[1], calendar.table)

    def _snapshot(self, market_id: str, terms: Terms, pin: bool) -> Snapshot:
        is_pinned = self._pinned is not None and self._pinned.market_id == market_id
        if self._current is None or self._current.market_id != market_id:
            setup, unreachable = self._setup, self._unreachable
            pairs = tuple(sorted(set(setup.pairs) - set(unreachable)))
            self._current = Snapshot(
                market_id, terms, setup.rules, setup.timing, setup.members, pairs, tuple(unreachable)
            )
            if is_pinned and self._current != self._pinned:
                log.warning("Rosters for market %s are out already: the edits apply from the next market.", market_id)
        if pin and not is_pinned:
            self._pin(self._current)
        return self._pinned if self._pinned is not None and (pin or is_pinned) else self._current

    def _pin(self, snapshot: Snapshot) -> None:
        self._pinned = snapshot
        log.info("Market %s: %d members, %d pairs.", snapshot.market_id, len(snapshot.members), len(snapshot.pairs))
        if self._pin_path is not None:
            try:
                replace_file(self._pin_path, json.dumps({"version": PIN_VERSION, "market": to_plain(snapshot)}))
            except OSError as error:
                cure = "Make no edits during a market, or give --state a writable folder."
                log.warning("%s: not saved (%s). %s", self._pin_path, error.strerror, cure)

    def _roster(self, snapshot: Snapshot, home: str) -> tuple[Roster, tuple[str, ...]] | Refusal:
        if not self._still_member(snapshot, home):
            return Refusal(f"{home} was admitted after market {snapshot.market_id} began, and joins the next one")
        if self._built is None or self._built[0] is not snapshot:
            public = snapshot.market_id, snapshot.terms, snapshot.rules, snapshot.timing
            self._built = snapshot, build_rosters(*public, snapshot.members, snapshot.pairs)
        roster = self._built[1][home]
        peers = (self._peer(snapshot, home, peer) for peer in roster.peers if self._still_member(snapshot, peer.id))
        unreachable = tuple(b if a == home else a for a, b in snapshot.unreachable if home in (a, b))
        return replace(roster, peers=tuple(peers)), unreachable

    def _still_member(self, snapshot: Snapshot, home: str) -> bool:
        """A removal cannot wait for the next market: the key may be stolen."""
        then, now = snapshot.members.get(home), self._setup.members.get(home)
        return then is not None and now is not None and then.key == now.key

    def _peer(self, snapshot: Snapshot, home: str, peer: Peer) -> Peer:
        own, other = snapshot.members[home], snapshot.members[peer.id]
        # Where both can be dialled they take turns, so that no home holds a socket for every one of its pairs.
        dials = other.address and (not own.address or (home < peer.id) == (peer.pair_index % 2 == 0))
        address = self._setup.members[peer.id].address or other.address
        return Peer(peer.id, peer.penalty, peer.pair_index, other.key, address if dials else None)


def fixed_market_id(terms: Terms) -> str:
    return f"{terms.start.astimezone(UTC):%Y-%m-%dT%H%MZ}"


def describe_unreachable(pairs: list[tuple[str, str]]) -> str:
    names = ", ".join(f"{a} and {b}" for a, b in pairs[:20]) + (f", {len(pairs) - 20} more" if len(pairs) > 20 else "")
    return (
        f"These pairs cannot trade, because neither end has an address: {names}."
        " One end must forward a port, or both join a VPN; then admit it again with its address."
    )


def _read_pin(path: Path) -> Snapshot | None:
    try:
        content = json.loads(path.read_bytes())
        if content["version"] != PIN_VERSION:
            raise InputError(f"{path}: written by a newer Peerwatt. Upgrade, or delete it between two markets.")
        return from_plain(Snapshot, content["market"])
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, KeyError, TypeError, RecursionError):
        log.warning("%s is damaged, so rosters follow the folder as it is now.", path)
        return None
