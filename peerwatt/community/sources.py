"""A series' settings from the command line or from Python, where home.toml is not at hand."""

import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from peerwatt.agent.readers.findings import Findings, quoted
from peerwatt.agent.readers.series.source import FILE_KEYS, SERIES_KEYS, Source
from peerwatt.agent.readers.toml import Table
from peerwatt.errors import InputError

_TEXT_KEYS = ("layouts", "column", "time_column", "id_column", "unit", "encoding", "decimal", "timezone")


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """['pv.scale=2'] as {'pv': {'scale': 2}}."""
    settings: dict[str, Any] = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        *tables, key = name.strip().split(".")
        table = settings
        for step in tables:
            table = table.setdefault(step, {}) if isinstance(table, dict) else table
        if not equals or not isinstance(table, dict) or key in table:
            raise InputError(f"--set {quoted(assignment)} must be KEY=VALUE, with each key given once.")
        value = _typed(text)
        is_text = key in _TEXT_KEYS or "where" in tables
        table[key] = text if is_text and not (isinstance(value, list) and (len(value) > 1 or '"' in text)) else value
    return settings


def source_from_options(path: Path, kind: str, option: str, settings: Mapping[str, Any]) -> Source:
    findings = Findings()
    table = Table(Path("--set"), settings, findings, option)
    table.allow(*SERIES_KEYS, *FILE_KEYS)
    source = Source(path, kind, option).configured(table)
    findings.conclude()
    return source


def _typed(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text
