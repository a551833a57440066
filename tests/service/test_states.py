"""The service by hand: no network, and the time as an argument."""

import math

import pytest

from peerwatt import InputError, Rules, Timing
from peerwatt.agent.readers.calendar import parse_calendar
from peerwatt.agent.service.actions import Skipped
from peerwatt.agent.service.clock import Clock
from peerwatt.agent.service.market import Toolkit
from peerwatt.agent.service.membership import Membership
from peerwatt.agent.service.service import Habits, Service
from peerwatt.agent.service.states import TRANSITIONS, State
from peerwatt.agent.storage.recording import record
from peerwatt.simulation.bootstrap import VirtualBootstrap
from peerwatt.simulation.ledger import MemoryLedger
from tests.service.living import HOURLY, at, market
from tests.support import make_home, make_terms

TERMS = make_terms(4)
CALENDAR = parse_calendar(HOURLY, TERMS, "the test")
HOME = make_home(slots=4, load_kw=1)


class Driver:
    def __init__(self, markets, clock, **habits):
        self.now, self.ledger, self.news = at(clock), MemoryLedger(), []
        self.bootstrap = VirtualBootstrap(markets, Rules(), Timing(), ["a"], [])
        self.service = Service(self.ledger, self.now, self.now, Habits(**habits), Toolkit())

    def ticket(self):
        self.service.hear_ticket(self.bootstrap.ticket("a", self.now), self.now)
        return self.advance()

    def inputs(self, inputs):
        self.service.hear_inputs(inputs, self.now)
        return self.advance()

    def advance(self, now=None):
        self.now = now or self.now
        while True:
            actions = self.service.advance(self.now)
            record(actions, self.ledger, lambda market: {})
            self.news += actions.news
            if not self.service.is_thinking(self.now):
                return self.service.state


def test_every_state_is_in_the_table_and_can_be_reached():
    assert TRANSITIONS.keys() == set(State)
    assert {state for row in TRANSITIONS.values() for state in row.values()} == set(State) - {State.STARTING}


def test_after_a_single_market_the_home_answers_a_moment_longer():
    driver = Driver(TERMS, "09:00")
    assert [driver.advance(), driver.ticket(), driver.inputs(HOME)] == [State.STARTING, State.READING, State.LINGERING]
    assert driver.service.wake_at == driver.now + 4 * Timing().retry_s
    assert driver.service.ask_at == math.inf
    assert driver.advance(driver.service.wake_at) is State.DONE
    assert driver.ledger.open_markets() == []


@pytest.mark.parametrize(("markets", "habits"), [(TERMS, {}), (CALENDAR, {"once": True})])
def test_bad_input_is_fatal_where_no_later_market_comes(markets, habits):
    driver, error = Driver(markets, "09:50", **habits), InputError("no load")
    driver.ticket()
    assert (driver.inputs(error), driver.service.error) == (State.FAILED, error)


def test_bad_input_is_read_again_and_after_the_gate_the_home_plans_alone():
    driver = Driver(CALENDAR, "09:40")
    driver.service.membership = Membership("a", CALENDAR)
    assert (driver.ticket(), driver.service.ask_at) == (State.WAITING, at("09:41"))
    driver.now = at("09:53:50")
    assert [driver.ticket(), driver.inputs(InputError("no load"))] == [State.READING, State.SKIPPING]
    assert [news.market_id for news in driver.news if isinstance(news, Skipped)] == [market(10)]
    assert (driver.service.ask_at, driver.service.wake_at) == (at("09:54:20"), at("09:54"))
    assert [driver.advance(at("09:54")), driver.inputs(HOME)] == [State.READING, State.WAITING]
    assert [entry.market_id for entry in driver.ledger.markets() if entry.settled] == [f"{market(10)}.alone"]
    assert driver.service.wake_at == at("10:00")


def test_the_community_s_clock_ignores_a_wrong_or_jumping_local_one():
    clock = Clock(now=100, own_time=5000)
    clock.set_community(12_200, now=100)
    assert clock.lead_s == 7200
    assert clock.set_own(12_205, now=105)
    assert not clock.set_own(12_206, now=106)
    assert (clock.community(106), clock.steady(12_300), clock.lead_s) == (12_206, 200, 0)
