"""A household placed on market after market."""

from dataclasses import replace

import msgpack
import numpy as np
import pytest
from pytest import approx

from peerwatt.agent.model.feasibility import shortfalls
from peerwatt.agent.model.levels import level_at, level_paths
from peerwatt.agent.readers.home import read_household
from peerwatt.agent.solvers.planner import Planner
from peerwatt.agent.storage.stored_home import home_from_stored, home_to_stored
from peerwatt.community.audit import schedule_faults
from tests.readers.files import market, priced, refusal, table, write

SERIES = '[series]\nload = 0.4\nsell = 4\nbuy = { daily = { "22:00" = 12, "06:00" = 32 } }\n'
BATTERY = "[battery]\ncapacity_kwh = 10\ncharge_kw = 5\ndischarge_kw = 5\n"
CAR = "[[ev]]\ncapacity_kwh = 50\ncharge_kw = 5\ncharge_efficiency = 1\nsoc_start = 0.2\nsoc_end = 0.8\n"
NIGHTLY = "arrive = 18:00:00\ndepart = 07:00:00\n"
DRYER = "[[appliance]]\npower_kw = 2\nhours = 3\nearliest = 20:00:00\nlatest = 08:00:00\n"
HEAT = "[water_heater]\nlitres = 200\npower_kw = 2\n[heat_pump]\npower_kw = 3\noutdoor_c = 4\n"


def at(start, slots=8):
    return priced(market(f"2024-07-{start}", slots))


@pytest.fixture
def household(tmp_path):
    def read(settings, **options):
        write(tmp_path / "home.toml", settings)
        return read_household(tmp_path, at("12"), "h1", **options)

    return read


def planned(placed, terms):
    plan = Planner(placed.home, terms, []).alone
    assert schedule_faults(placed.home, terms, plan.outlook, {}) == []
    return plan


def test_the_horizon_is_a_day_longer_and_reaches_a_cars_departure(household):
    assert household(SERIES + BATTERY).horizon(at("12 18:00")).slots == 8 + 24
    weekend = household(SERIES + CAR + "arrive = 18:00:00\ndepart = { weekdays = 07:00:00 }")
    assert weekend.horizon(at("12 18:00")).slots == 61  # from Friday evening to Monday morning
    assert weekend.horizon(at("12 08:00")).slots == 8 + 24
    holiday = household(SERIES + CAR + "arrive = 2024-07-01T00:00:00\ndepart = 2024-09-01T00:00:00")
    assert holiday.horizon(at("12")).slots == 8 + 7 * 24


def test_unpublished_prices_are_those_of_the_day_before_and_are_marked(household, tmp_path):
    write(tmp_path / "spot.csv", table("time,price", list(range(100, 124)), "2024-07-12"))
    spot = household('[series]\nload = 1\nsell = 4\nbuy = "spot.csv"')
    placed = spot.place(at("12 06:00", 24))
    assert placed.home.buy.tolist() == [100 + hour % 24 for hour in range(6, 54)] and placed.home.estimated_from == 18
    assert [notice.text[:39] for notice in placed.warnings] == ["Prices from 2024-07-13T00:00:00+02:00 a"]
    assert spot.place(at("12 06:00")).warnings == ()
    assert "not published yet" in refusal(spot.place, at("13"))


def test_given_series_replace_the_files_and_a_fed_one_needs_none(household):
    fed = household("[series]\nbuy = 30\nsell = 4", fed=["load", "pv"])
    home = fed.place(at("12"), series={"load": np.arange(24.0)}).home
    assert home.load_kw.tolist() == [*range(24), *range(8)] and not home.pv_kw.any()
    assert "load is not known" in refusal(fed.place, at("12"))


def test_the_months_peak_raises_the_one_that_is_paid_for(household):
    peaked = household(SERIES + "[tariff]\npeak_price = 300\npeak_kw = 2.5")
    assert [peaked.place(at("12"), peak_kw=kw).home.peak_kw for kw in (1, 6)] == [2.5, 6]


def test_a_level_counts_only_for_a_car_that_is_there(household):
    commuter = household(SERIES + CAR + NIGHTLY)
    assert commuter.place(at("12 12:00"), levels={"ev": 30}).home.ev.soc_start == 0.2
    terms = at("12 23:00")
    car = planned(commuter.place(terms, levels={"ev": 30}), terms).outlook.devices["ev"]
    assert [car.power_kw[:8].sum(), car.power_kw[8:].sum()] == approx([10, 30])


def test_a_level_replaces_the_start_but_not_the_target(household):
    terms = priced(market(slots=1, minutes=15))
    placed = household(SERIES + BATTERY).place(terms, levels={"battery": 1}, look_ahead=False)
    assert (placed.home.battery.soc_start, placed.home.battery.soc_end) == (0.1, 0.55)
    assert "the battery falls" in placed.warnings[0].text and planned(placed, terms).schedule.charge_kw == approx(5)


def test_a_load_above_the_fuse_still_gets_a_plan(household):
    terms = at("12")
    placed = household(SERIES + BATTERY + "[connection]\nimport_kw = 0.1").place(terms)
    assert "more than [connection] import_kw = 0.1" in placed.warnings[0].text
    assert planned(placed, terms).outlook.soc_kwh[-1] == approx(1, abs=1e-3)


def test_levels_carry_a_running_appliance_on_and_a_finished_one_does_not_run_again(household):
    dryer, levels, power = household(SERIES + DRYER), {}, []
    for hour in range(19, 33):
        terms = at(f"{12 + hour // 24} {hour % 24:02}:00", 2)
        # The next hour is always cheap and the one after it dear, which tempts it to stop and to start again.
        placed = dryer.place(terms, levels=levels, series={"buy": np.array([5.0 if hour % 2 else 99.0] + [30.0] * 25)})
        plan = planned(placed, terms)
        power.append(plan.schedule.devices["appliance"].power_kw[0])
        level = level_at(level_paths(placed.home, terms, plan.outlook)["appliance"], 1)
        levels = {} if level is None else {"appliance": level}
    assert power == approx([0, 0, 2, 2, 2] + [0] * 9, abs=1e-6)


def test_where_devices_stand_between_slots_and_after_the_plan(household):
    terms = at("12 16:00")
    placed = household(SERIES + BATTERY + CAR + NIGHTLY + HEAT).place(terms)
    outlook = planned(placed, terms).outlook
    paths = level_paths(placed.home, terms, outlook)
    assert [level_at(paths["ev"], slots) for slots in (1, 2, 15, 15.5, 99)] == [None, 10, approx(40), None, None]
    assert level_at(paths["battery"], 6.5) == approx(outlook.soc_kwh[5:7].mean())
    assert level_at(paths["heat_pump"], 99) == approx(20, abs=1e-4) and level_at(paths["water_heater"], 0) == 55


def test_a_stored_home_is_planned_as_the_one_that_was_stored(household):
    limits = '[connection]\nimport_kw = { daily = { "00:00" = 4, "08:00" = 9 } }\n[inverter]\nac_kw = 4\n'
    terms = at("12 23:00")
    placed = household(SERIES + BATTERY + 2 * (CAR + NIGHTLY) + DRYER + HEAT + limits).place(terms)
    home = replace(placed.home, positions_kw={"b": np.ones(8)}, committed_kw=np.ones(8))
    opened = home_from_stored(msgpack.unpackb(msgpack.packb(home_to_stored(home, terms))))
    assert home.conceded and shortfalls(opened, terms) == []
    assert repr(opened) == repr(home)
    with pytest.raises(ValueError, match="wrong form"):
        home_from_stored({"id": "a", "other_devices": [{"kind": "sauna"}]})
