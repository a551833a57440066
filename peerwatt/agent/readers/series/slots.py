"""Putting a series on a market's slots: each gets the mean over its time, so energy is conserved."""

from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.findings import Findings, quoted
from peerwatt.agent.readers.series.clock import first_instants, shown, wall_clock
from peerwatt.agent.readers.series.coverage import whole_days
from peerwatt.agent.readers.series.series import Series, duration_text
from peerwatt.agent.readers.series.stamps import DAY
from peerwatt.arrays import Floats, Ints, Mask
from peerwatt.errors import InputError


def on_slots(parts: list[Series], terms: Terms, findings: Findings) -> Floats:
    """The sum of the parts. Raises InputError if a slot cannot be known."""
    return sum((_on_slots(series, terms, findings) for series in parts), np.zeros(terms.slots))


def known_on_slots(series: Series, terms: Terms, findings: Findings, fill: bool) -> Floats:
    """NaN for the slots that touch a gap or a faulty reading. With `fill`, a short gap is none."""
    length, opens = 60.0 * terms.slot_minutes, _slot_starts_in(series, terms)
    window = float(opens.min()), float(opens.max() + length)
    findings.warnings += [text for text, _ in _remarks_within(series, window)]
    starts, ends, values = _near(series, window)
    if not values.size:
        return np.full(terms.slots, np.nan)
    span = _span(series) if fill and not series.period else (starts[0], ends[-1])
    gap_starts, gap_ends = np.append(min(span[0], starts[0]), ends), np.append(starts, max(span[1], ends[-1]))
    gaps = gap_ends > gap_starts
    short = gaps & (gap_ends - gap_starts <= 60 * series.source.max_gap_minutes) & fill
    unknown = (opens < gap_starts[0]) | (opens + length > gap_ends[-1])
    unknown |= _touching(opens, length, gap_starts[gaps & ~short], gap_ends[gaps & ~short])
    for remark in series.remarks:
        if remark.fatal or (remark.unmeasured and not fill):
            unknown |= _touching(opens, length, remark.starts, remark.ends) | bool(series.period)
    if series.pauses is not None and not fill:
        unknown |= _touching(opens, 0, *series.pauses) | _touching(opens + length, 0, *series.pauses)
    if short.any():
        starts, values = _bridged(series, starts, ends, values, gap_starts[short], gap_ends[short])
    means = np.full(terms.slots, np.nan)
    if not unknown.all():
        means[~unknown] = _means(starts, values, opens[~unknown], length)
    return means


def _touching(opens: Floats, length: float, starts: Floats, ends: Floats) -> Mask:
    """Which slots share some time with any of these intervals."""
    return np.sort(starts).searchsorted(opens + length) > np.sort(ends).searchsorted(opens, "right")


def first_day(terms: Terms) -> date:
    return terms.start.astimezone(ZoneInfo(terms.timezone)).date()


def _on_slots(series: Series, terms: Terms, findings: Findings) -> Floats:
    length = 60.0 * terms.slot_minutes
    opens = _slot_starts_in(series, terms)
    window = float(opens.min()), float(opens.max() + length)
    remarks = _remarks_within(series, window)
    findings.warnings += [text for text, fatal in remarks if not fatal]
    if problems := [text for text, fatal in remarks if fatal]:
        raise InputError(*problems)
    starts, ends, values = _near(series, window)
    if not values.size or starts[0] > window[0] or ends[-1] < window[1] or (starts[1:] > ends[:-1]).any():
        starts, values = _filled(series, starts, ends, values, opens, terms, findings)
    return _means(starts, values, opens, length)


def _near(series: Series, window: tuple[float, float]) -> tuple[Floats, Floats, Floats]:
    starts, ends, values = series.starts, series.ends, series.values
    if series.period:
        shifts = series.period * np.arange(-1, 3)[:, None]
        starts, ends, values = (starts + shifts).ravel(), (ends + shifts).ravel(), np.tile(values, len(shifts))
    # With one reading to spare on each side, to fill a gap at the edge from.
    near = slice(max(int(ends.searchsorted(window[0], "right")) - 1, 0), int(starts.searchsorted(window[1])) + 1)
    return starts[near], ends[near], values[near]


def _means(starts: Floats, values: Floats, opens: Floats, length: float) -> Floats:
    """Each value holds until the next start."""
    window = float(opens.min()), float(opens.max() + length)
    first, last = starts.searchsorted(opens, "right") - 1, starts.searchsorted(opens + length) - 1
    if (first == last).all():
        return values[first]
    before = np.append(0, np.cumsum(values[:-1] * np.diff(starts.clip(*window))))

    def area_until(times: Floats, index: Ints) -> Floats:
        area: Floats = before[index] + values[index] * (times - starts[index].clip(*window))
        return area

    means = (area_until(opens + length, last) - area_until(opens, first)) / length
    # Rounding must not part two prices that are equal in the file, nor make a zero negative.
    changes = np.append(0, np.cumsum(values[1:] != values[:-1]))
    return np.where(changes[first] == changes[last], values[first], means.clip(values.min(), values.max()))


def _slot_starts_in(series: Series, terms: Terms) -> Floats:
    """In the series' own time. Another day stands in for the market's by the wall clock."""
    opens = terms.start.timestamp() + 60.0 * terms.slot_minutes * np.arange(terms.slots)
    source = series.source
    if not (series.period or source.day or source.year):
        return opens
    wall = wall_clock(opens, ZoneInfo(terms.timezone))
    if series.period:
        return wall % series.period
    today = first_day(terms)
    day = source.day_for(today)
    if day == today and series.local_zone in (None, terms.timezone):
        return opens
    wall += DAY * (day - today).days
    return first_instants(wall, ZoneInfo(series.local_zone or terms.timezone))


def days_that_fit(series: Series, terms: Terms) -> list[date]:
    """The file's days that could stand in for the market's first."""
    zone = ZoneInfo(terms.timezone)
    opens = terms.start.astimezone(zone)
    closes = (terms.slot_starts()[-1] + timedelta(minutes=terms.slot_minutes)).astimezone(zone)
    return whole_days(series, series.local_zone or terms.timezone, opens.time(), closes - opens)


def _stand_in(series: Series, terms: Terms) -> str:
    """The end of a sentence, if the file has a day to offer."""
    wanted = series.source.day_for(first_day(terms))
    days = [] if series.period else [day for day in days_that_fit(series, terms) if day != wanted]
    nearest = min(days, key=lambda day: abs(day - wanted), default=None)
    return f", or let another day stand in with {series.source.setting('day', str(nearest))}" if nearest else ""


def _remarks_within(series: Series, window: tuple[float, float]) -> list[tuple[str, bool]]:
    """Each text, and whether it is fatal."""
    found = []
    for remark in series.remarks:
        hits = np.flatnonzero((remark.starts < window[1]) & (remark.ends > window[0]) | bool(series.period))
        if hits.size:
            found.append((remark.summary(int(hits[0]), hits.size), remark.fatal))
    return found


def _span(series: Series) -> tuple[float, float]:
    """Empty cells at the edge of a file are a gap too, but a price that is not there yet must not be made up."""
    return (series.starts[0], series.ends[-1]) if series.source.nature.holds else series.span


def _filled(
    series: Series, starts: Floats, ends: Floats, values: Floats, opens: Floats, terms: Terms, findings: Findings
) -> tuple[Floats, Floats]:
    """Starts and values with no gap between them: each gap gets a straight line between its neighbours."""
    source, length = series.source, 60.0 * terms.slot_minutes
    what = f"{source.path}: {quoted(series.name)}"
    if not values.size:
        raise InputError(f"{what} holds no readings. Fill it in, or use {source.setting('column', 'NAME')}.")

    def when(instant: float) -> str:
        return shown(instant % DAY, "UTC")[11:16] if series.period else shown(instant, terms.timezone)

    span = _span(series)
    needed = opens.min(), opens.max() + length
    if not series.period and (needed[0] < span[0] or needed[1] > span[1]):
        late = source.is_price and needed[0] >= span[0]
        cure = "If those prices are not published yet, try again when they are" if late else "Add those rows"
        if series.step and span[0] - series.step == needed[0] and span[1] > needed[1] and not source.stamps:
            cure = f"If the times end their intervals, use {source.setting('stamps', 'end')}. Else add those rows"
        raise InputError(
            f"{source.path}: the {'prices' if source.is_price else 'readings'} run from {when(span[0])} to"
            f" {when(span[1])}, but the market needs {when(needed[0])} to {when(needed[1])}."
            f" {cure}{_stand_in(series, terms)}."
        )
    gap_starts, gap_ends = np.append(min(span[0], starts[0]), ends), np.append(starts, max(span[1], ends[-1]))
    slots = np.sort(opens)
    touched = slots.searchsorted(gap_ends) > slots.searchsorted(gap_starts - length, "right")
    gaps = np.flatnonzero((gap_ends > gap_starts) & touched)
    if not gaps.size:
        return starts, values
    longest = gaps[np.argmax(gap_ends[gaps] - gap_starts[gaps])]
    seconds = gap_ends[longest] - gap_starts[longest]
    lack = (
        f"{what} has a gap of {duration_text(seconds)}, from {when(gap_starts[longest])} to {when(gap_ends[longest])}"
    )
    if seconds > 60 * source.max_gap_minutes:
        allow = f"allow it with {source.setting('max_gap_minutes', f'{np.ceil(seconds / 60):.0f}')}"
        cure = f", or {allow}" if seconds < DAY else _stand_in(series, terms)
        raise InputError(f"{lack}, which is too long to fill. Add the missing readings{cure}.")
    more = f", like {len(gaps) - 1} more" if len(gaps) > 1 else ""
    findings.warnings.append(f"{lack}. It was filled from the readings on both sides{more}.")
    return _bridged(series, starts, ends, values, gap_starts[gaps], gap_ends[gaps])


def _bridged(
    series: Series, starts: Floats, ends: Floats, values: Floats, gap_starts: Floats, gap_ends: Floats
) -> tuple[Floats, Floats]:
    step = max(series.step or 0, 60)
    pieces = [np.append(np.arange(start, end, step), end) for start, end in zip(gap_starts, gap_ends, strict=True)]
    added = np.concatenate([edges[:-1] for edges in pieces])
    middles = np.concatenate([(edges[:-1] + edges[1:]) / 2 for edges in pieces])
    order = np.argsort(np.append(starts, added))
    return np.append(starts, added)[order], np.append(values, np.interp(middles, (starts + ends) / 2, values))[order]
