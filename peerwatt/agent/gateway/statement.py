"""Contracts, deliveries and money per peer for a period.

Firm contracts are paid in full, so those of overlapping markets add. Under sharing a later contract replaces an
earlier one, and only deliveries are paid for. Supplier bills are left out.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import UTC, date, datetime, time, timedelta
from itertools import groupby
from typing import Any, NamedTuple

from peerwatt.agent.delivery.days import NEARBY_S, local_day
from peerwatt.agent.delivery.fees import contract_fees
from peerwatt.agent.delivery.saving import day_savings
from peerwatt.agent.gateway.metered import Metered, metered_period
from peerwatt.agent.ledger import Ledger, MarketEntry
from peerwatt.agent.protocol.records import Answered

STATEMENT_VERSION = 1
SUMS = ("sold_kwh", "bought_kwh", "received", "paid", "fees", "net")


class Delivery(NamedTuple):
    """One slot of one contract."""

    market: str
    peer: str
    confirmed: bool
    time: str
    export_kw: float
    price: float
    export_kwh: float
    payment: float  # from the peer to this home
    fee: float


def deliveries(ledger: Ledger, first: date | None, last: date | None) -> Iterator[Delivery]:
    """The contracts in force in the slots that start on these days of their market's time zone, both included."""
    return (slot for _, slots in _by_market(ledger, first, last) for slot in slots)


def statement(ledger: Ledger, first: date | None, last: date | None, *, private: bool = True) -> dict[str, Any]:
    """What is unconfirmed is listed, and counted in no sum. Only a `private` statement shows the saving."""
    contracts, per_peer, owed = [], defaultdict(list), defaultdict(list)
    for is_firm, slots in _by_market(ledger, first, last):
        for (market, peer, confirmed), held in groupby(slots, lambda slot: slot[:3]):
            sums = _added(_amounts(slot.export_kwh, slot.payment, slot.fee) for slot in held)
            contracts.append({"market": market, "peer": peer, "confirmed": confirmed} | sums)
            if confirmed:
                per_peer[peer].append(sums)
                if is_firm:
                    owed[peer].append(sums)
    peers = [{"peer": peer, "contracts": len(held)} | _added(held) for peer, held in sorted(per_peer.items())]

    entries = _markets(ledger, first, last) or ledger.markets()
    begun = [entry for entry in entries if entry.start.date() <= (last or date.max)] or entries[:1]
    roster = pinned.roster if begun and (pinned := ledger.pinned(begun[-1].market_id)) else None
    metered = metered_period(ledger, first, last, roster.terms.timezone) if roster else Metered()
    for peer, *amounts in metered.owed:
        owed[peer].append(_amounts(*amounts))
    delivered = [{"peer": peer} | _added(rows) for peer, rows in sorted(owed.items())]
    content = {
        "version": STATEMENT_VERSION,
        "from": first and first.isoformat(),
        "to": last and last.isoformat(),
        "peers": peers,
        "total": {"contracts": sum(map(len, per_peer.values()))} | _added(peers),
        "contracts": contracts,
        "home": roster and roster.home,
        "timezone": roster and roster.terms.timezone,
        "currency": roster and roster.terms.currency,
        "sharing": bool(metered.readings or (roster and roster.terms.sharing)),
        "delivered": {"peers": delivered, "total": _added(delivered)},
        "fees_owed": {"organiser": _added(delivered)["fees"], "network": metered.shared_charges},
    }
    if private:
        content["saving"] = _saving(ledger, entries, first, last, roster.terms.timezone if roster else "UTC")
    if content["sharing"]:
        content |= {"deliveries": [row._asdict() for row in metered.deliveries], "readings": metered.readings}
    return content


def _markets(ledger: Ledger, first: date | None, last: date | None) -> list[MarketEntry]:
    margin = timedelta(days=2)
    after = datetime.combine(first, time(), UTC) - margin if first else None
    before = datetime.combine(last, time(), UTC) + margin if last else None
    return ledger.markets(ending_after=after, starting_before=before)


def _by_market(ledger: Ledger, first: date | None, last: date | None) -> list[tuple[bool, list[Delivery]]]:
    """Whether each market is firm, and its slots."""
    markets = []
    replaced: defaultdict[str, set[str]] = defaultdict(set)  # by a later contract with that peer
    for entry in reversed(_markets(ledger, first, last)):
        if (pinned := ledger.pinned(entry.market_id)) is None:
            continue
        confirmed, unconfirmed = ledger.contracts(entry.market_id)
        terms, rows = pinned.roster.terms, []
        stamps, hours = terms.slot_stamps(), terms.slot_hours
        wanted = [(first or date.min) <= date.fromisoformat(stamp[:10]) <= (last or date.max) for stamp in stamps]
        for peer, contract in sorted((confirmed | unconfirmed).items()):
            columns = contract.export_kw, contract.price, contract_fees(pinned, peer, contract.export_kw)
            for stamp, is_wanted, kw, price, fee in zip(stamps, wanted, *(c.tolist() for c in columns), strict=True):
                if kw and is_wanted and not (terms.sharing and stamp in replaced[peer]):
                    kwh = hours * kw
                    rows.append(
                        Delivery(entry.market_id, peer, peer in confirmed, stamp, kw, price, kwh, kwh * price, fee)
                    )
        for record in ledger.records(entry.market_id) if terms.sharing else ():
            if isinstance(record, Answered) and record.agreed:
                replaced[record.peer].update(stamps)
        markets.append((not terms.sharing, rows))
    return markets[::-1]


def _saving(
    ledger: Ledger, entries: list[MarketEntry], first: date | None, last: date | None, timezone: str
) -> dict[str, Any]:
    days = []
    if entries:
        start_at, end_at = entries[0].start.timestamp(), max(entry.end for entry in entries).timestamp() - 1
        # A home may have been away at either end of the period.
        since = max(first, local_day(start_at - NEARBY_S, timezone)) if first else local_day(start_at, timezone)
        until = min(last, local_day(end_at + NEARBY_S, timezone)) if last else local_day(end_at, timezone)
        days = day_savings(ledger, since, until)
    sums = {name: math.fsum(getattr(day, name) for day in days) for name in ("realised", "saving", "planned")}
    return sums | {"days": [day._asdict() | {"day": day.day.isoformat()} for day in days]}


def _amounts(export_kwh: float, payment: float, fee: float) -> dict[str, float]:
    return {
        "sold_kwh": max(export_kwh, 0.0),
        "bought_kwh": max(-export_kwh, 0.0),
        "received": max(payment, 0.0),
        "paid": max(-payment, 0.0),
        "fees": fee,
        "net": payment - fee,
    }


def _added(rows: Iterable[dict[str, Any]]) -> dict[str, Any]:
    listed = list(rows)
    return {name: math.fsum(row[name] for row in listed) for name in SUMS}
