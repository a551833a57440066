"""A standing home's driver: the agent, and what it reads, writes and shows around its service."""

import logging
import time
from collections.abc import Callable
from zoneinfo import ZoneInfo

from peerwatt.agent.gateway.daily import DailySavings
from peerwatt.agent.gateway.display import Display
from peerwatt.agent.gateway.feed.feed import Feed
from peerwatt.agent.gateway.intake import Intake
from peerwatt.agent.gateway.membership import Memory
from peerwatt.agent.gateway.mqtt import MqttLink
from peerwatt.agent.gateway.narration import Narrator
from peerwatt.agent.gateway.presence import Presence
from peerwatt.agent.gateway.problem import Problem
from peerwatt.agent.gateway.readings import Collector
from peerwatt.agent.gateway.settings import Settings
from peerwatt.agent.runtime.agent import Agent, Hooks
from peerwatt.agent.runtime.clock import steady_time
from peerwatt.agent.runtime.exports import Exports
from peerwatt.agent.service.actions import Joined, News, Settled
from peerwatt.agent.ticket import Ticket
from peerwatt.agent.transport.address import Contact
from peerwatt.errors import PeerwattError

log = logging.getLogger(__name__)

EXPORT_RETRY_S = 30.0
_EXPORT_CURE = "Free some disk space, change the folder's owner, or give another --out."


class Gateway:
    def __init__(
        self,
        settings: Settings,
        make_agent: Callable[[Hooks], Agent],
        presence: Presence,
        feed: Feed,
        mqtt: MqttLink | None,
        monitor: Contact | None,
    ) -> None:
        self._settings, self.feed = settings, feed
        self._memory = Memory(settings.state)
        self._intake = Intake(settings, feed)
        self._exports = Exports(settings.out)
        self._export_at = 0.0
        self._narrator = Narrator(monitor, self._exports.folder)
        on_round = self._narrator.on_round if monitor else None
        self.agent = make_agent(Hooks(self._intake.read, self._on_news, on_round, self._on_ticket))
        self.agent.service.membership = self._memory.membership
        self._narrator.problems = self._warnings()  # the last run has logged them
        live_kw = feed.metered_kw if "meter" in feed.sources.series else None
        self._collector = Collector(settings.folder, self.agent.store, live_kw, feed.known_prices)
        self._savings = DailySavings(self.agent.store)
        self._display = Display(self.agent, presence, mqtt, feed, self._savings, self._intake.devices)

    def run(self) -> None:
        agent = self.agent
        agent.run(self.step)
        if agent.stopping:
            busy = bool(agent.service.markets.unsettled())
            log.info("Stopped.%s", " The market goes on where it was at the next start." if busy else "")
        self._display.outdate()
        self._show()
        if self._exports.trouble and not agent.stopping:
            raise PeerwattError(f"{self._exports.trouble} The store holds the result. {_EXPORT_CURE} Then run again.")

    def step(self, max_wait_s: float = 0.5) -> None:
        self.agent.step(max_wait_s)
        if self._exports.trouble and time.monotonic() >= self._export_at:
            self._export_at = time.monotonic() + EXPORT_RETRY_S
            self._exports.write()
        self._collect_readings()
        self._narrator.tell_clock(self.agent.service.clock.lead_s)
        self._show()

    def _show(self) -> None:
        service, trouble = self.agent.service, self._exports.trouble
        unlogged = self._warnings() + [Problem(doubt, "") for doubt in service.exchanges.doubts(steady_time())]
        self._narrator.tell_problems(unlogged)
        logged = [Problem(text, "") for text in self._collector.problems]
        logged += [Problem(trouble, _EXPORT_CURE)] if trouble else []
        self._display.refresh(self._narrator.skipped, unlogged + logged)

    def _warnings(self) -> list[Problem]:
        return [Problem(warning.text, "") for warning in self.agent.service.warnings]

    def _collect_readings(self) -> None:
        service = self.agent.service
        if service.clock.is_set and (found := self._collector.collect(service.clock.community(steady_time()))):
            self.agent.store.add_entries(found)
            service.exchanges.notice()

    def _on_ticket(self, ticket: Ticket) -> None:
        self._memory.learn(ticket)
        self.agent.service.membership = self._memory.membership
        self._narrator.tell_unreachable(ticket.unreachable)

    def _on_news(self, news: News) -> None:
        if isinstance(news, Settled):
            # Single markets share a folder, in which an old one's late answers must not overwrite the new one's files.
            if not news.market.is_single or news.market is self.agent.service.latest:
                self._exports.add(news.market, news.outcome, self.agent.channels[news.market].network())
        elif isinstance(news, Joined) and not news.market.is_single:
            self._exports.remove_old(news.market.roster.terms.start.timestamp(), self._settings.keep_days)
        self._narrator.tell(news)
        if isinstance(news, Settled) and news.is_new and not news.market.is_single:
            terms = news.market.roster.terms
            self._narrator.tell_saving(self._savings.read(terms.start.astimezone(ZoneInfo(terms.timezone)).date()))
        self._display.outdate()
