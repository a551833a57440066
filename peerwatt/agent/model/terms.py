"""The public terms of one market."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo


@dataclass(frozen=True)
class Terms:
    start: datetime
    slots: int
    slot_minutes: int
    timezone: str
    opening_price: float
    alpha: float
    beta: float
    max_trade_kw: float = 20.0

    @property
    def slot_hours(self) -> float:
        return self.slot_minutes / 60

    def slot_starts(self) -> list[datetime]:
        """In UTC, because Python compares two local times of one zone by wall clock."""
        start = self.start.astimezone(UTC)
        return [start + timedelta(minutes=self.slot_minutes * slot) for slot in range(self.slots)]

    def slot_stamps(self) -> list[str]:
        """ISO 8601 in the market's local time, with offsets."""
        zone = ZoneInfo(self.timezone)
        return [moment.astimezone(zone).isoformat() for moment in self.slot_starts()]
