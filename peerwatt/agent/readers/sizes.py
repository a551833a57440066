"""Numbers that are allowed, but look 100 or 1,000 times too large or too small."""

import math
from collections.abc import Iterator

import numpy as np

from peerwatt.agent.model.home import Home
from peerwatt.agent.model.terms import Terms

_SUSPECT_RATIO = 25  # well beyond any spread between tariffs, and below the 100 of cents


def doubtful_sizes(home: Home, terms: Terms) -> Iterator[str]:
    """Prices are held against `opening_price`, or against the buying price if the terms have none (NaN)."""
    yield from _doubtful_prices(home, terms)
    mean_kw, peak_kw = float(home.load_kw.mean()), float(home.pv_kw.max())
    for name, size, usual in (("the load averages", mean_kw, mean_kw), ("PV peaks at", peak_kw, peak_kw / 3)):
        if usual > 50:
            yield f"{name} {size:,.0f} kW, likely 1,000 times too much. If the file is in W or Wh, set its unit."
    if 0 < home.load_kw.max() < 0.01:
        yield f"the load averages {mean_kw:.2g} kW, likely 1,000 times too little. Check its unit and scale."
    for name, table in (
        ("battery", home.battery),
        ("ev", home.ev),
        ("connection", home.connection),
        ("grid", home.grid),
    ):
        for key, size in vars(table).items() if table else ():
            if key.endswith(("_kw", "_kwh")) and max(800, 100 * mean_kw) <= size < math.inf:
                yield f"[{name}] {key} = {size:g} is likely 1,000 times too large. Give kW and kWh, not W and Wh."


def _doubtful_prices(home: Home, terms: Terms) -> Iterator[str]:
    buy = float(np.abs(home.buy).mean())
    name, usual = ("buy", buy) if math.isnan(terms.opening_price) else ("opening_price", terms.opening_price)
    sizes = {"buy": buy, "sell": float(np.abs(home.sell).mean()), "value": float(home.value.mean())}
    extras = {f"[{key}] wear_cost": it.wear_cost for key, it in (("battery", home.battery), ("ev", home.ev)) if it}
    extras["[peers.surcharge]"] = max(home.surcharge.values(), default=0.0)
    for key, size in (sizes | extras).items():
        if not (size and usual):
            continue
        # Wear and surcharges are normally a small part of a price, and feed-in may be.
        ratio = size / usual * (6 if key in extras else 2 if key == "sell" else 1)
        if ratio > _SUSPECT_RATIO or (ratio < 1 / _SUSPECT_RATIO and key not in extras):
            factor, cause = (100, "cents and whole money") if abs(math.log10(ratio)) < 2.6 else (1000, "kWh and MWh")
            yield (
                f"{key} is about {size:.3g}, but {name} is {usual:.3g}: likely a factor of {factor:,}, as between"
                f" {cause}. Give all prices per kWh in one unit of money; `scale` converts a series."
            )
