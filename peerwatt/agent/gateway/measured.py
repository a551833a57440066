"""Measured states of charge and temperatures, as meters and home automation write them."""

import json
import re
from dataclasses import dataclass
from typing import Literal

SocUnit = Literal["percent", "share", "kwh"]
MAX_READING_BYTES = 4096

_NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*(%|kwh)?")
_JSON_KEYS = ("soc", "state_of_charge", "value", "state")


@dataclass(frozen=True)
class Reading:
    source: str  # the topic or file, for messages
    payload: bytes
    age_s: float


def share_of_capacity(payload: bytes, unit: SocUnit | None, capacity_kwh: float) -> float:
    """Raises ValueError with the cure. A unit in the payload wins; with none anywhere, it is per cent."""
    text = _value_text(payload)
    found = _NUMBER.fullmatch(text)
    if not found:
        raise ValueError(f"{text[:40]!r} is no state of charge. Send a number, such as 55 or 55 %")
    number = float(found[1].replace(",", "."))
    if found[2]:
        unit = "percent" if found[2] == "%" else "kwh"
    if unit is None and 0 < number <= 1:
        raise ValueError(f"{number:g} may be a share or per cent. Set soc_unit to say which")
    full = {"share": 1.0, "kwh": capacity_kwh, "percent": 100.0}[unit or "percent"]
    # Meters overshoot a little at both ends.
    if not -0.02 <= number / full <= 1.02:
        raise ValueError(f"{number:g} is outside 0 to {full:g} ({unit or 'percent'}). Check soc_unit")
    return min(max(number / full, 0.0), 1.0)


def degrees(payload: bytes) -> float:
    """In Celsius, unless the payload says Fahrenheit. Raises ValueError with the cure."""
    text = _value_text(payload)
    if not (found := re.fullmatch(r"([-+]?\d+(?:[.,]\d+)?)\s*°?([cf])?", text)):
        raise ValueError(f"{text[:40]!r} is no temperature. Send a number, such as 55 or 55 °C")
    celsius = float(found[1].replace(",", "."))
    celsius = (celsius - 32) / 1.8 if found[2] == "f" else celsius
    if not -20 <= celsius <= 100:
        raise ValueError(f"{celsius:g} °C is no tank's or room's temperature. Check the sensor and its unit")
    return celsius


def _value_text(payload: bytes) -> str:
    if len(payload) > MAX_READING_BYTES:
        raise ValueError(f"the reading is longer than {MAX_READING_BYTES} bytes. Send only the number")
    text = payload.decode(json.detect_encoding(payload), errors="replace").strip().lower()
    if text.startswith("{"):
        try:
            fields = json.loads(text)
            text = next(str(fields[key]) for key in _JSON_KEYS if key in fields)
        except (ValueError, RecursionError, StopIteration):
            raise ValueError(f"JSON must hold the number under one of {', '.join(_JSON_KEYS)}") from None
    return text.strip("\"' ")
