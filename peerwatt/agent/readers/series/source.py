"""Where a series comes from, and the settings that decide what its file leaves open."""

import json
import math
import re
import shlex
from calendar import isleap
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from pathlib import Path
from typing import Any

from peerwatt.agent.readers.series.kinds import KINDS, Kind
from peerwatt.agent.readers.toml import Table
from peerwatt.limits import MAX_FILE_BYTES, MAX_PRICE, YEARS

FILE_KEYS = (
    "layouts",
    "encoding",
    "decimal",
    "date_order",
    "timezone",
    "time_column",
    "id_column",
    "stamps",
    "minutes",
    "max_gap_minutes",
)
SERIES_KEYS = ("column", "where", "unit", "cumulative", "scale", "add", "day", "year", "min_reading", "max_reading")

Choice = str | tuple[str, ...]  # several add up


@dataclass(frozen=True)
class Context:
    """What the market settles where a file and its settings are silent."""

    zone: str
    day: date | None = None
    slot_seconds: float = 3600
    span: tuple[float, float] | None = None  # in seconds since 1970; of a long file, other times need not be kept
    max_json_bytes: int = MAX_FILE_BYTES  # JSON is held in memory whole


@dataclass(frozen=True)
class Source:
    path: Path
    kind: str  # a key of KINDS
    option: str | None = None  # the NAME of `--set NAME.key=value`; None where the settings are in home.toml
    shared: bool = False  # a series.csv, in which a column is found by its name alone
    table: str = ""  # of home.toml that holds its settings, if not [series.KIND]

    layouts: Path | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    time_column: str | None = None
    id_column: str | None = None
    stamps: str | None = None
    minutes: float | None = None
    max_gap_minutes: float = 120

    column: Choice | None = None
    where: Mapping[str, Choice] = field(default_factory=dict)
    unit: str | None = None
    cumulative: bool | None = None
    scale: float = 1.0
    add: float = 0.0
    day: date | None = None
    year: int | None = None
    min_reading: float = -math.inf
    max_reading: float = math.inf

    @property
    def nature(self) -> Kind:
        return KINDS[self.kind]

    @property
    def is_price(self) -> bool:
        return self.nature.measure == "price"

    def day_for(self, market_day: date) -> date:
        """The file's day that stands for the market's."""
        if self.day or not self.year:
            return self.day or market_day
        leap_day = (market_day.month, market_day.day) == (2, 29) and not isleap(self.year)
        return date(self.year, market_day.month, market_day.day - leap_day)

    def setting(self, key: str, *examples: Choice) -> str:
        """How its user gives a setting, for a message."""
        if self.option is not None:
            name = f"{self.option}.{key}".lstrip(".")
            texts = (text if isinstance(text, str) else _as_toml(text) for text in examples)
            return "--set " + " or ".join(f"{name}={shlex.quote(text)}" for text in texts)
        bare = key in ("minutes", "max_gap_minutes", "cumulative", "scale", "day", "year") or "_reading" in key
        table = "series" if self.shared and key in FILE_KEYS else self.table or f"series.{self.kind}"
        values = " or ".join(str(text) if bare else _as_toml(text) for text in examples)
        return f"{key} = {values} under [{table}] in home.toml"

    def row_setting(self, column: str, *examples: Choice) -> str:
        key = re.sub(r"\W+", "_", column).strip("_")
        key = key if key.isascii() or self.option is not None else _as_toml(key)
        return self.setting(f"where.{key}", *(it if "".join(it).isprintable() else "..." for it in examples))

    def configured(self, table: Table) -> "Source":
        """With the settings of `table`. The caller says which keys it allows."""
        found: dict[str, Any] = {key: table.text(key) for key in ("encoding", "time_column", "id_column", "unit")}
        found["column"] = choice(table, "column") if "column" in table else None
        if name := table.text("layouts"):
            found["layouts"] = table.path.parent / name.replace("\\", "/")
        found["decimal"] = table.text("decimal", (".", ","))
        found["date_order"] = table.text("date_order", ("dmy", "mdy", "ymd"))
        found["stamps"] = table.text("stamps", ("start", "end"))
        found["timezone"] = table.zone("timezone")
        ranges = {
            "minutes": (1 / 60, 44_640),
            "max_gap_minutes": (0, 44_640),
            "scale": (-MAX_PRICE, MAX_PRICE),
            "add": (-MAX_PRICE, MAX_PRICE),
            "min_reading": (-math.inf, math.inf),
            "max_reading": (-math.inf, math.inf),
        }
        found |= {key: table.number(key, None, *bounds) for key, bounds in ranges.items() if key in table}
        if found.get("min_reading", -math.inf) > found.get("max_reading", math.inf):
            table.complain("min_reading", "is above max_reading. Swap them.")
        if "year" in table:
            found["year"] = table.whole("year", None, YEARS[0], YEARS[-1])
        if "day" in table:
            found["day"] = _day(table)
            if "year" in table:
                table.complain("year", "cannot be given together with day. Keep one.")
        if "cumulative" in table:
            found["cumulative"] = table.values["cumulative"] is True
            if not isinstance(table.values["cumulative"], bool):
                table.complain("cumulative", "must be true or false.")
        if "where" in table:
            where = table.table("where")
            found["where"] = {name: choice(where, name) for name in where.values}
        return replace(self, **{key: value for key, value in found.items() if value is not None})


def choice(table: Table, key: str) -> Choice:
    """A name, or a list of them."""
    given = table.values[key]
    names = given if isinstance(given, list) else [given]
    if not names or any(isinstance(name, list | dict) for name in names):
        table.complain(key, 'must be a name in quotes, or a list of them such as ["A", "B"].')
    elif len(set(names)) < len(names):
        table.complain(key, "names the same twice. Keep one.")
    return tuple(map(str, names)) if len(names) > 1 else "".join(map(str, names))


def each(chosen: Choice | None) -> tuple[str, ...]:
    return (chosen,) if isinstance(chosen, str) else chosen or ()


def _as_toml(text: Choice) -> str:
    return json.dumps(text, ensure_ascii=False)


def _day(table: Table) -> date | None:
    day = table.values["day"]
    try:
        day = date.fromisoformat(day) if isinstance(day, str) else day
    except ValueError:
        day = None
    if isinstance(day, date) and not isinstance(day, datetime) and day.year in YEARS:
        return day
    table.complain("day", "must be a date such as 2024-07-01.")
    return None
