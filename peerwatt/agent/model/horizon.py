"""The slots that a home plans, and where its clock times fall among them."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

from peerwatt.agent.model.terms import Terms


@dataclass(frozen=True)
class Horizon:
    """A market's slots, and then those of the look-ahead."""

    terms: Terms
    slots: int

    @property
    def slot_hours(self) -> float:
        return self.terms.slot_hours

    @property
    def looks_ahead(self) -> bool:
        return self.slots > self.terms.slots

    @cached_property
    def start(self) -> datetime:
        return self.terms.start.astimezone(UTC)

    @property
    def end(self) -> datetime:
        return self.start_of(self.slots)

    def start_of(self, slot: int) -> datetime:
        return self.start + timedelta(minutes=self.terms.slot_minutes * slot)

    def position(self, moment: datetime) -> float:
        """In slots since the start."""
        return (moment - self.start) / timedelta(minutes=self.terms.slot_minutes)

    def slots_before(self, moment: datetime) -> int:
        """How many of the slots start before a moment."""
        return min(max(-int(-self.position(moment) // 1), 0), self.slots)

    def days(self, margin: int = 0) -> list[date]:
        """The local days that it touches, and `margin` more on each side."""
        first, last = (moment.astimezone(ZoneInfo(self.terms.timezone)).date() for moment in (self.start, self.end))
        return [first + timedelta(days=day) for day in range(-margin, (last - first).days + margin + 1)]

    def moment(self, day: date, clock: time) -> datetime:
        """A time that the clocks skip moves forward with them, and one that they repeat is its first occurrence."""
        return datetime.combine(day, clock, ZoneInfo(self.terms.timezone)).astimezone(UTC)

    def stamp(self, slot: int) -> str:
        """The local time at which a slot starts."""
        return self.start_of(slot).astimezone(ZoneInfo(self.terms.timezone)).isoformat()

    def period(self, slots: range) -> str:
        """For a person."""
        edges = (datetime.fromisoformat(self.stamp(slot)) for slot in (slots.start, slots.stop))
        return " to ".join(edge.isoformat(" ", "minutes") for edge in edges)
