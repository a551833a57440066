"""What every kind of device states about itself."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import ClassVar, Self

from peerwatt.agent.model.horizon import Horizon
from peerwatt.agent.model.reservoir import Reservoir

KINDS: dict[str, type["Device"]] = {}


@dataclass(frozen=True)
class Device(ABC):
    """Subclass it as a frozen dataclass with a `table` and a `reservoir`. The fields are that table's keys."""

    table: ClassVar[str]
    noun: ClassVar[str] = "device"
    unit: ClassVar[str] = "kWh"  # of its level
    start_key: ClassVar[str] = ""  # the field that holds its level at the start
    target_key: ClassVar[str] = ""  # the key to blame when its floor is out of reach
    cure: ClassVar[str] = "Ask less of it, or give it more power."
    priority: ClassVar[float] = 30.0  # when the supply is short, the lowest goes short first

    name: str = field(default="", kw_only=True, metadata={"key": None})

    def __init_subclass__(cls) -> None:
        if "table" in vars(cls):
            KINDS[cls.table] = cls

    @abstractmethod
    def reservoir(self, horizon: Horizon) -> Reservoir: ...

    def faults(self) -> Iterator[tuple[str, str]]:
        """A key and a complaint for each value that contradicts another."""
        return iter(())

    def deadline(self, market: Horizon) -> datetime | None:
        """How far a plan for this market must look."""
        return None

    def placed(self, horizon: Horizon, level: float | None) -> Self:
        """The device on these slots, starting from `level` if that is known."""
        return self if level is None or not self.start_key else replace(self, **{self.start_key: level})  # type: ignore[arg-type]

    def spells(self, horizon: Horizon) -> list[range] | None:
        """The stretches of slots within which its level carries over, or None if it always does."""
        return None

    def unmanaged_kw(self, unit: Reservoir, slot: int, stored_kwh: float, surplus_kw: float) -> float:
        """What it asks for with no agent, given its reservoir and what the home would export without it."""
        return unit.power_to_reach(slot, stored_kwh, float(unit.ceiling_kwh[slot]))

    def summary(self, horizon: Horizon) -> str:
        """What `peerwatt check` says that it understood."""
        return ", ".join(f"{name} = {value:g}" for name, value in vars(self).items() if isinstance(value, int | float))

    def miss(self, horizon: Horizon, slot: int, missing: float) -> str:
        """Says that its level is too low by so much at the end of a slot."""
        target = f"[{self.table}] {self.target_key}" if self.target_key else "its target"
        return f"{self.label} falls {missing:.4g} {self.unit} short of {target} at {horizon.stamp(slot + 1)}"

    def reason(self, unit: Reservoir, slot: int) -> str:
        """Continues `miss` where the device itself is to blame, and ends with the cure."""
        return f", even at full power. {self.cure}"

    @property
    def label(self) -> str:
        return f"the {self.noun}" if self.name in ("", self.table) else f"the {self.noun} {self.name!r}"
