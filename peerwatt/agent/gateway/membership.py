"""calendar.json: what a home remembers of its community across restarts."""

import json
import logging
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.calendar import parse_calendar
from peerwatt.agent.service.membership import Membership
from peerwatt.agent.storage.files import replace_file
from peerwatt.agent.ticket import Ticket
from peerwatt.errors import InputError, PeerwattError

log = logging.getLogger(__name__)

MEMBERSHIP_VERSION = 1
_ANY_START = datetime(2000, 1, 1, tzinfo=UTC)


class Memory:
    """A cache: every answer from the bootstrap renews it."""

    def __init__(self, state: Path) -> None:
        self._path = state / "calendar.json"
        self._stored: dict[str, object] | None = None
        self.membership: Membership | None = None
        try:
            stored = json.loads(self._path.read_bytes())
            if stored["version"] > MEMBERSHIP_VERSION:
                raise PeerwattError(f"{self._path} was written by a newer Peerwatt. Upgrade this one.")
            calendar = parse_calendar(stored["calendar"], Terms.from_table(stored["terms"]), str(self._path))
            self.membership = Membership(stored["home"], calendar)
        except FileNotFoundError:
            pass
        except (ValueError, KeyError, TypeError, InputError):
            log.warning("%s is damaged. The bootstrap's next answer replaces it.", self._path)

    def learn(self, ticket: Ticket) -> None:
        roster = ticket.roster
        if ticket.calendar is None:
            self.membership = self._stored = None
            self._path.unlink(missing_ok=True)
            return
        # Without what differs from market to market, so that the file is rarely written.
        terms = replace(roster.terms, start=_ANY_START, slots=1)
        stored = {
            "version": MEMBERSHIP_VERSION,
            "home": roster.home,
            "terms": terms.as_table(),
            "calendar": ticket.calendar,
        }
        if stored == self._stored:
            return
        self._stored = stored
        try:
            self.membership = Membership(roster.home, parse_calendar(ticket.calendar, terms, "The bootstrap"))
        except InputError as error:
            log.warning("%s Ask the organiser to check [calendar]. Until then the last sound one holds.", error)
        else:
            replace_file(self._path, json.dumps(stored))
