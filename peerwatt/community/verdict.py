"""What verification found, for a person and for a program."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from peerwatt.community.optimum import Method

VERDICT_VERSION = 1
FAULTS_SHOWN = 20


@dataclass(frozen=True)
class Verdict:
    """Gains are against every home planning alone. With the "central" method the two shares are equal."""

    homes: int
    method: Method
    gain: float
    possible_gain: float  # the yardstick's
    share: float  # of the optimum's gains; at least this
    share_at_most: float
    least_gain: float
    gains_judged: bool
    faults: list[str]
    relaxed_gain: float | None = None  # where homes make discrete choices: the most that any choices could gain
    backing_checked: bool = False
    tariffs_fair: bool = True  # false where one makes the convex optimum an unfair yardstick

    @property
    def passed(self) -> bool:
        return not self.faults

    def as_dict(self) -> dict[str, Any]:
        return {"version": VERDICT_VERSION, "passed": self.passed, "yardstick": self.yardstick, **asdict(self)}

    @property
    def yardstick(self) -> str:
        if self.relaxed_gain is not None:
            return "a central plan whose discrete choices are rounded from the relaxed optimum"
        return "the central optimum" if self.method == "central" else "a duality bound on the central optimum"

    def text(self) -> str:
        if self.relaxed_gain is not None:
            gains = f"{self.gain:,.2f} of that plan's {self.possible_gain:,.2f}: {self.share:.3%}"
            gains += f"; no choices gain more than {self.relaxed_gain:,.2f}"
        elif self.method == "central":
            gains = f"{self.gain:,.2f} of a possible {self.possible_gain:,.2f}: {self.share:.3%}"
        else:
            least_share = math.floor(1e5 * self.share) / 1e5
            gains = f"{self.gain:,.2f} of at most {self.possible_gain:,.2f}: at least {least_share:.3%}"
        lines = [
            f"Checked {self.homes:,} home{'s' * (self.homes != 1)} against {self.yardstick}.",
            f"  Gains from trade  {gains}",
            f"  Smallest saving   {round(self.least_gain, 2) + 0.0:,.2f}",
        ]
        if not self.tariffs_fair:
            lines.append("  The share is not judged: a home is paid to import, or sells above its buying price.")
        elif not self.gains_judged:
            lines.append("  The share is judged only with --min-share, because the best choices are not known.")
        if self.passed:
            backed = ", planned meters back them," * self.backing_checked
            lines.append(f"Passed: contracts mirror each other{backed} and every schedule keeps its limits.")
            return "\n".join(lines)
        lines.append(f"Failed with {len(self.faults):,} fault{'s' * (len(self.faults) > 1)}:")
        lines += [f"  {fault}" for fault in self.faults[:FAULTS_SHOWN]]
        if len(self.faults) > FAULTS_SHOWN:
            lines.append(f"  and {len(self.faults) - FAULTS_SHOWN:,} more; --json lists them all")
        return "\n".join(lines)
