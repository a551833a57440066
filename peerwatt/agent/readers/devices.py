"""The tables of home.toml that describe devices and limits."""

import math
from dataclasses import dataclass, fields, replace
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

from peerwatt.agent.model.home import FlexibleLoad, PowerLimits, Storage
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.toml import Table
from peerwatt.limits import MAX_LOAD_FACTOR, MAX_POWER_KW, MAX_PRICE

STORAGE_KEYS = tuple(key.name for key in fields(Storage) if key.name != "plugged_slots")


@dataclass(frozen=True)
class Car:
    storage: Storage
    fallback: Storage | None = None  # with less due in this market, for when the whole target is out of its reach
    leaves_later: bool = False


def read_flexible_load(table: Table) -> FlexibleLoad:
    table.allow("min_factor", "max_factor", "min_total_factor")
    for key in ("min_factor", "max_factor"):
        if key not in table:
            table.complain(key, "is missing. Add it; 1 is the forecast itself.")
    least = table.share("min_factor", 1, most=MAX_LOAD_FACTOR)
    most = table.share("max_factor", 1, most=MAX_LOAD_FACTOR, above=True)
    total = table.share("min_total_factor", 1, most=MAX_LOAD_FACTOR)
    if not table.faulty and least > most:
        table.complain("min_factor", f"is above max_factor = {most:g}. Both are multiples of load_kw, not percentages.")
    return FlexibleLoad(least, most, total)


def read_limits(table: Table) -> PowerLimits:
    table.allow("import_kw", "export_kw")
    return PowerLimits(*(table.number(key, math.inf, 0, math.inf) for key in ("import_kw", "export_kw")))


def read_battery(table: Table, soc: float | None) -> Storage:
    table.allow(*STORAGE_KEYS)
    return _read_storage(table, None, soc)


def read_car(table: Table, terms: Terms, soc: float | None) -> Car:
    table.allow(*STORAGE_KEYS, "arrive", "depart")
    car = _read_storage(table, 0.0, soc)
    starts = terms.slot_starts()
    opens, closes = starts[0], starts[-1] + timedelta(minutes=terms.slot_minutes)
    arrive, depart = (table.moment(key, terms.timezone) for key in ("arrive", "depart"))
    daily = isinstance(arrive, time)
    if isinstance(arrive, time) and isinstance(depart, time):
        arrive, depart = _next_stay(arrive, depart, opens, ZoneInfo(terms.timezone))
    if not (isinstance(arrive, datetime) and isinstance(depart, datetime)):
        if arrive is not None and depart is not None:
            table.complain("depart", "and arrive must both have a date, or both be times of day.")
        return Car(car)
    if depart <= arrive:
        table.complain("depart", "must be later than arrive.")
        return Car(car)

    first, end = (sum(start < moment for start in starts) for moment in (arrive, depart))
    car = replace(car, plugged_slots=range(first, end))
    if car.soc_end <= car.soc_start or opens < depart <= closes:
        return Car(car)
    share_of_stay = max(0.0, (closes - max(arrive, opens)) / (depart - max(arrive, opens))) if end > first else 0.0
    partly = replace(car, soc_end=car.soc_start + share_of_stay * (car.soc_end - car.soc_start))
    if not daily and end == first:
        table.findings.warnings.append(
            f"{table.place('arrive')} and depart lie outside this market's slots, so the car is not charged."
            " Times of day, such as arrive = 18:00:00, recur daily."
        )
    return Car(partly, None, True) if daily or end == first else Car(car, partly, True)


def _next_stay(arrive: time, depart: time, opens: datetime, zone: ZoneInfo) -> tuple[datetime, datetime]:
    """The first daily stay that is not over when the market opens."""
    day = opens.astimezone(zone).date()
    if datetime.combine(day, depart, zone).astimezone(UTC) <= opens:
        day += timedelta(days=1)
    arrival = datetime.combine(day - timedelta(days=arrive >= depart), arrive, zone).astimezone(UTC)
    departure = datetime.combine(day, depart, zone).astimezone(UTC)
    return min(arrival, departure - timedelta(seconds=1)), departure  # a clock change may swallow a short stay


def _read_storage(table: Table, discharge_kw: float | None, soc: float | None) -> Storage:
    start = table.share("soc_start", Storage.soc_start)
    storage = Storage(
        capacity_kwh=table.number("capacity_kwh", None, 0, MAX_POWER_KW),
        charge_kw=table.number("charge_kw", None, 0, MAX_POWER_KW),
        discharge_kw=table.number("discharge_kw", discharge_kw, 0, MAX_POWER_KW),
        soc_min=table.share("soc_min", Storage.soc_min),
        soc_max=table.share("soc_max", Storage.soc_max),
        soc_start=start,
        soc_end=table.share("soc_end", start),
        charge_efficiency=table.share("charge_efficiency", Storage.charge_efficiency, above=True),
        discharge_efficiency=table.share("discharge_efficiency", Storage.discharge_efficiency, above=True),
        wear_cost=table.number("wear_cost", Storage.wear_cost, 0, MAX_PRICE),
    )
    if storage.soc_min > storage.soc_max and not table.faulty & {"soc_min", "soc_max"}:
        table.complain("soc_min", f"is above soc_max = {storage.soc_max:g}. Lower it, or raise soc_max.")
    if storage.soc_end > max(storage.soc_max, start) and not table.faulty & {"soc_start", "soc_max"}:
        table.complain("soc_end", f"is above soc_max = {storage.soc_max:g}. Lower it, or raise soc_max.")
    if soc is None:
        return storage
    if not 0 <= soc <= 1:
        table.findings.problems.append(
            f"{table.place('soc_start')}: the measured state of charge {soc:g} must be a share between 0 and 1."
        )
        return storage
    return replace(storage, soc_start=soc, soc_end=min(storage.soc_end, max(storage.soc_max, soc)))
