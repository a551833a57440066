"""The exchange by which a home settles its deliveries: which days are open, and whose tally goes where.

A day is opened once it has a reading or is over, and is dropped from memory when nothing in it can change.
"""

import math
from dataclasses import replace

import numpy as np

from peerwatt.agent.delivery.days import (
    DAY_S,
    NEARBY_S,
    day_at,
    day_bounds,
    deadline_at,
    end_at,
    markets_between,
    markets_near,
)
from peerwatt.agent.delivery.entries import Agenda, Book
from peerwatt.agent.delivery.meter import read_meter
from peerwatt.agent.delivery.notes import Tally
from peerwatt.agent.delivery.settling import Settling, blank_book
from peerwatt.agent.delivery.stages import tallies
from peerwatt.agent.exchange import Note, Post
from peerwatt.agent.ledger import Ledger, moment
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.protocol.roster import Peer


class Delivery:
    """Without sharing it does nothing."""

    def __init__(self, ledger: Ledger, now: float) -> None:
        self._ledger = ledger
        self._started_at: float | None = None  # the first `advance`: until then the clock may be wrong
        self._stored = next(iter(ledger.entries(Agenda)), None)
        self._agenda = self._stored
        self._days: dict[float, Settling] = {}
        self._next: Terms | None = None  # the first day that is not open yet
        self._strays: dict[tuple[str, float], Tally] = {}  # about days that are not open
        self._firm_market = ""  # the latest market, if it was found not to share
        self._look_at, self.wake_at = -math.inf, now

    def awaited(self) -> list[Peer]:
        """The peers of unfinished days, who may be in no open market's roster."""
        return list({peer.id: peer for day in self._days.values() for peer in day.contacts.values()}.values())

    def hear(self, peer: str, note: Note, now: float) -> None:
        if not isinstance(note, Tally):
            return
        if day := self._days.get(note.at):
            day.hear(peer, note, now)
            self.wake_at = min(self.wake_at, day.wake_at)
        elif self._agenda and 0 < note.at < self._agenda.until and (note.ask or note.at < self._agenda.since):
            self._strays[peer, note.at] = note
            self.wake_at = min(self.wake_at, now)

    def notice(self, now: float) -> None:
        self._look_at, self.wake_at = -math.inf, min(self.wake_at, now)
        for day in self._days.values():
            day.notice(now)

    def advance(self, now: float) -> Post:
        post = Post()
        if self._started_at is None:
            self._started_at = now
            self._resume(now)
        if now >= self._look_at:
            self._open_days(now)
        for (peer, _), tally in self._strays.items():
            self._answer_stray(peer, tally, now, post)
        self._strays.clear()
        for at, day in list(self._days.items()):
            if now >= day.wake_at:
                day.advance(now, post)
                if day.is_finished(now):
                    del self._days[at]
        if (
            self._agenda
            and (agenda := Agenda(self._agenda.since, self._agenda.until, tuple(self._days))) != self._stored
        ):
            self._stored = agenda
            post.entries.append(agenda)
        self.wake_at = min([self._look_at, *(day.wake_at for day in self._days.values())])
        return post

    def _resume(self, now: float) -> None:
        for at in self._agenda.unfinished if self._agenda else ():
            day, book = day_at(self._ledger, at, at), self._book(at)
            if day and book:
                day = replace(day, start=moment(at), slots=book.slots, slot_minutes=book.slot_minutes)
                self._days[at] = Settling(self._ledger, day, book, now)
            elif day:
                self._begin(day, now)

    def _open_days(self, now: float) -> None:
        self._look_at = math.inf
        if (agenda := self._agenda or self._first_agenda(now)) is None:
            return
        until = agenda.until
        if until > now + 2 * DAY_S:  # the bootstrap's clock was far ahead for a while
            until, self._next = self._last_midnight(now, until), None
        while until < now:
            if self._next and now < end_at(self._next) and not self._has_readings(self._next):
                break
            day = self._next = day_at(self._ledger, until, until)
            if day is None:
                if until > now - NEARBY_S:  # the next market that it joins will tell the terms
                    break
                until += DAY_S
            elif now >= end_at(day) or (day.sharing and self._has_readings(day)):
                self._begin(day, now)
                self._next, until = None, day_bounds(until, day.timezone)[1]
            else:
                break
        self._agenda = replace(agenda, until=until)
        if self._next or until >= now:
            self._look_at = end_at(self._next) if self._next else until + 1

    def _last_midnight(self, now: float, otherwise: float) -> float:
        nearest = next(markets_near(self._ledger, now), None)
        return day_bounds(now, nearest.roster.terms.timezone)[0] if nearest else otherwise

    def _first_agenda(self, now: float) -> Agenda | None:
        recent = self._ledger.markets(ending_after=moment(now - 2 * DAY_S))
        if not recent or recent[-1].market_id == self._firm_market:
            return None
        since = None
        for entry in reversed(recent):
            pinned = self._ledger.pinned(entry.market_id)
            if pinned is None or not pinned.roster.terms.sharing:
                break
            since = day_bounds(entry.start.timestamp(), pinned.roster.terms.timezone)[0]
        if since is None:
            self._firm_market = recent[-1].market_id
            return None
        return Agenda(since, since)

    def _has_readings(self, day: Terms) -> bool:
        return not np.isnan(read_meter(self._ledger, day).metered_kw).all()

    def _begin(self, day: Terms, now: float) -> None:
        start_at = day.start.timestamp()
        if not (day.sharing and day.slots) or start_at in self._days or self._book(start_at):
            return
        if now < deadline_at(day) or any(markets_between(self._ledger, start_at, end_at(day))):
            self._days[start_at] = Settling.begin(self._ledger, day, self._started_at or now)

    def _answer_stray(self, peer: str, tally: Tally, now: float, post: Post) -> None:
        self._reach_back(tally.at, now)
        if day := self._days.get(tally.at):
            day.hear(peer, tally, now)
        elif tally.ask and (book := self._book(tally.at)):
            if peer not in book.peers:
                book = blank_book(book.at, book.slot_minutes, book.slots, book.deadline_at, book.beta, (peer,))
                book.closed[:] = True
            (answer,) = tallies(book, [book.peers.index(peer)], np.zeros(len(book.peers), bool))
            post.notes.append((peer, answer))

    def _reach_back(self, at: float, now: float) -> None:
        """A member that first starts after its peers did is settled for the days before, too."""
        while self._agenda and at < (since := self._agenda.since):
            day = day_at(self._ledger, since - 1)
            if day is None or not day.sharing or now >= deadline_at(day):
                return
            day_since, day_until = day_bounds(since - 1, day.timezone)
            if day_until != since:  # the time zone has changed
                return
            self._begin(day, now)
            self._agenda = replace(self._agenda, since=day_since)

    def _book(self, at: float) -> Book | None:
        return next(iter(self._ledger.entries(Book, at, at + 1)), None)
