"""A few homes that live through a calendar in the simulator."""

from collections import defaultdict
from datetime import datetime

from peerwatt import Faults, Rules
from peerwatt.agent.readers.calendar import parse_calendar
from peerwatt.agent.service.actions import Settled
from peerwatt.agent.service.inputs import Standing
from peerwatt.agent.service.market import Toolkit
from peerwatt.simulation.bootstrap import VirtualBootstrap
from peerwatt.simulation.engine import Engine
from scripts.faults.lives import household
from tests.support import make_terms

# Each opens at 11 minutes to the hour, and has its gate at 6 and the end of its window at 2 minutes to.
HOURLY = {"kind": "rolling", "every_minutes": 60, "horizon_hours": 4}


def at(clock):
    return datetime.fromisoformat(f"2026-06-01T{clock}Z").timestamp()


def market(hour):
    return f"2026-06-01T{hour:02}00Z"


def home(load=0, pv=0, buy=30, devices=""):
    return f"{devices}\n[series]\nload = {load}\npv = {pv}\nbuy = {buy}\nsell = 10\n"


class Living:
    """Every home is every other's peer, and starts at 09:30."""

    def __init__(self, homes, faults=None, solver="auto", **terms):
        faults, self.terms = faults or Faults(), make_terms(**terms)
        self.households = {name: household(name, text, self.terms) for name, text in homes.items()}
        self.news, self.outcomes = defaultdict(list), defaultdict(dict)
        pairs = [(a, b) for a in homes for b in homes if a < b]
        self.calendar = parse_calendar(HOURLY, self.terms, "the test")
        self.bootstrap = VirtualBootstrap(self.calendar, Rules(), faults.default_timing(), homes, pairs)
        self.engine = Engine(
            self.bootstrap, self.read, faults, Toolkit(solver, secret=b"key"), start=at("09:30"), on_news=self._note
        )
        self.hosts = {host.home: host for host in self.engine.hosts}

    def read(self, request):
        return Standing(self.households[request.home])

    def describe(self, name, text):
        self.households[name] = household(name, text, self.terms)

    def until(self, clock):
        self.engine.run_until(at(clock))

    def until_phase(self, name, phase):
        for _ in range(100_000):
            if (trader := self.hosts[name].trader) and trader.phase == phase:
                return
            self.engine.run_until(self.engine.start + self.engine.now + 0.125)
        raise AssertionError(f"{name} never got to {phase}")

    def after(self, seconds):
        return self.engine.now + seconds

    def _note(self, host, news):
        self.news[host.home].append(news)
        if isinstance(news, Settled):
            self.outcomes[host.home][news.market.id] = news.outcome
