"""Writing a community in the clean layout."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from peerwatt.agent.model.home import Home
from peerwatt.agent.storage.results import csv_text
from peerwatt.community.community import Community
from peerwatt.errors import InputError
from peerwatt.limits import ID_RULE, is_valid_id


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
        _write(place / "home.toml", comment + _toml(_home_tables(home, edges)))
        _write(place / "series.csv", _series_text(home, edges[:-1]))
    _write(folder / "peers.csv", csv_text(("a", "b"), community.pairs))
    market = terms.as_table() | {"start": datetime.fromisoformat(edges[0])}
    fee = {key: market.pop(key) for key in ("alpha", "beta")}
    sharing = market.pop("sharing", {})
    # Last, so that an interrupted save never passes for a whole community.
    _write(folder / "market.toml", comment + _toml({"": market, "fee": fee, "sharing": sharing}))


def require_empty(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: already exists and is not an empty folder. Choose another, or remove it first.")


def _write(path: Path, text: str) -> None:
    path.write_text(text, encoding="utf-8", newline="")


def _series_text(home: Home, stamps: list[str]) -> str:
    names = ("load_kw", "pv_kw", "buy", "sell", *(("value",) if home.flexible else ()))
    return csv_text(("time", *names), zip(stamps, *(getattr(home, name).tolist() for name in names), strict=True))


def _home_tables(home: Home, edges: list[str]) -> dict[str, dict[str, Any]]:
    tables = {
        name: {key: limit for key, limit in vars(limits).items() if math.isfinite(limit)}
        for name, limits in (("connection", home.connection), ("grid", home.grid))
    }
    for name, device in (("load", home.flexible), ("battery", home.battery), ("ev", home.ev)):
        tables[name] = {key: value for key, value in vars(device).items() if key != "plugged_slots"} if device else {}
    if home.ev:
        stay = range(len(edges) - 1) if home.ev.plugged_slots is None else home.ev.plugged_slots
        arrive, depart = (datetime.fromisoformat(edges[slot]) for slot in ((stay[0], stay.stop) if stay else (-1, -1)))
        tables["ev"] |= {"arrive": arrive, "depart": depart if stay else depart + timedelta(hours=1)}
    tables["peers"] = {"blocked": sorted(home.blocked)} if home.blocked else {}
    tables["peers.surcharge"] = {_toml_value(peer): price for peer, price in sorted(home.surcharge.items())}
    return tables


def _toml(tables: Mapping[str, Mapping[str, Any]]) -> str:
    return "\n".join(
        (f"[{name}]\n" if name else "") + "".join(f"{key} = {_toml_value(value)}\n" for key, value in table.items())
        for name, table in tables.items()
        if table
    )


def _toml_value(value: object) -> str:
    if isinstance(value, datetime):
        return value.isoformat()
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | list) else str(value)
