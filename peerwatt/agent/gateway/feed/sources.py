"""sources.toml: where a home's measurements and prices come from."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from peerwatt.agent.gateway.feed.home_assistant import websocket_url
from peerwatt.agent.readers.findings import Findings, listing
from peerwatt.agent.readers.series.source import FILE_KEYS, Source
from peerwatt.agent.readers.series.units import Unit, units_in
from peerwatt.agent.readers.toml import Table, read_toml
from peerwatt.errors import InputError
from peerwatt.limits import MAX_PRICE

SOURCES_FILE = "sources.toml"
TOKEN_FILE = "home-assistant.token"
ENERGY_DASHBOARD = "energy"  # as a pv_forecast

Measure = Literal["power", "forecast", "price", "level"]

_SERIES: dict[str, tuple[Measure, str]] = {  # what each measures, and its kind for the reader of files
    "meter": ("power", "net"),
    "load": ("power", "load"),
    "pv": ("power", "pv"),
    "pv_forecast": ("forecast", "pv"),
    "buy": ("price", "buy"),
    "sell": ("price", "sell"),
}
_ORIGINS: dict[Measure, tuple[str, ...]] = {
    "power": ("entity", "topic", "file"),
    "forecast": ("entity", "topic", "file"),
    "price": ("entity", "topic", "file", "action", "price"),
    "level": ("entity", "topic", "file"),
}
_READER_KEYS = (*FILE_KEYS, "column", "where", "unit", "cumulative", "min_reading", "max_reading")
_KEYS = {"entity": (), "topic": ("key", "on_change"), "file": (), "action": ("data", "key"), "price": ()}


@dataclass(frozen=True, eq=False)
class Probe:
    """One entity, topic, file, action or fixed price."""

    measure: Measure
    origin: str
    name: str
    id: str  # of what is remembered from it
    scale: float = 1.0
    add: float = 0.0
    unit: Unit | None = None
    key: str | None = None  # the way into a JSON message, with dots
    on_change: bool = False  # silence on its topic means that nothing has changed
    data: Mapping[str, Any] = field(default_factory=dict)
    file: Source | None = None

    def __str__(self) -> str:
        return f"MQTT topic {self.name}" if self.origin == "topic" else self.name

    @property
    def is_in_home_assistant(self) -> bool:
        return self.origin in ("entity", "action")


@dataclass(frozen=True)
class Sources:
    home_assistant: str | None = None
    token_file: Path = Path(TOKEN_FILE)
    series: Mapping[str, tuple[Probe, ...]] = field(default_factory=dict)
    powers: Mapping[str, tuple[Probe, ...]] = field(default_factory=dict)  # by device; positive when it draws
    levels: Mapping[str, Probe] = field(default_factory=dict)  # by device

    @property
    def kinds(self) -> frozenset[str]:
        """The series of home.toml that these stand in for."""
        given = {"meter": ("load", "pv"), "pv_forecast": ("pv",)}
        return frozenset(kind for name in self.series for kind in given.get(name, (name,)))

    def probes(self) -> Iterator[Probe]:
        for probes in (*self.series.values(), *self.powers.values(), self.levels.values()):
            yield from probes


def level_probe(origin: str, name: str) -> Probe:
    return Probe("level", origin, name, f"level {origin} {name}")


def read_sources(folder: Path) -> Sources:
    """Empty without the file. Raises InputError with every problem."""
    path = folder / SOURCES_FILE
    if not path.exists():
        return Sources()
    table = Table(path, read_toml(path), Findings())
    table.check_version()
    if "token" in table:  # said apart, so that no message quotes it
        raise InputError(f"{path}: the token is a secret. Move it to a file of its own, {TOKEN_FILE}, of mode 0600.")
    table.allow("version", "home_assistant", "token_file", "devices", *_SERIES)
    if (address := table.text("home_assistant")) is not None:
        try:
            websocket_url(address)
        except ValueError as error:
            table.findings.problems.append(f"{table.place('home_assistant')}: {error}")
    series = {name: probes for name, what in _SERIES.items() if (probes := _probes(table, name, *what))}
    powers, levels, devices = {}, {}, table.table("devices")
    for name in devices.values:
        device = devices.table(name)
        device.allow("power", "level")
        if probes := _probes(device, "power", "power", "net"):
            powers[name] = probes
        if probes := _probes(device, "level", "level", ""):
            levels[name] = probes[0]
            if probes[1:]:
                device.complain("level", "must be one source.")
    sources = Sources(address, folder / (table.text("token_file") or TOKEN_FILE), series, powers, levels)
    if "home_assistant" not in table and any(probe.is_in_home_assistant for probe in sources.probes()):
        table.complain("home_assistant", 'is missing. Give its address, such as "http://homeassistant.local:8123".')
    table.findings.conclude()
    return sources


def _probes(table: Table, key: str, measure: Measure, kind: str) -> tuple[Probe, ...]:
    given = table.values.get(key, [])
    probes = []
    for entry in given if isinstance(given, list) else [given]:
        if isinstance(entry, str):
            entry = {"entity": entry.strip().removeprefix("-")} | ({"scale": -1} if entry.strip()[:1] == "-" else {})
        origins = [origin for origin in _ORIGINS[measure] if isinstance(entry, dict) and origin in entry]
        if len(origins) != 1:
            table.complain(key, f"must be an entity in quotes, or a table with one of {listing(_ORIGINS[measure])}.")
        else:
            name = f"{table.name}.{key}".lstrip(".")
            probes.append(_probe(Table(table.path, entry, table.findings, name), origins[0], measure, kind))
    return tuple(probes)


def _probe(table: Table, origin: str, measure: Measure, kind: str) -> Probe:
    is_series_file = origin == "file" and measure != "level"
    numbers = {"level": (), "price": ("unit", "scale", "add")}.get(measure, ("unit", "scale"))
    table.allow(origin, *_KEYS[origin], *numbers, *(_READER_KEYS if is_series_file else ()))
    name = str(table.number(origin, None, -MAX_PRICE, MAX_PRICE)) if origin == "price" else table.text(origin) or ""
    if origin in ("entity", "action") and not re.fullmatch(r"[a-z0-9_]+[.:][a-z0-9_]+", name):
        if (measure, name) != ("forecast", ENERGY_DASHBOARD):
            example = '{ topic = "..." } or { file = "..." }'
            table.complain(origin, f'is no id such as "sensor.grid_import". Other sources are written {example}.')
    elif not name or "\0" in name or (origin == "topic" and set(name) & set("+#")):
        table.complain(origin, "must name one file, or one topic without + or #.")
    if not isinstance(table.values.get("on_change", False), bool):
        table.complain("on_change", "must be true or false.")
    reading = {key: value for key, value in sorted(table.values.items()) if key not in (origin, "scale", "add")}
    reading.pop("on_change", None)
    probe = Probe(
        measure,
        origin,
        str(table.path.parent / name) if origin == "file" else name,
        f"{measure} {origin} {name} {reading or ''}{kind if is_series_file else ''}".strip(),
        table.number("scale", 1, -MAX_PRICE, MAX_PRICE),
        table.number("add", 0, -MAX_PRICE, MAX_PRICE),
        None if is_series_file else _unit(table, origin, measure),
        table.text("key"),
        table.values.get("on_change") is True,
        table.table("data").values,
    )
    if not is_series_file:
        return probe
    source = Source(Path(probe.name), kind, table=table.name)
    return replace(probe, file=source.configured(Table(table.path, reading, table.findings, table.name)))


def _unit(table: Table, origin: str, measure: Measure) -> Unit | None:
    text = table.text("unit")
    if text is None:
        if origin == "topic" and measure == "power":
            table.complain("unit", 'is missing. Give "W" or "kW" for a power, and "Wh" or "kWh" for a register.')
        return None
    unit = unit_of(text, measure)
    if unit is None:
        examples = '"EUR/kWh", "ct/kWh" or "EUR/MWh"' if measure == "price" else '"W", "kW" or "kWh"'
        table.complain("unit", f"is unknown. Write it like {examples}.")
    return unit


def unit_of(text: str, measure: Measure) -> Unit | None:
    units = [unit for unit in units_in(text) if unit.is_price == (measure == "price")]
    return units[0] if len(units) == 1 else None
