"""Brings a home's meter readings into its store: from a live source, and from files put into FOLDER/readings.

Files are read on another thread, and each call does a few days' work, so that no source delays a trade.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from peerwatt.agent.delivery.days import DAY_S, day_at, day_bounds, end_at, markets_between, markets_near, slot_edges
from peerwatt.agent.delivery.entries import Readings
from peerwatt.agent.delivery.meter import read_meter, with_planned_prices
from peerwatt.agent.gateway.reading_files import ReadingFiles
from peerwatt.agent.ledger import Ledger
from peerwatt.agent.model.terms import Sharing, Terms
from peerwatt.arrays import Floats

LOOK_EVERY_S = 2.0
RECENT_EVERY_S = 30.0  # today and yesterday; all days whenever the files have been read
CORRECTIONS_S = 62 * DAY_S  # past the deadline, for which readings are still kept, to be listed
DAYS_PER_CALL = 4
_PRICES = ("buy", "sell", "shared_charge")


class Collector:
    def __init__(
        self,
        folder: Path,
        ledger: Ledger,
        live_kw: Callable[[Floats], Floats] | None = None,
        live_prices: Callable[[str, Terms], Floats | None] | None = None,
    ) -> None:
        """`live_kw` gives the mean import between consecutive times, and `live_prices` a kind of price, or None if
        it has no source for it. Both give NaN where they do not know, and neither blocks.
        """
        self._ledger, self._live_kw, self._live_prices = ledger, live_kw, live_prices
        self._files = ReadingFiles(folder)
        self._terms: Terms | None = None  # of the market nearest to now
        self._due: dict[float, None] = {}  # the midnights of the days to go through, in order
        self._look_at = self._recent_at = -math.inf

    @property
    def problems(self) -> list[str]:
        """Each names a file and the cure."""
        return self._files.problems

    def collect(self, now: float) -> list[Readings]:
        """What is new, for the driver to store before the next call. `now` is the community's time."""
        if not 0 < self._look_at - now <= LOOK_EVERY_S:
            self._look_at = now + LOOK_EVERY_S
            self._look(now)
        found = []
        for midnight in list(self._due)[:DAYS_PER_CALL]:
            del self._due[midnight]
            if (day := day_at(self._ledger, midnight)) and day.slots:
                found += self._of_day(day, now)
        return found

    def _look(self, now: float) -> None:
        if not (self._files.look() or self._live_kw):
            return
        is_recent_due = not 0 < self._recent_at - now <= RECENT_EVERY_S
        if is_recent_due:
            nearest = next(markets_near(self._ledger, now), None)
            self._terms = nearest.roster.terms if nearest else None
        if (terms := self._terms) is None:
            return
        if is_recent_due:
            self._recent_at = now + RECENT_EVERY_S
            self._plan(now, DAY_S, terms)
        open_s = DAY_S * (terms.sharing or Sharing()).deadline_days + CORRECTIONS_S
        if self._files.refresh(terms, now, now - open_s):
            self._plan(now, open_s, terms)

    def _plan(self, now: float, span_s: float, terms: Terms) -> None:
        midnights = [day_bounds(now, terms.timezone)[0]]
        while midnights[-1] > now - span_s:
            midnights.append(day_bounds(midnights[-1] - 1, terms.timezone)[0])
        self._due |= dict.fromkeys(midnights)

    def _of_day(self, day: Terms, now: float) -> list[Readings]:
        edges = slot_edges(day)
        sources: dict[Literal["live", "file"], Floats] = {}
        if self._live_kw:
            sources["live"] = self._live_kw(edges)
        sources["file"] = self._files.metered_kw(day)
        stored = {entry.source: entry for entry in self._ledger.entries(Readings, edges[0], edges[0] + 1)}
        found = []
        for source, kw in sources.items():
            old = stored.get(source)
            if old is None or len(old.metered_kw) != day.slots:
                old = Readings(float(edges[0]), day.slot_minutes, np.full(day.slots, np.nan), source=source)
            # A reading stays when its source forgets it.
            new = replace(old, metered_kw=np.where(np.isfinite(kw) & (edges[1:] <= now), kw, old.metered_kw))
            if np.isnan(new.metered_kw).all():
                continue
            is_new = not np.array_equal(new.metered_kw, old.metered_kw, equal_nan=True)
            if is_new or old.buy is None or np.isnan(old.buy[~np.isnan(old.metered_kw)]).any():
                new = self._priced(new, day)
            if is_new or not _has_prices_of(old, new):
                found.append(new)
        return found

    def _priced(self, readings: Readings, day: Terms) -> Readings:
        """Prices for the slots that the home did not plan, because it was away, or planned on estimates."""
        if not day.sharing:
            return readings
        markets = [pinned for _, pinned in markets_between(self._ledger, day.start.timestamp(), end_at(day))]
        known = with_planned_prices(read_meter(self._ledger, day), day, markets)
        is_wanted = np.isnan(known.buy + known.sell) & ~np.isnan(readings.metered_kw)
        if not is_wanted.any():
            return readings
        prices = np.array([self._prices(kind, day) for kind in _PRICES])
        is_wanted &= np.isfinite(prices).all(axis=0)
        if not is_wanted.any():
            return readings
        kept = [getattr(readings, kind) for kind in _PRICES] if readings.buy is not None else np.nan
        buy, sell, shared_charge = np.where(is_wanted, prices, kept)
        return replace(readings, buy=buy, sell=sell, shared_charge=shared_charge)

    def _prices(self, kind: str, day: Terms) -> Floats:
        """As for a market, a live source outranks the files."""
        if self._live_prices and (live := self._live_prices(kind, day)) is not None:
            return live
        if (profiles := self._files.prices) and (profile := profiles.get(kind)):
            return profile.known(day, fill=True)
        return np.full(day.slots, 0.0 if kind == "shared_charge" and profiles is not None else np.nan)


def _has_prices_of(old: Readings, new: Readings) -> bool:
    return new.buy is None or (old.buy is not None and np.array_equal(old.buy, new.buy, equal_nan=True))
