"""The agent's life from market to market: which to join, which to skip, and when to exit."""

import logging
import math
import time
from pathlib import Path

from peerwatt.agent.gateway.clock import CommunityClock
from peerwatt.agent.gateway.display import Display
from peerwatt.agent.gateway.history import ALONE
from peerwatt.agent.gateway.intake import Intake
from peerwatt.agent.gateway.membership import Memory
from peerwatt.agent.gateway.mqtt import MqttLink
from peerwatt.agent.gateway.narration import Narrator
from peerwatt.agent.gateway.plans import local_stamp
from peerwatt.agent.gateway.presence import Presence
from peerwatt.agent.gateway.settings import Settings
from peerwatt.agent.gateway.upkeep import leave_old_markets, remove_old_results
from peerwatt.agent.runtime.agent import Agent
from peerwatt.agent.runtime.market import Market
from peerwatt.agent.ticket import Ticket
from peerwatt.agent.transport.address import Contact
from peerwatt.errors import InputError

log = logging.getLogger(__name__)

ASK_EVERY_S = 60.0  # the organiser may change the calendar, and the bootstrap's clock may jump
RETRY_S = 30.0  # a skipped market is read again this often while there is time
FIRST_ANSWER_S = 5.0  # for which the bootstrap is awaited before acting on this machine's own knowledge
CHORES_S = 0.25


class Service:
    def __init__(
        self, settings: Settings, agent: Agent, presence: Presence, mqtt: MqttLink | None, monitor: Contact | None
    ) -> None:
        self._settings, self._agent, self._store = settings, agent, agent.store
        self.clock = CommunityClock()
        self._memory = Memory(settings.state)
        self._intake = Intake(settings, agent.store, mqtt.reading if mqtt else lambda _topic: None)
        self._display = Display(agent, presence, mqtt, self.clock)
        self._hooks = Narrator(monitor, self._display.outdate).hooks
        self._latest: Market | None = None
        self._is_single = False  # the latest market belongs to no calendar
        self._is_ours = False  # it is this run's work, not a settled one kept open from the last run
        self._announced: str | None = None
        self._planned_for: str | None = None
        self._is_heard = False
        self._ask_at = self._chores_at = 0.0
        self._plan_at = self._on_own_at = time.monotonic() + FIRST_ANSWER_S
        if membership := self._memory.membership:
            self._display.home, self._display.timezone = membership.home, membership.calendar.terms.timezone
        self._resume()

    def run(self) -> None:
        while not self._agent.stopping and not self._is_done():
            self.step()
        if self._latest is not None:
            self._agent.linger(self._latest)
        if self._agent.stopping:
            busy = self._latest is not None and self._latest.outcome is None
            log.info("Stopped.%s", " The market goes on where it was at the next start." if busy else "")
        self._display.outdate()
        self._show()
        if not self._agent.stopping:
            # A single market that is over needs no answer any more; a calendar's next run picks its own up.
            leave_old_markets(self._agent, None)

    def step(self, max_wait_s: float = 0.5) -> None:
        self._agent.step(max_wait_s)
        if time.monotonic() >= self._ask_at and (ticket := self._agent.ticket()):
            self._consider(ticket)
        if time.monotonic() >= self._chores_at:
            self._chores_at = time.monotonic() + CHORES_S
            if self.clock.own_clock_jumped():
                log.info("This machine's clock has jumped. Asking the bootstrap for the time.")
                self._ask_at = 0.0
                self._display.outdate()
            if self._latest is not None and (error := self._latest.error):
                name, self._latest = self._latest.roster.market_id, None
                self._skip(name, error, fatal=self._is_single or self._settings.once)
            self._plan_alone_if_missed()
            leave_old_markets(self._agent, self._latest)
            self._show()

    def _show(self) -> None:
        membership = self._memory.membership
        self._display.refresh(self._latest, membership.calendar if membership else None)

    def _is_done(self) -> bool:
        market, settings = self._latest, self._settings
        if market is None or market.outcome is None or settings.stay or not (self._is_single or settings.once):
            return False
        if self._is_ours:
            return market.is_over
        return self._is_single and market.trader.finished and not self._is_heard and time.monotonic() > self._on_own_at

    def _resume(self) -> None:
        for entry in self._store.open_markets():
            if (pinned := self._store.pinned(entry.market_id)) is None:
                continue
            name, is_single = entry.market_id, math.isinf(pinned.gate_at)
            log.info("Resuming market %s from the store.", name)
            market = self._agent.resume(name, self._results(name, is_single), self._hooks)
            self._take_up(market, is_single, is_ours=not entry.settled)
        if self._is_single and self._is_ours:
            self._ask_at = math.inf

    def _consider(self, ticket: Ticket) -> None:
        roster, now = ticket.roster, time.monotonic()
        name, is_single = roster.market_id, ticket.calendar is None
        if not self._is_heard:
            self._is_heard, self._plan_at = True, now
        self._memory.learn(ticket)
        self._display.home, self._display.timezone = roster.home, roster.terms.timezone
        self._display.unreachable = ticket.unreachable
        if not is_single:
            self.clock.set(ticket.clock + now - ticket.received_at)
            self._display.gates = {name: ticket.gate_at}
        self._ask_at = now + min(ticket.window_end_in_s if ticket.is_open else ticket.opens_in_s, ASK_EVERY_S)

        running = self._agent.markets.get(name)
        if not ticket.is_open:
            if self._announced != name:
                self._announced = name
                log.info("Market %s opens at %s.", name, local_stamp(ticket.opens_at, roster.terms.timezone))
        elif running is not None and running.outcome is None and not is_single:
            self._move_limits(running, ticket.gate_in_s, ticket.window_end_in_s)
        elif overdue := [market for market in self._unsettled() if market is not running]:
            # Its contracts must be known before the next market is planned around them.
            for market in overdue:
                self._move_limits(market, 0.0, 0.0)
            self._ask_at = now
        elif is_single or (ticket.gate_in_s > 0 and self._store.pinned(name) is None):
            if not self._join(ticket, is_single):
                self._ask_at = min(self._ask_at, now + RETRY_S)
            elif is_single and not self._settings.stay:
                self._ask_at = math.inf

    def _unsettled(self) -> list[Market]:
        return [market for market in self._agent.markets.values() if market.outcome is None]

    def _move_limits(self, market: Market, gate_in_s: float, window_end_in_s: float) -> None:
        now = time.monotonic()
        market.trader.move_limits(now + gate_in_s, now + window_end_in_s)
        market.wake_at = now

    def _join(self, ticket: Ticket, is_single: bool) -> bool:
        roster, settings = ticket.roster, self._settings
        name, is_alone = roster.market_id, roster.market_id.endswith(ALONE)
        if self._is_ours and self._latest is not None and self._latest.roster.market_id == name:
            return True
        try:
            if earlier := self._store.pinned(name):
                log.info("Market %s is in the store already, and its contracts stand.", name)
                home = earlier.home
            else:
                home = self._intake.home(roster.home, roster.terms, self.clock.now(), in_calendar=not is_single)
            market = self._agent.join(ticket, home, self._results(name, is_single), self._hooks)
        except InputError as error:
            self._skip(name.removesuffix(ALONE), error, fatal=is_single or (settings.once and not is_alone))
            return False
        if is_alone:
            missed, notice = name.removesuffix(ALONE), "Its gate closed without this home, which plans alone."
            log.warning("Market %s: %s", missed, notice)
            self._display.skipped = {"market": missed, "problems": [notice]}
        else:
            log.info("Joined market %s as %s, with %d peer(s).", name, roster.home, len(roster.peers))
            self._display.skipped = None
        self._take_up(market, is_single, is_ours=True)
        remove_old_results(settings.out, roster.terms.start.timestamp(), 0 if is_single else settings.keep_days)
        return True

    def _take_up(self, market: Market, is_single: bool, is_ours: bool) -> None:
        self._display.home, self._display.timezone = market.roster.home, market.roster.terms.timezone
        self._display.outdate()
        if market.roster.market_id.endswith(ALONE):
            return
        if self._is_single and self._latest not in (None, market):
            self._latest.results = None  # its late answers must not overwrite the new market's files
        self._latest, self._is_single, self._is_ours = market, is_single, is_ours

    def _skip(self, name: str, error: InputError, fatal: bool) -> None:
        if fatal:
            raise error
        skipped = {"market": name, "problems": list(error.problems)}
        if skipped != self._display.skipped:
            log.error("SKIPPING market %s, unless this is mended before its gate:\n%s", name, error)
            self._display.skipped = skipped
            self._display.outdate()

    def _plan_alone_if_missed(self) -> None:
        """Whatever kept the home out of a market, its devices still need a plan."""
        membership = self._memory.membership
        if membership is None or time.monotonic() < self._plan_at:
            return
        now = self.clock.now()
        market = membership.calendar.next_to_start(now)
        if now < market.gate_at or market.id == self._planned_for or self._unsettled():
            return
        names = (market.id, market.id + ALONE)
        if any(self._store.result(name) for name in names) or self._join(membership.ticket_alone(market), False):
            self._planned_for = market.id
        else:
            self._plan_at = time.monotonic() + RETRY_S

    def _results(self, name: str, is_single: bool) -> Path:
        return self._settings.out if is_single else self._settings.out / name
