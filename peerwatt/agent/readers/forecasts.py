"""A home's load, PV and prices on a market's slots."""

import csv
from datetime import datetime
from pathlib import Path

import numpy as np

from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.findings import Findings
from peerwatt.agent.readers.text import read_text
from peerwatt.agent.readers.toml import Table
from peerwatt.arrays import Floats

COLUMNS = {"load": "load_kw", "pv": "pv_kw", "buy": "buy", "sell": "sell", "value": "value"}


def read_forecasts(
    folder: Path, table: Table, terms: Terms, findings: Findings, needs_value: bool
) -> dict[str, Floats]:
    rows = csv.DictReader(read_text(folder / "series.csv").splitlines())
    by_time = {datetime.fromisoformat(row["time"]): row for row in rows}
    chosen = [by_time[start] for start in terms.slot_starts()]
    series = {name: np.array([float(row.get(key) or 0) for row in chosen]) for name, key in COLUMNS.items()}
    return series if needs_value else series | {"value": np.zeros(terms.slots)}
