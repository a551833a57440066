"""What the negotiator asks of a local solver."""

from typing import Literal, Protocol

from peerwatt.agent.model.plan import Schedule
from peerwatt.arrays import Floats

SolverName = Literal["auto", "clarabel"]


class LocalSolver(Protocol):
    """One home's convex problem for a fixed list of peers.

    J is the home's cost per hour, with fees and surcharges and without the peers' payments. `[grid]` limits
    hold whenever the trade bounds allow it, and otherwise are overshot as little as possible.
    """

    def solve(self, linear: Floats, penalty: Floats, lower_kw: Floats, upper_kw: Floats) -> Floats:
        """The exports t (peers × slots) that minimise J + Σ linear·t + (penalty / 2)·t² within the bounds.

        `penalty` has one value per peer, and `2·alpha + penalty` is positive. The other arrays are
        peers × slots, C-ordered and finite. The result is a new array, exactly within the bounds.
        """

    def schedule(self) -> Schedule:
        """The devices' side of the last solve."""
