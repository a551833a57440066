"""A home's life from market to market: which to join, which to skip, and when to exit. `states` has the table.

Time, tickets, inputs and messages go in, and `Actions` come out. `now` is always the driver's steady time.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from peerwatt.agent.ledger import Ledger, Pinned
from peerwatt.agent.protocol.roster import Peer
from peerwatt.agent.service.actions import Actions, Announced, Recovered, Skipped
from peerwatt.agent.service.clock import Clock
from peerwatt.agent.service.exchanges import Exchanges
from peerwatt.agent.service.inputs import Inputs, Request, Warned, place_home
from peerwatt.agent.service.market import ALONE, Market, Toolkit
from peerwatt.agent.service.markets import MarketFailure, Markets
from peerwatt.agent.service.membership import Membership
from peerwatt.agent.service.states import TRANSITIONS, Event, State
from peerwatt.agent.ticket import Ticket
from peerwatt.errors import InputError

_MARKETS_HELD = (State.STARTING, State.RECALLING)
_FAREWELL_RETRIES, _LONGEST_FAREWELL_S = 4, 2.0


class ForeignLedger(Exception):
    """The ledger belongs to the home `args[0]`, and the bootstrap knows this key as `args[1]`."""


@dataclass(frozen=True)
class Habits:
    once: bool = False  # exit after one market of a calendar
    stay: bool = False  # never exit
    ask_every_s: float = 60.0  # the organiser may change the calendar, and the bootstrap's clock may jump
    retry_s: float = 30.0  # a skipped market is read again this often while there is time
    first_answer_s: float = 5.0  # for which the bootstrap is awaited before acting on the machine's own clock


class Service:
    def __init__(self, ledger: Ledger, now: float, own_time: float, habits: Habits, toolkit: Toolkit) -> None:
        self.state = State.STARTING
        self.clock = Clock(now, own_time)
        self.markets = Markets(ledger, self.clock, toolkit, habits.once)
        self.exchanges = Exchanges(ledger, self.clock, toolkit.secret)
        self.membership: Membership | None = None  # the driver keeps it up to date
        self.latest: Market | None = None  # the last market joined, other than one planned alone
        self.ticket: Ticket | None = None  # the bootstrap's last word
        self.warnings = next((entry.notices for entry in ledger.entries(Warned)), ())  # of the last market joined
        self.error: InputError | None = None  # why it has failed
        self.ask_at = now  # from then on the driver asks the bootstrap, until it has a ticket
        self._ledger, self._habits = ledger, habits
        self._think_at = now
        self._on_own_at = now + habits.first_answer_s
        self._has_reopened = self._has_recalled = False
        self._is_ours = False  # the latest market is this run's work, not a settled one kept open from the last run
        self._unconsidered: Ticket | None = None
        self._due: Ticket | None = None  # the market being read for
        self._inputs: Inputs | InputError | None = None
        self._announced = self._planned_for = ""
        self._plan_again_at = self._exit_at = -math.inf
        self._steps: dict[State, Callable[[float, Actions], Event | None]] = {
            State.STARTING: self._start,
            State.RECALLING: self._recall,
            State.WAITING: self._wait,
            State.READING: self._join,
            State.SKIPPING: self._wait,
            State.TRADING: self._trade,
            State.LINGERING: self._linger,
        }

    @property
    def wake_at(self) -> float:
        markets_at = math.inf if self.state in _MARKETS_HELD else self.markets.wake_at
        return min(self._think_at, markets_at, self.exchanges.wake_at)

    def is_thinking(self, now: float) -> bool:
        """Whether `advance` has more to do at this very moment, once its last actions are carried out."""
        return self._think_at <= now

    def contacts(self) -> tuple[list[Peer], float]:
        """The peers to be connected to, the freshest entry for a key last, and the least patience with them."""
        rosters = sorted((market.roster for market in self.markets.open.values()), key=lambda it: it.terms.start)
        if self.ticket is not None and self.ticket.calendar is not None:
            rosters.append(self.ticket.roster)
        peers = [*self.exchanges.awaited(), *(peer for roster in rosters for peer in roster.peers)]
        return peers, min((roster.timing.patience_s for roster in rosters), default=math.inf)

    def hear_ticket(self, ticket: Ticket, now: float) -> None:
        self.ticket = self._unconsidered = ticket
        if ticket.calendar is not None:
            self.clock.set_community(ticket.clock, now)
            self.exchanges.hear_ticket(ticket)
        next_news_at = ticket.window_end_at if ticket.is_open else ticket.opens_at
        self.ask_at = now + min(next_news_at - ticket.clock, self._habits.ask_every_s)
        self._think_at = now

    def hear_inputs(self, inputs: Inputs | InputError, now: float) -> None:
        self._inputs, self._think_at = inputs, now

    def hear_own_time(self, own_time: float, now: float) -> bool:
        """Whether the machine's clock has jumped, in which case the bootstrap is asked again."""
        has_jumped = self.clock.set_own(own_time, now)
        if has_jumped and self.ask_at < math.inf:
            self.ask_at = self._think_at = now
        return has_jumped

    def advance(self, now: float) -> Actions:
        actions = Actions()
        if now >= self._think_at:
            self._think(now, actions)
        if now >= self.exchanges.wake_at:
            self._turn_exchanges(now, actions)
        if self.state not in _MARKETS_HELD and self.markets.turn(now, actions):
            self._think_at = now
            self.exchanges.notice()
        return actions

    def _turn_exchanges(self, now: float, actions: Actions) -> None:
        self.exchanges.turn(now, actions)
        for name in [news.restored.market_id for news in actions.news if isinstance(news, Recovered)]:
            if market := self.markets.open.get(name):  # its trader has forgotten a pledge, and must make no other
                self.markets.leave(market, actions)
                self.latest = None if market is self.latest else self.latest
            self._think_at = now
        if self.state is State.RECALLING:
            self._think_at = now

    def _think(self, now: float, actions: Actions) -> None:
        """Steps on until there is news, because the ledger must hold that before it is read again."""
        self._think_at = math.inf
        while (step := self._steps.get(self.state)) and (event := step(now, actions)):
            self.state = TRANSITIONS[self.state][event]
            if actions.news:
                self._think_at = now
                return

    def _remind(self, at: float) -> None:
        self._think_at = min(self._think_at, at)

    def _start(self, now: float, actions: Actions) -> Event | None:
        if not self._has_reopened:
            self._has_reopened = True
            for entry in self._ledger.open_markets():
                if pinned := self._ledger.pinned(entry.market_id):
                    self._reopen(pinned, not entry.settled, now, actions)
        if self.latest is not None and self.latest.is_single:
            if self._is_ours:
                self.ask_at = math.inf
        elif self.ticket is None and now < self._on_own_at:
            # A gateway may start with the time at which it stopped, and would then pledge long after a window.
            self._remind(self._on_own_at)
            return None
        return Event.UNSURE if now < self.exchanges.ready_at else self._go_on(now)

    def _reopen(self, pinned: Pinned, is_ours: bool, now: float, actions: Actions) -> None:
        try:
            self._take_up(self.markets.reopen(pinned, now, actions), is_ours)
        except MarketFailure as error:
            actions.news.append(Skipped(pinned.roster.market_id.removesuffix(ALONE), error))

    def _recall(self, now: float, actions: Actions) -> Event | None:
        if now < self.exchanges.ready_at:
            self._remind(self.exchanges.ready_at)
            return None
        return self._go_on(now)

    def _go_on(self, now: float) -> Event:
        self._has_recalled = self.clock.is_set
        self._follow_ticket(now)
        return Event.RESUMED if self.markets.unsettled() else Event.SETTLED

    def _trade(self, now: float, actions: Actions) -> Event | None:
        if (market := self.latest) is not None and market.error is not None:
            self.latest = None
            if not (market.is_single or self._habits.once):
                return Event.BAD_INPUT
            self.error = market.error
            return Event.FATAL_INPUT
        self._follow_ticket(now)
        return None if self.markets.unsettled() else Event.SETTLED

    def _follow_ticket(self, now: float) -> None:
        """A ticket names the first market whose window has not ended, so every other one must settle at once."""
        if (ticket := self._unconsidered) is None:
            return
        for market in self.markets.unsettled():
            if market.id != ticket.roster.market_id:
                market.move_limits(now, now)
            elif ticket.calendar is not None:
                market.move_limits(*self._limits(ticket))

    def _wait(self, now: float, actions: Actions) -> Event | None:
        if self.clock.is_set and not self._has_recalled:
            return Event.UNSURE
        ticket, self._unconsidered = self._unconsidered, None
        if ticket is not None and (event := self._consider(ticket, now, actions)):
            return event
        if self._is_finished(now):
            assert self.latest is not None
            self._exit_at = now + min(_FAREWELL_RETRIES * self.latest.roster.timing.retry_s, _LONGEST_FAREWELL_S)
            return Event.FINISHED
        self.markets.leave_old(self.latest, actions)
        return self._plan_alone_if_missed(now, actions)

    def _consider(self, ticket: Ticket, now: float, actions: Actions) -> Event | None:
        name, is_single = ticket.roster.market_id, ticket.calendar is None
        if not ticket.is_open:
            if self._announced != name:
                self._announced = name
                actions.news.append(Announced(ticket))
            return None
        if is_single and not self._habits.stay:
            self.ask_at = math.inf
        if (pinned := self._ledger.pinned(name)) is None:
            return self._read_for(ticket, now, actions) if now < self._limits(ticket)[0] else None
        if pinned.roster.home != ticket.roster.home:
            raise ForeignLedger(pinned.roster.home, ticket.roster.home)
        if not is_single or (self._is_ours and self.latest is not None and self.latest.id == name):
            return None
        self._take_up(self.markets.reopen(pinned, now, actions), is_ours=True)
        return Event.RESUMED

    def _is_finished(self, now: float) -> bool:
        market, habits = self.latest, self._habits
        if market is None or habits.stay or not (market.is_single or habits.once):
            return False
        if self._is_ours:
            return market.is_over
        if not market.is_single or self.ticket is not None:
            return False
        if now < self._on_own_at:
            self._remind(self._on_own_at)
        return now >= self._on_own_at and market.trader.finished

    def _linger(self, now: float, actions: Actions) -> Event | None:
        if now < self._exit_at:
            self._remind(self._exit_at)
            return None
        # A single market that is over needs no answer any more; a calendar's next run picks its own up.
        self.markets.leave_old(None, actions)
        return Event.FINISHED

    def _plan_alone_if_missed(self, now: float, actions: Actions) -> Event | None:
        """Whatever kept the home out of a market, its devices still need a plan."""
        if self.membership is None:
            return None
        session = self.membership.calendar.next_to_start(self.clock.community(now))
        due_at = max(self.clock.steady(session.gate_at), self._plan_again_at)
        if now < due_at:
            self._remind(due_at)
            return None
        self._remind(max(self.clock.steady(session.terms.start.timestamp()), math.nextafter(now, math.inf)))
        if session.id == self._planned_for:
            return None
        if self._ledger.result(session.id) or self._ledger.pinned(session.id + ALONE):
            self._planned_for = session.id
            return None
        return self._read_for(self.membership.ticket_alone(session), now, actions)

    def _read_for(self, ticket: Ticket, now: float, actions: Actions) -> Event:
        roster, self._due = ticket.roster, ticket
        actions.request = Request(roster.home, roster.terms, ticket.calendar is not None, self.clock.community(now))
        return Event.MARKET_DUE

    def _join(self, now: float, actions: Actions) -> Event | None:
        ticket, inputs, self._inputs = self._due, self._inputs, None
        if ticket is None or inputs is None:
            return None
        roster, is_single = ticket.roster, ticket.calendar is None
        try:
            if isinstance(inputs, InputError):
                raise inputs
            with self.markets.contained(is_single):
                placed = place_home(inputs, self._ledger, roster.terms, in_calendar=not is_single)
            market = self.markets.join(roster, placed.home, *self._limits(ticket), now, actions)
        except InputError as error:
            is_alone = roster.market_id.endswith(ALONE)
            if is_alone:
                self._plan_again_at = now + self._habits.retry_s
            else:
                self.ask_at = min(self.ask_at, now + self._habits.retry_s)
            return self._refuse(roster.market_id, error, is_single or (self._habits.once and not is_alone), actions)
        if placed.warnings != self.warnings:
            actions.entries.append(Warned(placed.warnings))
        self.warnings = market.warnings = placed.warnings
        self._take_up(market, is_ours=True)
        return Event.JOINED

    def _limits(self, ticket: Ticket) -> tuple[float, float]:
        return self.clock.steady(ticket.gate_at), self.clock.steady(ticket.window_end_at)

    def _take_up(self, market: Market, is_ours: bool) -> None:
        if not market.is_alone:
            self.latest, self._is_ours = market, is_ours

    def _refuse(self, name: str, error: InputError, is_fatal: bool, actions: Actions) -> Event:
        if is_fatal:
            self.error = error
            return Event.FATAL_INPUT
        actions.news.append(Skipped(name.removesuffix(ALONE), error))
        return Event.BAD_INPUT
