"""The saving per delivered day, against never trading.

It has two parts. Trades are worth what they gain over the supplier for the same flow through the meter. From that
goes what the home gave up by running its devices for those trades, which no meter shows, so the plans must tell it.
"""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from peerwatt.agent.delivery.contracts import among
from peerwatt.agent.delivery.days import (
    DAY_S,
    covered,
    covered_by,
    day_at,
    end_at,
    markets_between,
    markets_near,
    midnight,
)
from peerwatt.agent.delivery.entries import Book, Outlook
from peerwatt.agent.delivery.fees import contract_fees
from peerwatt.agent.delivery.meter import Meter, read_meter, with_planned_prices
from peerwatt.agent.ledger import Ledger, MarketEntry, Pinned
from peerwatt.agent.model.home import Home
from peerwatt.agent.model.plan import Plan
from peerwatt.agent.model.terms import Terms
from peerwatt.arrays import Floats

Markets = Sequence[tuple[MarketEntry, Pinned]]


class DaySaving(NamedTuple):
    day: date
    saving: float  # realised where there are readings, and planned elsewhere
    planned: float  # by the plans alone
    realised_share: float  # of the day's slots
    realised: float  # in those slots


def outlook(market_id: str, home: Home, terms: Terms, plan: Plan, never: Plan) -> Outlook:
    """`never` is the home's best plan with no contract of any market."""
    forgone = _without_peers(home, terms, plan) - _without_peers(home, terms, never)
    # A later market may cut the plan short, and what it has stored by then is not lost.
    ours, alone, last = plan.schedule, never.schedule, terms.slots - 1
    ahead_kwh = (ours.soc_kwh + ours.ev_soc_kwh - alone.soc_kwh - alone.ev_soc_kwh)[:last]
    forgone = np.append(forgone[:last], forgone[last:].sum())
    forgone -= terms.opening_price * np.diff(ahead_kwh, prepend=0, append=0)
    return Outlook(terms.start.timestamp(), market_id, terms.slot_minutes, ours.grid_kw - ours.p2p_kw, forgone)


def _without_peers(home: Home, terms: Terms, plan: Plan) -> Floats:
    """What its flows would cost in each slot, look-ahead included. Wear, peaks and comfort are spread evenly."""
    schedule, hours = plan.outlook, terms.slot_hours
    other = plan.cost - hours * _bill(schedule.grid_kw, home.buy, home.sell).sum()
    if terms.sharing and home.shared_charge is not None:
        other -= hours * home.shared_charge[: terms.slots] @ np.maximum(-plan.schedule.p2p_kw, 0)
    cost: Floats = hours * _bill(schedule.grid_kw - schedule.p2p_kw, home.buy, home.sell) + other / home.buy.size
    return cost


def day_savings(ledger: Ledger, first: date, last: date) -> list[DaySaving]:
    """For the local days that have a plan or a settled slot. Each reads all the markets of its day."""
    days = (first + timedelta(days=number) for number in range((last - first).days + 1))
    return [saving for day in days if (saving := _day_saving(ledger, day))]


def _day_saving(ledger: Ledger, day: date) -> DaySaving | None:
    nearest = next(markets_near(ledger, midnight(day, "UTC") + DAY_S / 2), None)
    terms = nearest and day_at(ledger, midnight(day, nearest.roster.terms.timezone))
    if not terms:
        return None
    start_at = terms.start.timestamp()
    markets = list(markets_between(ledger, start_at, end_at(terms)))
    meter = with_planned_prices(read_meter(ledger, terms), terms, [pinned for _, pinned in markets])
    planned_kw, forgone = _outlooks(ledger, terms, markets)
    is_read = ~np.isnan(np.sum(meter, axis=0))
    flows_kw = np.array([planned_kw, np.where(is_read, meter.metered_kw, planned_kw)])
    planned, gain = _firm_gain(ledger, terms, markets, meter, flows_kw)
    is_realised = is_read
    if terms.sharing:
        expected = _expected_gain(ledger, terms, markets, meter, flows_kw)
        settled, is_realised = np.zeros(terms.slots), np.zeros(terms.slots, bool)
        for book in ledger.entries(Book, start_at, end_at(terms)):
            ours, theirs = covered(terms, book.at, book.slot_minutes, book.slots)
            settled[ours], is_realised[ours] = delivered_gain(book)[theirs], book.final[theirs]
            is_realised[ours] &= bool(book.peers) | is_read[ours]
        planned, gain = planned + expected[0], gain + np.where(is_realised, settled, expected[1])
    if np.isnan(planned_kw).all() and not is_realised.any():
        return None
    saving = gain - forgone
    sums = saving.sum(), (planned - forgone).sum(), is_realised.mean(), saving[is_realised].sum()
    return DaySaving(day, *map(float, sums))


def delivered_gain(book: Book) -> Floats:
    """Per slot, after fees and charges, against the supplier's prices for the same readings."""
    supplier = np.nan_to_num(np.where(book.metered_kw < 0, book.sell, book.buy - book.shared_charge))
    parts = (book.kept_kw, book.kept_price), (book.leftover_kw, book.leftover_price)
    per_hour = np.sum([kw * (price - supplier) - book.beta * np.abs(kw) for kw, price in parts], axis=(0, 1))
    gain: Floats = book.slot_minutes / 60 * per_hour
    return gain


def _outlooks(ledger: Ledger, terms: Terms, markets: Markets) -> tuple[Floats, Floats]:
    """Each slot's planned flow and what it forgoes, from the latest plan for it."""
    planned_kw, forgone = np.full(terms.slots, np.nan), np.zeros(terms.slots)
    if not markets:
        return planned_kw, forgone
    stored = {plan.key: plan for plan in ledger.entries(Outlook, markets[0][0].start.timestamp(), end_at(terms))}
    older = [_from_result(ledger, pinned) for entry, pinned in markets if entry.market_id not in stored]
    # A market's plan outranks the one made alone for want of it, whose id is longer.
    for plan in sorted([*stored.values(), *filter(None, older)], key=lambda plan: (plan.at, -len(plan.key))):
        ours, theirs = covered(terms, plan.at, plan.slot_minutes, len(plan.forgone))
        planned_kw[ours] = plan.metered_kw[theirs]
        before = 0.0 if plan.key in stored else forgone[ours]
        forgone[ours] = before + plan.forgone[theirs] * terms.slot_minutes / plan.slot_minutes
    return planned_kw, forgone


def _from_result(ledger: Ledger, pinned: Pinned) -> Outlook | None:
    """Version 1 kept no outlook. Its result tells what a market's own contracts made the home forgo, so these add."""
    home, terms, name = pinned.home, pinned.roster.terms, pinned.roster.market_id
    if not (result := ledger.result(name)) or "controls" in result:
        return None
    metered_kw = np.subtract(result["schedule"]["grid_kw"], result["schedule"]["p2p_kw"])
    bill = _bill(metered_kw + (0.0 if home.committed_kw is None else home.committed_kw), home.buy, home.sell).sum()
    felt = sum(
        home.surcharge.get(peer, 0) * np.abs(it.export_kw).sum() for peer, it in ledger.contracts(name)[0].items()
    )
    forgone = terms.slot_hours * (bill - felt) - result["bill"] - result["saving"]
    return Outlook(
        terms.start.timestamp(), name, terms.slot_minutes, metered_kw, np.full(terms.slots, forgone / terms.slots)
    )


def _firm_gain(ledger: Ledger, terms: Terms, markets: Markets, meter: Meter, flows_kw: Floats) -> Floats:
    """Firm contracts are paid in full, and the supplier makes up whatever the meter lacks."""
    export_kw, income = np.zeros((2, terms.slots))
    for entry, pinned in markets:
        if not (market := pinned.roster.terms).sharing:
            ours, theirs = covered_by(terms, market)
            for peer, contract in ledger.contracts(entry.market_id)[0].items():
                fees = contract_fees(pinned, peer, contract.export_kw) / market.slot_hours
                export_kw[ours] += contract.export_kw[theirs]
                income[ours] += (contract.export_kw * contract.price - fees)[theirs]
    bills = _bill(flows_kw, meter.buy, meter.sell) - _bill(flows_kw + export_kw, meter.buy, meter.sell)
    return np.nan_to_num(terms.slot_hours * (bills + income))


def _expected_gain(ledger: Ledger, terms: Terms, markets: Markets, meter: Meter, flows_kw: Floats) -> Floats:
    """What the contracts in force would gain if every peer's meter allowed them, with no leftovers."""
    pairs = among(ledger, terms, markets).values()
    contract_kw = np.reshape([pair.export_kw for pair in pairs], (-1, 1, terms.slots))
    price = np.reshape([pair.price for pair in pairs], contract_kw.shape)
    sign = -np.sign(flows_kw)
    wanted_kw = np.maximum(sign * contract_kw, 0)
    scale = np.minimum(1, np.abs(flows_kw) / np.maximum(wanted_kw.sum(0), 1e-12))
    margin = sign * (price - np.where(sign > 0, meter.sell, meter.buy - meter.shared_charge)) - terms.beta
    gain: Floats = np.nan_to_num(terms.slot_hours * scale * (wanted_kw * np.maximum(margin, 0)).sum(0))
    return gain


def _bill(grid_kw: Floats, buy: Floats, sell: Floats) -> Floats:
    return np.where(grid_kw > 0, buy, sell) * grid_kw
