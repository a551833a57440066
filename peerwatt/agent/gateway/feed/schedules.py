"""Prices and solar forecasts, in the JSON forms that integrations and MQTT publishers give them."""

import math
from collections.abc import Iterator, Mapping
from datetime import datetime
from itertools import pairwise
from statistics import median
from typing import Any

from peerwatt.agent.gateway.feed.sources import Measure, unit_of
from peerwatt.agent.gateway.feed.track import NOTHING, Track, added
from peerwatt.agent.readers.series.units import Unit

_STARTS = ("start", "start_time", "period_start", "valid_from", "startsAt", "from", "time", "hour", "datetime")
_ENDS = ("end", "end_time", "valid_to", "till", "to")
_VALUES: dict[Measure, dict[str, str | None]] = {  # with the unit that the name implies
    "price": {
        "price_ct_per_kwh": "ct/kWh",
        "price_eur_per_mwh": "EUR/MWh",
        "price_per_kwh": None,
        **dict.fromkeys(("value_inc_vat", "total", "price", "value", "per_kwh")),
    },
    "forecast": {"pv_estimate": "kW", "watts": "W", "value": None},
}
_HOUR_S = 3600.0


def schedules(content: Any, measure: Measure, unit: Unit | None) -> list[Track]:
    """Each list of dated values in `content`, in kW or in whole money per kWh."""
    return [track for rows in _lists(content, depth=3) if (track := _schedule(rows, measure, unit))]


def joined(tracks: list[Track]) -> Track:
    """Where they overlap the finest wins, and among equals the first."""
    whole = NOTHING
    finest_first = sorted(tracks, key=lambda it: median((it.ends - it.starts).tolist()))
    for track in reversed(finest_first):
        whole = whole.overlaid(track)
    return whole


def solar_forecast(answer: Mapping[str, Any]) -> Track:
    """The energy dashboard's: per roof, the Wh of each period under its start."""
    roofs = []
    for roof in answer.values():
        energy = {at: number(wh) for stamp, wh in roof["wh_hours"].items() if (at := _moment(stamp)) is not None}
        spans = _spans(list(energy), longest_s=_HOUR_S)
        roofs.append(Track.of((at, at + span, energy[at] / 1000 / (span / _HOUR_S)) for at, span in spans.items()))
    return added(roofs)


def factor(unit: Unit | None) -> float:
    """To kW or kWh, or to whole money per kWh."""
    if unit is None:
        return 1.0
    return (0.01 if unit.cents == 1 else 1.0) / unit.kilo if unit.is_price else unit.kilo


def number(value: Any) -> float:
    """NaN for anything else, such as `unavailable`."""
    try:
        found = math.nan if isinstance(value, bool) else float(str(value).replace(",", "."))
    except ValueError:
        return math.nan
    return found if math.isfinite(found) else math.nan


def picked(content: Any, key: str | None) -> Any:
    """Raises ValueError if the dotted `key` leads nowhere."""
    if isinstance(content, dict) and key in content:
        return content[key]
    for step in key.split(".") if key else ():
        try:
            content = content[int(step) if isinstance(content, list) else step]
        except (LookupError, TypeError, ValueError):
            raise ValueError(f"has nothing under the key {key!r}") from None
    return content


def _lists(content: Any, depth: int) -> Iterator[list[Any]]:
    if isinstance(content, list):
        yield content
    elif isinstance(content, dict) and depth:
        for part in content.values():
            yield from _lists(part, depth - 1)


def _schedule(rows: list[Any], measure: Measure, unit: Unit | None) -> Track:
    rows = [row for row in rows if isinstance(row, dict)]
    start, end, value = (
        next((key for key in keys if rows and key in rows[0]), None) for keys in (_STARTS, _ENDS, _VALUES[measure])
    )
    if start is None or value is None:
        return NOTHING
    if implied := _VALUES[measure][value]:
        unit = unit_of(implied, measure)
    dated = {at: row for row in rows if (at := _moment(row.get(start))) is not None}
    intervals = []
    for at, span in _spans(list(dated), longest_s=24 * _HOUR_S).items():
        until = max(_moment(dated[at].get(end)) or at + span, at + 1)
        hours = (until - at) / _HOUR_S if measure == "forecast" and unit and unit.is_energy else 1.0
        intervals.append((at, until, number(dated[at].get(value)) * factor(unit) / hours))
    return Track.of(intervals)


def _spans(starts: list[float], longest_s: float) -> dict[float, float]:
    """Each runs until the next. One before a hole, and the last, are as long as most."""
    spans = {start: following - start for start, following in pairwise(sorted(starts))}
    usual_s = min(median(spans.values()) if spans else _HOUR_S, longest_s)
    return {start: spans[start] if spans.get(start, math.inf) <= longest_s else usual_s for start in starts}


def _moment(stamp: Any) -> float | None:
    """A time without an offset could be anywhere's, and is none."""
    try:
        moment = datetime.fromisoformat(stamp)
    except (TypeError, ValueError):
        return None
    return moment.timestamp() if moment.tzinfo else None
