"""Numbers that are allowed, but look 100 or 1,000 times too large or too small."""

import math
from collections.abc import Iterator

import numpy as np

from peerwatt.agent.model.home import Home, Storage
from peerwatt.agent.model.terms import Terms
from peerwatt.arrays import Floats

SUSPECT_RATIO = 25  # well beyond any spread between tariffs, and below the 100 of cents


def doubtful_sizes(home: Home, terms: Terms) -> Iterator[str]:
    """Prices are held against `opening_price`, or against the buying price if the terms have none (NaN)."""
    yield from _doubtful_prices(home, terms)
    hours, mean_kw = terms.slots * terms.slot_hours, float(home.load_kw.mean())
    yield from doubtful_power("load", home.load_kw, hours)
    yield from doubtful_power("pv", home.pv_kw, hours)
    tables = [(device.table, vars(device)) for device in home.devices]
    tables += [("connection", vars(home.connection)), ("grid", vars(home.grid))]
    tables += [("inverter", {"ac_kw": home.inverter_kw}), ("tariff", {"peak_kw": home.peak_kw})]
    for name, table in tables:
        sizes = {key: np.min(it) for key, it in table.items() if key.endswith(("_kw", "_kwh")) and it is not None}
        for key, size in sizes.items():
            # Standby is tens of watts, so the same slip gives a much smaller number.
            if (2 if key == "standby_kw" else 800) * max(1, mean_kw / 8) <= size < math.inf:
                yield f"[{name}] {key} = {size:g} is likely 1,000 times too large. Give kW and kWh, not W and Wh."


def doubtful_power(kind: str, power_kw: Floats, hours: float) -> Iterator[str]:
    """For load or PV over this many hours. Less than a day of PV may hold only the dawn."""
    peak_kw = float(power_kw.max())
    name, size = ("PV peaks at", peak_kw) if kind == "pv" else ("the load averages", float(power_kw.mean()))
    most_kw, least_peak_kw = (150, 0.02 * (hours >= 23)) if kind == "pv" else (50, 0.01)
    if size > most_kw:
        yield f"{name} {size:,.0f} kW, likely 1,000 times too much. If the file is in W or Wh, set its unit."
    if 0 < peak_kw < least_peak_kw:
        yield f"{name} {size:.2g} kW, likely 1,000 times too little. Check its unit and scale."


def _doubtful_prices(home: Home, terms: Terms) -> Iterator[str]:
    buy = float(np.abs(home.buy).mean())
    name, usual = ("buy", buy) if math.isnan(terms.opening_price) else ("opening_price", terms.opening_price)
    sizes = {"buy": buy, "sell": float(np.abs(home.sell).mean()), "value": float(home.value.mean())}
    extras = {f"[{it.name}] wear_cost": it.wear_cost for it in home.devices if isinstance(it, Storage)}
    extras["[peers.surcharge]"] = max(home.surcharge.values(), default=0.0)
    for key, size in (sizes | extras).items():
        if not (size and usual):
            continue
        # Wear and surcharges are normally a small part of a price, and feed-in may be.
        ratio = size / usual * (6 if key in extras else 2 if key == "sell" else 1)
        if ratio > SUSPECT_RATIO or (ratio < 1 / SUSPECT_RATIO and key not in extras):
            factor, cause = (100, "cents and whole money") if abs(math.log10(ratio)) < 2.6 else (1000, "kWh and MWh")
            yield (
                f"{key} is about {size:.3g}, but {name} is {usual:.3g}: likely a factor of {factor:,}, as between"
                f" {cause}. Give all prices per kWh in one unit of money; `scale` converts a series."
            )
