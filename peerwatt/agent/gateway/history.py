"""What earlier markets in the store mean for the present: power owed, plans in force, and savings."""

from dataclasses import fields
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.gateway.charge import charge_paths
from peerwatt.agent.gateway.plans import StoredPlan
from peerwatt.agent.ledger import MarketEntry
from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.storage.store import Store
from peerwatt.arrays import Floats

ALONE = ".alone"  # ends the id under which a home plans a market that it could not join
_MEMORY = timedelta(days=7)  # an older plan says nothing about the battery


def contracted_kw(store: Store, terms: Terms) -> Floats:
    """The net export in each slot under every confirmed contract, even from markets with other slots."""
    edges = terms.start.timestamp() + 60.0 * terms.slot_minutes * np.arange(terms.slots + 1)
    total = np.zeros(terms.slots)
    for entry in store.markets(ending_after=_moment(edges[0]), starting_before=_moment(edges[-1])):
        if confirmed := store.contracts(entry.market_id)[0]:
            export_kw = np.sum([contract.export_kw for contract in confirmed.values()], axis=0)
            theirs = np.linspace(entry.start.timestamp(), entry.end.timestamp(), export_kw.size + 1)
            shared_s = np.minimum.outer(edges[1:], theirs[1:]) - np.maximum.outer(edges[:-1], theirs[:-1])
            total += (shared_s.clip(0) / (60 * terms.slot_minutes)) @ export_kw
    return total


def plans_since(store: Store, since: float) -> list[StoredPlan]:
    """The last plan that started before a moment, and all later ones, in the order in which they take over."""
    entries = [entry for entry in store.markets(ending_after=_moment(since) - _MEMORY) if entry.settled]
    entries.sort(key=lambda entry: (entry.start, not entry.market_id.endswith(ALONE)))
    begun = sum(entry.start.timestamp() < since for entry in entries)
    return [_stored_plan(store, entry) for entry in entries[max(begun - 1, 0) :]]


def savings(store: Store, now: float, timezone: str) -> dict[str, str | float | None]:
    """Each market's saving is counted against the contracts before it, so overlapping markets add up."""
    zone = ZoneInfo(timezone)
    today = datetime.fromtimestamp(now, zone).date()
    entries = [entry for entry in store.markets(ending_after=datetime.combine(today, time(), zone)) if entry.settled]
    wanted = [entry for entry in entries if entry.start.astimezone(zone).date() == today]
    last = entries[-1].market_id if entries else None
    return {
        "market": last,
        "last_market": _saving(store, last) if last else None,
        "today": sum((_saving(store, entry.market_id) for entry in wanted), 0.0),
    }


def _saving(store: Store, market_id: str) -> float:
    result = store.result(market_id)
    assert result is not None
    return float(result["saving"])


def _stored_plan(store: Store, entry: MarketEntry) -> StoredPlan:
    pinned, result = store.pinned(entry.market_id), store.result(entry.market_id)
    assert pinned is not None and result is not None
    terms = pinned.roster.terms
    columns = {column.name: np.array(result["schedule"][column.name], dtype=float) for column in fields(Schedule)}
    if pinned.home.committed_kw is not None:
        # An earlier market's contract may have been confirmed since. The supplier takes the difference.
        late_kw = contracted_kw(store, terms) - columns["p2p_kw"]
        columns |= {name: columns[name] + late_kw for name in ("p2p_kw", "grid_kw")}
    return StoredPlan(
        entry.market_id,
        entry.start.timestamp(),
        60.0 * terms.slot_minutes,
        terms.timezone,
        {name: (column.round(6) + 0.0).tolist() for name, column in columns.items()},
        charge_paths(pinned.home, terms, Schedule(**columns)),
    )


def _moment(at: float) -> datetime:
    return datetime.fromtimestamp(at, UTC)
