"""A home as its owner described it, apart from any market, and how it places itself on one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any, Protocol

import numpy as np

from peerwatt.agent.model.feasibility import Notice, within_reach
from peerwatt.agent.model.home import Home
from peerwatt.agent.model.horizon import Horizon
from peerwatt.agent.model.kinds.device import Device
from peerwatt.agent.model.terms import Terms
from peerwatt.arrays import Floats
from peerwatt.errors import InputError

LOOK_AHEAD = timedelta(hours=24)
LONGEST_LOOK_AHEAD = timedelta(days=7)
PRICES = ("buy", "sell")
_DAY = timedelta(days=1)
_REQUIRED = ("load", *PRICES)


class Source(Protocol):
    """A series that can be put on any slots. Doubts are added to `warnings`."""

    def exact(self, terms: Terms, warnings: list[str]) -> Floats:
        """Raises InputError if a slot cannot be known."""

    def known(self, terms: Terms, warnings: list[str]) -> Floats:
        """NaN in each slot that cannot be known."""


@dataclass(frozen=True, eq=False)
class Placed:
    home: Home
    warnings: tuple[Notice, ...]


@dataclass(frozen=True, eq=False)
class Household:
    """Series go by the names load, pv, buy, sell, value and shared_charge, or are called TABLE.KEY or DEVICE.KEY."""

    outline: Home  # everything but the series, and with its devices not yet placed
    sources: Mapping[str, Source]

    @property
    def devices(self) -> tuple[Device, ...]:
        return self.outline.devices

    def horizon(self, terms: Terms) -> Terms:
        """The market's terms, lengthened by the look-ahead."""
        market = Horizon(terms, terms.slots)
        deadlines = filter(None, (device.deadline(market) for device in self.devices))
        end = min(max([market.end + LOOK_AHEAD, *deadlines]), market.end + LONGEST_LOOK_AHEAD)
        return replace(terms, slots=math.ceil(market.position(end)))

    def place(
        self,
        terms: Terms,
        *,
        series: Mapping[str, Floats] | None = None,
        levels: Mapping[str, float] | None = None,
        peak_kw: float = 0.0,
        look_ahead: bool = True,
    ) -> Placed:
        """A home that can be planned, whatever had to give for that. Raises InputError only for want of a series.

        `series` start with the market and replace the sources. `levels` are by device, and `peak_kw` is the month's
        highest import so far.
        """
        notices: list[Notice] = []
        span = self.horizon(terms) if look_ahead else terms
        home = self._estimated(terms, span, series or {}, levels or {}, notices)
        home, conceded = within_reach(replace(home, peak_kw=max(home.peak_kw, peak_kw)), terms)
        lead = "The plan comes as near as it can: "
        return Placed(home, (*(replace(notice, text=lead + notice.text) for notice in conceded), *notices))

    def as_stated(self, terms: Terms, *, look_ahead: bool = False) -> Home:
        """With every target as it was given, whether or not it can be reached."""
        return self._estimated(terms, self.horizon(terms) if look_ahead else terms, {}, {}, [])

    def filled(self, horizon: Horizon, series: Mapping[str, Floats], levels: Mapping[str, float]) -> Home:
        """From series that cover the whole horizon."""

        def with_series(part: Any, name: str) -> Any:
            own = {key: values for key, values in series.items() if key.rpartition(".")[0] == name}
            return replace(part, **{key.rpartition(".")[2]: values for key, values in own.items()}) if own else part

        devices = [with_series(it, it.name).placed(horizon, levels.get(it.name)) for it in self.devices]
        load, pv, buy, sell, value = (
            series.get(name, np.zeros(horizon.slots)) for name in ("load", "pv", *PRICES, "value")
        )
        return replace(
            self.outline.with_devices(devices),
            load_kw=load,
            pv_kw=pv,
            buy=buy,
            sell=sell,
            value=value,
            shared_charge=series.get("shared_charge"),
            connection=with_series(self.outline.connection, "connection"),
        )

    def _estimated(
        self, terms: Terms, span: Terms, given: Mapping[str, Floats], levels: Mapping[str, float], notices: list[Notice]
    ) -> Home:
        series, problems, unpublished = {}, list[str](), span.slots
        doubts: list[str] = []
        for name in dict.fromkeys([*_REQUIRED, *self.sources, *given]):
            try:
                series[name], known_slots = self._series(name, terms, span, given.get(name), doubts)
            except InputError as error:
                problems += error.problems
                continue
            if name in PRICES:
                unpublished = min(unpublished, known_slots)
            elif known_slots < terms.slots:
                doubts.append(
                    f"{name} has no value from {_stamp(terms, known_slots)}, so it is estimated from the day before."
                )
        if problems:
            raise InputError(*dict.fromkeys(problems))
        if unpublished < terms.slots:
            doubts.append(
                f"Prices from {_stamp(terms, unpublished)} are not published yet. They are estimated from the day"
                " before, and nothing is traded on them."
            )
        notices += [Notice("", doubt) for doubt in dict.fromkeys(doubts)]
        home = self.filled(Horizon(terms, span.slots), series, levels)
        return replace(home, estimated_from=unpublished) if unpublished < span.slots else home

    def _series(
        self, name: str, terms: Terms, span: Terms, given: Floats | None, doubts: list[str]
    ) -> tuple[Floats, int]:
        """A value for every slot, and how many slots come before the first estimate."""
        source = self.sources.get(name) if given is None else None
        values = np.full(span.slots, np.nan) if source is None else source.known(span, doubts)
        if given is not None:
            values[: given.size] = given[: span.slots]
        if not (unknown := np.flatnonzero(np.isnan(values))).size:
            return values, span.slots
        day_slots = max(round(_DAY / timedelta(minutes=terms.slot_minutes)), 1)
        before = np.full(day_slots, np.nan)
        if source and unknown[0] < day_slots:
            before = source.known(replace(terms, start=Horizon(terms, 0).start_of(-day_slots), slots=day_slots), [])
        whole = np.append(before, values)
        for slot in unknown + day_slots:
            whole[slot] = whole[slot - 1] if np.isnan(whole[slot - day_slots]) else whole[slot - day_slots]
        needed = terms.slots if name in ("load", "pv") else 1 if name in PRICES or np.isnan(whole[day_slots]) else 0
        if unknown[0] < needed:
            if source:
                source.exact(terms, [])  # for its account of what is missing
            raise InputError(f"home {self.outline.id}: {name} is not known for {_stamp(terms, int(unknown[0]))}.")
        return whole[day_slots:], int(unknown[0])


def _stamp(terms: Terms, slot: int) -> str:
    return Horizon(terms, terms.slots).stamp(slot)
