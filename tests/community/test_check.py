"""`peerwatt check`."""

import pytest
from click.testing import CliRunner

from peerwatt.agent.gateway.membership import Memory
from peerwatt.agent.protocol.roster import Roster, Rules, Timing
from peerwatt.agent.ticket import Ticket
from peerwatt.cli.check import command
from peerwatt.community.generate import generate_community
from peerwatt.community.save import save_community
from peerwatt.errors import InputError
from tests.readers.files import table, write
from tests.support import make_terms, peerwatt, reference


def check(*arguments):
    result = CliRunner().invoke(command, list(map(str, arguments)))
    assert result.exception is None or isinstance(result.exception, InputError), result.exception
    return f"{result.output}{result.exception or ''}"


def lacking(output, *parts):
    return [part for part in parts if part not in output]


@pytest.fixture
def street(tmp_path):
    save_community(generate_community(3, 1), tmp_path)
    return tmp_path


def test_a_lone_home_shows_what_was_understood(tmp_path):
    write(tmp_path / "my home/home.toml", "[series]\nsell = 8")
    write(tmp_path / "my home/series.csv", table("time,load (Wh),buy", ["250,30", "750,20"] * 24, minutes=30))
    assert not lacking(
        check(tmp_path / "my home", "--timezone", "Europe/Berlin"),
        "2024-07-13 00:00+02:00 to 2024-07-14 00:00+02:00",
        "'load (Wh)' of series.csv: Wh, start times in Europe/Berlin, every 30 min",
        "24.000 kWh a day",
        "buy 20 to 30, sell 8",
        "cost 540.0000",
        "No problems.",
    )


def test_a_lone_home_is_checked_on_a_day_that_all_its_files_hold(tmp_path):
    write(tmp_path / "home.toml", '[series]\nload = "load.csv"\nbuy = "buy.csv"\nsell = 0.08')
    write(tmp_path / "load.csv", table("time,kW", [1] * 96))
    write(tmp_path / "buy.csv", table("time,price", [30] * 24, "2024-07-14"))
    assert not lacking(check(tmp_path, "--timezone", "UTC"), "checks 2024-07-14", "factor of 100", "1 warning")
    assert "not published yet" in check(tmp_path, "--timezone", "UTC", "--day", "2024-07-15")


def test_a_community_and_a_home_within_it(street):
    assert not lacking(
        check(street), "24 slots of 60 min", "1 with no peer", "[3 homes]", "h002", "all 3", "cost alone"
    )
    assert not lacking(check(street / "homes/h001/home.toml"), "Market  2026-06-15", "Alone", "No problems.")


def test_every_problem_is_listed_even_when_the_market_has_one(street):
    write(street / "market.toml", (street / "market.toml").read_text().replace("slots =", "slot ="))
    write(street / "peers.csv", "a,b\nh000,h009")
    write(street / "homes/h001/home.toml", "[connection]\nimport_kw = 0.01")
    write(street / "homes/h002/home.toml", "[lod]")
    errors = peerwatt("check", street, status=2).stderr
    assert not lacking(errors, "4 problems", "Did you mean 'slots'", "'h009'", "import_kw = 0.01", "lod")


@pytest.mark.parametrize(
    ("name", "options", "line"),
    [
        ("downloads/home_assistant_history.csv", ["--timezone", "UTC"], "2024-10-01  9.802 kWh"),
        ("downloads/pvgis_hourly.csv", [], "2020-06-21  5.740 kWh in 24 h"),
        ("downloads/fluvius_english.csv", ["--as", "pv"], "2023-10-29  2.805 kWh in 25 h"),
        ("downloads/smard_2024.csv", ["--set", "column=Deutschland"], "to 0.93628 per kWh"),
        ("london/lcl_kaggle_layout_20households_28days.csv", ["--day", "2013-03-31"], "42.014 kWh in 24 h"),
    ],
)
def test_a_download_by_itself(name, options, line):
    assert not lacking(check(reference(f"data/{name}"), *options), line, "No problems")


def test_a_file_is_taken_for_what_its_header_says_and_its_size_is_weighed(tmp_path):
    assert "30 per kWh" in check(write(tmp_path / "a.csv", table("time,price", [30] * 24)))
    path = write(tmp_path / "b.csv", table("time,PV (kW)", [3000] * 24))
    assert "PV peaks at 3,000 kW, likely 1,000 times" in check(path)
    assert "no readings on 2020-01-01" in check(path, "--day", "2020-01-01")
    assert "--set column='PV (kW)'" in check(path, "--as", "load")


def test_bad_arguments(street):
    assert "no such file or folder" in check(street / "nothing")
    assert "KEY=VALUE" in check(street / "peers.csv", "--set", "unit")
    assert "for a series file" in check(street, "--set", "unit=kW")


OVERNIGHT_CAR = """
[series]
load = 0.4
buy = 30
sell = 8
[ev]
capacity_kwh = 60
charge_kw = 3.7
soc_start = 0.3
soc_end = 0.8
arrive = 18:00:00
depart = 07:00:00
"""


def test_a_problem_in_the_market_is_not_blamed_on_a_car(street):
    write(street / "homes/h001/home.toml", OVERNIGHT_CAR)
    write(street / "market.toml", (street / "market.toml").read_text().replace("slots =", "slot ="))
    for path in (street, street / "homes/h001"):
        assert "1 problem:" in check(path) and "[ev]" not in check(path)


def test_a_joined_home_is_checked_on_the_next_market_of_its_calendar(tmp_path):
    write(tmp_path / "home.toml", OVERNIGHT_CAR)
    assert "the car falls" in check(tmp_path)
    write(tmp_path / "agent.toml", 'state = "kept"')
    (tmp_path / "kept").mkdir()
    terms = make_terms(slot_minutes=15, timezone="Asia/Tokyo")
    roster = Roster("m", "villa", terms, Rules(), Timing(), (), 0, 0)
    Memory(tmp_path / "kept").learn(Ticket(roster, 0.0, 0.0, calendar={"kind": "rolling", "horizon_hours": 6}))
    assert not lacking(check(tmp_path), "(Asia/Tokyo), 24 slots of 15 min", "h of look-ahead", "plugged in from")
    assert "No problems." in check(tmp_path)


def test_series_that_come_from_home_assistant_need_no_file(tmp_path):
    write(tmp_path / "home.toml", "[series]\nbuy = 30\nsell = 8\n[water_heater]\nlitres = 200\npower_kw = 2")
    write(tmp_path / "sources.toml", 'home_assistant = "http://127.0.0.1:8123"\nmeter = { entity = "sensor.grid" }')
    assert not lacking(
        check(tmp_path), "load    from sources.toml", "45 to 65 °C, which stores 4.65 kWh", "No problems."
    )
