"""The lines that `peerwatt check` prints."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from itertools import chain
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.model.home import Home
from peerwatt.agent.model.plan import Plan
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.findings import quoted
from peerwatt.agent.readers.series.clock import shown
from peerwatt.agent.readers.series.coverage import stretches
from peerwatt.agent.readers.series.series import Series, duration_text
from peerwatt.agent.solvers.planner import Planner
from peerwatt.arrays import Floats

_ROWS_SHOWN = 60


def period(terms: Terms) -> str:
    opens = terms.start.timestamp()
    ends = (shown(instant, terms.timezone) for instant in (opens, opens + 60 * terms.slot_minutes * terms.slots))
    return f"{' to '.join(ends)} ({terms.timezone}), {terms.slots} slots of {terms.slot_minutes} min"


def market(terms: Terms) -> str:
    return (
        f"Market  {period(terms)}\n"
        f"        opening price {terms.opening_price:g} per kWh, fee alpha {terms.alpha:g} and beta {terms.beta:g}"
    )


def graph(homes: list[str], pairs: list[tuple[str, str]]) -> str:
    peers = Counter(chain.from_iterable(pairs))
    counts = [peers[home] for home in homes]
    lonely = f"; {counts.count(0):,} with no peer" if 0 in counts else ""
    return f"Graph   {len(homes):,} homes, {len(pairs):,} pairs, {min(counts)} to {max(counts)} peers each{lonely}"


def readings(opened: list[Series], zone: str) -> Iterator[str]:
    """How each series was read, once for all the homes that agree."""
    lines = Counter((series.source.kind, _reading(series, zone)) for series in opened)
    for (kind, line), count in list(lines.items())[:_ROWS_SHOWN]:
        yield f"{kind:<7} {line}" + (f" [{count:,} homes]" if count > 1 else "")
    if len(lines) > _ROWS_SHOWN:
        yield f"... and {len(lines) - _ROWS_SHOWN:,} more series. Check a home's folder to see its own."


def _reading(series: Series, zone: str) -> str:
    source = series.source
    if not series.name:
        return f"{series.how}, from {source.path.name}"
    facts = [series.how, f"every {duration_text(series.step)}" if series.step else "at irregular times"]
    facts.append("a day that repeats" if series.period else " to ".join(shown(it, zone) for it in series.span))
    facts += [f"times {source.scale:g}"] * (source.scale != 1) + [f"plus {source.add:g}"] * (source.add != 0)
    facts += [f"using {stand_in}" for stand_in in (source.day, source.year) if stand_in]
    return f"{quoted(series.name)} of {source.path.name}: {', '.join(facts)}"


def days(series: Series, zone: str, only: date | None, most: int) -> Iterator[str]:
    """Energy or prices by day, from the file's own readings and with no gap filled."""
    local = ZoneInfo("UTC" if series.period else zone)
    held: dict[date, None] = {}
    for start, end in stretches(series):
        first, last = (datetime.fromtimestamp(instant, local).date() for instant in (start, end - 1e-3))
        held |= dict.fromkeys(first + timedelta(days=later) for later in range((last - first).days + 1))
    chosen = [day for day in held if only in (None, day) or series.period]
    for day in chosen[:most]:
        opens, closes = (datetime.combine(it, time(), local).timestamp() for it in (day, day + timedelta(days=1)))
        hours = (series.ends.clip(opens, closes) - series.starts.clip(opens, closes)) / 3600
        if not hours.any():
            continue
        amount = (
            f"{_range(series.values[hours > 0])} per kWh"
            if series.source.is_price
            else f"{hours @ series.values:,.3f} kWh"
        )
        yield f"        {'each day' if series.period else day}  {amount} in {hours.sum():.3g} h"
    if len(chosen) > most:
        yield f"        ... and {len(chosen) - most:,} more days; --day shows one."


def home(home: Home, terms: Terms) -> Iterator[str]:
    alone = _alone(home, terms)
    for name, power_kw in (("Load", home.load_kw[: terms.slots]), ("PV", home.pv_kw[: terms.slots])):
        yield (
            f"{name:<7} {terms.slot_hours * power_kw.sum():,.3f} kWh in the market, {24 * power_kw.mean():,.3f} kWh"
            f" a day, at most {power_kw.max():,.3f} kW"
        )
    yield f"Prices  buy {_range(home.buy)}, sell {_range(home.sell)} per kWh"
    if flexible := home.flexible:
        factors = f"{flexible.min_factor:g} to {flexible.max_factor:g}"
        yield f"Shift   {factors} times the load, valued at {_range(home.value)} per kWh"
    yield from devices(home, terms)
    ahead_hours = terms.slot_hours * (home.load_kw.size - terms.slots)
    cost = f"cost {alone.cost:,.4f}" + (f" with {ahead_hours:g} h of look-ahead;" if ahead_hours else ", of which")
    yield f"Alone   {cost} the supplier's bill is {alone.supplier_bill:,.4f}"


def devices(home: Home, terms: Terms) -> Iterator[str]:
    tables = [device.table for device in home.devices]
    for device in sorted(home.devices, key=lambda device: tables.index(device.table)):
        name = f"{device.name}: " * (device.name != device.table)
        yield f"{device.noun.capitalize():<7} {name}{device.summary(home.horizon(terms))}"
    limits = {"import": home.connection.import_kw, "export": home.connection.export_kw, "inverter": home.inverter_kw}
    if given := [f"{name} {_range(np.ravel(kw))} kW" for name, kw in limits.items() if np.isfinite(kw).any()]:
        yield f"Limits  {', '.join(given)}"
    if home.peak_price:
        yield f"Peak    {home.peak_price:g} per kW of the highest import above {home.peak_kw:g} kW"


def table_of_homes(homes: list[Home], terms: Terms) -> Iterator[str]:
    if not homes:
        return
    costs = [_alone(home, terms).cost for home in homes]
    rows = [_row(it.id, [it], cost) for it, cost in zip(homes[:_ROWS_SHOWN], costs, strict=False)]
    rows += [("...",) + ("",) * 6] * (len(homes) > _ROWS_SHOWN) + [_row(f"all {len(homes):,}", homes, sum(costs))]
    rows.insert(0, ("home", "load kWh/day", "PV kWh/day", "buy", "sell", "cost alone", "devices"))
    widths = [max(len(row[column]) for row in rows) for column in range(6)]
    for name, *numbers, devices in rows:
        yield "  ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:]), devices]).rstrip()
    if any(it.load_kw.size > terms.slots for it in homes):
        yield "The cost alone includes the look-ahead past the market."


def _alone(home: Home, terms: Terms) -> Plan:
    if math.isnan(terms.opening_price):  # no market: the solvers need some scale, whichever
        terms = replace(terms, opening_price=float(np.abs(home.buy).mean()) or 1.0)
    return Planner(home, terms, ()).alone


def _row(name: str, homes: list[Home], cost: float) -> tuple[str, ...]:
    energies = (sum(24 * getattr(it, key).mean() for it in homes) for key in ("load_kw", "pv_kw"))
    prices = (np.concatenate([getattr(it, key) for it in homes]) for key in ("buy", "sell"))
    devices = Counter(
        label for it in homes for label in ["flexible"] * bool(it.flexible) + [device.noun for device in it.devices]
    )
    listed = ", ".join(
        f"{count:,} {label}" if len(homes) > 1 or count > 1 else label for label, count in devices.items()
    )
    return name, *(f"{energy:,.2f}" for energy in energies), *map(_range, prices), f"{cost:,.2f}", listed


def _range(values: Floats) -> str:
    return " to ".join(dict.fromkeys(f"{value:.5g}" for value in (values.min(), values.max())))
