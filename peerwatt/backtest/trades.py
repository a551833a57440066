"""A day's contracts and deliveries, from a home's ledger."""

from collections.abc import Iterator

import numpy as np

from peerwatt.agent.delivery.contracts import contracts_in_force
from peerwatt.agent.delivery.days import markets_between
from peerwatt.agent.delivery.delivered import delivered
from peerwatt.agent.ledger import Ledger
from peerwatt.backtest.costs import Trade
from peerwatt.backtest.period import Period


def contracts_and_deliveries(ledger: Ledger, period: Period, slots: slice) -> tuple[list[Trade], list[Trade]]:
    """Firm contracts are paid in full."""
    if not period.terms.sharing:
        contracts = sorted(_firm(ledger, period, slots))
        return contracts, contracts
    rows = delivered(ledger, period.at(slots.start), period.at(slots.stop))
    paid = [Trade(row.peer, period.slot_at(row.at), row.export_kw, row.price) for row in rows if row.confirmed]
    return sorted(_in_force(ledger, period, slots)), paid


def _firm(ledger: Ledger, period: Period, slots: slice) -> Iterator[Trade]:
    for entry, _ in markets_between(ledger, period.at(slots.start), period.at(slots.stop)):
        first = period.slot_at(entry.start.timestamp())
        for peer, contract in ledger.contracts(entry.market_id)[0].items():
            for slot, (kw, price) in enumerate(
                zip(contract.export_kw.tolist(), contract.price.tolist(), strict=True), first
            ):
                if kw and slots.start <= slot < slots.stop:
                    yield Trade(peer, slot, kw, price, entry.market_id)


def _in_force(ledger: Ledger, period: Period, slots: slice) -> Iterator[Trade]:
    for peer, pair in contracts_in_force(ledger, period.part(slots.start, slots.stop)).items():
        for slot in np.flatnonzero(pair.export_kw).tolist():
            kw, price = float(pair.export_kw[slot]), float(pair.price[slot])
            yield Trade(peer, slots.start + slot, kw, price, pair.market[slot] or "")
