"""Writing a community in the clean layout."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from peerwatt.agent.model.home import Home, Storage
from peerwatt.agent.model.kinds.car import Car
from peerwatt.agent.model.kinds.device import Device
from peerwatt.agent.model.kinds.keys import keys_of
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.devices import DAYS
from peerwatt.agent.storage.results import csv_text
from peerwatt.arrays import Floats
from peerwatt.community.community import Community
from peerwatt.errors import InputError
from peerwatt.limits import ID_RULE, MAX_POWER_KW, is_valid_id

Tables = list[tuple[str, Mapping[str, Any]]]  # each with its header
_ALWAYS_WRITTEN = (*keys_of(Storage), "min_c", "max_c")


def save_community(community: Community, folder: str | os.PathLike[str], note: str = "") -> None:
    """Into a new or empty folder. `note` says where the data came from, as a comment atop each TOML file."""
    folder, terms = Path(folder), community.terms
    require_empty(folder)
    if bad := [name for name in community.homes if not is_valid_id(name)]:
        raise InputError(f"{bad[0]!r} cannot be a home's id. Use {ID_RULE}.")
    comment = "".join(f"# {line}\n" for line in note.splitlines())
    edges = replace(terms, slots=terms.slots + 1).slot_stamps()
    for name, home in community.homes.items():
        (place := folder / "homes" / name).mkdir(parents=True)
        tables, columns = _home_files(home, terms, edges)
        _write(place / "home.toml", comment + _toml(tables))
        rows = zip(edges[:-1], *(column[: terms.slots].tolist() for column in columns.values()), strict=True)
        _write(place / "series.csv", csv_text(("time", *columns), rows))
    _write(folder / "peers.csv", csv_text(("a", "b"), community.pairs))
    market: dict[str, Any] = terms.as_table() | {"start": datetime.fromisoformat(edges[0])}
    fee = {key: market.pop(key) for key in ("alpha", "beta")}
    tables = [("", market), ("[fee]", fee)]
    if sharing := market.pop("sharing", None):
        tables.append(("[sharing]", sharing))
    if community.calendar is not None:
        del market["start"], market["slots"]
        tables.append(("[calendar]", community.calendar))
    # Last, so that an interrupted save never passes for a whole community.
    _write(folder / "market.toml", comment + _toml(tables))


def require_empty(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: already exists and is not an empty folder. Choose another, or remove it first.")


def _write(path: Path, text: str) -> None:
    path.write_text(text, encoding="utf-8", newline="")


def _home_files(home: Home, terms: Terms, edges: list[str]) -> tuple[Tables, dict[str, Floats]]:
    """The tables of home.toml, and the columns of series.csv, to which a key refers where its value varies."""
    names = ["load_kw", "pv_kw", "buy", "sell", *["value"] * bool(home.flexible)]
    columns = {name: getattr(home, name) for name in names + ["shared_charge"] * (home.shared_charge is not None)}

    def settings(owner: str, values: Mapping[str, Any]) -> dict[str, Any]:
        kept = {}
        for key, value in values.items():
            if isinstance(value, np.ndarray):
                # Files hold no infinity, and an amount of water per row rather than per hour.
                per_row = terms.slot_hours if key == "litres_per_hour" else 1
                column = f"{owner}_{key.removesuffix('_per_hour')}".replace(" ", "_")
                columns[column], kept[key] = np.minimum(value * per_row, MAX_POWER_KW), {"column": column}
            elif value is not None and value != math.inf:
                kept[key] = value
        return kept

    tables: Tables = [(f"[{name}]", settings(name, vars(getattr(home, name)))) for name in ("connection", "grid")]
    tables.append(("[inverter]", settings("inverter", {"ac_kw": home.inverter_kw})))
    tables.append(("[tariff]", {"peak_price": home.peak_price, "peak_kw": home.peak_kw} if home.peak_price else {}))
    tables.append(("[load]", vars(home.flexible) if home.flexible else {}))
    kinds = [device.table for device in home.devices]
    for device in home.devices:
        values = {"name": None if device.name == device.table else device.name} | _device_keys(device)
        if (
            isinstance(device, Car)
            and not device.later_stays
            and (device.plugged_slots is not None or not device.arrive)
        ):
            values |= _dated_stay(device, edges)
        header = f"[[{device.table}]]" if kinds.count(device.table) > 1 else f"[{device.table}]"
        tables.append((header, settings(device.name, values) or {"name": device.name}))
    tables.append(("[peers]", {"blocked": sorted(home.blocked)} if home.blocked else {}))
    tables.append(("[peers.surcharge]", dict(sorted(home.surcharge.items()))))
    return tables, columns


def _device_keys(device: Device) -> dict[str, Any]:
    """Options that are not in use are left out."""
    values = {}
    for name, (key, default) in keys_of(device).items():
        value = getattr(device, name)
        if key.form == "timetable" and isinstance(value, tuple):
            by_day = {day: clock for day, clock in zip(DAYS, value, strict=True) if clock is not None}
            values[name] = value[0] if len(set(value)) == 1 else by_day
        elif key.form == "amounts":
            values[name] = {clock.isoformat(): amount for clock, amount in value} or None
        elif name in _ALWAYS_WRITTEN or isinstance(value, np.ndarray) or value != default:
            values[name] = value
    return values


def _dated_stay(car: Car, edges: list[str]) -> dict[str, datetime]:
    """A car that never comes gets a stay after the market."""
    stay = [slot for slot in range(len(edges) - 1) if car.plugged_slots is None or slot in car.plugged_slots]
    arrive, depart = (datetime.fromisoformat(edges[slot]) for slot in ((stay[0], stay[-1] + 1) if stay else (-1, -1)))
    return {"arrive": arrive, "depart": depart if stay else depart + timedelta(hours=1)}


def _toml(tables: Tables) -> str:
    return "\n".join(
        (header and f"{header}\n") + "".join(f"{entry}\n" for entry in _entries(table))
        for header, table in tables
        if table
    )


def _entries(table: Mapping[str, Any]) -> list[str]:
    return [
        f"{key if key.isascii() and key.isidentifier() else _toml_value(key)} = {_toml_value(value)}"
        for key, value in table.items()
    ]


def _toml_value(value: object) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_entries(value))} }}"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | list | bool) else str(value)
