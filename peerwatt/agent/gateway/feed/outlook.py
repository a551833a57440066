"""A home's load, PV and prices over a horizon, from what is remembered."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.forecast import HISTORY, Past, forecast
from peerwatt.agent.gateway.feed.memory import Memory
from peerwatt.agent.gateway.feed.sources import Probe, Sources, unit_of
from peerwatt.agent.model.terms import Terms
from peerwatt.arrays import Floats, Mask

_DARK_KW = 0.02
_LAG_S = 3600.0  # a device that has been silent for longer is taken to be off
_DAYS_BACK = 8
_CENTS = 100


def total(memory: Memory, probes: Sequence[Probe], edges: Floats) -> Floats:
    """NaN wherever one of the parts is unknown."""
    if not probes:
        return np.full(len(edges) - 1, np.nan)
    summed: Floats = np.sum([probe.scale * memory.track(probe.id).means(edges) for probe in probes], axis=0)
    return summed


def planned_track(device: str) -> str:
    return f"planned {device}"


class Outlook:
    def __init__(self, sources: Sources, memory: Memory, terms: Terms, planned: Mapping[str, str]) -> None:
        """`planned` has the kind of each device that the agent plans, by name."""
        self._sources, self._memory, self._terms, self._planned = sources, memory, terms, planned
        self._step_s, start_at = 60.0 * terms.slot_minutes, terms.start.timestamp()
        self._past = start_at + self._step_s * np.arange(-int(HISTORY.total_seconds() // self._step_s), 1)
        self._ahead = start_at + self._step_s * np.arange(terms.slots + 1)

    def series(self) -> dict[str, Floats]:
        """Load and PV. One of which nothing was ever heard is left out."""
        load_kw, pv_kw = self._history()
        own, foreseen = self._forecast("pv_kw", pv_kw), self._foreseen(self._ahead)
        series = {"load": self._forecast("load_kw", load_kw), "pv": np.where(np.isnan(foreseen), own, foreseen)}
        known = {kind: it for kind, it in series.items() if kind in self._sources.kinds and np.isfinite(it).any()}
        return {kind: np.nan_to_num(values).clip(0) for kind, values in known.items()}

    def prices(self, kind: str, estimated: bool) -> Floats:
        """NaN where unknown. An estimate is the price of the last such day at that time, or else the last one known."""
        edges = np.append(self._past[:-1], self._ahead)
        known = np.full(len(edges) - 1, np.nan)
        for probe in self._sources.series.get(kind, ()):  # the first that knows a slot has the say
            known = np.where(np.isnan(known), self._priced(probe, edges), known)
        prices, zone = known[-self._terms.slots :].copy(), ZoneInfo(self._terms.timezone)
        for slot in np.flatnonzero(np.isnan(prices)) if estimated else ():
            local = datetime.fromtimestamp(self._ahead[slot], zone)
            days = [local - timedelta(back) for back in range(1, _DAYS_BACK)]
            days.sort(key=lambda day: (day.weekday() >= 5) != (local.weekday() >= 5))
            earlier = known[[max(0, int((day.timestamp() - edges[0]) // self._step_s)) for day in days]]
            before = known[: len(self._past) - 1 + slot][::-1]
            candidates = np.concatenate([before, prices]) if np.isnan(earlier).all() else earlier
            prices[slot] = candidates[np.argmax(np.isfinite(candidates))]
        return prices

    def _history(self) -> tuple[Floats, Floats]:
        """The load is what the meter and the PV supplied, less what the planned devices drew.

        A device that is measured but not planned stays in it, since it will go on doing what it did.
        """
        series, memory = self._sources.series, self._memory
        has_load = "load" in series
        rest_kw = _plausible(total(memory, series.get("load" if has_load else "meter", ()), self._past))
        for name, kind in self._planned.items():
            if not (has_load and kind == "battery"):  # a house's consumption never includes its battery
                rest_kw = rest_kw - self._drawn_kw(name)
        if "pv" in series:
            pv_kw = np.sum([self._dark_at_night(total(memory, [it], self._past)) for it in series["pv"]], axis=0)
        elif has_load:
            pv_kw = self._foreseen(self._past)
        else:  # what is exported must have been generated
            pv_kw = np.maximum(np.nan_to_num(self._foreseen(self._past)), -rest_kw)
        return (rest_kw if has_load else rest_kw + pv_kw).clip(0), pv_kw.clip(0)

    def _drawn_kw(self, device: str) -> Floats:
        """Where it has no sensor, it is taken to have followed its plan."""
        probes = self._sources.powers.get(device, ())
        parts = {it.id: it.scale for it in probes} or {planned_track(device): 1.0}
        drawn_kw = np.zeros(len(self._past) - 1)
        for name, scale in parts.items():
            track = self._memory.track(name)
            is_late = (self._past[1:] > track.end) & (self._past[1:] <= track.end + _LAG_S) & bool(probes)
            drawn_kw += np.where(is_late, np.nan, scale * np.nan_to_num(_plausible(track.means(self._past))))
        return drawn_kw

    def _dark_at_night(self, pv_kw: Floats) -> Floats:
        """Many inverters say nothing at night, which must not hide the night's load."""
        pv_kw, is_known = _plausible(pv_kw), np.isfinite(pv_kw)
        hour = (self._past[:-1] // 3600 % 24).astype(int)
        is_lit = np.bincount(hour, np.nan_to_num(pv_kw) > _DARK_KW, 24) > 0
        has_begun: Mask = np.logical_or.accumulate(is_known)
        return np.where(~is_known & has_begun & ~is_lit[hour], 0.0, pv_kw)

    def _foreseen(self, edges: Floats) -> Floats:
        """Others' forecasts add up, whether they are for several roofs or for several days."""
        parts = np.array([total(self._memory, [it], edges) for it in self._sources.series.get("pv_forecast", ())])
        parts = parts.reshape(-1, len(edges) - 1)
        return np.where(np.isfinite(parts).any(axis=0), np.nansum(parts, axis=0), np.nan)

    def _forecast(self, series: str, past_kw: Floats) -> Floats:
        terms = self._terms
        if np.isnan(past_kw).all():
            return np.full(terms.slots, np.nan)
        return forecast(Past(series, past_kw, terms.start, terms.slot_minutes, terms.timezone), terms.slots)

    def _priced(self, probe: Probe, edges: Floats) -> Floats:
        prices = self._memory.track(probe.id).means(edges)
        if probe.origin == "price":
            prices = np.full_like(prices, float(probe.name))
        is_whole_money = probe.origin in ("entity", "action", "price") or bool(probe.unit and probe.unit.cents)
        to_market = _CENTS if is_whole_money and self._counts_in_cents(probe) else 1
        return prices * probe.scale * to_market + probe.add

    def _counts_in_cents(self, probe: Probe) -> bool:
        """Whether the community does. If its currency does not tell, its opening price does, against the home's."""
        paid = next((it for it in self._sources.series.get("buy", ()) if it.origin not in ("file", "topic")), probe)
        values = [float(paid.name)] if paid.origin == "price" else self._memory.track(paid.id).values
        paid_per_kwh = float(np.mean(np.abs(values))) if len(values) else 0.0
        if abs(probe.scale) >= _CENTS / 2:  # the user has seen to it
            return False
        if (named := unit_of(f"{self._terms.currency}/kWh", "price")) and named.cents:
            return named.cents == 1
        return self._terms.opening_price > max(2.0, 10 * paid_per_kwh)


def _plausible(power_kw: Floats) -> Floats:
    """Without the spike that a register makes when it drops to nothing and returns."""
    sizes = np.abs(power_kw[np.isfinite(power_kw)])
    limit_kw = 10 * np.percentile(sizes, 99, method="lower") + 25 if sizes.size else 0.0
    return np.where(np.abs(power_kw) > limit_kw, np.nan, power_kw)
