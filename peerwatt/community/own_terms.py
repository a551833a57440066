"""A market to check a home on when there is none at hand."""

import math
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.findings import Findings
from peerwatt.agent.readers.forecasts import open_series
from peerwatt.agent.readers.series.coverage import stretches
from peerwatt.agent.readers.series.file import Context
from peerwatt.agent.readers.series.series import Series
from peerwatt.agent.readers.series.stamps import DAY, HOUR
from peerwatt.agent.readers.toml import Table, read_toml
from peerwatt.community.generate.build import day_terms
from peerwatt.limits import MAX_SLOTS


def _open_quietly(folder: Path, context: Context) -> list[Series]:
    """Reading the home itself reports the problems."""
    quiet = Findings()
    with quiet.gathering():
        settings = Table(folder / "home.toml", read_toml(folder / "home.toml"), quiet)
        opened = open_series(folder, settings.table("series"), context, quiet, needs_value="load" in settings)
        return [series for parts in opened.values() for series in parts]
    return []


def own_terms(folder: Path, day: date | None, zone: str) -> Terms:
    """A market that suits the home's own series: all of a short one, or else the shared whole day nearest today."""
    opened = _open_quietly(folder, Context(zone, day))
    steps = [series.step / 60 for series in opened if series.step]
    minutes = next((size for size in (60, 30, 15) if all(step % size == 0 for step in steps)), 5)
    dated = dated_series(opened)
    today = datetime.now(ZoneInfo(zone)).date()
    terms = day_terms(day or today, None, minutes, zone)
    if dated and not day:
        start, end = dated[0].span
        if end - start <= DAY + HOUR:
            slots = min(max(int(end - start) // (60 * minutes), 1), MAX_SLOTS)
            terms = replace(terms, start=datetime.fromtimestamp(start, UTC), slots=slots)
        else:
            terms = _best_day(dated, today, minutes, zone)
    return replace(terms, opening_price=math.nan)


def dated_series(opened: list[Series]) -> list[Series]:
    """Those that serve only their own days."""
    return [it for it in opened if not (it.period or it.source.day or it.source.year) and it.values.size]


def _best_day(dated: list[Series], today: date, minutes: int, zone: str) -> Terms:
    local = ZoneInfo(zone)
    spans = [stretches(series) for series in dated]

    def coverage(day: date) -> tuple[int, int]:
        start, end = (datetime.combine(it, time(), local).timestamp() for it in (day, day + timedelta(days=1)))
        whole = sum(any(first <= start and end <= last for first, last in periods) for periods in spans)
        return whole, -abs(day - today).days

    first, last = (datetime.fromtimestamp(instant, local).date() for instant in dated[0].span)
    day = max((first + timedelta(days=later) for later in range((last - first).days + 1)), key=coverage)
    return day_terms(day, None, minutes, zone)
