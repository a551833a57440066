"""The messages from which Home Assistant makes a device with sensors for this home."""

import hashlib
import json
import re
from importlib.metadata import version
from typing import Any

EXPIRY_S = 150  # setpoints are repeated every minute, and one of them may be lost

_POWER = {"device_class": "power", "state_class": "measurement", "unit_of_measurement": "kW"}
_STORED = {"device_class": "energy_storage", "state_class": "measurement", "unit_of_measurement": "kWh"}
_TEMPERATURE = {"device_class": "temperature", "state_class": "measurement", "unit_of_measurement": "°C"}
# Prices are in whatever unit the community chose, cents included, so money has no device class.
_MONEY = {"state_class": "measurement", "icon": "mdi:piggy-bank", "suggested_display_precision": 2}
_LEVELS = {"battery": _STORED, "ev": _STORED, "water_heater": _TEMPERATURE, "heat_pump": _TEMPERATURE}
_NAMES = {"ev": "Car", "pv": "PV"}
# A broker hands out a dead agent's last message again after a power cut. The minute is for clocks that differ.
_IS_CURRENT = (
    "{{ 'offline' if value_json.until and as_timestamp(value_json.until) + 60 < as_timestamp(now()) else 'online' }}"
)

_SENSORS: tuple[tuple[str, str, str, dict[str, Any]], ...] = (
    ("setpoints", "battery_kw", "Battery setpoint", _POWER),
    ("setpoints", "ev_kw", "Car setpoint", _POWER),
    ("setpoints", "load_kw", "Planned load", _POWER),
    ("setpoints", "pv_kw", "Planned PV", _POWER),
    ("setpoints", "meter_kw", "Planned meter flow", _POWER),
    ("setpoints", "grid_kw", "Planned import from the supplier", _POWER),
    ("setpoints", "p2p_kw", "Contracted export to peers", _POWER),
    ("setpoints", "soc_kwh", "Planned battery charge", _STORED),
    ("setpoints", "ev_soc_kwh", "Planned car charge", _STORED),
    ("savings", "last_market", "Saving in the last market", _MONEY),
    ("savings", "today", "Saving today", _MONEY),
    ("savings", "month", "Saving this month", _MONEY),
    ("savings", "realised_today", "Realised saving today", _MONEY),
    ("savings", "realised_yesterday", "Realised saving yesterday", _MONEY),
    ("savings", "realised_month", "Realised saving this month", _MONEY),
    ("status", "phase", "Phase", {"icon": "mdi:swap-horizontal"}),
    ("problems", "count", "Problems", {"icon": "mdi:alert-circle-outline"}),
    ("outlook", "until", "Planned until", {"device_class": "timestamp"}),
)

Configs = dict[str, dict[str, Any]]  # by topic


class Discovery:
    def __init__(self, home: str, base_topic: str, prefix: str) -> None:
        self._node, self._base, self._prefix = f"peerwatt_{_slug(home)}", base_topic, prefix
        self._device = {
            "identifiers": [self._node],
            "name": f"Peerwatt {home}",
            "manufacturer": "Peerwatt",
            "sw_version": version("peerwatt"),
        }

    def of_home(self, currency: str | None) -> Configs:
        configs: Configs = {}
        for topic, key, name, details in _SENSORS:
            if topic in ("outlook", "status", "problems"):
                details = details | {"json_attributes_topic": f"{self._base}/{topic}"}
            elif topic == "savings" and currency:
                details = details | {"unit_of_measurement": currency}
            configs |= self._sensor(topic, key, name, f"value_json.{key}", details)
        return configs

    def of_device(self, name: str, kind: str) -> Configs:
        """The mode's attributes hold the whole order, so that an automation sees all of it change at once."""
        title = _NAMES.get(name) or name[:1].upper() + name[1:].replace("_", " ")
        order = f"value_json.get('devices', {{}}).get({json.dumps(name, ensure_ascii=False)}, {{}})"
        attributes = {
            "json_attributes_topic": f"{self._base}/setpoints",
            "json_attributes_template": f"{{{{ {order} | tojson }}}}",
        }
        sensors = [("mode", "mode", {"icon": "mdi:tune"} | attributes), ("power_kw", "power", _POWER)]
        if kind in _LEVELS:
            sensors.append(("level", "level", _LEVELS[kind]))
        configs: Configs = {}
        for key, word, details in sensors:
            value = f"{order}.get('{key}')"
            configs |= self._sensor("setpoints", f"device_{_slug(name)}_{key}", f"{title} {word}", value, details)
        return configs

    def _sensor(self, topic: str, key: str, name: str, value: str, details: dict[str, Any]) -> Configs:
        state_topic, availability_topic = f"{self._base}/{topic}", f"{self._base}/availability"
        config: dict[str, Any] = {
            "name": name,
            "unique_id": f"{self._node}_{key}",
            "state_topic": state_topic,
            "value_template": f"{{{{ {value} }}}}",
            "device": self._device,
        }
        if topic == "setpoints":
            config["availability"] = [
                {"topic": availability_topic},
                {"topic": state_topic, "value_template": _IS_CURRENT},
            ]
            config |= {"availability_mode": "all", "expire_after": EXPIRY_S}
        else:
            config["availability_topic"] = availability_topic
        return {f"{self._prefix}/sensor/{self._node}/{key}/config": config | details}


def _slug(name: str) -> str:
    """Discovery topics allow fewer characters than ids do. The digest keeps `a.b` and `a_b` apart."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", name)
    return plain if plain == name else f"{plain}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"
