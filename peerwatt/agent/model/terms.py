"""The public terms of one market."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from datetime import UTC, datetime, timedelta
from typing import Any, Self
from zoneinfo import ZoneInfo


@dataclass(frozen=True)
class Sharing:
    """The meter is the judge: contracts are backed, and homes pay for what was delivered."""

    deadline_days: float = 40.0  # for a day's readings, from its end; an operator's monthly file arrives within it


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
    sharing: Sharing | None = None  # None: contracts are firm
    currency: str | None = None  # the name of the money unit, for display only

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

    def as_table(self) -> dict[str, Any]:
        """Plain values for a file. What a community does not use is left out."""
        used = {key: value for key, value in asdict(self).items() if value is not None}
        return used | {"start": self.start.isoformat()}

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> Self:
        """Undoes `as_table`. Raises ValueError or KeyError."""
        try:
            values = {field.name: table[field.name] for field in fields(cls) if field.name in table}
            values["start"] = datetime.fromisoformat(table["start"])
            if "sharing" in values:
                values["sharing"] = Sharing(float(table["sharing"]["deadline_days"]))
            return cls(**values)
        except TypeError as error:
            raise ValueError(str(error)) from None
