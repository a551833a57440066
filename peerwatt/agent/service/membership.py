"""What a home knows of its community, so that it can plan on time while the bootstrap is down."""

from dataclasses import dataclass

from peerwatt.agent.model.calendar import Calendar, Session
from peerwatt.agent.protocol.roster import Roster, Rules, Timing
from peerwatt.agent.service.market import ALONE
from peerwatt.agent.ticket import Ticket


@dataclass(frozen=True)
class Membership:
    home: str
    calendar: Calendar

    def ticket_alone(self, session: Session) -> Ticket:
        """Under an id of its own, so that a wrong clock can never shut the home out of the real market."""
        roster = Roster(session.id + ALONE, self.home, session.terms, Rules(), Timing(), (), 0, 0)
        return Ticket(roster, gate_at=0.0, window_end_at=0.0, calendar=self.calendar.table)
