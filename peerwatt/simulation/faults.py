"""What the virtual network does to messages and homes. Times are virtual seconds."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

from peerwatt.agent.protocol.roster import Timing
from peerwatt.agent.protocol.trader import Phase
from peerwatt.errors import InputError

Moment = Literal["before-store", "before-send", "mid-send"]


@dataclass(frozen=True)
class Crash:
    """The home loses all but its stored records, at its `step`-th action in `phase` (counted from 0)."""

    home: str
    phase: Phase | str = Phase.NEGOTIATING
    step: int = 0
    moment: Moment = "before-send"
    down_s: float = math.inf


@dataclass(frozen=True)
class Partition:
    """Messages between these homes and the rest are lost."""

    homes: Collection[str]
    from_s: float = 0.0
    until_s: float = math.inf


@dataclass(frozen=True)
class Faults:
    """By default a clean network, on which every offer takes exactly one round."""

    loss: float = 0.0
    duplication: float = 0.0
    latency_s: float = 0.125
    jitter_s: float = 0.0  # a uniform extra delay, which also reorders
    tail: float | None = None  # latency is multiplied by a Pareto variable of this shape; smaller is heavier
    slow_s: Mapping[str, float] = field(default_factory=dict)  # home -> the time that each of its actions takes
    start_s: Mapping[str, float] = field(default_factory=dict)  # home -> when it starts; inf for never
    crashes: Sequence[Crash] = ()
    partitions: Sequence[Partition] = ()

    @property
    def lock_step(self) -> bool:
        return not self.jitter_s and self.tail is None

    @property
    def tick_s(self) -> float:
        """The virtual clock's resolution: a binary fraction, so that sums of ticks are exact."""
        return math.ceil((self.latency_s if self.lock_step else self.latency_s / 2) * 2**24) / 2**24

    def default_timing(self) -> Timing:
        usual_s = self.tick_s * round((self.latency_s + self.jitter_s) / self.tick_s)
        round_s = usual_s if self.tail is None else 2 * usual_s
        retry_s = 2 * (usual_s + max(self.slow_s.values(), default=0))
        return Timing(round_s, round_s, round_s, retry_s, patience_s=100 * retry_s, window_s=10_000 * retry_s)

    def check(self, homes: Collection[str]) -> None:
        named = {*self.slow_s, *self.start_s, *(crash.home for crash in self.crashes)}
        named.update(*(partition.homes for partition in self.partitions))
        problems = [f"the faults name {home!r}, which is not in the community." for home in sorted(named - set(homes))]
        requirements = [
            ("loss", 0 <= self.loss < 1, "at least 0 and below 1"),
            ("duplication", 0 <= self.duplication <= 1, "between 0 and 1"),
            ("latency_s", 0 < self.latency_s < math.inf, "a positive number"),
            ("jitter_s", 0 <= self.jitter_s < math.inf, "0 or more"),
            ("tail", self.tail is None or self.tail > 1, "above 1, so that the mean delay is finite"),
            ("slow_s", all(0 <= time_s < math.inf for time_s in self.slow_s.values()), "0 or more for each home"),
            ("start_s", all(time_s >= 0 for time_s in self.start_s.values()), "0 or more for each home"),
            ("crashes", all(crash.phase in tuple(Phase) for crash in self.crashes), "in " + ", ".join(Phase)),
            ("crashes", all(crash.moment in get_args(Moment) for crash in self.crashes), " or ".join(get_args(Moment))),
        ]
        problems += [
            f"{name} is {getattr(self, name)}, but must be {cure}." for name, met, cure in requirements if not met
        ]
        if problems:
            raise InputError(*problems)
