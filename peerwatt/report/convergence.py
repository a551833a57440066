"""convergence.csv, which a simulation may leave beside its results."""

import math
from pathlib import Path

from peerwatt.agent.readers.findings import quoted
from peerwatt.agent.readers.rows import read_rows
from peerwatt.errors import InputError
from peerwatt.report.chart_data import significant

SERIES = ("imbalance_kw", "trade_change_kw", "price_change", "optimality_gap")
MAX_POINTS = 5000
CURE = "Restore the file as Peerwatt wrote it, or remove it to get a report without convergence."


def read_convergence(path: Path) -> dict[str, list[float | None]] | None:
    """The rounds and each recorded series, or None where nothing was recorded. An empty cell leaves a gap."""
    if not path.exists():
        return None
    (first, header), *lines = read_rows(path) or [(1, [])]
    header = [name.lower() for name in header]
    names = ["round", *(name for name in SERIES if name in header)]
    if "round" not in header or len(names) == 1:
        raise InputError(f"{path}, line {first}: expected the header round,{','.join(SERIES[:3])}. {CURE}")
    rows = sorted(_numbers(f"{path}, line {line}", header, cells, names) for line, cells in lines)
    if not rows:
        return None
    rounds, *series = zip(*rows[:: -math.ceil(len(rows) / MAX_POINTS)][::-1], strict=True)
    recorded = {name: significant(values, 3) for name, values in zip(names[1:], series, strict=True)}
    recorded = {name: values for name, values in recorded.items() if set(values) != {None}}
    return {"round": list(rounds)} | recorded if recorded else None


def _numbers(place: str, header: list[str], cells: list[str], names: list[str]) -> list[float]:
    if len(cells) != len(header):
        raise InputError(f"{place}: {len(cells)} cells, where the header has {len(header)}. {CURE}")
    numbers: list[float] = []
    for name in names:
        cell = cells[header.index(name)]
        try:
            numbers.append(int(float(cell)) if name == "round" else float(cell or "nan"))
        except (ValueError, OverflowError):
            raise InputError(f"{place}: {name} is {quoted(cell)}, which is not a number. {CURE}") from None
    return numbers
