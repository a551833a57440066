"""Finds a home's sources in Home Assistant's energy dashboard, for `peerwatt init`."""

import json
import re
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from peerwatt.agent.gateway.feed.home_assistant import Declined, HomeAssistant
from peerwatt.agent.gateway.feed.schedules import schedules
from peerwatt.agent.gateway.feed.sources import ENERGY_DASHBOARD, SOURCES_FILE
from peerwatt.errors import InputError

Entry = str | dict[str, Any]  # a source, as sources.toml has it

_TITLES = {"meter": "Meter", "pv": "PV", "pv_forecast": "PV forecast", "buy": "Import price", "sell": "Feed-in price"}
_DEVICE_WORDS = {
    "ev": r"\b(ev|evse|car|wallbox|zappi|easee|loadpoint|auto|laadpaal)\b",
    "heat_pump": r"heat ?pump|w(ä|a|ae)rmepumpe|warmtepomp",
    "water_heater": r"water ?heater|hot water|boiler|immersion|warmwasser",
}
_HISTORY_S = 30 * 86_400


@dataclass
class Survey:
    address: str
    series: dict[str, list[Entry]] = field(default_factory=lambda: {name: [] for name in _TITLES})
    devices: dict[str, dict[str, list[Entry]]] = field(default_factory=dict)  # the batteries
    others: dict[str, list[Entry]] = field(default_factory=dict)  # consumers that could be planned, with their power
    batteries: dict[str, dict[str, float]] = field(default_factory=dict)  # what is known of their home.toml tables
    advice: list[str] = field(default_factory=list)

    def report(self) -> list[str]:
        rows = [(_TITLES[name], _said(entries) or "not found") for name, entries in self.series.items()]
        for name, device in self.devices.items():
            sizes = ", ".join(f"{key} {value:g}" for key, value in self.batteries[name].items())
            rows += [
                (name.capitalize(), _said(device["power"])),
                ("  its charge", _said(device["level"]) or "not found"),
            ]
            rows.append(("  its size", sizes or "not found"))
        rows += [(f"Maybe {name}", f"{_said(power)}; part of the load for now") for name, power in self.others.items()]
        return [f"  {title:<18} {found}" for title, found in rows]

    def toml(self) -> str:
        lines = [
            "# Where this home's measurements and prices come from. It is read when the agent starts.",
            "# A minus subtracts. The meter and each device count what they draw as positive.",
            '# Charges on top of a price go like buy = { entity = "sensor.price", scale = 1.19, add = 12 },',
            "# where add is in the community's money. A series that is not here comes from home.toml.",
            "version = 1",
            f"home_assistant = {_value(self.address)}",
            "",
            *_lines(self.series),
        ]
        for name, device in self.devices.items():
            lines += ["", f"[devices.{name}]", *_lines(device)]
        for name, power in self.others.items():
            lines += ["", "# Once home.toml plans this device, these lines take it out of the load."]
            lines += [f"# {line}" for line in (f"[devices.{name}]", *_lines({"power": power}))]
        return "\n".join(lines) + "\n"


def survey(link: HomeAssistant, address: str) -> Survey:
    unset = "Set up its grid connection under Settings > Dashboards > Energy, and try again."
    try:
        prefs = link.ask("energy/get_prefs")
    except Declined:
        raise InputError(f"Home Assistant has no energy dashboard. {unset}") from None
    found = Survey(address)
    grids, solars, batteries = (
        [source for source in prefs["energy_sources"] if source["type"] == kind]
        for kind in ("grid", "solar", "battery")
    )
    _find_grid(link, found, [flow for grid in grids for flow in _connections(grid)])
    if not found.series["meter"]:
        raise InputError(f"Home Assistant's energy dashboard has no meter. {unset}")
    found.series["pv"] = [solar["stat_energy_from"] for solar in solars]
    if any(solar.get("config_entry_solar_forecast") for solar in solars):
        found.series["pv_forecast"] = [ENERGY_DASHBOARD]
    elif solars:
        states = link.ask("get_states")
        days = [it["entity_id"] for it in states if "detailedForecast" in it["attributes"]]
        found.series["pv_forecast"] = [it for it in days if it.endswith(("_today", "_tomorrow"))]
    for number, battery in enumerate(batteries, 1):
        _find_battery(link, found, "battery" if len(batteries) == 1 else f"battery{number}", battery)
    for device in prefs.get("device_consumption", []):
        words = re.sub(r"[\W_]+", " ", f"{device.get('name', '')} {device['stat_consumption']}").lower()
        if name := next((name for name, sign in _DEVICE_WORDS.items() if re.search(sign, words)), None):
            found.others.setdefault(name, [device["stat_consumption"]])
    return found


def _connections(grid: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """Releases before 2026 list imports and exports apart."""
    if "flow_from" not in grid:
        return [grid]
    exports = [{key + "_export" * key.endswith("price"): it for key, it in flow.items()} for flow in grid["flow_to"]]
    return [*grid["flow_from"], *exports]


def _find_grid(link: HomeAssistant, found: Survey, connections: list[Mapping[str, Any]]) -> None:
    for it in connections:
        imported, exported = it.get("stat_energy_from"), it.get("stat_energy_to")
        found.series["meter"] += filter(None, (imported, exported and f"-{exported}") if imported or exported else ())
    if not found.series["meter"]:
        found.series["meter"] = [it["stat_rate"] for it in connections if it.get("stat_rate")]
    for kind, suffix in (("buy", ""), ("sell", "_export")):
        named = (it.get(f"entity_energy_price{suffix}") or it.get(f"number_energy_price{suffix}") for it in connections)
        prices = list(dict.fromkeys(price for price in named if price is not None))
        if len(prices) == 1:
            found.series[kind] = _price(link, prices[0]) if isinstance(prices[0], str) else [{"price": prices[0]}]
    if not found.series["sell"] and not any(it.get("stat_energy_to") or it.get("stat_rate") for it in connections):
        found.series["sell"] = [{"price": 0}]  # it has nothing to feed in
    if any("nordpool" in str(entry) or "epex" in str(entry) for entry in found.series["buy"]):
        found.advice.append(f"If the import price lacks your taxes and network charges, add them in {SOURCES_FILE}.")


def _price(link: HomeAssistant, entity: str) -> list[Entry]:
    """The dashboard's sensor may know only the present price, while its integration knows tomorrow's."""
    rates = [re.sub(r"^sensor(.*)_current_rate$", rf"event\1_{day}_day_rates", entity) for day in ("current", "next")]
    states = link.states({entity, *rates})
    if entity in states and schedules(states[entity].attributes, "price", None):
        return [entity]
    if entity not in rates and rates[0] in states:
        return [*(name for name in rates if name in states)]
    try:
        registered = link.ask("config/entity_registry/get", entity_id=entity)
    except Declined:
        return [entity]
    if registered["platform"] == "nordpool":
        data = {"config_entry": registered["config_entry_id"], "areas": [registered["unique_id"].partition("-")[0]]}
        return [{"action": "nordpool.get_prices_for_date", "data": data}]
    return [{"action": "tibber.get_prices"}] if registered["platform"] == "tibber" else [entity]


def _find_battery(link: HomeAssistant, found: Survey, name: str, battery: Mapping[str, Any]) -> None:
    charged, discharged = battery["stat_energy_to"], battery["stat_energy_from"]
    level = battery.get("stat_soc") or _sibling_level(link, charged)
    found.devices[name] = {"power": [charged, f"-{discharged}"], "level": [level] if level else []}
    sizes = found.batteries[name] = {"capacity_kwh": battery["capacity"]} if battery.get("capacity") else {}
    hours = link.ask(
        "recorder/statistics_during_period",
        start_time=datetime.fromtimestamp(time.time() - _HISTORY_S, UTC).isoformat(),
        statistic_ids=[charged, discharged],
        period="hour",
        types=["change"],
        units={"energy": "kWh"},
    )
    for key, register in (("charge_kw", charged), ("discharge_kw", discharged)):
        # What it has done in several hours it can do, while a single one may be the register's glitch.
        busiest = sorted(row.get("change") or 0.0 for row in hours.get(register, []))[-5:]
        if len(busiest) == 5 and (power_kw := round(busiest[0], 1)) > 0:
            sizes[key] = power_kw


def _sibling_level(link: HomeAssistant, register: str) -> str | None:
    """The only battery sensor of the device that has this register."""
    try:
        registry = link.ask("config/entity_registry/list")
    except Declined:
        return None
    device = next((it["device_id"] for it in registry if it["entity_id"] == register), None)
    siblings = link.states([it["entity_id"] for it in registry if device and it["device_id"] == device])
    levels = [name for name, it in siblings.items() if (it.attributes.get("device_class"), it.unit) == ("battery", "%")]
    return levels[0] if len(levels) == 1 else None


def _said(entries: Iterable[Entry]) -> str:
    words = []
    for entry in entries:
        if isinstance(entry, dict):
            words.append(entry.get("action") or f"{entry['price']:g} per kWh")
        else:
            words.append("the energy dashboard's" if entry == ENERGY_DASHBOARD else entry)
    return ", ".join(words)


def _lines(table: Mapping[str, list[Entry]]) -> list[str]:
    return [f"{key} = {_value(entries if entries[1:] else entries[0])}" for key, entries in table.items() if entries]


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(it)}" for key, it in value.items()) + " }"
    return f"[{', '.join(map(_value, value))}]" if isinstance(value, list) else json.dumps(value, ensure_ascii=False)
