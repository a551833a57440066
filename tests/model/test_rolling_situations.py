"""Reported situations of standing homes, each living alone through market after market on the simulator."""

from datetime import datetime

import numpy as np
from pytest import approx

from peerwatt import Faults, Rules
from peerwatt.agent.readers.calendar import read_calendar
from peerwatt.agent.readers.home import read_household
from peerwatt.agent.service.actions import Settled, Skipped
from peerwatt.agent.service.inputs import Standing
from peerwatt.agent.service.market import Toolkit
from peerwatt.community.audit import schedule_faults
from peerwatt.simulation.bootstrap import VirtualBootstrap
from peerwatt.simulation.engine import Engine
from tests.support import reference


def live(case, home, start, hours):
    """Each column of the plans in force over these hours, with `buy`, and the warnings of each market."""
    folder, faults = reference(f"cases/situations/{case}"), Faults()
    calendar, begin = read_calendar(folder / "market.toml"), datetime.fromisoformat(start).timestamp()
    first = calendar.next_to_start(begin - 1)
    inputs = Standing(read_household(folder / "homes" / home, first.terms))
    bootstrap = VirtualBootstrap(calendar, Rules(), faults.default_timing(), [home], [])
    rows, warnings = {}, []

    def note(host, news):
        assert not isinstance(news, Skipped), news
        if isinstance(news, Settled):
            outcome = news.outcome
            assert schedule_faults(outcome.home, outcome.terms, outcome.plan.outlook, outcome.contracts) == []
            columns = vars(outcome.plan.schedule) | {"buy": outcome.home.buy}
            for slot, moment in enumerate(outcome.terms.slot_starts()):
                rows[(moment.timestamp() - begin) // 3600] = columns, slot
            warnings.append(news.market.warnings)

    engine = Engine(bootstrap, lambda request: inputs, faults, Toolkit(), start=first.opens_at - 1, on_news=note)
    engine.run_until(begin + 3600 * (hours - 1))
    in_force = [rows[hour] for hour in range(hours)]
    return lambda name: np.array([columns[name][slot] for columns, slot in in_force]), warnings


def test_a_night_tariff_battery_covers_the_whole_day():
    column, _ = live("rolling-battery-underused", "bat", "2027-01-12T00:00+01:00", 48)
    bill = column("grid_kw") * column("buy")
    assert bill[24:].sum() == approx(9 * (5 * 0.45 + 19 * 0.45 / 0.9025), abs=0.05)


def test_a_battery_on_a_flat_tariff_lasts_through_the_night():
    column, _ = live("rolling-flat-tariff", "pv", "2027-06-12T12:00+02:00", 24)
    assert column("grid_kw").max() <= 1e-4


def test_a_car_that_is_due_on_monday_waits_for_the_weekends_sun():
    column, _ = live("car-days-ahead", "car", "2027-06-11T18:00+02:00", 61)
    assert (column("ev_charge_kw") <= (column("pv_kw") - column("load_kw")).clip(0) + 1e-4).all()
    assert column("ev_soc_kwh")[-1] >= 48 - 1e-4


def test_a_target_out_of_reach_is_approached_with_a_warning_and_the_battery_keeps_its_plan():
    column, warnings = live("car-target-unreachable", "car", "2027-01-12T06:00+01:00", 12)
    assert column("ev_charge_kw") == approx([0] * 8 + [7.4] * 2 + [0] * 2, abs=1e-4)
    assert all("the car falls" in notices[0].text for notices in warnings[:10])
    assert column("discharge_kw").sum() > 3


def test_an_overnight_car_charges_on_both_sides_of_midnight():
    column, _ = live("day-ahead-overnight-car", "car", "2027-01-12T00:00+01:00", 48)
    night = slice(18, 31)
    assert column("ev_soc_kwh")[night][-1] == approx(48, abs=1e-4)
    assert column("ev_charge_kw")[night] @ (column("buy")[night] == 12) == approx(29.6, abs=1e-3)
