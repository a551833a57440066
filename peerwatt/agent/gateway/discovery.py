"""The messages from which Home Assistant makes a device with sensors for this home."""

import hashlib
import re
from importlib.metadata import version
from typing import Any

_POWER = {"device_class": "power", "state_class": "measurement", "unit_of_measurement": "kW"}
_STORED = {"device_class": "energy_storage", "state_class": "measurement", "unit_of_measurement": "kWh"}
# Prices are in whatever unit the community chose, so money has no unit or device class.
_MONEY = {"state_class": "measurement", "icon": "mdi:piggy-bank", "suggested_display_precision": 2}

_SENSORS: tuple[tuple[str, str, str, dict[str, Any]], ...] = (
    ("setpoints", "battery_kw", "Battery setpoint", _POWER),
    ("setpoints", "ev_kw", "Car setpoint", _POWER),
    ("setpoints", "load_kw", "Planned load", _POWER),
    ("setpoints", "pv_kw", "Planned PV", _POWER),
    ("setpoints", "grid_kw", "Planned import from the supplier", _POWER),
    ("setpoints", "p2p_kw", "Contracted export to peers", _POWER),
    ("setpoints", "soc_kwh", "Planned battery charge", _STORED),
    ("savings", "last_market", "Saving in the last market", _MONEY),
    ("savings", "today", "Saving today", _MONEY),
    ("status", "phase", "Phase", {"icon": "mdi:swap-horizontal"}),
    ("plan", "until", "Planned until", {"device_class": "timestamp"}),
)


def discovery_messages(home: str, base_topic: str, discovery_prefix: str) -> dict[str, dict[str, Any]]:
    node = f"peerwatt_{_slug(home)}"
    device = {
        "identifiers": [node],
        "name": f"Peerwatt {home}",
        "manufacturer": "Peerwatt",
        "sw_version": version("peerwatt"),
    }
    messages = {}
    for topic, key, name, kind in _SENSORS:
        state_topic = f"{base_topic}/{topic}"
        attributes = {"json_attributes_topic": state_topic} if topic in ("plan", "status") else {}
        messages[f"{discovery_prefix}/sensor/{node}/{key}/config"] = {
            "name": name,
            "unique_id": f"{node}_{key}",
            "state_topic": state_topic,
            "value_template": f"{{{{ value_json.{key} }}}}",
            "availability_topic": f"{base_topic}/availability",
            "device": device,
            **kind,
            **attributes,
        }
    return messages


def _slug(home: str) -> str:
    """Discovery topics allow fewer characters than ids do. The digest keeps `a.b` and `a_b` apart."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", home)
    return plain if plain == home else f"{plain}_{hashlib.sha256(home.encode()).hexdigest()[:8]}"
