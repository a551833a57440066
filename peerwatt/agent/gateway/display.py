"""Shows what the agent is doing, to `peerwatt status` and over MQTT."""

import math
import time
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from peerwatt.agent.control.setpoint import PV
from peerwatt.agent.gateway.daily import DailySavings
from peerwatt.agent.gateway.feed.feed import Feed
from peerwatt.agent.gateway.mqtt import MqttLink
from peerwatt.agent.gateway.presence import Presence
from peerwatt.agent.gateway.problem import Problem
from peerwatt.agent.model.calendar import Calendar
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.runtime.agent import Agent
from peerwatt.agent.runtime.clock import steady_time
from peerwatt.agent.service.history import plans_since, savings
from peerwatt.agent.service.market import Market
from peerwatt.agent.service.plans import current_slot, local_stamp, slots_in_force

REFRESH_S = 1.0


class Display:
    def __init__(
        self,
        agent: Agent,
        presence: Presence,
        mqtt: MqttLink | None,
        feed: Feed,
        daily: DailySavings,
        devices: Callable[[Terms], dict[str, str]],
    ) -> None:
        """`devices` reads the kind of each of the home's devices, by name."""
        self._agent, self._service, self._presence, self._mqtt = agent, agent.service, presence, mqtt
        self._feed, self._daily, self._devices = feed, daily, devices
        self._due_at, self._is_announced = 0.0, False
        self._last_market: dict[str, Any] = {}
        self._published_minute: float | None = None

    def outdate(self) -> None:
        """The next refresh happens at once, and reads the plans again."""
        self._due_at, self._published_minute = 0.0, None

    def refresh(self, skipped: dict[str, Any] | None, problems: Sequence[Problem]) -> None:
        if time.monotonic() < self._due_at:
            return
        service = self._service
        self._due_at, now = time.monotonic() + REFRESH_S, service.clock.community(steady_time())
        market, (home, terms) = service.latest, self._identity()
        timezone, problems = terms.timezone if terms else "UTC", [*problems, *self._feed.problems()]
        today = datetime.fromtimestamp(now, ZoneInfo(timezone)).date()
        if not service.markets.unsettled():
            self._daily.catch_up(today)
        daily = self._daily.sums(today)
        phase = "waiting" if market is None else str(market.trader.phase)
        self._presence.show(
            {
                "home": home,
                "timezone": timezone,
                "phase": phase,
                "market": market and self._market(market),
                "next_market": service.membership and self._next_market(service.membership.calendar, now),
                "waiting_for": self._agent.waiting_for or None,
                "skipped": skipped,
                "problems": [{"what": problem.what, "cure": problem.cure} for problem in problems],
                "savings": daily,
                "peers": self._peers(market),
                "unconfirmed": [
                    {"market": name, "peer": peer}
                    for name, held in service.markets.open.items()
                    for peer in (held.outcome.unconfirmed if held.outcome else ())
                ],
                "clock_lead_s": service.clock.lead_s,
            }
        )
        if home is None or terms is None:
            return
        self._feed.place(terms)
        if mqtt := self._mqtt:
            mqtt.start(home, terms.currency)
            if not self._is_announced:  # before the first plan, so that automations can be set up at once
                self._is_announced = True
                mqtt.announce(self._devices(terms))
        if self._published_minute != now // 60:  # slots begin on whole minutes
            self._published_minute = now // 60
            self._pass_plan_on(now, timezone)
        if mqtt:
            mqtt.publish("status", {"phase": phase, "market": market and market.id, "skipped": skipped})
            mqtt.publish("savings", self._last_market | daily | {"today": daily["today"] or 0.0})
            mqtt.publish_problems([*(Problem(text, "") for text in (skipped or {}).get("problems", ())), *problems])

    def _pass_plan_on(self, now: float, timezone: str) -> None:
        if not (self._mqtt or self._feed.sources.series):
            return
        slots = slots_in_force(plans_since(self._agent.store, now), now)
        if slot := current_slot(slots, now):
            start, end = (datetime.fromisoformat(slot[key]).timestamp() for key in ("time", "until"))
            self._feed.follow(start, end, {name: it["power_kw"] for name, it in slot["devices"].items() if name != PV})
        if self._mqtt:
            self._mqtt.publish_plan(slots, now)
            self._last_market = savings(self._agent.store, now, timezone)

    def _identity(self) -> tuple[str | None, Terms | None]:
        """The home's id and some market's terms, from the freshest source."""
        service = self._service
        if known := service.ticket or service.latest:
            return known.roster.home, known.roster.terms
        if membership := service.membership:
            return membership.home, membership.calendar.terms
        return None, None

    def _market(self, market: Market) -> dict[str, Any]:
        ticket, terms = self._service.ticket, market.roster.terms
        gate_at = ticket.gate_at if ticket and ticket.roster.market_id == market.id else math.inf
        return {
            "id": market.id,
            "start": terms.start.isoformat(),
            "gate": local_stamp(gate_at, terms.timezone) if math.isfinite(gate_at) else None,
            "rounds": market.trader.rounds,
            "saving": market.outcome and market.outcome.saving,
        }

    def _next_market(self, calendar: Calendar, now: float) -> dict[str, str]:
        market = calendar.upcoming(now)
        if market.opens_at <= now:
            market = calendar.upcoming(market.window_end_at)
        times = {"opens": market.opens_at, "gate": market.gate_at, "start": market.terms.start.timestamp()}
        return {"id": market.id} | {name: local_stamp(at, calendar.terms.timezone) for name, at in times.items()}

    def _peers(self, market: Market | None) -> list[dict[str, str]]:
        rows = self._market_peers(market) if market else {}
        cause = "unreachable: neither end has an address; forward a port or join a VPN"
        for peer in self._service.ticket.unreachable if self._service.ticket else ():
            rows.setdefault(peer, {"id": peer, "contract": "none"})["link"] = cause
        return list(rows.values())

    def _market_peers(self, market: Market) -> dict[str, dict[str, str]]:
        contracts = {}
        if market.outcome is not None:
            contracts = dict.fromkeys(market.outcome.contracts, "confirmed")
            contracts |= dict.fromkeys(market.outcome.unconfirmed, "unconfirmed")
        otherwise = "pending" if market.outcome is None else "none"
        return {
            peer: {"id": peer, "contract": contracts.get(peer, otherwise), "link": link}
            for peer, link in self._agent.peer_states(market).items()
        }
