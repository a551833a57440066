"""A virtual bootstrap, which answers at once unless it is down."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from peerwatt.agent.model.calendar import Calendar
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.protocol.roster import Rules, Timing
from peerwatt.agent.ticket import Ticket
from peerwatt.bootstrap.graph import build_rosters


class VirtualBootstrap:
    def __init__(
        self,
        markets: Terms | Calendar,
        rules: Rules,
        timing: Timing,
        homes: Collection[str],
        pairs: Sequence[tuple[str, str]],
    ) -> None:
        self.rules, self.timing = rules, timing
        self.calendar = markets if isinstance(markets, Calendar) else None
        terms = markets.terms if isinstance(markets, Calendar) else markets
        self.rosters = build_rosters(terms.slot_stamps()[0], terms, rules, timing, homes, pairs)
        self.down_until = -math.inf

    def ticket(self, home: str, time: float) -> Ticket | None:
        if time < self.down_until:
            return None
        if self.calendar is None:
            return Ticket(self.rosters[home], time)
        session = self.calendar.upcoming(time)
        roster = replace(self.rosters[home], market_id=session.id, terms=session.terms)
        return Ticket(roster, time, session.opens_at, session.gate_at, session.window_end_at, (), self.calendar.table)
