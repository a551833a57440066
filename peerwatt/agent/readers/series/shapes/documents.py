"""JSON: lists of records or of rows, values keyed by time, or parallel arrays, at any depth."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import islice
from typing import Any

from peerwatt.agent.readers.rows import phrase, words
from peerwatt.agent.readers.series import vocabulary
from peerwatt.agent.readers.series.sheet import Batch, Form, Table
from peerwatt.agent.readers.series.source import Source, each
from peerwatt.agent.readers.series.stamps import shape_of
from peerwatt.agent.readers.series.units import units_in
from peerwatt.errors import InputError
from peerwatt.limits import MAX_COLUMNS

Record = dict[str, Any]

_EMHASS_KEYS = "(pv_power|load_power|load_cost|prod_price)_forecast"
_SHORT_KEYS = {"ts": "start", "val": "value"}  # evcc's solar forecast, beside tariffs that spell them out


@dataclass(frozen=True)
class _Found:
    path: tuple[str, ...]
    records: list[Record]
    units: tuple[str, ...]  # of the nearest object around it that states any


class _Pairs(Record):
    """An object with a key given twice, as the hour that a clock change repeats may be."""

    pairs: list[tuple[str, Any]]


def json_table(source: Source, text: str) -> Table:
    path = source.path
    try:
        document = json.loads(text, object_pairs_hook=_object, parse_float=str, parse_int=str, parse_constant=str)
        # The rarer shapes would also take the summaries that stand beside a series for more of them.
        found = list(_tables(document, (), (), False)) or list(_tables(document, (), (), True))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: line {error.lineno}: not valid JSON ({error.msg}). Export it again.") from None
    except (RecursionError, TypeError, ValueError, OverflowError):
        found = []
    if not (found := [table for table in found if table.records]):
        raise InputError(
            f'{path}: no series found. Write [{{"start": TIME, "value": NUMBER}}, ...] or {{TIME: NUMBER, ...}}.'
        )
    uses = Counter(table.path[-1:] for table in found)
    labels = [".".join(table.path if uses[table.path[-1:]] > 1 else table.path[-1:]) for table in found]
    label = "forecast" if any(re.fullmatch(_EMHASS_KEYS, name) for name in labels) else "series" * (len(found) > 1)
    details = document.items() if isinstance(document, dict) else ()
    form = Form(preamble="\n".join(f"{key} {it}" for key, it in details if isinstance(it, str) and key[:1].isalpha()))
    form.units = list(dict.fromkeys(unit for table in found for unit in table.units))

    def records() -> Iterator[Record]:
        for name, table in zip(labels, found, strict=True):
            for record in _innermost(table.records, source, form.nested):
                flat = _flat(record, form.nested)
                yield {label: name, **{_SHORT_KEYS.get(key, key): it for key, it in flat.items()}} if label else flat

    names = list(dict.fromkeys(key for record in records() for key in record))[: MAX_COLUMNS + 1]
    return Table(names, _batches(records(), names), form)


def _object(pairs: list[tuple[str, Any]]) -> Record:
    if len(plain := dict(pairs)) == len(pairs):
        return plain
    repeating = _Pairs(plain)
    repeating.pairs = pairs
    return repeating


def _innermost(records: list[Record], source: Source, nested: set[str]) -> Iterator[Record]:
    """Where each record, such as a day's, holds a list of readings: those, unless `column` asks for its own value."""
    lists = (key for key, it in records[0].items() if isinstance(it, list) and len(it) > 1 and isinstance(it[0], dict))
    timed = (
        key
        for key in lists
        if any(_is_time(it) or re.fullmatch(vocabulary.HOUR, name) for name, it in records[0][key][0].items())
    )
    key = next(timed, None)
    if key is None or {*map(words, each(source.column))} & {*map(words, records[0])}:
        yield from records
        return
    for record in records:
        inner = [it for it in record[key] if isinstance(it, dict)] if isinstance(record.get(key), list) else []
        outer = {name: it for name, it in record.items() if name != key and not (inner and name in inner[0])}
        nested.update(outer)
        yield from (outer | reading for reading in inner)


def _flat(record: Record, nested: set[str], depth: int = 3) -> Record:
    """{"a": {"b": 1}} as {"a.b": 1}."""
    flat: Record = {}
    for key, value in record.items():
        if isinstance(value, dict) and depth:
            inner = {f"{key}.{name}": it for name, it in _flat(value, set(), depth - 1).items()}
            nested.update(inner)
            flat |= inner
        else:
            flat[key] = value
    return flat


def _batches(records: Iterator[Record], names: list[str]) -> Iterator[Batch]:
    done = 0
    while rows := [[_cell(record.get(name)) for name in names] for record in islice(records, 500)]:
        yield list(range(done + 1, done + 1 + len(rows))), rows
        done += len(rows)


def _tables(node: Any, path: tuple[str, ...], units: tuple[str, ...], rare: bool) -> Iterator[_Found]:
    if not node or not isinstance(node, list | dict):
        return
    if isinstance(node, dict):
        units = tuple(_stated_units(node)) or units
    if (records := _records(node) if isinstance(node, list) else _keyed(node, rare)) is not None:
        yield _Found(path, records, units)
    elif isinstance(node, dict):
        for key, child in node.items():
            stated = node.get(f"{key}_units")
            if rare and isinstance(child, dict) and isinstance(stated, dict):
                child = {f"{name} ({stated[name]})" if name in stated else name: it for name, it in child.items()}
            yield from _tables(child, (*path, key), units, rare)
    elif rare:
        inner: list[_Found] = []
        for number, item in enumerate(node, 1):
            texts = (it for it in item.values() if isinstance(it, str)) if isinstance(item, dict) else ()
            inner += _tables(item, (*path, next(iter(texts), str(number))), units, rare)
        timed = all(isinstance(item, dict) for item in node) and any(map(_is_time, _flat(node[0], set()).values()))
        yield from inner or [_Found(path, node, units)] * timed


def _records(items: list[Any]) -> list[Record] | None:
    if all(isinstance(item, dict) for item in items):
        return items if any(map(_is_time, items[0].values())) else None
    if all(isinstance(item, list) and len(item) == 2 and not isinstance(item[0], dict) for item in items):
        return [{"time": stamp, "value": value} for stamp, value in items]
    return None


def _keyed(node: Record, rare: bool) -> list[Record] | None:
    first = next(iter(node))
    if shape_of(first.strip()) or (rare and _is_time(first)):
        pairs = node.pairs if isinstance(node, _Pairs) else node.items()
        return [{"time": key, **(cell if isinstance(cell, dict) else {"value": cell})} for key, cell in pairs]
    lists = {key: it for key, it in node.items() if isinstance(it, list) and it}
    if not rare:
        return (
            _spread_over_days(node, lists)
            if all(_is_dashed_date(node.get(f"{it}_date")) for it in ("start", "end"))
            else None
        )
    if times := next((it for it in lists.values() if all(map(_is_time, it[:3]))), None):
        lists = {key: it for key, it in lists.items() if len(it) == len(times)}
        return (
            [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
            if len(lists) > 1
            else None
        )
    header = next((it for it in lists.values() if all(isinstance(name, str) for name in it)), [])
    for rows in lists.values():
        if all(isinstance(row, list) and len(row) == len(header) for row in rows) and any(map(_is_time, rows[0])):
            return [dict(zip(header, row, strict=True)) for row in rows]
    return None


def _is_time(value: Any) -> bool:
    return isinstance(value, str) and bool(shape_of(value.strip()) or re.fullmatch(r"\d{10,}(\.\d+)?", value))


def _is_dashed_date(value: Any) -> bool:
    return isinstance(value, str) and re.fullmatch(r"\d\d?-\d\d?-\d{4}", value) is not None


def _stated_units(node: Record) -> Iterator[str]:
    for key, value in node.items():
        spoken = phrase(key) if len(key) < 40 and not key[:1].isdigit() else ""
        if isinstance(value, dict) and re.fullmatch(vocabulary.METADATA, spoken):
            yield from _stated_units(value)
        elif isinstance(value, str) and re.search(vocabulary.UNIT_LABEL, spoken) and units_in(value):
            yield value


def _spread_over_days(node: Record, lists: dict[str, list[Any]]) -> list[Record]:
    """Lists without stamps that fill the days from start_date to end_date, which are written day first."""
    first, last = (date(*map(int, node[key].split("-")[::-1])) for key in ("start_date", "end_date"))
    rows = list(zip(*lists.values(), strict=True))
    midnight, step = datetime.fromordinal(first.toordinal()), (last - first + timedelta(days=1)) / max(len(rows), 1)
    return [
        {"wall clock": (midnight + index * step).isoformat(), **dict(zip(lists, row, strict=True))}
        for index, row in enumerate(rows)
    ]


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode()
    return "" if value is None else json.dumps(value) if isinstance(value, bool) else "[...]"
