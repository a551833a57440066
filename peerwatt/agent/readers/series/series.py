"""A series as it was understood, before it is put on any market's slots."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from peerwatt.agent.readers.series.source import Source
from peerwatt.agent.readers.series.units import PER_KWH, Unit
from peerwatt.arrays import Floats


@dataclass(frozen=True, eq=False)
class Remark:
    """Something wrong with some readings, which matters only to a market that needs them."""

    starts: Floats
    ends: Floats
    text: Callable[[int], str]  # for the reading with this index
    fatal: bool
    unmeasured: bool = False  # the values serve a forecast, but are no readings

    def summary(self, first: int, count: int) -> str:
        return self.text(first) + (f" The same goes for {count - 1:,} more." if count > 1 else "")


@dataclass(frozen=True, eq=False)
class Series:
    """Sorted intervals that do not overlap, in seconds since 1970, each with its mean kW or its price per kWh."""

    source: Source
    starts: Floats
    ends: Floats
    values: Floats
    span: tuple[float, float]  # of the file's rows, with or without a value
    name: str = ""
    unit: Unit = PER_KWH
    step: float | None = None  # None: irregular
    local_zone: str | None = None  # whose wall clock the readings follow, if not the market's
    period: float | None = None  # if set, the times are wall-clock seconds of a day or week that repeats
    remarks: list[Remark] = field(default_factory=list)
    how: str = ""  # the layout, unit and zone, for a person
    pauses: Floats | None = None  # starts and ends of the times over which a total's rise is known only as a whole
    totals: Floats | None = None  # the times and the kWh of a running total's first and last readings

    def since(self, instant: float) -> "Series":
        if self.period:
            return self
        kept = self.ends > instant
        remarks = [remark for remark in self.remarks if (remark.ends > instant).any()]  # each holds on to its sheet
        return replace(self, starts=self.starts[kept], ends=self.ends[kept], values=self.values[kept], remarks=remarks)


def duration_text(seconds: float) -> str:
    if seconds >= 2 * 86_400:
        return f"{seconds / 86_400:.4g} days"
    if seconds >= 3600:
        return f"{seconds / 3600:.3g} h"
    return f"{seconds / 60:.3g} min" if seconds >= 60 else f"{seconds:.3g} s"
