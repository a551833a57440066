"""Which roster a key gets. A market is pinned, with its graph and calendar, when its first roster goes out."""

import logging
from dataclasses import replace
from datetime import UTC
from pathlib import Path

from peerwatt.agent.model.terms import Terms
from peerwatt.agent.protocol.roster import Peer, Roster
from peerwatt.agent.ticket import Ticket
from peerwatt.agent.wire.roster import Refusal
from peerwatt.bootstrap.folder import Setup, unreachable_pairs
from peerwatt.bootstrap.graph import build_rosters
from peerwatt.bootstrap.pin import PIN_FILE, Snapshot, Times, read_pin, write_pin
from peerwatt.bootstrap.reach import describe_unreachable

log = logging.getLogger(__name__)


class Directory:
    def __init__(self, setup: Setup, state: Path | None) -> None:
        self._pin_path = state / PIN_FILE if state else None
        self._pinned = read_pin(self._pin_path) if self._pin_path else None
        self._built: tuple[Snapshot, dict[str, Roster]] | None = None
        self.update(setup)

    def update(self, setup: Setup) -> None:
        self._setup = setup
        self._owners = {member.key: member.id for member in setup.members.values()}
        self._current: Snapshot | None = None
        self._has_said_edits_wait = False
        self._unreachable = unreachable_pairs(setup.members, setup.pairs)
        if self._unreachable:
            log.warning("%s", describe_unreachable(self._unreachable))

    def owner(self, key: str) -> str | None:
        return self._owners.get(key)

    def answer(self, home: str, now: float) -> Ticket | Refusal:
        snapshot = self._market(now)
        if isinstance(found := self._roster(snapshot, home), Refusal):
            return found
        ticket = Ticket(found[0], now, unreachable=found[1])
        return ticket if snapshot.times is None else replace(ticket, **vars(snapshot.times))

    def _market(self, now: float) -> Snapshot:
        """The pinned market until its window ends, whatever has been edited, and then the calendar's next."""
        current, pinned = self._as_edited(now), self._pinned
        if pinned is not None and pinned.times is not None:
            if pinned.times.opens_at <= now < pinned.times.window_end_at:
                return self._despite_edits(pinned, current)
            if current.times and current.market_id == pinned.market_id and now >= pinned.times.window_end_at:
                current = self._as_edited(current.times.window_end_at)  # a later gate does not open it again
        if pinned is not None and pinned.market_id == current.market_id:
            if pinned.times is None and current.times is not None:
                self._pinned = pinned = replace(pinned, times=current.times)
            return self._despite_edits(pinned, current)
        if current.times is None or current.times.opens_at <= now:
            self._pin(current)
        return current

    def _as_edited(self, now: float) -> Snapshot:
        setup = self._setup
        market_id, terms, timing, times = fixed_market_id(setup.terms), setup.terms, setup.timing, None
        if setup.calendar is not None:
            market = setup.calendar.upcoming(now)
            market_id, terms = market.id, market.terms
            times = Times(market.opens_at, market.gate_at, market.window_end_at, dict(setup.calendar.table))
            # Released agents end the window `window_s` after closing, if that comes first. Now it never does.
            timing = replace(timing, window_s=float(market.window_end_at - market.opens_at))
        if self._current is None or self._current.market_id != market_id:
            pairs, unreachable = tuple(sorted(set(setup.pairs) - set(self._unreachable))), tuple(self._unreachable)
            self._current = Snapshot(market_id, terms, setup.rules, timing, setup.members, pairs, unreachable, times)
        return self._current

    def _despite_edits(self, pinned: Snapshot, current: Snapshot) -> Snapshot:
        if not self._has_said_edits_wait and current is not pinned and current != pinned:
            self._has_said_edits_wait = True
            log.warning(
                "Rosters for market %s are out already: the edits apply from the next market.", pinned.market_id
            )
        return pinned

    def _pin(self, snapshot: Snapshot) -> None:
        self._pinned = snapshot
        log.info("Market %s: %d members, %d pairs.", snapshot.market_id, len(snapshot.members), len(snapshot.pairs))
        if self._pin_path is not None:
            write_pin(self._pin_path, snapshot)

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
