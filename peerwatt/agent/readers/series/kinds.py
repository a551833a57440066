"""What a series can measure."""

from dataclasses import dataclass
from typing import Literal

from peerwatt.limits import MAX_POWER_KW, MAX_PRICE


@dataclass(frozen=True)
class Kind:
    measure: Literal["power", "price", "temperature", "water"]  # kW, per kWh, °C, litres per hour
    least: float
    most: float
    holds: bool = False  # a value stands until the next one, and is not made up beyond the last
    outward: bool = False  # the home gives it, so a meter may count it as negative


_PRICE = Kind("price", -MAX_PRICE, MAX_PRICE, holds=True)

KINDS = {
    **dict.fromkeys(("load", "import"), Kind("power", 0, MAX_POWER_KW)),
    **dict.fromkeys(("pv", "export"), Kind("power", 0, MAX_POWER_KW, outward=True)),
    **dict.fromkeys(("buy", "sell", "price"), _PRICE),
    **dict.fromkeys(("value", "shared_charge"), Kind("price", 0, MAX_PRICE, holds=True)),
    "net": Kind("power", -MAX_POWER_KW, MAX_POWER_KW),
    "limit": Kind("power", 0, MAX_POWER_KW, holds=True),
    "temperature": Kind("temperature", -90, 100),
    "water": Kind("water", 0, 100_000),
}
