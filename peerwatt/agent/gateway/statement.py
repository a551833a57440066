"""Contracts and money per peer for a period.

Every contract stands alone, so those of overlapping markets simply add. Supplier bills do not, and are left out.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import UTC, date, datetime, time, timedelta
from itertools import groupby
from typing import Any, NamedTuple

from peerwatt.agent.storage.store import Store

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


def deliveries(store: Store, first: date | None, last: date | None) -> Iterator[Delivery]:
    """The slots that start on these days of their market's time zone, both included."""
    margin = timedelta(days=2)
    after = datetime.combine(first, time(), UTC) - margin if first else None
    before = datetime.combine(last, time(), UTC) + margin if last else None
    for entry in store.markets(ending_after=after, starting_before=before):
        confirmed, unconfirmed = store.contracts(entry.market_id)
        if not (confirmed or unconfirmed) or (pinned := store.pinned(entry.market_id)) is None:
            continue
        terms = pinned.roster.terms
        stamps, hours = terms.slot_stamps(), terms.slot_hours
        wanted = [(first or date.min) <= date.fromisoformat(stamp[:10]) <= (last or date.max) for stamp in stamps]
        for peer, contract in sorted((confirmed | unconfirmed).items()):
            for slot, (kw, price) in enumerate(zip(contract.export_kw.tolist(), contract.price.tolist(), strict=True)):
                if kw and wanted[slot]:
                    fee = hours * (terms.alpha * kw**2 + terms.beta * abs(kw))
                    kwh = hours * kw
                    yield Delivery(
                        entry.market_id, peer, peer in confirmed, stamps[slot], kw, price, kwh, kwh * price, fee
                    )


def statement(store: Store, first: date | None, last: date | None) -> dict[str, Any]:
    """Unconfirmed contracts are listed, and counted in no sum."""
    contracts = []
    per_peer = defaultdict(list)
    for (market, peer, confirmed), slots in groupby(deliveries(store, first, last), lambda slot: slot[:3]):
        contracts.append({"market": market, "peer": peer, "confirmed": confirmed} | _added(map(_amounts, slots)))
        if confirmed:
            per_peer[peer].append(contracts[-1])
    peers = [{"peer": peer, "contracts": len(held)} | _added(held) for peer, held in sorted(per_peer.items())]
    return {
        "version": STATEMENT_VERSION,
        "from": first and first.isoformat(),
        "to": last and last.isoformat(),
        "peers": peers,
        "total": {"contracts": sum(map(len, per_peer.values()))} | _added(peers),
        "contracts": contracts,
    }


def _amounts(slot: Delivery) -> dict[str, float]:
    return {
        "sold_kwh": max(slot.export_kwh, 0.0),
        "bought_kwh": max(-slot.export_kwh, 0.0),
        "received": max(slot.payment, 0.0),
        "paid": max(-slot.payment, 0.0),
        "fees": slot.fee,
        "net": slot.payment - slot.fee,
    }


def _added(rows: Iterable[dict[str, Any]]) -> dict[str, Any]:
    listed = list(rows)
    return {name: math.fsum(row[name] for row in listed) for name in SUMS}
