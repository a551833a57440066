"""Labels in the market's local time."""

from collections import Counter
from datetime import datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

from peerwatt.agent.model.terms import Terms

TICK_STEPS_MINUTES = (5, 15, 30, 60, 120, 180, 360, 720, 1440)


def period_text(terms: Terms) -> str:
    start, *_, end = _edges(terms)
    return f"{_date(start)}, {start:%H:%M} to {_date(end)}, {end:%H:%M} ({terms.timezone})"


def slot_labels(terms: Terms) -> list[str]:
    """All different: an hour that the clocks repeat carries its offset."""
    spans = list(pairwise(_edges(terms)))
    starts = Counter(f"{start:%F %H:%M}" for start, _ in spans)
    return [
        f"{start.day} {start:%b %H:%M}–{end:%H:%M}" + (f" (UTC{start:%z})" if starts[f"{start:%F %H:%M}"] > 1 else "")
        for start, end in spans
    ]


def ticks(terms: Terms, most: int) -> list[tuple[int, str]]:
    """At most so many slot edges with their labels, on round times where the slots allow it."""
    edges = list(enumerate(_edges(terms)))
    choices = (
        [edge for edge in edges if (edge[1].hour * 60 + edge[1].minute) % step == 0] for step in TICK_STEPS_MINUTES
    )
    usable = [choice for choice in choices if len(choice) > 1] or [edges]
    chosen = next((choice for choice in usable if len(choice) <= most), usable[-1])
    chosen = chosen[:: -(-len(chosen) // most)]
    days = terms.slots * terms.slot_hours > 25
    return [(slot, f"{at:%H:%M}" + (f"<br>{at.day} {at:%b}" if days else "")) for slot, at in chosen]


def _edges(terms: Terms) -> list[datetime]:
    starts = terms.slot_starts()
    end = starts[-1] + timedelta(minutes=terms.slot_minutes)
    return [moment.astimezone(ZoneInfo(terms.timezone)) for moment in (*starts, end)]


def _date(moment: datetime) -> str:
    return f"{moment:%a} {moment.day} {moment:%b %Y}"
