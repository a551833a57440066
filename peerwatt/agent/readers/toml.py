"""TOML files, and their tables read key by key."""

import math
import re
import tomllib
from collections.abc import Collection, Mapping
from datetime import UTC, date, datetime, time
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from peerwatt.agent.readers.findings import Findings, listing, quoted, suggestion
from peerwatt.agent.readers.text import read_text
from peerwatt.errors import InputError
from peerwatt.limits import MAX_TOML_BYTES, YEARS

FORMAT_VERSION = 1

_CURES = (
    (r"=\s*[-+]?[\d.,]+\s*%", "Write a share between 0 and 1, such as 0.8 for 80%."),
    (r"=\s*[-+]?\d+,\d", "Write numbers with a decimal point and no grouping, such as 13.5."),
    (r"[“”„‘’]", 'Use straight quotes ("), not typographic ones.'),
    (r"=\s*\d\d?:\d\d\s*(#|$)", "Write a time with its seconds, such as 07:30:00."),
    (r"=\s*\d+[-./]\d+[-./]\d+", "Write a date and time as 2026-06-15T07:30:00+02:00."),
    (r"=\s*[-+]?[\d.]+ *[^\W\d]", "Write the number alone, without its unit."),
    (r'=\s*"[^"]*\\', "Write a path with forward slashes, or between single quotes."),
    (r"=\s*[^\W\d]", "Put text between double quotes."),
)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, max_bytes=MAX_TOML_BYTES)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        cure = next(
            (cure for sign, cure in _CURES if re.search(sign, line[:200])), "Each line is a [table] or key = value."
        )
        if "twice" in str(error) or "overwrite" in str(error):
            cure = "Keep only one of the two."
        raise InputError(f"{path}: {error}, in {quoted(line.strip())}. {cure}") from None


class Table:
    """A bad value is noted and replaced by a harmless one, so that one pass finds every problem."""

    def __init__(self, path: Path, values: Mapping[str, Any], findings: Findings, name: str = "") -> None:
        self.path, self.values, self.findings, self.name = path, values, findings, name
        self.faulty: set[str] = set()

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def place(self, key: str) -> str:
        key = key if key.isprintable() and len(key) < 80 else quoted(key)
        return f"{self.path}: [{self.name}] {key}" if self.name else f"{self.path}: {key}"

    def complain(self, key: str, complaint: str) -> None:
        if key not in self.faulty:
            self.faulty.add(key)
            shown = f" = {quoted(self.values[key])}" if key in self.values else ""
            self.findings.problems.append(f"{self.place(key)}{shown} {complaint}")

    def allow(self, *keys: str) -> None:
        for key in self.values:
            if key not in keys:
                cure = suggestion(key, keys) or f" The keys here are {listing(keys)}."
                self.findings.problems.append(f"{self.place(key)} is an unknown key.{cure}")
                # A misspelt key is one problem, not also a missing one.
                self.faulty.update(known for known in keys if known not in self and cure == suggestion(known, keys))

    def check_version(self) -> None:
        if (version := self.whole("version", FORMAT_VERSION, 1, 10**9)) > FORMAT_VERSION:
            raise InputError(f"{self.path}: version = {version} is newer than this Peerwatt reads. Upgrade Peerwatt.")

    def table(self, key: str) -> "Table":
        """An absent table reads as an empty one."""
        values, name = self.values.get(key, {}), f"{self.name}.{key}".lstrip(".")
        if not isinstance(values, dict):
            self.complain(key, f"must be one table. Write [{name}] on a line, with its keys below it.")
            return Table(self.path, {}, Findings(), name)
        return Table(self.path, values, self.findings, name)

    def number(self, key: str, default: float | None, low: float, high: float, *, above: bool = False) -> float:
        """Required if there is no default. `above` excludes `low` itself."""
        value = self.values.get(key, default)
        if key not in self and default is not None:
            return default
        if value is None:
            self.complain(key, "is missing. Add it.")
        elif isinstance(value, bool) or not isinstance(value, int | float):
            self.complain(key, "must be a number, without quotes or a unit.")
        elif not low <= value <= high or (above and value == low):
            upper = f" and at most {high:,.10g}" if high < math.inf else ""
            self.complain(key, f"must be {'above' if above else 'at least'} {low:,.10g}{upper}.")
        else:
            return float(value) if value < 1e300 else math.inf
        return min(max(1.0, low), high) if default is None else default

    def whole(self, key: str, default: int | None, low: int, high: int) -> int:
        value = self.number(key, default, low, high)
        if value != int(value):
            self.complain(key, "must be a whole number.")
        return int(value)

    def share(self, key: str, default: float, *, most: float = 1.0, above: bool = False) -> float:
        value = self.values.get(key)
        typed = re.fullmatch(r"(\d{1,4}(?:\.\d+)?) *%", value) if isinstance(value, str) else None
        if typed or (isinstance(value, int | float) and max(most, 1.5) < value <= 100 * most):
            percent = float(typed[1] if typed else str(value))
            self.complain(key, f"looks like a percentage. Write it as a share: {percent / 100:g}.")
        return self.number(key, default, 0, most, above=above)

    def text(self, key: str, choices: Collection[str] = ()) -> str | None:
        value = self.values.get(key)
        if value is None:
            return None
        if not isinstance(value, str):
            self.complain(key, "must be text between double quotes.")
        elif choices and value.lower() not in choices:
            self.complain(key, f"must be one of {listing(choices)}.")
        else:
            return value.lower() if choices else value
        return None

    def zone(self, key: str) -> str | None:
        name = self.text(key)
        if name is not None and (fault := zone_fault(name)):
            self.complain(key, fault)
            return None
        return name

    def moment(self, key: str, zone: str) -> datetime | time | None:
        """A required date and time, placed in `zone` if it has no offset, or a time of day."""
        value = self.values.get(key)
        if isinstance(value, str):
            value = _from_iso(value.strip())
        if isinstance(value, date) and not isinstance(value, datetime):
            value = datetime.combine(value, time())
        if isinstance(value, time) and value.tzinfo is None:
            return value
        if not isinstance(value, datetime):
            fault = "is no date and time" if key in self else "is missing"
            self.complain(key, f"{fault}. Write it like 2026-06-15T07:30:00+02:00.")
        elif value.year not in YEARS:
            self.complain(key, f"must lie in the years {YEARS[0]} to {YEARS[-1]}.")
        elif value.tzinfo is not None:
            return value
        elif len({value.replace(tzinfo=ZoneInfo(zone), fold=fold).utcoffset() for fold in (0, 1)}) > 1:
            self.complain(key, f"is skipped or repeated when the clocks change in {zone}. Add its offset from UTC.")
        else:
            return with_fixed_offset(value.replace(tzinfo=ZoneInfo(zone)))
        return None


def with_fixed_offset(moment: datetime) -> datetime:
    """Arithmetic on the result counts real time, where a named zone would count wall-clock time."""
    return datetime.fromisoformat(moment.astimezone(UTC).astimezone(moment.tzinfo).isoformat())


def zone_fault(name: str) -> str | None:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        from zoneinfo import available_timezones

        cure = suggestion(name, sorted(available_timezones())) or " Use a name such as 'Europe/Berlin'."
        return f"is no IANA time zone.{cure}"
    return None


def time_of_day(text: str) -> time | None:
    clock = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?", text)
    return time(int(clock[1]), int(clock[2]), int(clock[3] or 0)) if clock else None


def _from_iso(text: str) -> datetime | time | None:
    try:
        return time_of_day(text) or datetime.fromisoformat(text)
    except ValueError:
        return None
