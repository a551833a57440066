"""One home's result files: schedule.csv, devices.csv, trades.csv and result.json."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from peerwatt.agent.model.home import Home
from peerwatt.agent.model.plan import Contract, Schedule
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.protocol.outcome import Outcome
from peerwatt.agent.storage.files import replace_file

RESULTS_VERSION = 1
SCHEDULE_COLUMNS = tuple(column.name for column in fields(Schedule))
RESULT_FILES = ("schedule.csv", "devices.csv", "trades.csv", "result.json")  # in the order of writing
DEVICE_COLUMNS = ("time", "device", "power_kw", "level")
TRADE_COLUMNS = ("peer", "time", "export_kw", "price")


def write_home_results(folder: Path, outcome: Outcome, network: Mapping[str, Any] | None = None) -> None:
    """result.json comes last, so its presence means that the others are whole."""
    stamps = outcome.terms.slot_stamps()
    table = np.column_stack([getattr(outcome.plan.schedule, name) for name in SCHEDULE_COLUMNS])
    rows = ([stamp, *row] for stamp, row in zip(stamps, (table.round(9) + 0.0).tolist(), strict=True))
    texts = (
        csv_text(("time", *SCHEDULE_COLUMNS), rows),
        csv_text(DEVICE_COLUMNS, _device_rows(outcome, stamps)),
        csv_text(TRADE_COLUMNS, _trade_rows(outcome.contracts, stamps)),
        json.dumps(describe(outcome, network), indent=1) + "\n",
    )
    for name, text in zip(RESULT_FILES, texts, strict=True):
        replace_file(folder / name, text, durable=False)  # the store can give them again


def describe(outcome: Outcome, network: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The content of result.json. `network` holds the driver's own counts, such as `bytes` sent."""
    terms = outcome.terms
    exports = np.array([contract.export_kw for contract in outcome.contracts.values()])
    metered_export = (outcome.plan.schedule.p2p_kw - outcome.plan.schedule.grid_kw).clip(0)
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
        "unbacked_kwh": terms.slot_hours * float(np.maximum(exports.clip(0).sum(axis=0) - metered_export, 0).sum()),
        "grid_excess_kw": outcome.plan.grid_excess_kw,
        "problems": [asdict(problem) for problem in outcome.problems],
        "unconfirmed": [dict(zip(TRADE_COLUMNS, row, strict=True)) for row in unconfirmed],
        "network": dict(network or {}),
        "terms": terms.as_table(),
        "tariff": _tariff(outcome.home, terms),
    }


def csv_text(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    """Cells are numbers, stamps and validated names, so none needs quoting."""
    return "".join(",".join(map(str, row)) + "\n" for row in (header, *rows))


def _tariff(home: Home, terms: Terms) -> dict[str, Any]:
    tariff: dict[str, Any] = {"buy": home.buy[: terms.slots].tolist(), "sell": home.sell[: terms.slots].tolist()}
    if home.estimated_from is not None:
        tariff["estimated_from"] = home.horizon(terms).stamp(home.estimated_from)
    return tariff


def _device_rows(outcome: Outcome, stamps: list[str]) -> Iterable[tuple[object, ...]]:
    courses = {device.name: outcome.plan.schedule.devices[device.name] for device in outcome.home.devices}
    values = {name: (np.column_stack([it.power_kw, it.level]).round(9) + 0.0).tolist() for name, it in courses.items()}
    return ((stamp, name, *values[name][slot]) for slot, stamp in enumerate(stamps) for name in values)


def _trade_rows(contracts: Mapping[str, Contract], stamps: list[str]) -> Iterable[tuple[str, str, float, float]]:
    for peer, contract in sorted(contracts.items()):
        for stamp, export_kw, price in zip(stamps, contract.export_kw.tolist(), contract.price.tolist(), strict=True):
            if export_kw:
                yield peer, stamp, export_kw, price
