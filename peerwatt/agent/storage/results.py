"""One home's result files: schedule.csv, trades.csv and result.json."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from peerwatt.agent.model.plan import Contract, Schedule
from peerwatt.agent.protocol.outcome import Outcome
from peerwatt.agent.storage.files import replace_file

RESULTS_VERSION = 1
SCHEDULE_COLUMNS = tuple(column.name for column in fields(Schedule))
TRADE_COLUMNS = ("peer", "time", "export_kw", "price")


def write_home_results(folder: Path, outcome: Outcome, network: Mapping[str, Any] | None = None) -> None:
    """result.json comes last, so its presence means that the other two are whole."""
    stamps = outcome.terms.slot_stamps()
    table = np.column_stack([getattr(outcome.plan.schedule, name) for name in SCHEDULE_COLUMNS])
    rows = ([stamp, *row] for stamp, row in zip(stamps, (table.round(9) + 0.0).tolist(), strict=True))
    replace_file(folder / "schedule.csv", csv_text(("time", *SCHEDULE_COLUMNS), rows))
    replace_file(folder / "trades.csv", csv_text(TRADE_COLUMNS, _trade_rows(outcome.contracts, stamps)))
    replace_file(folder / "result.json", json.dumps(describe(outcome, network), indent=1) + "\n")


def describe(outcome: Outcome, network: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The content of result.json. `network` holds the driver's own counts, such as `bytes` sent."""
    terms = outcome.terms
    exports = np.array([contract.export_kw for contract in outcome.contracts.values()])
    unconfirmed = _trade_rows(outcome.unconfirmed, terms.slot_stamps()) if outcome.unconfirmed else ()
    return {
        "version": RESULTS_VERSION,
        "home": outcome.home.id,
        "market_id": outcome.market_id,
        "status": "converged" if outcome.converged else "gate_closed",
        "rounds": outcome.rounds,
        "messages": outcome.offers_sent,
        "bill": outcome.bill,
        "bill_alone": outcome.alone.supplier_bill,
        "cost": outcome.cost,
        "cost_alone": outcome.alone.cost,
        "saving": outcome.saving,
        "supplier_bill": outcome.plan.supplier_bill,
        "peer_payments": outcome.peer_payments,
        "fees": outcome.fees,
        "sold_kwh": terms.slot_hours * float(np.maximum(exports, 0).sum()),
        "bought_kwh": terms.slot_hours * float(np.maximum(-exports, 0).sum()),
        "grid_excess_kw": outcome.plan.grid_excess_kw,
        "problems": [asdict(problem) for problem in outcome.problems],
        "unconfirmed": [dict(zip(TRADE_COLUMNS, row, strict=True)) for row in unconfirmed],
        "network": dict(network or {}),
        "terms": terms.as_table(),
        "tariff": {"buy": outcome.home.buy.tolist(), "sell": outcome.home.sell.tolist()},
    }


def csv_text(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    """Cells are numbers, stamps and validated ids, so none needs quoting."""
    return "".join(",".join(map(str, row)) + "\n" for row in (header, *rows))


def _trade_rows(contracts: Mapping[str, Contract], stamps: list[str]) -> Iterable[tuple[str, str, float, float]]:
    for peer, contract in sorted(contracts.items()):
        for stamp, export_kw, price in zip(stamps, contract.export_kw.tolist(), contract.price.tolist(), strict=True):
            if export_kw:
                yield peer, stamp, export_kw, price
