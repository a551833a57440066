"""A whole community in memory, which only tools may hold: no agent sees one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from peerwatt.agent.model.home import Home
from peerwatt.agent.model.terms import Terms


@dataclass(frozen=True, eq=False)
class Community:
    terms: Terms
    homes: dict[str, Home]  # sorted by id
    pairs: list[tuple[str, str]]  # sorted, each with the lesser id first; blocked pairs included

    def trading_pairs(self) -> list[tuple[str, str]]:
        return [(a, b) for a, b in self.pairs if b not in self.homes[a].blocked and a not in self.homes[b].blocked]

    calendar: Mapping[str, Any] | None = field(default=None, kw_only=True)  # saved in place of start and slots
