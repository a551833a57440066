"""One local day, slot by slot: the plan in force, the meter, and the prices."""

from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Self

import numpy as np

from peerwatt.agent.delivery.days import covered, covered_by, day_at, end_at, markets_between, midnight, slot_edges
from peerwatt.agent.delivery.meter import read_meter, with_planned_prices
from peerwatt.agent.gateway.feed import memory
from peerwatt.agent.gateway.statement import deliveries
from peerwatt.agent.ledger import Ledger
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.service.history import plans_since
from peerwatt.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Day:
    """NaN where something is not known. Power is positive into the home."""

    terms: Terms
    planned_kw: Floats
    metered_kw: Floats
    peers_kw: Floats  # under confirmed contracts
    buy: Floats
    sell: Floats
    peer_price: Floats  # the mean of those contracts, by energy
    estimated: Mask

    @property
    def has_readings(self) -> bool:
        return bool(np.isfinite(self.metered_kw).any())

    def with_live_meter(self, state: Path) -> Self:
        """The store has only the readings that settlement needs, and those outrank the feed's."""
        live_kw = memory.read_meter(state, slot_edges(self.terms))
        return replace(self, metered_kw=np.where(np.isnan(self.metered_kw), live_kw, self.metered_kw))


def read_day(ledger: Ledger, day: date, timezone: str) -> Day | None:
    terms = day_at(ledger, midnight(day, timezone))
    if terms is None or not terms.slots:
        return None
    since, until = terms.start.timestamp(), end_at(terms)
    planned_kw, peers_kw = np.full((2, terms.slots), np.nan)
    for plan in plans_since(ledger, since, until):
        ours, theirs = covered(terms, plan.start_at, round(plan.slot_s / 60), plan.slots)
        grid_kw, p2p_kw = (np.array(plan.columns[name])[theirs] for name in ("grid_kw", "p2p_kw"))
        planned_kw[ours], peers_kw[ours] = grid_kw - p2p_kw, -p2p_kw

    markets = [pinned for _, pinned in markets_between(ledger, since, until)]
    estimated = np.zeros(terms.slots, bool)
    for pinned in markets:
        ours, theirs = covered_by(terms, pinned.roster.terms)
        estimated[ours] = False if pinned.home.estimated_from is None else theirs >= pinned.home.estimated_from
    readings = read_meter(ledger, terms)
    meter = with_planned_prices(readings, terms, markets)
    estimated &= np.isnan(readings.buy)
    peer_price = _peer_price(ledger, day, terms)
    return Day(terms, planned_kw, meter.metered_kw, peers_kw, meter.buy, meter.sell, peer_price, estimated)


def _peer_price(ledger: Ledger, day: date, terms: Terms) -> Floats:
    slots = {stamp: slot for slot, stamp in enumerate(terms.slot_stamps())}
    money, kwh = np.zeros((2, terms.slots))
    for row in deliveries(ledger, day, day):
        if row.confirmed and (slot := slots.get(row.time)) is not None:
            money[slot] += abs(row.export_kwh) * row.price
            kwh[slot] += abs(row.export_kwh)
    return money / np.where(kwh > 0, kwh, np.nan)
