"""Every home's service on the virtual network, with its devices obeying what it publishes."""

from collections import Counter
from dataclasses import replace
from datetime import date

import numpy as np

from peerwatt.agent.delivery.entries import Book, Readings
from peerwatt.agent.forecast import Forecaster
from peerwatt.agent.model.home import Home
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.service.actions import News, Settled, Skipped
from peerwatt.agent.service.carry import Measured
from peerwatt.agent.service.history import plans_since
from peerwatt.agent.service.inputs import Inputs, Request, Standing
from peerwatt.agent.service.market import Toolkit
from peerwatt.agent.service.plans import StoredPlan, setpoints_at
from peerwatt.backtest.knowledge import Knowledge
from peerwatt.backtest.period import Period
from peerwatt.backtest.plant import Flows, Plant
from peerwatt.simulation.bootstrap import VirtualBootstrap
from peerwatt.simulation.engine import Engine
from peerwatt.simulation.faults import Faults
from peerwatt.simulation.host import Host

_HOUR_S, _DAY_S = 3600, 86_400


class Street:
    def __init__(
        self, period: Period, forecaster: Forecaster, faults: Faults, seed: int | None, toolkit: Toolkit
    ) -> None:
        self._period = period
        self.plants = {name: Plant(home, period.terms, period.months) for name, home in period.homes.items()}
        self._knowledge = {name: Knowledge(period, name, forecaster) for name in period.homes}
        self._plans: dict[str, list[StoredPlan]] = {}  # dropped when a market settles
        self.rounds: Counter[str] = Counter()  # by market
        self.skipped: dict[str, str] = {}  # by home, the first reason
        rules = period.rules if seed is None else replace(period.rules, seed=seed)
        bootstrap = VirtualBootstrap(period.calendar, rules, faults.default_timing(), period.homes, period.pairs)
        first = period.calendar.next_to_start(period.at(0) - 1)
        self._remembered_s = _DAY_S + 60 * first.terms.slot_minutes * first.terms.slots
        self._engine = Engine(bootstrap, self._read, faults, toolkit, start=first.opens_at, on_news=self._hear)
        self.hosts = self._engine.hosts

    def live(self, day: date) -> list[Flows]:
        """At the day's end each home hands its service the readings."""
        period, slots = self._period, self._period.days[day]
        self._engine.run_until(period.at(slots.start))
        for slot in range(slots.start, slots.stop):
            setpoints = [setpoints_at(self._published(host, slot), period.at(slot)) for host in self.hosts]
            # The devices move once the slot is over, so that a market within it cannot learn how it ends.
            self._engine.run_until(period.at(slot + 1))
            for plant, told in zip(self.plants.values(), setpoints, strict=True):
                plant.step(told)
        flows = [plant.take_flows() for plant in self.plants.values()]
        for host, home, flow in zip(self.hosts, period.homes.values(), flows, strict=True):
            prices = (None if it is None else it[slots] for it in (home.buy, home.sell, home.shared_charge))
            host.add_entries([Readings(period.at(slots.start), period.terms.slot_minutes, flow.metered_kw, *prices)])  # type: ignore[arg-type]
        return flows

    def finish(self, day: date) -> None:
        """Gives the last day's deliveries as long to settle as the others had, if they need it."""
        start_at, end_at = (
            self._period.at(edge) for edge in (self._period.days[day].start, self._period.days[day].stop)
        )
        for until in range(_HOUR_S // 4, _DAY_S, _HOUR_S):
            self._engine.run_until(end_at + until)
            if all(np.all(book.final) for host in self.hosts for book in host.ledger.entries(Book, start_at, end_at)):
                return

    def forget(self, day: date) -> None:
        """Drops what the days after this one cannot need."""
        for host in self.hosts:
            host.ledger.forget(self._period.at(self._period.days[day].stop) - self._remembered_s)

    def _published(self, host: Host, slot: int) -> list[StoredPlan]:
        if host.home not in self._plans:
            self._plans[host.home] = plans_since(host.ledger, self._period.at(slot))
        return self._plans[host.home]

    def _read(self, request: Request) -> Inputs:
        period, plant = self._period, self.plants[request.home]
        if not self._is_in_period(request.terms):  # the services stay up for the last deliveries
            return Home(request.home, *np.zeros((5, request.terms.slots)), blocked=frozenset(period.homes))  # type: ignore[misc]
        levels = plant.levels() if plant.slot else {}
        return Standing(
            period.households[request.home],
            self._knowledge[request.home].series(request.terms, request.time),
            {name: Measured(level, period.at(plant.slot)) for name, level in levels.items()},
            plant.peak_kw(period.slot_at(request.terms.start.timestamp())),
        )

    def _is_in_period(self, terms: Terms) -> bool:
        return 0 <= self._period.slot_at(terms.start.timestamp()) < self._period.terms.slots

    def _hear(self, host: Host, news: News) -> None:
        if isinstance(news, Settled):
            self._plans.pop(host.home, None)
            if not news.market.is_alone and self._is_in_period(news.outcome.terms):
                self.rounds[news.market.id] = max(self.rounds[news.market.id], news.outcome.rounds)
        elif isinstance(news, Skipped):
            self.skipped.setdefault(host.home, f"{host.home} first skipped market {news.market_id}: {news.error}")
