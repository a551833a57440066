"""JSON as a sheet: a list of records, or values keyed by time, at any depth."""

import json
import re
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

from peerwatt.agent.readers.series.sheet import Batch, Sheet, encode
from peerwatt.agent.readers.series.stamps import shape_of
from peerwatt.errors import InputError
from peerwatt.limits import MAX_COLUMNS

Records = list[dict[str, Any]]

_EMHASS_KEYS = "(pv_power|load_power|load_cost|prod_price)_forecast"
_SHORT_KEYS = {"ts": "start", "val": "value"}  # evcc's solar forecast, beside tariffs that spell them out


class _Pairs(dict[str, Any]):
    """An object that remembers keys given twice, as the hour that a clock change repeats may be."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self.pairs = pairs


def sheet_from_json(path: Path, text: str) -> Sheet:
    try:
        document = json.loads(text, object_pairs_hook=_Pairs, parse_float=str, parse_int=str, parse_constant=str)
        tables = {name: records for name, records in _tables(document, "") if records}
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: line {error.lineno}: not valid JSON ({error.msg}). Export it again.") from None
    except (RecursionError, TypeError, ValueError, OverflowError):
        tables = {}
    if not tables:
        raise InputError(
            f'{path}: no series found. Write [{{"start": TIME, "value": NUMBER}}, ...] or {{TIME: NUMBER, ...}}.'
        )
    label = "forecast" if any(re.fullmatch(_EMHASS_KEYS, name) for name in tables) else "series"
    if len(tables) > 1 or label == "forecast":
        tables = {name: [{label: name, **_in_common_words(it)} for it in records] for name, records in tables.items()}
    records = [record for table in tables.values() for record in table]
    names = list(dict.fromkeys(key for record in records for key in record))[: MAX_COLUMNS + 1]
    details = document.items() if isinstance(document, dict) else ()
    preamble = "\n".join(f"{key} {value}" for key, value in details if isinstance(value, str) and key[:1].isalpha())
    return Sheet(path, *encode(path, names, _batches(records, names)), separator="", preamble=preamble)


def _in_common_words(record: dict[str, Any]) -> dict[str, Any]:
    return {_SHORT_KEYS.get(key, key): value for key, value in record.items()}


def _batches(records: Records, names: list[str], size: int = 500) -> Iterator[Batch]:
    for start in range(0, len(records), size):
        rows = [[_cell(record.get(name)) for name in names] for record in records[start : start + size]]
        yield list(range(start + 1, start + 1 + len(rows))), rows


def _tables(node: Any, name: str) -> Iterator[tuple[str, Records]]:
    if isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
        if any(map(_is_time, node[0].values())):
            yield name, node
    elif isinstance(node, list) and node and all(isinstance(item, list) and len(item) == 2 for item in node):
        yield name, [{"time": stamp, "value": value} for stamp, value in node]
    elif isinstance(node, _Pairs) and node:
        if shape_of(next(iter(node)).strip()):
            yield (
                name,
                [{"time": key, **(cell if isinstance(cell, dict) else {"value": cell})} for key, cell in node.pairs],
            )
        elif "start_date" in node and "end_date" in node:
            yield name, _spread_over_days(node)
        else:
            for key, child in node.items():
                yield from _tables(child, key)


def _is_time(value: Any) -> bool:
    return isinstance(value, str) and bool(shape_of(value.strip()) or (value.isdigit() and len(value) >= 10))


def _spread_over_days(node: dict[str, Any]) -> Records:
    """Lists without stamps that fill the days from start_date to end_date, which are written day first."""
    first, last = (date(*map(int, str(node[key]).split("-")[::-1])) for key in ("start_date", "end_date"))
    lists = {key: values for key, values in node.items() if isinstance(values, list)}
    rows = list(zip(*lists.values(), strict=True))
    midnight, step = datetime.fromordinal(first.toordinal()), (last - first + timedelta(days=1)) / max(len(rows), 1)
    return [
        {"wall clock": (midnight + index * step).isoformat(), **dict(zip(lists, row, strict=True))}
        for index, row in enumerate(rows)
    ]


def _cell(value: Any) -> str:
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)[:80]
