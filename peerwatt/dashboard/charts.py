"""Charts as SVG paths in a box of 100 × 100, which the page stretches. A phone need load no chart library."""

import math
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from peerwatt.agent.delivery.days import end_at
from peerwatt.arrays import Floats, Mask
from peerwatt.dashboard.day import Day


class Tick(NamedTuple):
    at: float
    label: str


class Chart(NamedTuple):
    paths: dict[str, str]  # by class; empty where there is nothing to draw
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    zero: float
    now: float | None = None


class Scale:
    """A vertical axis with round ticks, which always includes zero."""

    def __init__(self, *series: Floats) -> None:
        values = np.concatenate([[0.0], *series])
        values = values[np.isfinite(values)]
        low, high = float(values.min()), float(values.max())
        high = high if high - low > 1e-6 else low + 1
        power = 10.0 ** math.floor(math.log10((high - low) / 5))
        self._step = next(power * factor for factor in (1, 2, 5, 10) if power * factor * 5 >= high - low)
        self._first, self._last = math.floor(low / self._step + 1e-3), math.ceil(high / self._step - 1e-3)

    def y(self, value: float) -> float:
        return round(100 * (self._last - value / self._step) / (self._last - self._first), 2)

    def ticks(self) -> list[Tick]:
        values = (number * self._step for number in range(self._first, self._last + 1))
        return [Tick(self.y(value), f"{value:,g}") for value in values]

    def steps(self, values: Floats) -> str:
        """A line that is level within each slot, and broken where a value is unknown."""
        width, parts, is_joined = 100 / len(values), [], False
        for slot, value in enumerate(values.tolist()):
            if is_known := math.isfinite(value):
                parts.append(f"{'L' if is_joined else 'M'}{slot * width:.2f} {self.y(value)}H{(slot + 1) * width:.2f}")
            is_joined = is_known
        return "".join(parts)

    def bars(self, values: Floats, gap: float = 0.0) -> str:
        width = 100 / len(values)
        return "".join(
            f"M{(slot + gap) * width:.2f} {self.y(0)}V{self.y(value)}H{(slot + 1 - gap) * width:.2f}V{self.y(0)}Z"
            for slot, value in enumerate(values.tolist())
            if math.isfinite(value) and value
        )


def power_chart(day: Day, starts: Sequence[datetime], now: float) -> Chart:
    scale = Scale(day.planned_kw, day.metered_kw, day.peers_kw)
    paths = {
        "metered": scale.bars(day.metered_kw),
        "traded": scale.bars(day.peers_kw, gap=0.25),
        "planned": scale.steps(day.planned_kw),
    }
    return _over_day(paths, scale, day, starts, now)


def price_chart(day: Day, starts: Sequence[datetime], now: float) -> Chart:
    scale = Scale(day.buy, day.sell, day.peer_price)
    paths = {"estimate": _bands(day.estimated)}
    for name, prices in (("buy", day.buy), ("sell", day.sell)):
        paths[name] = scale.steps(np.where(day.estimated, np.nan, prices))
        paths[f"{name} estimated"] = scale.steps(np.where(day.estimated, prices, np.nan))
    return _over_day(paths | {"peer-price": scale.steps(day.peer_price)}, scale, day, starts, now)


def savings_chart(saving: Floats, is_realised: Mask) -> Chart:
    """For the days of a month."""
    scale = Scale(saving)
    paths = {
        "realised": scale.bars(np.where(is_realised, saving, np.nan), gap=0.14),
        "expected": scale.bars(np.where(is_realised, np.nan, saving), gap=0.14),
    }
    ticks = [Tick(round(100 * (day - 0.5) / len(saving), 2), str(day)) for day in (1, *range(5, len(saving) + 1, 5))]
    return Chart(paths, ticks, scale.ticks(), scale.y(0))


def _bands(is_marked: Mask) -> str:
    edges = np.flatnonzero(np.diff(is_marked, prepend=False, append=False)) * 100 / len(is_marked)
    return "".join(f"M{left:.2f} 0V100H{right:.2f}V0Z" for left, right in edges.reshape(-1, 2))


def _over_day(paths: dict[str, str], scale: Scale, day: Day, starts: Sequence[datetime], now: float) -> Chart:
    ticks = [
        Tick(round(100 * slot / len(starts), 2), f"{start:%H:%M}")
        for slot, start in enumerate(starts)
        if start.hour % 6 == 0 and (slot == 0 or starts[slot - 1].hour != start.hour)
    ]
    since, until = day.terms.start.timestamp(), end_at(day.terms)
    marker = round(100 * (now - since) / (until - since), 2) if since <= now < until else None
    return Chart(paths, ticks, scale.ticks(), scale.y(0), marker)
