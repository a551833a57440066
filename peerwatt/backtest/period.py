"""A community's folder, read once for a stretch of local days."""

from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.forecast import HISTORY
from peerwatt.agent.model.calendar import Calendar
from peerwatt.agent.model.home import Home
from peerwatt.agent.model.horizon import Horizon
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.protocol.roster import Rules
from peerwatt.agent.readers.findings import Findings, listing
from peerwatt.agent.readers.home import FiledHousehold, inspect_household
from peerwatt.agent.readers.peers import inspect_pairs
from peerwatt.agent.readers.series.coverage import whole_days
from peerwatt.agent.readers.sizes import doubtful_sizes
from peerwatt.agent.readers.toml import read_toml, with_fixed_offset
from peerwatt.arrays import Ints
from peerwatt.bootstrap.folder import read_market
from peerwatt.community.load import home_folders
from peerwatt.errors import InputError
from peerwatt.limits import YEARS

WARM_UP_DAYS = 7  # of the data, that are left to the forecaster unless the first day is given
_MOST_SLOTS = 2_000_000
_DAY = timedelta(days=1)


@dataclass(frozen=True, eq=False)
class Period:
    calendar: Calendar
    rules: Rules
    terms: Terms  # with all the slots of the period
    days: dict[date, slice]
    months: Ints  # of each slot, counted from the year 0
    households: dict[str, FiledHousehold]
    homes: dict[str, Home]  # as measured; the arrays run on past the period, to the end of a car's last stay
    pairs: list[tuple[str, str]]
    notices: list[str]

    def part(self, start: int, stop: int) -> Terms:
        """The terms of some slots, which may lie outside the period."""
        return replace(self.terms, start=Horizon(self.terms, 0).start_of(start), slots=stop - start)

    def at(self, slot: int) -> float:
        return self.terms.start.timestamp() + 60.0 * self.terms.slot_minutes * slot

    def slot_at(self, at: float) -> int:
        return int((at - self.terms.start.timestamp()) // (60 * self.terms.slot_minutes))

    @property
    def history_slots(self) -> int:
        return HISTORY // timedelta(minutes=self.terms.slot_minutes)


def read_period(folder: Path, first: date | None, last: date | None) -> Period:
    """Raises InputError with every problem of every file, and logs warnings."""
    findings, folders = Findings(), home_folders(folder)
    if "calendar" not in read_toml(folder / "market.toml"):
        raise InputError(
            f"{folder / 'market.toml'}: has no [calendar], so it describes one market only. Add the table with kind ="
            ' "day-ahead" or "rolling"; `peerwatt generate --days N` writes such a community.'
        )
    _, rules, _, calendar = read_market(folder / "market.toml")
    assert calendar is not None
    for option, day in (("--from", first), ("--to", last)):
        if day and day.year not in YEARS:
            raise InputError(f"{option} {day} is out of range. Choose a year from {YEARS[0]} to {YEARS[-1]}.")
    opening = replace(calendar.terms, start=_midnight(first or last or date(2000, 1, 1), calendar.terms), slots=1)
    households = {name: inspect_household(path, opening, findings, name) for name, path in folders.items()}
    pairs = []
    with findings.gathering():
        pairs = inspect_pairs(folder / "peers.csv", folders, findings)
    if findings.problems:
        findings.conclude()

    measured = _measured_days(households, calendar.terms.timezone)
    first, last = _choose_days(first, last, measured, folder)
    terms, days = _cut_into_days(first, last, calendar, folder)
    notices, homes = [], {}
    if flexible := [name for name, household in households.items() if household.outline.flexible]:
        notices.append(f"The load is taken as measured, so [load] has no effect in {listing(flexible[:5])}.")
    if measured and first - measured[0] < 2 * _DAY:
        notices.append(f"The readings begin on {measured[0]}, so the first forecasts have little or nothing to go by.")
    for name, household in households.items():
        households[name] = household = replace(household, outline=replace(household.outline, flexible=None))
        with findings.gathering():
            for source in household.sources.values():
                source.exact(terms, findings.warnings)
            homes[name] = household.as_stated(terms, look_ahead=True)
            findings.warnings += [f"{folders[name]}: {doubt}" for doubt in doubtful_sizes(homes[name], terms)]
    if findings.problems and measured and not measured[0] <= first <= last <= measured[-1]:
        raise InputError(
            f"{folder}: its homes have readings from {measured[0]} to {measured[-1]}, not for all of {first} to {last}."
            " Choose --from and --to within those, or leave them out."
        )
    findings.conclude()
    months = np.repeat([12 * day.year + day.month for day in days], [it.stop - it.start for it in days.values()])
    return Period(calendar, rules, terms, days, months, households, homes, pairs, notices)


def _measured_days(households: dict[str, FiledHousehold], zone: str) -> list[date]:
    """The days for which every home has its whole load, as far as that comes from dated readings."""
    parts = [part for household in households.values() for part in household.profiles["load"].parts]
    days = [set(whole_days(part, zone, time(), _DAY)) for part in parts if not part.period]
    return sorted(set.intersection(*days)) if days else []


def _choose_days(first: date | None, last: date | None, measured: list[date], folder: Path) -> tuple[date, date]:
    if not (first and last) and not measured:
        raise InputError(f"{folder}: there is no day for which all homes have dated readings. Give --from and --to.")
    last = last or max(measured[-1], first or date.min)
    first = first or min(measured[min(WARM_UP_DAYS, len(measured) // 2)], last)
    if first > last:
        raise InputError(f"--to {last} is before --from {first}. Swap them.")
    return first, last


def _cut_into_days(first: date, last: date, calendar: Calendar, folder: Path) -> tuple[Terms, dict[date, slice]]:
    terms, slot = calendar.terms, timedelta(minutes=calendar.terms.slot_minutes)
    if (last - first) / slot > _MOST_SLOTS:
        raise InputError(f"{first} to {last} has over {_MOST_SLOTS:,} slots. Choose a shorter period.")
    days = [first + number * _DAY for number in range((last - first).days + 2)]
    start = _midnight(first, terms)
    edges = [_midnight(day, terms) - start for day in days]
    if any(edge % slot for edge in [*edges, calendar.next_to_start(start.timestamp()).terms.start - start]):
        raise InputError(
            f"{folder / 'market.toml'}: a backtest needs whole slots in every day, which slot_minutes ="
            f" {terms.slot_minutes} does not give. Set it to 15 or 30."
        )
    spans = {day: slice(begin // slot, end // slot) for day, begin, end in zip(days, edges, edges[1:], strict=False)}
    return replace(terms, start=start, slots=edges[-1] // slot), spans


def _midnight(day: date, terms: Terms) -> datetime:
    return with_fixed_offset(datetime.combine(day, time(), ZoneInfo(terms.timezone)))
