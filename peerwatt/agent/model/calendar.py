"""When a community's markets take place."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta, timezone
from zoneinfo import ZoneInfo

from peerwatt.agent.model.terms import Terms

_DAY = timedelta(days=1)


@dataclass(frozen=True)
class Session:
    """When one market of a calendar takes place. Its three limits are seconds since the epoch."""

    id: str
    terms: Terms
    opens_at: float
    gate_at: float
    window_end_at: float


@dataclass(frozen=True)
class Calendar(ABC):
    terms: Terms  # each market replaces `start` and `slots`
    table: Mapping[str, str | float]  # what `parse_calendar` makes it from again, in plain values that can be sent
    negotiation_s: int
    settlement_s: int

    @abstractmethod
    def upcoming(self, now: float) -> Session:
        """The first market whose settlement window ends after `now`. Pass its `window_end_at` for the next one."""

    @abstractmethod
    def next_to_start(self, now: float) -> Session:
        """The first market whose delivery starts after `now`. Its gate may have closed."""

    def _market(self, name: str, start: datetime, slots: int, gate_at: float) -> Session:
        offset = start.astimezone(ZoneInfo(self.terms.timezone)).utcoffset() or timedelta()
        terms = replace(self.terms, start=start.astimezone(timezone(offset)), slots=slots)
        return Session(name, terms, gate_at - self.negotiation_s, gate_at, gate_at + self.settlement_s)


@dataclass(frozen=True)
class DayAhead(Calendar):
    """One market per local day, with its gate on the day before."""

    gate: time

    def upcoming(self, now: float) -> Session:
        day = datetime.fromtimestamp(now, ZoneInfo(self.terms.timezone)).date()
        while (market := self.on(day)).window_end_at <= now:
            day += _DAY
        return market

    def next_to_start(self, now: float) -> Session:
        return self.on(datetime.fromtimestamp(now, ZoneInfo(self.terms.timezone)).date() + _DAY)

    def on(self, day: date) -> Session:
        start, end = self.moment(day, time()), self.moment(day + _DAY, time())
        slots = (end - start) // timedelta(minutes=self.terms.slot_minutes)
        return self._market(day.isoformat(), start, slots, self.moment(day - _DAY, self.gate).timestamp())

    def moment(self, day: date, clock: time) -> datetime:
        """A time that the clocks skip moves forward with them, and one that they repeat is its first occurrence."""
        return datetime.combine(day, clock, ZoneInfo(self.terms.timezone)).astimezone(UTC)


@dataclass(frozen=True)
class Rolling(Calendar):
    """A market at every interval, each covering the same horizon, so that they overlap."""

    every_s: int
    gate_before_s: int
    slots: int

    def upcoming(self, now: float) -> Session:
        return self.next_to_start(now + self.gate_before_s - self.settlement_s)

    def next_to_start(self, now: float) -> Session:
        # Counted from a fixed local midnight: hourly markets start on the hour also where the offset is +05:30.
        origin = datetime(2000, 1, 1, tzinfo=ZoneInfo(self.terms.timezone)).timestamp()
        start_at = origin + ((now - origin) // self.every_s + 1) * self.every_s
        start = datetime.fromtimestamp(start_at, UTC)
        return self._market(f"{start:%Y-%m-%dT%H%MZ}", start, self.slots, start_at - self.gate_before_s)
