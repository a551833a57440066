"""Publishers' layouts, from layouts.toml: the one beside this module, and one that a user keeps."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from peerwatt.agent.readers.findings import Findings
from peerwatt.agent.readers.rows import signed_words, words
from peerwatt.agent.readers.series.kinds import KINDS
from peerwatt.agent.readers.series.sheet import Column, Sheet
from peerwatt.agent.readers.series.source import Source, choice, each
from peerwatt.agent.readers.series.units import units_in
from peerwatt.agent.readers.toml import Table, read_toml

FILE_NAME = "layouts.toml"
_TIMINGS = ("on change", "within the hour", "instant", "since previous")
_STAND_INS = {"load": "import", "pv": "export", "buy": "price", "sell": "price", "value": "price"}
_FLAGS = ("cumulative", "blank_is_zero", "scale_overrides_unit")
_READING_KEYS = ("unit", "timing", *_FLAGS)
_FILE_KEYS = ("timezone", "local_zone", "date_order", "stamps", "time_column", "keys", "superseded", "even_days")


@dataclass(frozen=True)
class Entry:
    """Where one series is in such a file."""

    columns: tuple[str, ...]  # they add up
    where: Mapping[str, tuple[str, ...]]  # for a column, the cells of the rows that add up
    facts: Mapping[str, Any]  # fields of the layout, for this series


@dataclass(frozen=True)
class Layout:
    """Names are patterns for `re.match` on lower-case words. docs/series.md explains the keys."""

    name: str = ""
    headers: tuple[str, ...] = ()
    cells: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    series: Mapping[str, tuple[Entry, ...]] = field(default_factory=dict)  # by kind; the first that the file has
    unused: tuple[str, ...] = ()
    usual_kind: str | None = None

    zone: str | None = None
    local_zone: str | None = None
    date_order: str | None = None
    stamps: str | None = None
    time_column: str | None = None
    keys: tuple[str, ...] = ()
    superseded: str | None = None
    even_days: bool = False

    unit: str | None = None  # set only for a series that has an entry
    timing: str | None = None
    cumulative: bool | None = None
    blank_is_zero: bool = False
    scale_overrides_unit: bool = False

    def entries(self, kind: str | None = None) -> tuple[Entry, ...]:
        if kind is None:
            return tuple(entry for entries in self.series.values() for entry in entries)
        return self.series.get(kind) or self.series.get(_STAND_INS.get(kind, ""), ())

    def about(self, sheet: Sheet, kind: str, column: Column, row: int) -> "Layout":
        """With what is known of the series that this cell belongs to."""
        for entry in (*self.entries(kind), *self.entries()):
            labels = ((named(sheet.columns, name), cells) for name, cells in entry.where.items())
            in_rows = all(it and re.match("|".join(cells), words(it.text(row))) for it, cells in labels)
            if any(is_named(column, pattern) for pattern in entry.columns) and in_rows:
                return replace(self, **entry.facts)
        return self


def recognise(sheet: Sheet, source: Source) -> Layout:
    """The user's own come first."""
    beside = source.path.with_name(FILE_NAME)
    path = source.layouts or (beside if beside.is_file() else None)
    for layout in (*(_read(path, read_toml(path)) if path else ()), *_built_in()):
        if all(named(sheet.columns, pattern) for pattern in layout.headers) and all(
            (column := named(sheet.columns, name)) and any(re.match("|".join(cells), words(it)) for it in column.texts)
            for name, cells in layout.cells.items()
        ):
            return layout
    return Layout()


def named(columns: Sequence[Column], pattern: str | None) -> Column | None:
    return next((column for column in columns if pattern and is_named(column, pattern)), None)


def is_named(column: Column, pattern: str) -> bool:
    return any(re.match(pattern, name) for name in (column.words, column.signed))


@cache
def _built_in() -> list[Layout]:
    path = Path(__file__).with_name(FILE_NAME)
    return _read(path, tomllib.loads(path.read_text(encoding="utf-8")))


def _read(path: Path, document: Mapping[str, Any]) -> list[Layout]:
    findings = Findings()
    root = Table(path, document, findings)
    root.check_version()
    layouts = [_layout(name, root.table(name)) for name in document if name != "version"]
    findings.conclude()
    return layouts


def _layout(name: str, table: Table) -> Layout:
    table.allow("headers", "cells", "unused", "usual_kind", *_FILE_KEYS, *_READING_KEYS, *KINDS)
    if "headers" not in table:
        table.complain("headers", 'is missing. List those by which such a file is known, as in ["Time", "Energy"].')
    facts = _facts(table)
    return Layout(
        name,
        _patterns(table, "headers"),
        _cells(table.table("cells")),
        {kind: tuple(_entries(table, kind, facts)) for kind in KINDS if kind in table},
        _patterns(table, "unused"),
        table.text("usual_kind", ("load", "pv", "price")),
        table.zone("timezone"),
        table.zone("local_zone"),
        table.text("date_order", ("dmy", "mdy")),
        table.text("stamps", ("start", "end")),
        table.text("time_column"),
        _patterns(table, "keys"),
        "|".join(_patterns(table, "superseded")) or None,
        _flag(table, "even_days"),
        **{key: fact for key, fact in facts.items() if key != "unit" or not any(kind in table for kind in KINDS)},
    )


def _entries(layout: Table, kind: str, shared: Mapping[str, Any]) -> Iterator[Entry]:
    """A column's name, a list of those to add up, a table of settings, or a list of such tables."""
    given = layout.values[kind]
    several = isinstance(given, list) and given and all(isinstance(item, dict) for item in given)
    for values in given if several else [given if isinstance(given, dict) else {"column": given}]:
        table = Table(layout.path, values, layout.findings, f"{layout.name}.{kind}")
        table.allow("column", "where", *_READING_KEYS)
        if "column" not in table:
            table.complain("column", "is missing. Add it.")
        yield Entry(_patterns(table, "column"), _cells(table.table("where")), {**shared, **_facts(table)})


def _facts(table: Table) -> dict[str, Any]:
    facts = {"unit": table.text("unit"), "timing": table.text("timing", _TIMINGS)}
    if facts["unit"] and len(units_in(facts["unit"])) != 1:
        table.complain("unit", "is no unit. Use one such as kWh, W or EUR/MWh.")
    return {key: it for key, it in facts.items() if it} | {key: _flag(table, key) for key in _FLAGS if key in table}


def _flag(table: Table, key: str) -> bool:
    if not isinstance(table.values.get(key, False), bool):
        table.complain(key, "must be true or false.")
    return table.values.get(key) is True


def _cells(table: Table) -> dict[str, tuple[str, ...]]:
    return {_pattern(name): _patterns(table, name) for name in table.values}


def _patterns(table: Table, key: str) -> tuple[str, ...]:
    names = each(choice(table, key)) if key in table else ()
    if not all(words(spelling) for name in names for spelling in name.split("|")):
        table.complain(key, "has no words to match. Write a name as the file has it.")
    return tuple(map(_pattern, names))


def _pattern(text: str) -> str:
    """A name matches by its beginning. | parts other spellings, a leading * skips words, and a final $ ends it."""
    spellings = ((it.startswith("*"), signed_words(it), it.endswith("$")) for it in map(str.strip, text.split("|")))
    return "|".join(f"{'.*' * skips}{re.escape(name)}{'$' * ends}" for skips, name, ends in spellings)
