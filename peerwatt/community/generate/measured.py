"""Profiles from people's files, for a market on whichever day."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, time, timedelta
from itertools import cycle, islice
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.findings import Findings, quoted
from peerwatt.agent.readers.series.clock import utc_offsets
from peerwatt.agent.readers.series.coverage import covers, whole_days
from peerwatt.agent.readers.series.file import Context, Household, SeriesFile
from peerwatt.agent.readers.series.series import Series
from peerwatt.agent.readers.series.slots import days_that_fit, first_day, on_slots
from peerwatt.agent.readers.series.source import Source
from peerwatt.arrays import Floats
from peerwatt.community.sources import source_from_options
from peerwatt.errors import InputError

# A path, or {"file": path} with any of a series' settings.
FileChoice = str | os.PathLike[str] | Mapping[str, Any]

_HOUSEHOLDS_THAT_PICK_THE_DAY = 30
_PEAK_PER_KWP = 0.85
_WHOLESALE_CENTS = (0.3, 200)


@dataclass(frozen=True, eq=False)
class MeteredDay:
    name: str
    load_kw: Floats
    pv_kw: Floats | None


class InputFile:
    def __init__(self, option: str, kind: str, choice: FileChoice, context: Context, findings: Findings) -> None:
        settings = dict(choice) if isinstance(choice, Mapping) else {"file": choice}
        if "file" not in settings:
            raise InputError(f"There are settings for {option}, but no file. Give one with --{option}.")
        self.source = source_from_options(Path(settings.pop("file")), kind, option, settings)
        self.file, self.findings = SeriesFile(self.source, context, findings), findings
        self.days_used: set[date] = set()

    @property
    def origin(self) -> str:
        days = sorted(self.days_used)
        when = f"{days[0]}" if len(days) == 1 else f"{len(days)} days from {days[0]} to {days[-1]}"
        return f"{quoted(self.source.path.name)} ({when})"

    def home_zone(self, default: str) -> str:
        """The file's own zone; else its offset from UTC, if `default` would not give that one."""
        timeline = self.file.timeline
        stamped = np.flatnonzero(timeline.offset % 3600 == 0)[:1]
        offset = timeline.offset[stamped]
        telling = offset.any() and abs(offset[0]) <= 12 * 3600 and not (self.file.layout.zone or self.source.timezone)
        if telling and offset[0] not in utc_offsets(timeline.wall[stamped], ZoneInfo(default)):
            return f"Etc/GMT{-offset[0] / 3600:+.0f}"
        return self.file.local_zone or default

    def first_whole_day(self, zone: str) -> date | None:
        """The first day that is whole for as many households as any."""
        if self.source.day:
            return self.source.day
        households = self.file.households(self.source) if self.source.kind == "load" else [None]
        days: Counter[date] = Counter()
        for household in households[:_HOUSEHOLDS_THAT_PICK_THE_DAY]:
            with Findings().gathering():  # reading the profiles reports it
                days.update(whole_days(self.file.read(self.source, household)[0], zone, time(), timedelta(days=1)))
        return min(days, key=lambda day: (-days[day], day), default=None)

    def wholesale_cents(self, terms: Terms) -> Floats:
        parts = self.file.read(self.source)
        unit = parts[0].unit
        cents = unit.cents or (100.0 if unit.kilo > 1 else None)
        if cents is None:
            raise InputError(
                f"{self.source.path}: {quoted(parts[0].name)} names no money, so it is ambiguous whether it is in"
                f" cents. Use {self.source.setting('unit', 'ct/kWh', 'EUR/kWh', 'EUR/MWh')}."
            )
        prices = cents * self._on_day(parts, self._choose_day(parts, terms), terms, self.findings)
        # The market's scale follows these prices, so no later check would notice.
        usual = cents * float(np.abs(parts[0].values).mean())
        if usual and not _WHOLESALE_CENTS[0] < usual < _WHOLESALE_CENTS[1]:
            self.findings.warnings.append(
                f"{self.source.path}: the prices come to about {usual:.3g} cents per kWh, likely a factor of 100 or"
                " 1,000 out. Check the unit. They become cents without `scale`, and `add` is in the file's money."
            )
        return prices

    def pv_per_kwp(self, terms: Terms) -> Floats:
        parts = self.file.read(self.source)
        power_kw = self._on_day(parts, self._choose_day(parts, terms), terms, self.findings)
        nominal = re.search(r"(?i)\(kWp\)\W*(\d+(?:[.,]\d+)?)", self.file.sheet.form.preamble)
        if nominal and (kwp := float(nominal[1].replace(",", "."))):
            return power_kw / kwp
        if (peak_kw := float(parts[0].values.max())) <= 1.2:
            return power_kw
        self.findings.warnings.append(
            f"{self.source.path}: its peak of {peak_kw:.3g} kW is too high for 1 kWp, so it is taken to come from"
            f" {peak_kw / _PEAK_PER_KWP:.3g} kWp. To say otherwise, bring it to 1 kWp with"
            f" {self.source.setting('scale', f'{_PEAK_PER_KWP / peak_kw:.2g}')}."
        )
        return power_kw * _PEAK_PER_KWP / peak_kw

    def metered_days(self, homes: int | None, terms: Terms, rng: np.random.Generator) -> list[MeteredDay]:
        """Every household on one day; then, while homes are lacking, on the days nearest to it."""
        households = self.file.households(self.source)
        shuffled = [households[index] for index in rng.permutation(len(households))]
        skipped, loads = Findings(), {}
        for household in shuffled:
            with skipped.gathering():
                loads[household] = self.file.read(self.source, household)
            if homes and len(loads) >= 2 * homes + _HOUSEHOLDS_THAT_PICK_THE_DAY:
                break
        if not loads:
            raise InputError(*skipped.problems[:1])
        day = self._choose_day([parts[0] for parts in islice(loads.values(), _HOUSEHOLDS_THAT_PICK_THE_DAY)], terms)
        chosen = list(islice(self._usable(loads, dict.fromkeys(loads, day), terms, skipped), homes))
        if not chosen:
            raise InputError(*skipped.problems[:1])
        if skipped.problems:
            self.findings.warnings.append(
                f"Households left out that day: {len(skipped.problems):,}. One of them: {skipped.problems[0]}"
            )
        if homes is None or len(chosen) == homes:
            return chosen
        first = day or self._day_asked_for(terms)
        others = {
            household: sorted(set(days_that_fit(parts[0], terms)) - {first}, key=lambda it: (abs(it - first), it))
            for household, parts in loads.items()
        }
        for rank in range(max(map(len, others.values()))):
            days = {household: near[rank] for household, near in others.items() if rank < len(near)}
            chosen += islice(self._usable(loads, days, terms, Findings()), homes - len(chosen))
            if len(chosen) == homes:
                return chosen
        self.findings.warnings.append(
            f"{self.source.path} holds only {len(chosen):,} whole household-days, so they repeat among the"
            f" {homes:,} homes."
        )
        return list(islice(cycle(chosen), homes))

    def _usable(
        self,
        loads: dict[Household, list[Series]],
        days: Mapping[Household, date | None],
        terms: Terms,
        skipped: Findings,
    ) -> Iterator[MeteredDay]:
        for household, day in days.items():
            with skipped.gathering():
                load_kw = self._on_day(loads[household], day, terms, self.findings)
                pv = self._own_pv(household)
                pv_kw = self._on_day(pv, day, terms, self.findings) if pv else None
                yield MeteredDay(household.name, load_kw, pv_kw)

    def _own_pv(self, household: Household) -> list[Series]:
        source = replace(self.source, kind="pv", column=None)
        chosen = self.source.column is not None or household.column is not None
        return [] if chosen or not self.file.measures_pv_too(source, household) else self.file.read(source, household)

    def _choose_day(self, parts: list[Series], terms: Terms) -> date | None:
        """None for the day that the market or the settings ask for; else the one nearest in the time of year."""
        opens = terms.start.timestamp()
        closes = opens + 60 * terms.slot_minutes * terms.slots
        if self.source.day or self.source.year or any(covers(part, opens, closes) for part in parts):
            return None
        today, days = first_day(terms), Counter(day for part in parts for day in days_that_fit(part, terms))
        if not days:
            return None

        def remoteness(day: date) -> tuple[bool, int, int, date]:
            apart = abs(day.timetuple().tm_yday - today.timetuple().tm_yday)
            return days[day] < max(days.values()) / 2, min(apart, 366 - apart), abs(day - today).days, day

        day = min(days, key=remoteness)
        self.findings.warnings.append(
            f"{self.source.path} does not cover the market on {today}, so its {day} stands in, by the wall clock."
            f" Choose a day with {self.source.setting('day', str(day))}."
        )
        return day

    def _day_asked_for(self, terms: Terms) -> date:
        return self.source.day_for(first_day(terms))

    def _on_day(self, parts: list[Series], day: date | None, terms: Terms, findings: Findings) -> Floats:
        source: Source = replace(parts[0].source, day=day) if day else parts[0].source
        try:
            profile = on_slots([replace(part, source=source) for part in parts], terms, findings)
        except InputError as error:
            raise InputError(error.problems[0] + _too_few_days(parts[0], terms), *error.problems[1:]) from None
        self.days_used.add(day or self._day_asked_for(terms))
        return profile


def _too_few_days(series: Series, terms: Terms) -> str:
    """A further sentence, if the file could serve a shorter market but no days of it can serve this one."""
    if series.period or days_that_fit(series, terms):
        return ""
    days = whole_days(series, series.local_zone or terms.timezone, time(), timedelta(days=1))
    # Days in a row keep the same distance from their place in the list.
    longest = max(Counter(day.toordinal() - place for place, day in enumerate(days)).values(), default=0)
    if not 0 < longest < round(terms.slots * terms.slot_hours / 24):
        return ""
    return f" No other days can stand in, as the file has at most {longest} in a row, which allows --days {longest}."
