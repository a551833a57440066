"""A standing home goes on whatever the organiser, the householder or its own solver does in mid-life."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from peerwatt.agent.delivery.entries import Outlook, Readings
from peerwatt.agent.delivery.saving import day_savings
from peerwatt.agent.gateway.statement import statement
from peerwatt.agent.model.terms import Sharing
from peerwatt.agent.readers.calendar import parse_calendar
from peerwatt.agent.service.actions import Skipped
from peerwatt.agent.service.history import plans_since
from peerwatt.agent.service.plans import slots_in_force
from peerwatt.agent.solvers.planner import solver_factory
from peerwatt.errors import PeerwattError
from scripts.faults.deliveries import broken_delivery_promises
from tests.service.living import HOURLY, Living, at, home, market

BATTERY = "[battery]\ncapacity_kwh = {}\ncharge_kw = 3\ndischarge_kw = 3\nsoc_start = 0.9\n"
DAY = date(2026, 6, 1)


def edit(living, table=HOURLY, **terms):
    living.terms = replace(living.terms, **terms)
    living.calendar = living.bootstrap.calendar = parse_calendar(table, living.terms, "the test")


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({}, {"slot_minutes": 30}),
        ({"slot_minutes": 15}, {"slot_minutes": 60}),
        ({}, {"sharing": Sharing()}),
        ({"sharing": Sharing()}, {"sharing": None}),
        ({"sharing": Sharing()}, {"slot_minutes": 30}),
        ({"sharing": Sharing()}, {"timezone": "Asia/Tokyo"}),
        ({"sharing": Sharing()}, {"table": {"kind": "day-ahead", "gate": "12:00"}}),
        ({}, {"table": HOURLY | {"horizon_hours": 2}, "max_trade_kw": 0.5}),
    ],
)
def test_the_organiser_s_edits_stop_no_home_and_both_ends_count_the_same_money(before, after):
    living = Living({"flat": home(load=2, devices=BATTERY.format(10)), "roof": home(pv=2)}, **before)
    living.until("10:30")
    edit(living, **after)
    living.describe("flat", home(load=2, devices=BATTERY.format(4)))
    living.until("12:30")
    for name, kw in (("flat", 2.0), ("roof", -2.0)):
        host = living.hosts[name]
        assert not [news for news in living.news[name] if isinstance(news, Skipped)]
        assert slots_in_force(plans_since(host.ledger, at("12:30")), at("12:30"))
        host.add_entries([Readings(at("10:00"), 60, np.full(2, kw))])
    living.until("12:40")
    assert not broken_delivery_promises({name: host.ledger for name, host in living.hosts.items()}, at_rest=True)
    flat, roof = (statement(host.ledger, None, None)["delivered"]["total"] for host in living.hosts.values())
    assert (flat["paid"], flat["fees"]) == pytest.approx((roof["received"], roof["fees"]))
    assert flat["paid"] > 0


@pytest.mark.parametrize(
    ("phase", "error"),
    [(None, PeerwattError("No solution.")), ("negotiating", ZeroDivisionError()), ("confirming", ValueError("odd"))],
)
def test_a_solver_that_fails_costs_one_market_even_across_a_restart(phase, error):
    def solver(home, terms, *more, **options):
        if home.id == "roof" and terms.start.timestamp() == at("10:00") and is_broken:
            raise error
        return solver_factory(home)(home, terms, *more, **options)

    is_broken, living = phase is None, Living({"flat": home(load=2), "roof": home(pv=2)}, solver=solver)
    living.until("09:49")
    roof = living.hosts["roof"]
    if phase:
        living.until_phase("roof", phase)
    is_broken = True
    roof.switch_off(living.after(1))
    living.until("11:00")
    skipped = [news for news in living.news["roof"] if isinstance(news, Skipped)]
    assert {news.market_id for news in skipped} == {market(10)} and skipped[0].error.__cause__ is error
    assert living.outcomes["roof"][market(11)].contracts
    ours, theirs = (host.ledger.contracts(market(10)) for host in living.hosts.values())
    assert (len(ours[0]), ours[1]) == (len(theirs[0]), theirs[1]) == (phase == "confirming", {})


def test_a_market_s_warnings_outlive_a_restart_and_go_with_their_cause():
    car = '[ev]\ncapacity_kwh = 60\ncharge_kw = 1\nsoc_start = 0.1\nsoc_end = 1\narrive = "10:00"\ndepart = "13:00"'
    living = Living({"flat": home(load=2, devices=car)})
    flat = living.hosts["flat"]
    living.until("10:10")
    warnings = flat.service.warnings
    flat.switch_off(living.after(1))
    living.until("10:20")
    assert flat.service.warnings == warnings != ()
    living.describe("flat", home(load=2))
    living.until("11:10")
    flat.switch_off(living.after(1))
    living.until("11:20")
    assert flat.service.warnings == ()


class WithoutLookAhead(Living):
    def read(self, request):
        return self.households[request.home].place(request.terms, look_ahead=False).home


def test_a_result_of_version_1_gives_the_same_saving_per_day():
    flat = home(load=3, buy='{ daily = { "00:00" = 60, "12:00" = 150 } }')
    living = WithoutLookAhead(
        {
            "flat": flat,
            "cell": home(load=1, devices=BATTERY.format(10) + "soc_end = 0.6\nwear_cost = 1\n[grid]\nimport_kw = 1.5"),
        }
    )
    living.until("10:10")
    ledger = living.hosts["cell"].ledger
    (expected,) = day_savings(ledger, DAY, DAY)
    assert ledger.entries(Outlook)[0].forgone.sum() > 1
    ledger.entries = lambda *_: []
    del ledger.result(market(10))["controls"]
    assert day_savings(ledger, DAY, DAY)[0].planned == pytest.approx(expected.planned)
