"""What earlier markets mean for the present: power owed, plans in force, and savings."""

from dataclasses import fields
from datetime import datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.control.choice import choose_setpoints
from peerwatt.agent.control.setpoint import PV
from peerwatt.agent.ledger import Ledger, MarketEntry, moment
from peerwatt.agent.model.home import Home
from peerwatt.agent.model.levels import level_paths
from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.protocol.outcome import Outcome
from peerwatt.agent.service.market import ALONE
from peerwatt.agent.service.plans import StoredPlan
from peerwatt.arrays import Floats

_COLUMNS = [column.name for column in fields(Schedule)]
_MEMORY = timedelta(days=7)  # an older plan says nothing about the battery


def positions(ledger: Ledger, terms: Terms) -> tuple[dict[str, Floats], set[str]]:
    """The export to each peer under all confirmed firm contracts, even from markets with other slots.

    Also the peers with which a contract for these slots is still unconfirmed.
    """
    edges = terms.start.timestamp() + 60.0 * terms.slot_minutes * np.arange(terms.slots + 1)
    held: dict[str, Floats] = {}
    undecided: set[str] = set()
    for entry in ledger.markets(ending_after=moment(edges[0]), starting_before=moment(edges[-1])):
        confirmed, unconfirmed = ledger.contracts(entry.market_id)
        contracts = confirmed | unconfirmed
        if not contracts or (pinned := ledger.pinned(entry.market_id)) is None or pinned.roster.terms.sharing:
            continue
        export_kw = np.array([contract.export_kw for contract in contracts.values()])
        theirs = np.linspace(entry.start.timestamp(), entry.end.timestamp(), export_kw.shape[1] + 1)
        shared_s = np.minimum.outer(theirs[1:], edges[1:]) - np.maximum.outer(theirs[:-1], edges[:-1])
        for peer, row in zip(contracts, export_kw @ (shared_s.clip(0) / (60 * terms.slot_minutes)), strict=True):
            if peer in confirmed:
                held[peer] = held.get(peer, 0.0) + row
            elif row.any():
                undecided.add(peer)
    return held, undecided


def contracted_kw(ledger: Ledger, terms: Terms) -> Floats:
    return sum(positions(ledger, terms)[0].values(), np.zeros(terms.slots))


def stored_plan_of(outcome: Outcome) -> dict[str, Any]:
    """What a result holds beside the content of result.json."""
    schedule = {name: getattr(outcome.plan.schedule, name).tolist() for name in _COLUMNS}
    return {"schedule": schedule} | _by_device(outcome.home, outcome.terms, outcome.plan.outlook)


def _by_device(home: Home, terms: Terms, outlook: Schedule) -> dict[str, Any]:
    known = {device.name: device for device in home.devices}
    devices = {
        name: {
            "kind": known[name].table if name in known else PV,
            "capacity_kwh": getattr(known.get(name), "capacity_kwh", None),
            "setpoints": [list(setpoint) for setpoint in setpoints],
        }
        for name, setpoints in choose_setpoints(home, terms, outlook).items()
    }
    return {"levels": level_paths(home, terms, outlook), "controls": devices}


def plans_since(ledger: Ledger, since: float, until: float | None = None) -> list[StoredPlan]:
    """The last plan that started before a moment, and all later ones, in the order in which they take over."""
    markets = ledger.markets(moment(since) - _MEMORY, None if until is None else moment(until))
    entries = [entry for entry in markets if entry.settled]
    entries.sort(key=lambda entry: (entry.start, not entry.market_id.endswith(ALONE)))
    begun = sum(entry.start.timestamp() < since for entry in entries)
    return [_stored_plan(ledger, entry) for entry in entries[max(begun - 1, 0) :]]


def savings(ledger: Ledger, now: float, timezone: str) -> dict[str, str | float | None]:
    """That of the last market that reaches into today or beyond, counted against the contracts before it."""
    zone = ZoneInfo(timezone)
    today = datetime.fromtimestamp(now, zone).date()
    entries = [entry for entry in ledger.markets(ending_after=datetime.combine(today, time(), zone)) if entry.settled]
    last = entries[-1].market_id if entries else None
    result = ledger.result(last) if last else None
    return {"market": last, "last_market": float(result["saving"]) if result else None}


def _stored_plan(ledger: Ledger, entry: MarketEntry) -> StoredPlan:
    pinned, result = ledger.pinned(entry.market_id), ledger.result(entry.market_id)
    assert pinned is not None and result is not None
    terms = pinned.roster.terms
    columns = {name: np.array(result["schedule"][name], dtype=float) for name in _COLUMNS}
    if "controls" not in result:  # version 1
        result = result | _by_device(pinned.home, terms, Schedule(**columns, courses=None))
    if pinned.home.committed_kw is not None and terms.sharing is None:
        # An earlier market's contract may have been confirmed since. The supplier takes the difference.
        late_kw = contracted_kw(ledger, terms) - columns["p2p_kw"]
        columns |= {name: columns[name] + late_kw for name in ("p2p_kw", "grid_kw")}
    return StoredPlan(
        entry.market_id,
        entry.start.timestamp(),
        60.0 * terms.slot_minutes,
        terms.timezone,
        {name: (column.round(6) + 0.0).tolist() for name, column in columns.items()},
        result["levels"],
        result["controls"],
    )
