"""The numbers behind the report's charts, rounded to keep a large community's page small."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from peerwatt.agent.storage.results import SCHEDULE_COLUMNS
from peerwatt.arrays import Floats
from peerwatt.community.results import Results
from peerwatt.report.clock import slot_labels, ticks
from peerwatt.report.story import home_problems

FIGURES = ("bill", "bill_alone", "saving", "supplier_bill", "peer_payments", "fees", "sold_kwh", "bought_kwh")
LEAST_KW = 5e-4  # a trade below half a watt sets no price range


def chart_data(results: Results) -> dict[str, Any]:
    homes = results.homes.values()
    names = [*results.homes, *sorted({peer for home in homes for peer in home.contracts} - set(results.homes))]
    trades = _Trades(results, names)
    columns = {name: np.array([getattr(home.schedule, name) for home in homes]) for name in SCHEDULE_COLUMNS}
    columns |= {"import_kw": np.maximum(columns["grid_kw"], 0), "export_kw": np.maximum(-columns["grid_kw"], 0)}
    totals = {name: column.sum(axis=0) for name, column in columns.items()}
    return {
        "timezone": results.terms.timezone,
        "slots": slot_labels(results.terms),
        "ticks": {"few": ticks(results.terms, 5), "many": ticks(results.terms, 13)},
        "names": names,
        "power": _used(totals | {"traded_kw": trades.power_kw}),
        "prices": _supplier_prices(results) | trades.prices(),
        "flows": trades.flows,
        "homes": [
            {key: round(home.result[key], 6) for key in FIGURES}
            | {"plan": _used({name: getattr(home.schedule, name) for name in SCHEDULE_COLUMNS})}
            | {"problems": home_problems(home)}
            for home in homes
        ],
    }


def significant(values: Iterable[float], digits: int = 5) -> list[float | None]:
    return [float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in values]


class _Trades:
    """Counts each trade once: from the seller's results, or from the buyer's where the seller's are not here."""

    def __init__(self, results: Results, names: list[str]) -> None:
        places = {name: place for place, name in enumerate(names)}
        slots = results.terms.slots
        self.flows: list[tuple[int, int, float | None]] = []  # seller, buyer, kWh
        self.power_kw, self._paid = np.zeros(slots), np.zeros(slots)
        self._low, self._high = np.full(slots, np.inf), np.full(slots, -np.inf)
        for home in results.homes.values():
            sales = [(home.id, peer, deal.export_kw, deal.price) for peer, deal in home.contracts.items()]
            sales += [(peer, buyer, -kw, price) for buyer, peer, kw, price in sales if peer not in results.homes]
            if sales:
                sellers, buyers, export_kw, prices = zip(*sales, strict=True)
                sold_kw = np.maximum(export_kw, 0)
                self._add(sold_kw, np.array(prices))
                energies = significant(results.terms.slot_hours * sold_kw.sum(axis=1), 4)
                flows = zip(sellers, buyers, energies, strict=True)
                self.flows += [(places[seller], places[buyer], kwh) for seller, buyer, kwh in flows if kwh]

    def prices(self) -> dict[str, list[float | None]]:
        mean = self._paid / np.where(np.isfinite(self._low), self.power_kw, np.nan)
        low, high = np.minimum(self._low, mean), np.maximum(self._high, mean)
        return {"mean": significant(mean), "low": significant(low), "high": significant(high)}

    def _add(self, sold_kw: Floats, prices: Floats) -> None:
        self.power_kw += sold_kw.sum(axis=0)
        self._paid += (sold_kw * prices).sum(axis=0)
        self._low = np.minimum(self._low, prices.min(axis=0, where=sold_kw > LEAST_KW, initial=np.inf))
        self._high = np.maximum(self._high, prices.max(axis=0, where=sold_kw > LEAST_KW, initial=-np.inf))


def _supplier_prices(results: Results) -> dict[str, Any]:
    buy, sell = (np.array([home.result["tariff"][side] for home in results.homes.values()]) for side in ("buy", "sell"))
    return {
        "buy": significant(buy.max(axis=0)),
        "sell": significant(sell.min(axis=0)),
        "tariffs_differ": bool(np.ptp(buy, axis=0).any() or np.ptp(sell, axis=0).any()),
    }


def _used(columns: Mapping[str, Floats]) -> dict[str, list[float]]:
    """To the watt, without the columns that are all zero."""
    rounded = {name: column.round(3) for name, column in columns.items()}
    return {name: [value or 0 for value in column.tolist()] for name, column in rounded.items() if column.any()}
