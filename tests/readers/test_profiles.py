"""Series that are opened once and put on any slots, and those beyond load, PV and prices."""

import tomllib
from math import nan

import pytest

from peerwatt.agent.readers.findings import Findings
from peerwatt.agent.readers.forecasts import SeriesReader, context_of
from peerwatt.agent.readers.toml import Table
from tests.readers.files import market, table, write


@pytest.fixture
def opened(tmp_path):
    """The series `x` of a table [t], with the text of its file, and the findings."""

    def read(setting, kind, text=""):
        write(tmp_path / "x.csv", text)
        findings = Findings()
        root = Table(tmp_path / "home.toml", tomllib.loads(f"[t]\nx = {setting}"), findings)
        reader = SeriesReader(tmp_path, root.table("series"), context_of(market()), findings)
        return reader.read(root.table("t"), "x", kind), findings

    return read


def same(values):
    return pytest.approx(values, nan_ok=True)


@pytest.mark.parametrize(
    ("setting", "kind", "text", "expected"),
    [
        ("-4", "temperature", "", [-4, -4, -4]),
        ('{ daily = { "00:00" = 10, "01:30" = 4 } }', "limit", "", [10, 7, 4]),
        ('"x.csv"', "limit", table("time,limit W", [5000, 1500, 0]), [5, 1.5, 0]),
        ('"x.csv"', "temperature", table("time,wind,temperature", ["1,-3", "1,0", "2,4"]), [-3, 0, 4]),
        ('"x.csv"', "temperature", table("time,outside °F", [32, 50, 14]), [0, 10, -10]),
        ('"x.csv"', "water", table("time,litres", [10, 20, 0, 0, 5, 0], minutes=30), [30, 0, 5]),
        ('"x.csv"', "net", table("time,power W", [500, -1500, 0]), [0.5, -1.5, 0]),
        ('"x.csv"', "export", table("time,import kWh,export kWh", ["1,0", "0,2", "0,3"]), [0, 2, 3]),
    ],
)
def test_further_series(opened, setting, kind, text, expected):
    profile, findings = opened(setting, kind, text)
    assert profile.on_slots(market(slots=3), findings) == same(expected)
    assert findings == Findings()


def test_a_problem_names_the_table_of_the_series(opened):
    profile, findings = opened('"x.csv"', "limit", table("time,a kW,b kW", ["1,2"] * 3))
    assert profile is None and "under [t.x]" in findings.problems[0]


def test_what_the_file_lacks_is_unknown_and_filled_only_on_request(opened):
    profile, _ = opened('"x.csv"', "load", table("time,kW", [1, "", 3, "oops", 5, *[None] * 3, 9, 9]))
    terms = market("2024-07-12 23:00", slots=12)
    assert profile.known(terms) == same([nan, 1, nan, 3, nan, 5, nan, nan, nan, 9, 9, nan])
    assert profile.known(terms, fill=True) == same([nan, 1, 2, 3, nan, 5, nan, nan, nan, 9, 9, nan])
    assert profile.known(market("2025-01-01", slots=2), fill=True) == same([nan, nan])


def test_the_rise_of_a_total_is_not_spread_over_slots_that_were_not_read(opened):
    totals = [100, 101, None, 103, 104, None, 106, 107, 108, 109]
    profile, _ = opened('{ file = "x.csv", cumulative = true }', "import", table("time,kWh", totals, minutes=30))
    assert profile.known(market(slots=5)) == same([nan, nan, 2, 2, nan])


@pytest.mark.parametrize(
    "add", ['{ "00:00" = 2, "01:00" = 5 }', '{ weekdays = 0, weekends = { "00:00" = 2, "01:00" = 5 } }']
)
def test_a_spot_price_with_charges_by_time_of_day(opened, add):
    prices = table("time,price EUR/MWh", [100, 100, -50])
    profile, findings = opened(f'{{ file = "x.csv", scale = 100, add = {add} }}', "buy", prices)
    assert profile.on_slots(market(slots=3), findings) == same([12, 15, 0])
    assert profile.known(market(slots=4)) == same([12, 15, 0, nan])


@pytest.mark.parametrize(
    ("header", "settings", "expected"), [("shared_charge", {}, 4), ("x", {}, None), ("x", {"shared_charge": 3}, 3)]
)
def test_shared_charge_is_optional(tmp_path, header, settings, expected):
    write(tmp_path / "series.csv", table(f"time,load_kw,buy,sell,{header}", ["1,30,8,4"] * 3))
    findings = Findings()
    series = Table(tmp_path / "home.toml", settings, findings, "series")
    profile = SeriesReader(tmp_path, series, context_of(market()), findings).forecasts(False).get("shared_charge")
    assert (profile and profile.known(market())[0]) == expected
    assert not findings.problems
