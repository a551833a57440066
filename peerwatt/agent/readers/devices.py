"""The tables of home.toml that describe devices, each read by the keys that its kind declares."""

import re
import unicodedata
from dataclasses import MISSING
from datetime import datetime, time
from typing import Any

from peerwatt.agent.model.home import named
from peerwatt.agent.model.kinds.device import KINDS, Device
from peerwatt.agent.model.kinds.keys import Amounts, Key, Weekly, keys_of
from peerwatt.agent.readers.findings import quoted
from peerwatt.agent.readers.forecasts import SeriesReader
from peerwatt.agent.readers.profile import Profile
from peerwatt.agent.readers.toml import Table, time_of_day
from peerwatt.limits import ID_RULE, is_valid_id

MAX_DEVICES = 32
RESERVED_NAMES = ("pv", "load", "connection", "grid", "meter", "metered", "p2p")
DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
# A later entry overrides an earlier one.
_DAY_KEYS = {"daily": range(7), "weekdays": range(5), "weekends": range(5, 7)} | {
    day: range(index, index + 1) for index, day in enumerate(DAYS)
}


def read_devices(root: Table, zone: str, series: SeriesReader) -> tuple[list[Device], dict[str, Profile]]:
    """The devices, and their series as DEVICE.KEY."""
    entries = [(kind, table) for name, kind in KINDS.items() for table in _tables(root, name)]
    if len(entries) > MAX_DEVICES:
        root.findings.problems.append(f"{root.path}: {len(entries)} devices are above the limit of {MAX_DEVICES}.")
        return [], {}
    devices, profiles, names = [], [], set[str]()
    for kind, table in entries:
        device, own_profiles = _read_device(kind, table, zone, series)
        if device.name.casefold() in RESERVED_NAMES:
            table.complain("name", "stands for a part of the home that is no device. Choose another.")
        if device.name.casefold() in names:
            table.complain("name", "is another device's too. Give each its own.")
        names |= {device.name.casefold()} - {""}
        devices.append(device)
        profiles.append(own_profiles)
    devices = named(devices)
    return devices, {f"{it.name}.{key}": own[key] for it, own in zip(devices, profiles, strict=True) for key in own}


def _tables(root: Table, name: str) -> list[Table]:
    """[name] gives one, and [[name]] several."""
    listed = root.values.get(name)
    if isinstance(listed, list) and all(isinstance(values, dict) for values in listed):
        labels = [name if len(listed) == 1 else f"{name} #{number + 1}" for number in range(len(listed))]
        return [Table(root.path, values, root.findings, label) for values, label in zip(listed, labels, strict=True)]
    return [root.table(name)] if name in root else []


def _read_device(
    kind: type[Device], table: Table, zone: str, series: SeriesReader
) -> tuple[Device, dict[str, Profile]]:
    keys, values, profiles = keys_of(kind), dict[str, Any](), {}
    table.allow("name", *keys)
    for name, (key, default) in keys.items():
        default = values[key.like] if key.like else default
        if name not in table and default is not MISSING and not key.required:
            values[name] = default
        elif key.form == "series":
            values[name] = 0.0  # until the device is placed
            if name not in table:
                table.complain(name, 'is missing. Give a number, or a series such as { file = "weather.csv" }.')
            elif profile := series.read(table, name, key.quantity):
                profiles[name] = profile
        else:
            values[name] = _read_value(table, name, key, None if default is MISSING else default, zone)
    label = unicodedata.normalize("NFC", table.text("name") or "")
    if "name" in table and not is_valid_id(re.sub(r"(?<=\S) (?=\S)", "_", label)):
        table.complain("name", f"cannot be a device's name. Use {ID_RULE}; single spaces may part words.")
    device = kind(**values, name=label)
    # Stand-ins for bad values would bring complaints of their own.
    for name, complaint in () if table.faulty else device.faults():
        table.complain(name, complaint)
    return device, profiles


def _read_value(table: Table, name: str, key: Key, default: Any, zone: str) -> object:
    match key.form:
        case "share":
            return table.share(name, default, above=key.above)
        case "choice":
            if name not in table:
                table.complain(name, "is missing. Add it.")
            return table.text(name, key.choices) or default
        case "clock":
            return _clock(table, name)
        case "timetable":
            return _timetable(table, name, zone)
        case "amounts":
            return _amounts(table, name, key)
    return table.number(name, default, key.low, key.high, above=key.above)


def _clock(table: Table, name: str) -> time:
    value = table.values.get(name)
    if isinstance(value, str):
        value = time() if value.strip() in ("24:00", "24:00:00") else time_of_day(value.strip())
    if isinstance(value, time):
        return value
    table.complain(name, f"is {'no time of day' if name in table else 'missing'}. Write it like 07:30:00.")
    return time()


def _timetable(table: Table, name: str, zone: str) -> datetime | Weekly | None:
    if not isinstance(table.values.get(name), dict):
        moment = table.moment(name, zone)
        return (moment,) * 7 if isinstance(moment, time) else moment
    days = table.table(name)
    days.allow(*_DAY_KEYS)
    week: list[time | None] = [None] * 7
    for key, indexes in _DAY_KEYS.items():
        if key in days:
            clock = None if days.values[key] is False else _clock(days, key)
            week[indexes.start : indexes.stop] = [clock] * len(indexes)
    if days.values.keys() <= _DAY_KEYS.keys() and week == [None] * 7:
        table.complain(name, "names no day. Write it like { weekdays = 07:00:00, saturday = 10:00:00 }.")
    return tuple(week)


def _amounts(table: Table, name: str, key: Key) -> Amounts:
    given, amounts = table.values.get(name), []
    if not given or not isinstance(given, dict):
        table.complain(name, 'must give an amount for each time of day, such as { "07:00" = 50, "20:00" = 70 }.')
        return ()
    times = table.table(name)
    for text in given:
        if (clock := time_of_day(text)) is None:
            times.complain(text, f'is no time of day. Write "07:00" in place of {quoted(text)}.')
        else:
            amounts.append((clock, times.number(text, None, key.low, key.high)))
    return tuple(sorted(amounts))
