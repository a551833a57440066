"""Shows what the agent is doing, to `peerwatt status` and over MQTT."""

import math
import time
from typing import Any

from peerwatt.agent.calendar import Calendar
from peerwatt.agent.gateway.clock import CommunityClock
from peerwatt.agent.gateway.history import plans_since, savings
from peerwatt.agent.gateway.mqtt import MqttLink
from peerwatt.agent.gateway.plans import local_stamp, slots_in_force
from peerwatt.agent.gateway.presence import Presence
from peerwatt.agent.runtime.agent import Agent
from peerwatt.agent.runtime.market import Market

REFRESH_S = 1.0


class Display:
    def __init__(self, agent: Agent, presence: Presence, mqtt: MqttLink | None, clock: CommunityClock) -> None:
        self._agent, self._presence, self._mqtt, self._clock = agent, presence, mqtt, clock
        self.home: str | None = None
        self.timezone = "UTC"
        self.gates: dict[str, float] = {}  # of the market in hand, on the community's clock
        self.skipped: dict[str, Any] | None = None
        self.unreachable: tuple[str, ...] = ()
        self._due_at = 0.0
        self._published_minute: float | None = None

    def outdate(self) -> None:
        """The next refresh happens at once, and reads the plans again."""
        self._due_at, self._published_minute = 0.0, None

    def refresh(self, market: Market | None, calendar: Calendar | None) -> None:
        if time.monotonic() < self._due_at:
            return
        self._due_at, now = time.monotonic() + REFRESH_S, self._clock.now()
        phase = "waiting" if market is None else str(market.trader.phase)
        self._presence.show(
            {
                "home": self.home,
                "phase": phase,
                "market": market and self._market(market),
                "next_market": calendar and self._next_market(calendar, now),
                "waiting_for": self._agent.waiting_for or None,
                "skipped": self.skipped,
                "peers": self._peers(market),
                "unconfirmed": [
                    {"market": name, "peer": peer}
                    for name, held in self._agent.markets.items()
                    for peer in (held.outcome.unconfirmed if held.outcome else ())
                ],
                "clock_lead_s": self._clock.lead_s(),
            }
        )
        if self._mqtt is None or self.home is None:
            return
        self._mqtt.start(self.home)
        self._mqtt.publish(
            "status", {"phase": phase, "market": market and market.roster.market_id, "skipped": self.skipped}
        )
        if self._published_minute != now // 60:  # slots begin on whole minutes
            self._published_minute = now // 60
            self._mqtt.publish_plan(slots_in_force(plans_since(self._agent.store, now), now), now)
            self._mqtt.publish("savings", savings(self._agent.store, now, self.timezone))

    def _market(self, market: Market) -> dict[str, Any]:
        roster = market.roster
        gate_at = self.gates.get(roster.market_id, math.inf)
        return {
            "id": roster.market_id,
            "start": roster.terms.start.isoformat(),
            "gate": local_stamp(gate_at, self.timezone) if math.isfinite(gate_at) else None,
            "rounds": market.trader.rounds,
            "saving": market.outcome and market.outcome.saving,
        }

    def _next_market(self, calendar: Calendar, now: float) -> dict[str, str]:
        market = calendar.upcoming(now)
        if market.opens_at <= now:
            market = calendar.upcoming(market.window_end_at)
        times = {"opens": market.opens_at, "gate": market.gate_at, "start": market.terms.start.timestamp()}
        return {"id": market.id} | {name: local_stamp(at, self.timezone) for name, at in times.items()}

    def _peers(self, market: Market | None) -> list[dict[str, str]]:
        rows = self._market_peers(market) if market else {}
        cause = "unreachable: neither end has an address; forward a port or join a VPN"
        for peer in self.unreachable:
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
