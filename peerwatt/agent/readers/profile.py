"""A series that has been read, and can be put on any slots without touching its files again."""

from dataclasses import dataclass

import numpy as np

from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.findings import Findings
from peerwatt.agent.readers.series.series import Series
from peerwatt.agent.readers.series.slots import known_on_slots, on_slots
from peerwatt.arrays import Floats


@dataclass(frozen=True, eq=False)
class Profile:
    """Of `terms`, only the start, the slots and the zone matter, and there may be any number of slots."""

    parts: list[Series]  # they add up

    def since(self, instant: float) -> "Profile":
        """Without the readings that ended earlier."""
        return Profile([part.since(instant) for part in self.parts])

    def on_slots(self, terms: Terms, findings: Findings) -> Floats:
        """Fills short gaps with a warning. Raises InputError if a slot cannot be known."""
        return on_slots(self.parts, terms, findings)

    def known(self, terms: Terms, findings: Findings | None = None, *, fill: bool = False) -> Floats:
        """NaN in each slot that sound readings do not cover whole. Nothing is raised; `findings` gets warnings.

        With `fill`, a slot has the value that `on_slots` would give it, wherever that would not refuse.
        """
        found = findings or Findings()
        return sum((known_on_slots(part, terms, found, fill) for part in self.parts), np.zeros(terms.slots))
