"""A series' next slots from its own past: the usual day, corrected by how the last hours departed from it."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.arrays import Floats, Ints, Mask

HISTORY = timedelta(days=35)  # what a caller should keep; older values would weigh under 3%

# Chosen on Australian and London homes; docs/backtest.md has the errors.
_MEMORY_HOURS = 240.0
_OTHER_KIND_OF_DAY = 0.4  # the weight of a weekend in a working day's load, and the reverse
_LOAD_BLUR_HOURS, _SUN_BLUR_HOURS = 0.45, 0.2
_DAY_S = 86_400


@dataclass(frozen=True, eq=False)
class Past:
    """All that a forecaster is shown: one mean per slot up to `end`, oldest first, with NaN where none was measured."""

    series: str  # "load_kw", "pv_kw" or another measured series, such as "outdoor_c"
    values: Floats
    end: datetime
    slot_minutes: int
    timezone: str


Forecaster = Callable[[Past, int], Floats]  # gives that many slots from `Past.end` on


def forecast(past: Past, slots: int) -> Floats:
    """Zeros when nothing was ever measured."""
    step_s = 60 * past.slot_minutes
    measured = np.flatnonzero(np.isfinite(past.values))
    if not measured.size:
        return np.zeros(slots)
    measured = measured[measured >= measured[-1] - HISTORY.total_seconds() // step_s]
    values, count = past.values[measured], measured.size
    steps = np.concatenate([measured - past.values.size, np.arange(slots)])
    middles = past.end.timestamp() + step_s * (steps + 0.5)
    hours = (steps - steps[count - 1]) * (step_s / 3600)  # since the last measurement
    age, lead = -hours[:count], hours[count:]
    weights = np.exp(-age / _MEMORY_HOURS)
    bins = max(1, round(_DAY_S / step_s))

    if past.series == "pv_kw":
        # The sun ignores clock changes, and clouds scale the output instead of adding to it.
        phase = _phase(middles, bins)
        usual = _usual_day(values, phase[:count], weights, bins, _SUN_BLUR_HOURS, unseen=0.0)[phase]
        brightest = np.zeros(bins)
        np.maximum.at(brightest, phase[:count], values)
        brightest[np.bincount(phase[:count], minlength=bins) == 0] = np.inf
        surprise, floor = values - usual[:count], 0.3 * abs(values).mean() + 1e-9
        now, lately = (
            _recent(surprise, age, span, step_s) / (_recent(abs(usual[:count]), age, span, step_s) + floor)
            for span in (0.7, 24.0)
        )
        fresh = np.exp(-lead / 6)
        sky = 1 + fresh * now + (1 - fresh) * 0.7 * np.exp(-lead / 30) * lately
        sunshine: Floats = np.clip(usual[count:] * sky, 0, 1.05 * brightest[phase[count:]])
        return sunshine

    local = middles + _utc_offsets(middles, ZoneInfo(past.timezone))
    phase, weekend = _phase(local, bins), _is_weekend(local) & (past.series == "load_kw")
    mean = float(np.average(values, weights=weights))
    on_working_days, on_weekends = (
        _usual_day(
            values, phase[:count], weights * np.where(alike, 1, _OTHER_KIND_OF_DAY), bins, _LOAD_BLUR_HOURS, mean
        )
        for alike in (~weekend[:count], weekend[:count])
    )
    usual = np.where(weekend, on_weekends[phase], on_working_days[phase])
    now, lately = (_recent(values - usual[:count], age, span, step_s) for span in (0.3, 24.0))
    expected: Floats = usual[count:] + 0.9 * np.exp(-lead) * now + 0.6 * np.exp(-lead / 72) * lately
    return np.maximum(expected, 0) if values.min() >= 0 and not past.series.endswith("_c") else expected


def _usual_day(values: Floats, phase: Ints, weights: Floats, bins: int, blur_hours: float, unseen: float) -> Floats:
    """The weighted mean at each time of day. Its neighbours help, and stand in where it was never measured."""
    reach = min(bins // 2, int(4 * blur_hours * bins / 24))
    kernel = np.exp(-abs(np.arange(-reach, reach + 1)) * 24 / bins / blur_hours)
    around = np.arange(-reach, bins + reach) % bins
    weight, total, squares = (np.bincount(phase, weights * power, bins) for power in (1, values, values**2))
    wide_weight, wide_total = (np.convolve(sums[around], kernel, "valid") for sums in (weight, total))
    blurred = np.divide(wide_total, wide_weight, out=np.full(bins, unseen), where=wide_weight > 0)
    # A step that stands clear of the scatter, as a timer's does, stays sharp.
    own, mean_square = (sums / (weight + 1e-12) for sums in (total, squares))
    doubt = np.maximum(mean_square - own**2, 0) / (weight + 1e-12) + 1e-12
    usual: Floats = np.where(weight > 0, own + (blurred - own) * doubt / (doubt + 0.3 * (blurred - own) ** 2), blurred)
    return usual


def _recent(values: Floats, age_hours: Floats, span_hours: float, step_s: int) -> float:
    """A fading mean in which gaps count as zero, so that thin evidence moves the forecast less."""
    return float(values @ np.exp(-np.minimum(age_hours / span_hours, 50)) * -np.expm1(-step_s / 3600 / span_hours))


def _phase(moments: Floats, bins: int) -> Ints:
    # Less a second, because slots may start half a slot off the UTC grid.
    return ((moments - 1) * (bins / _DAY_S)).astype(np.int64) % bins


def _is_weekend(local: Floats) -> Mask:
    return ((local / _DAY_S).astype(np.int64) + 3) % 7 >= 5  # 1970 began on a Thursday


def _utc_offsets(moments: Floats, zone: ZoneInfo) -> Floats:
    """Seconds, found by halving: asking the zone about every slot would cost more than the forecast."""
    first, last = (datetime.fromtimestamp(moment, zone).utcoffset() or timedelta() for moment in moments[[0, -1]])
    if first == last:
        return np.full(moments.size, first.total_seconds())
    return np.concatenate([_utc_offsets(half, zone) for half in np.array_split(moments, 2)])
