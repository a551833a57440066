"""The form in which the store keeps the home that a market was joined with.

A key that is absent takes its default, which is how the rows of version 1 open. A battery and a car keep the keys
that they had there.
"""

import math
from dataclasses import dataclass, fields
from datetime import datetime, time
from typing import Any

import numpy as np

from peerwatt.agent.model.home import FlexibleLoad, Home, PowerLimits
from peerwatt.agent.model.horizon import Horizon
from peerwatt.agent.model.kinds import BUILT_IN
from peerwatt.agent.model.kinds.device import Device
from peerwatt.agent.model.reservoir import Reservoir, Run
from peerwatt.agent.model.terms import Terms

_ARRAYS = ("load_kw", "pv_kw", "buy", "sell", "value", "committed_kw", "shared_charge")
_NUMBERS: dict[str, Any] = {"inverter_kw": math.inf, "peak_price": 0.0, "peak_kw": 0.0, "estimated_from": None}
_KINDS = {kind.table: kind for kind in BUILT_IN}


@dataclass(frozen=True, eq=False)
class StoredDevice(Device):
    """A kind of the user's own, as it was planned. Its class need not exist when the store is opened again."""

    planned: Reservoir
    planned_spells: tuple[range, ...] | None

    def reservoir(self, horizon: Horizon) -> Reservoir:
        return self.planned

    def spells(self, horizon: Horizon) -> list[range] | None:
        return None if self.planned_spells is None else list(self.planned_spells)


def home_to_stored(home: Home, terms: Terms) -> dict[str, Any]:
    horizon = home.horizon(terms)
    return {
        "id": home.id,
        **{name: _plain(getattr(home, name)) for name in (*_ARRAYS, *_NUMBERS)},
        **{name: _plain_fields(getattr(home, name)) for name in ("flexible", "connection", "grid")},
        "battery": home.battery and _plain_device(home.battery, horizon),
        "ev": home.ev and _plain_device(home.ev, horizon),
        "other_devices": [_plain_device(device, horizon) for device in home.other_devices],
        "conceded": [_plain_fields(unit) for unit in home.conceded],
        "blocked": sorted(home.blocked),
        "surcharge": {peer: float(price) for peer, price in home.surcharge.items()},
        "positions_kw": {peer: _plain(position) for peer, position in home.positions_kw.items()},
    }


def home_from_stored(stored: dict[str, Any]) -> Home:
    """Raises ValueError."""
    try:
        first = [{"kind": table} | stored[table] for table in ("battery", "ev") if stored.get(table)]
        values: dict[str, Any] = {name: _value(stored.get(name)) for name in _ARRAYS}
        values |= {name: stored.get(name, default) for name, default in _NUMBERS.items()}
        return Home(
            stored["id"],
            **values,
            flexible=stored.get("flexible") and _built(FlexibleLoad, stored["flexible"]),
            connection=_built(PowerLimits, stored.get("connection", {})),
            grid=_built(PowerLimits, stored.get("grid", {})),
            conceded=tuple(map(_reservoir, stored.get("conceded", ()))),
            blocked=frozenset(stored.get("blocked", ())),
            surcharge=dict(stored.get("surcharge", {})),
            positions_kw={peer: _value(position) for peer, position in stored.get("positions_kw", {}).items()},
        ).with_devices(map(_device, [*first, *stored.get("other_devices", ())]))
    except (KeyError, TypeError, IndexError, AttributeError) as error:
        raise ValueError(f"a stored home has the wrong form: {error!r}") from None


def _plain_device(device: Device, horizon: Horizon) -> dict[str, Any]:
    if type(device) in BUILT_IN:
        return {"kind": device.table, **_plain_fields(device)}
    spells = device.spells(horizon)
    return {
        "kind": None,
        "name": device.name,
        "words": {word: getattr(device, word, "device") for word in ("table", "noun", "unit")},
        "planned": _plain_fields(device.reservoir(horizon)),
        "spells": _plain(spells if spells is None else tuple(spells)),
    }


def _device(stored: dict[str, Any]) -> Device:
    if stored["kind"] is None:
        device = StoredDevice(_reservoir(stored["planned"]), _value(stored["spells"]), name=stored["name"])
        vars(device).update(stored["words"])
        return device
    if isinstance(slots := stored.get("plugged_slots"), list):  # version 1
        stored = stored | {"plugged_slots": {"range": slots}}
    built: Device = _built(_KINDS[stored["kind"]], stored)
    return built


def _reservoir(stored: dict[str, Any]) -> Reservoir:
    built: Reservoir = _built(Reservoir, stored)
    return built


def _built(shape: Any, stored: dict[str, Any]) -> Any:
    return shape(**{it.name: _value(stored[it.name]) for it in fields(shape) if it.name in stored})


def _plain_fields(value: Any) -> Any:
    return value and {it.name: _plain(getattr(value, it.name)) for it in fields(value)}


def _plain(value: Any) -> Any:
    """An array is its shape and its bytes. Anything else that msgpack lacks is a map from its type to its parts."""
    match value:
        case np.ndarray():
            return [list(value.shape), value.astype("<f8").tobytes()]
        case np.generic():
            return value.item()
        case range():
            return {"range": [value.start, value.stop]}
        case tuple():
            return {"tuple": [_plain(item) for item in value]}
        case datetime() | time():
            return {type(value).__name__: value.isoformat()}
        case Run():
            return {"run": [_plain(value.starts), _plain(value.power_kw)]}
    return value


def _value(plain: Any) -> Any:
    match plain:
        case [shape, bytes(data)]:
            return np.frombuffer(data, "<f8").reshape(shape).astype(np.float64)
        case {"range": [start, stop]}:
            return range(start, stop)
        case {"tuple": items}:
            return tuple(map(_value, items))
        case {"datetime": text}:
            return datetime.fromisoformat(text)
        case {"time": text}:
            return time.fromisoformat(text)
        case {"run": parts}:
            return Run(*map(_value, parts))
    return plain
