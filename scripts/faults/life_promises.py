"""Lives through one scenario of several markets, and lists every promise that it broke."""

import copy
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from peerwatt.agent.delivery.entries import Book, Readings
from peerwatt.agent.protocol.outcome import Outcome
from peerwatt.agent.protocol.output import Output
from peerwatt.agent.protocol.records import Pledged, is_withdrawal
from peerwatt.agent.protocol.roster import Roster
from peerwatt.agent.service.actions import Joined, News, Settled, Skipped
from peerwatt.agent.service.history import plans_since, positions
from peerwatt.agent.service.inputs import Request, Standing
from peerwatt.agent.service.market import ALONE, Toolkit
from peerwatt.agent.service.markets import MarketFailure
from peerwatt.agent.service.plans import planned_level, slots_in_force
from peerwatt.community.audit import schedule_faults
from peerwatt.errors import InputError
from peerwatt.simulation.bootstrap import VirtualBootstrap
from peerwatt.simulation.engine import Engine
from peerwatt.simulation.host import Host
from peerwatt.simulation.ledger import MemoryLedger
from scripts.faults.deliveries import broken_delivery_promises
from scripts.faults.lives import CALM_S, MAX_TRADE_KW, Life, Upset
from scripts.faults.promises import unstored_pledges

_HOUR_S = 3600.0
_SLACK_S = 1.0


class LifeTrial:
    def __init__(self, life: Life) -> None:
        self.life = life
        self.broken: list[str] = []
        self.seen: Counter[str] = Counter()
        self.outcomes: defaultdict[str, dict[str, Outcome]] = defaultdict(dict)  # by market, then by home
        self._unreadable_until: defaultdict[str, float] = defaultdict(float)
        self._backups: dict[Upset, MemoryLedger] = {}
        self._bootstrap = VirtualBootstrap(
            life.calendar, life.rules, life.faults.default_timing(), life.households, life.pairs
        )
        self._engine = Engine(
            self._bootstrap,
            self._read,
            life.faults,
            Toolkit(secret=b"secret"),
            start=life.start,
            on_output=self._watch_output,
            on_news=self._watch_news,
        )
        self._hosts = {host.home: host for host in self._engine.hosts}
        for at, act in sorted(self._agenda(), key=lambda item: item[0]):
            self._engine.run_until(at)
            act()
        self.broken += [*self._one_contract(), *self._within_caps(), *self._recovered()]

    def _agenda(self) -> Iterator[tuple[float, Callable[[], None]]]:
        life = self.life
        for upset in life.upsets:
            yield upset.at, partial(self._strike, upset)
            if upset.kind == "backup":
                yield upset.at - upset.amount_s, partial(self._back_up, upset)
        yield life.sessions[-1].opens_at - CALM_S, self._end_crashes
        for session in life.sessions:
            yield session.terms.start.timestamp() - _SLACK_S, partial(self._check_plans, session.id, session.gate_at)
        first_at, last_at = (life.sessions[place].terms.start.timestamp() for place in (0, -1))
        if life.calendar.terms.sharing:
            step_s = (last_at - first_at) / (len(life.sessions) - 1) if len(life.sessions) > 3 else 12 * _HOUR_S
            for at in np.arange(first_at, last_at - step_s + 1, step_s).tolist():
                yield at + step_s + 1, partial(self._read_meters, at, round(step_s / _HOUR_S))
            yield last_at + _HOUR_S / 2, partial(self._check_deliveries, at_rest=True)

    def _read(self, request: Request) -> Standing:
        if request.time < self._unreadable_until[request.home]:
            raise InputError("home.toml is being edited.")
        return Standing(self.life.households[request.home])

    def _back_up(self, upset: Upset) -> None:
        self._backups[upset] = copy.deepcopy(self._hosts[upset.home].ledger)

    def _strike(self, upset: Upset) -> None:
        host, now = self._hosts[upset.home], self._engine.now
        if upset.kind == "off":
            host.switch_off(now + upset.amount_s)
        elif upset.kind == "pause":
            host.pause(now + upset.amount_s)
        elif upset.kind == "clock":
            host.set_clock(upset.amount_s, now)
        elif upset.kind == "bootstrap":
            self._bootstrap.down_until = upset.at + upset.amount_s
        elif upset.kind == "bad input":
            self._unreadable_until[upset.home] = upset.at + upset.amount_s
        else:
            host.switch_off(now + 10)
            host.ledger = self._backups[upset]

    def _end_crashes(self) -> None:
        """They strike at a step of a phase, which short markets may not reach until the last one."""
        for host in self._hosts.values():
            host.recover(self._engine.now)

    def _read_meters(self, at: float, slots: int) -> None:
        """Each home's plan, wrong by up to a kW."""
        random = np.random.default_rng([self.life.rules.seed, int(at)])
        for host in self._hosts.values():
            metered_kw = random.uniform(-1, 1, slots)
            for slot, row in enumerate(slots_in_force(plans_since(host.ledger, at), at)[:slots]):
                metered_kw[slot] += row["grid_kw"] - row["p2p_kw"]
            host.add_entries([Readings(at, 60, metered_kw, np.full(slots, 30.0), np.full(slots, 8.0), np.zeros(slots))])
        self._check_deliveries(at_rest=False)

    def _check_deliveries(self, at_rest: bool) -> None:
        ledgers = {name: host.ledger for name, host in self._hosts.items()}
        self.broken += [f"8: {fault}" for fault in broken_delivery_promises(ledgers, at_rest=at_rest)]
        self.seen["delivered"] += any(book.kept_kw.any() for book in ledgers["h0"].entries(Book))

    def _watch_output(self, host: Host, roster: Roster, output: Output, now: float) -> None:
        self.broken += unstored_pledges(host, roster, output)
        session = next((session for session in self.life.sessions if session.id == roster.market_id), None)
        pledges = [record.contract for record in output.records if isinstance(record, Pledged)]
        if session and pledges and self.life.start + now > session.window_end_at + _SLACK_S:
            self.seen["back after the window"] += 1
            if not all(map(is_withdrawal, pledges)) and self._could_know_the_time(host):
                self.broken.append(f"7: {host.home} pledged in {session.id} after its window")

    def _could_know_the_time(self, host: Host) -> bool:
        is_clock_wrong = any(upset.kind == "clock" and upset.home == host.home for upset in self.life.upsets)
        return not is_clock_wrong or host.service is None or host.service.clock.is_set

    def _watch_news(self, host: Host, news: News) -> None:
        self.seen[type(news).__name__.lower()] += 1
        if isinstance(news, Joined) and (battery := news.market.home.battery):
            start_at = news.market.roster.terms.start.timestamp()
            earlier = [plan for plan in plans_since(host.ledger, start_at) if plan.start_at < start_at]
            expected_kwh = planned_level(earlier, "battery", start_at)
            if expected_kwh is not None and abs(battery.soc_start * battery.capacity_kwh - expected_kwh) > 1e-4:
                self.broken.append(f"3: {host.home}'s battery starts {news.market.id} where no plan left it")
        if isinstance(news, Skipped) and isinstance(news.error, MarketFailure):
            raise news.error
        if isinstance(news, Settled):
            outcome = self.outcomes[news.market.id][host.home] = news.outcome
            self.seen["alone"] += news.market.is_alone
            self.seen.update(problem.kind for problem in outcome.problems)
            faults = schedule_faults(outcome.home, outcome.terms, outcome.plan.outlook, outcome.contracts)
            self.broken += [f"3: in {news.market.id}, {fault}" for fault in faults]

    def _check_plans(self, market_id: str, gate_at: float) -> None:
        """A home that has been well since the gate has a plan when delivery starts."""
        for name, host in self._hosts.items():
            is_upset = any(
                upset.home == name and upset.at + abs(upset.amount_s) > gate_at for upset in self.life.upsets
            )
            is_up = host.service is not None and host.service.membership is not None
            has_crashes = any(crash.home == name for crash in self.life.faults.crashes)
            has_plan = host.ledger.result(market_id) or host.ledger.result(market_id + ALONE)
            if is_up and not (is_upset or has_crashes or has_plan):
                self.broken.append(f"3: {name} has no plan for {market_id}")

    def _one_contract(self) -> Iterator[str]:
        """By now every link works, so both ends hold the same contracts and nothing is open."""
        for name, host in self._hosts.items():
            for entry in host.ledger.markets():
                market = entry.market_id
                pledges = Counter(record.peer for record in host.ledger.records(market) if isinstance(record, Pledged))
                yield from (f"2: {name} pledged twice to {peer} in {market}" for peer in pledges if pledges[peer] > 1)
                confirmed, unconfirmed = host.ledger.contracts(market)
                yield from (f"2: {name} still lists {peer} as unconfirmed in {market}" for peer in unconfirmed)
                for peer, contract in confirmed.items():
                    theirs = self._hosts[peer].ledger.contracts(market)[0].get(name)
                    if theirs is None or not contract.mirrors(theirs):
                        yield f"1: {name} holds a contract in {market} that {peer} lacks"

    def _within_caps(self) -> Iterator[str]:
        for name, host in self._hosts.items():
            for session in self.life.sessions:
                for peer, position_kw in positions(host.ledger, session.terms)[0].items():
                    most_kw = float(np.abs(position_kw).max())
                    self.seen["at the cap"] += math.isclose(most_kw, MAX_TRADE_KW, abs_tol=0.01)
                    if most_kw > MAX_TRADE_KW + 1e-5:
                        yield f"9: {name} and {peer} hold {most_kw:.4g} kW in a slot of {session.id}"

    def _recovered(self) -> Iterator[str]:
        """Once the upsets are over, everyone trades again."""
        last = self.life.sessions[-1].id
        for name in self._hosts:
            outcome = self.outcomes[last].get(name)
            if outcome is None or not outcome.rounds or outcome.problems:
                yield f"4: {name} is not back in {last}"
