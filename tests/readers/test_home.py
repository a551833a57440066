"""home.toml."""

import subprocess
import sys

import pytest
from pytest import approx

from peerwatt.agent.readers.home import read_home
from tests.readers.files import home_in, market, priced, refusal, table, write

BATTERY = "[battery]\ncapacity_kwh = 10\ncharge_kw = 5\ndischarge_kw = 5\n"
CAR = "[ev]\ncapacity_kwh = 50\ncharge_kw = 5\ncharge_efficiency = 1\nsoc_start = 0.2\nsoc_end = 0.8\n"
TANK = "[water_heater]\nlitres = 200\npower_kw = 2\n"


def test_defaults(tmp_path):
    home = home_in(tmp_path, f"version = 1\n{BATTERY}soc_start = 0.05\n{CAR}arrive = 02:30:00\ndepart = 10:00:00")
    assert (home.battery.soc_end, home.battery.floor_kwh, home.battery.plugged_slots) == (0.05, 0.5, None)
    assert (home.ev.discharge_kw, home.ev.plugged_slots) == (0, range(3, 10))
    assert home.flexible is None and not home.value.any()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(tmp_path, encoding):
    text = '# Müllers\r\n[peers]\r\nblocked\xa0= ["Zoë"]\r\n'
    assert home_in(tmp_path, text.encode(encoding)).blocked == {"Zoë"}


def test_a_stray_byte_does_not_spoil_the_rest_of_a_utf8_file(tmp_path):
    assert home_in(tmp_path, b"# caf\xe9\n" + '[peers]\nblocked = ["Zoë", "Chloé"]'.encode()).blocked == {
        "Zoë",
        "Chloé",
    }


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (BATTERY + "soc_min = 10", "[battery] soc_min = 10 looks like a percentage. Write it as a share: 0.1"),
        (BATTERY + 'charge_efficiency = "95%"', "as a share: 0.95"),
        (BATTERY + "soc_min = 10%", "line 5"),
        (BATTERY + "soc_min = 0,1", "decimal point"),
        (BATTERY + "soc_min = nan", "must be at least 0"),
        (BATTERY + "soc_min = true", "must be a number"),
        (BATTERY + "charge_kw = 3", "Keep only one"),
        (BATTERY + "soc_min = 0.9\nsoc_max = 0.8", "above soc_max"),
        (BATTERY.replace("capacity", "capcity"), "capcity_kwh is an unknown key. Did you mean 'capacity_kwh'?"),
        (BATTERY.replace("battery", "Batery"), "Did you mean 'battery'?"),
        ("[[connection]]\nimport_kw = 3", "must be one table"),
        (BATTERY.replace("discharge_kw = 5", ""), "[battery] discharge_kw is missing"),
        ("[load]\nmin_factor = 50\nmax_factor = 2", "as a share: 0.5"),
        ("[load]\nmin_factor = 1.5\nmax_factor = 1.2", "above max_factor"),
        ("[grid]\nimport_kw = -1", "at least 0"),
        ('[peers]\nblocked = "h2"', "must be a list"),
        ('[peers]\nblocked = ["../h2"]', "cannot be an id"),
        ("[peers.surcharge]\nh2 = -1", "[peers.surcharge] h2 = -1 must be at least 0"),
        ("version = 2\nfuture = 1", "newer than this Peerwatt"),
        (CAR + "arrive = 2024-07-13T09:00:00\ndepart = 2024-07-13T08:00:00", "later than arrive"),
        (CAR + "arrive = 2024-07-13T09:00:00\ndepart = 18:00:00", "both"),
        (CAR + "arrive = 2024-10-27T02:30:00\ndepart = 2024-10-28", "repeated when the clocks change"),
        (CAR + "arrive = 08:00:00\ndepart = 10:00:00", "the car falls 20 kWh short of [ev] soc_end"),
        ("[connection]\nimport_kw = 0.75", "0.25 kW more than [connection] import_kw = 0.75"),
        ('[series.load]\nunti = "kW"', "Did you mean 'unit'?"),
        ('[series]\ntimezone = "Europe/Berln"', "Did you mean 'Europe/Berlin'?"),
        ('[series.buy]\ndaily = { "7am" = 30 }', "is no time of day"),
        ('[series.buy]\n"07:00" = 30\n"22:00" = 20', "belongs in a tariff"),
        ('[series]\nsell = "8.2"', "without quotes"),
        (CAR + "arrive = 2024-07-13T22:00:00\ndepart = 2024-07-14T01:00:00", "0.6 of its capacity is due by then"),
        (BATTERY + 'charge_from = "sun"', "must be one of 'any', 'pv'"),
        (BATTERY + 'name = "a,b"', "cannot be a device's name"),
        (BATTERY + 'name = "PV"', "is no device"),
        (TANK + 'name = "x"\n' + BATTERY + 'name = "X"', "is another device's too"),
        (2 * BATTERY.replace("[battery]", "[[battery]]") + "soc_max = 7", "[battery #2] soc_max = 7 looks like"),
        (CAR + "arrive = 18:00:00\ndepart = { weekday = 07:00:00 }", "Did you mean 'weekdays'?"),
        (CAR + "arrive = 18:00:00\ndepart = { monday = 7 }", "[ev.depart] monday = 7 is no time of day"),
        (CAR + "arrive = 18:00:00\ndepart = {}", "names no day"),
        (CAR + "arrive = 18:00:00\ndepart = 09:00:00\nmin_charge_kw = 6", "is above charge_kw = 5"),
        (CAR + "arrive = 18:00:00", "[ev] depart is missing"),
        (TANK + "min_c = 70", "is above max_c = 65"),
        (TANK + "max_c = 140", "at most 95"),
        (TANK + "setpoint_c = 70", "must lie between min_c = 45 and max_c = 65"),
        (TANK + 'draws = { "7am" = 50 }', "is no time of day"),
        (TANK + 'draws = { "07:00" = 50 }\nlitres_per_day = 100', "Keep one"),
        ("[heat_pump]\npower_kw = 3", "[heat_pump] outdoor_c is missing"),
        ("[[appliance]]\npower_kw = 2\nhours = 3\nearliest = 23:00:00\nlatest = 01:00:00", "more than the 2 h"),
        ("[inverter]\nac_kw = 0", "must be above 0"),
        ("[tariff]\npeak_kw = 4", "[tariff] peak_price is missing"),
        ("[series.buy]\nweekdays = 30", "weekends is missing"),
    ],
    ids=lambda text: text[-28:],
)
def test_one_mistake_is_one_problem_that_names_the_file(tmp_path, settings, message):
    error = refusal(home_in, tmp_path, settings)
    assert message in error and error.startswith(str(tmp_path / "home.toml")) and "\n" not in error


def test_every_problem_comes_at_once(tmp_path):
    series = table("time,load_kw,buy,sell", ["1,30,8"] * 23 + ["oops,,8"])
    error = refusal(home_in, tmp_path, BATTERY + "soc_min = 10\ncolour = 1\n[load]\nmin_factor = 1", series)
    expected = ("percentage", "colour", "max_factor is missing", "'oops'", "not published yet", "no column 'value'")
    assert [part for part in expected if part not in error] == []


def test_an_id_is_validated(tmp_path):
    home_in(tmp_path / "=cmd()")
    assert "cannot be a home's id" in refusal(read_home, tmp_path / "=cmd()", market())


def test_pv_is_never_lost_unseen(tmp_path, caplog):
    assert not home_in(tmp_path, series=table("time,load_kw,buy,sell", ["1,30,8"] * 24)).pv_kw.any()
    assert not caplog.text
    assert "Did you mean 'pv_kw'" in refusal(
        home_in, tmp_path, series=table("time,load_kw,vp_kw,buy,sell", ["1,2,30,8"] * 24)
    )
    home_in(tmp_path, series=table("time,load_kw,roof,buy,sell", ["1,2,30,8"] * 24))
    assert "no PV, and 'roof' is not used" in caplog.text
    home_in(tmp_path, series=table("time,load_kw,pv_kw,buy,sell", ["1,,30,8"] * 24))
    assert "'pv_kw' is empty" in caplog.text


def test_separate_files_and_tariffs_in_place(tmp_path, caplog):
    write(tmp_path / "data/meter.csv", table("Zeit;Bezug;Spannung", ["250;230"] * 96, minutes=15, separator=";"))
    write(tmp_path / "roof.csv", table("time,P (W)", [500] * 24, "2019-06-01"))
    write(tmp_path / "spot.csv", table("time,EUR/MWh", [80, -20] * 12))
    settings = """
        [series]
        sell = 7.5
        load = { file = 'data\\meter.csv', column = "bezug", unit = "Wh" }
        pv = { file = "roof.csv", scale = 6, day = 2019-06-01 }
        buy = { file = "spot.csv", scale = 100, add = 20 }
    """
    home = home_in(tmp_path, settings, series=False)
    assert (set(home.load_kw), set(home.pv_kw), set(home.sell)) == ({1}, {3}, {7.5})
    assert home.buy[:2] == approx([28, 18]) and not caplog.text
    assert "[series] buy is missing" in refusal(home_in, tmp_path, "[series]\nload = 1\nsell = 7", series=False)


def test_time_of_use_follows_the_local_week(tmp_path):
    settings = '[series.buy]\nweekdays = { "06:30" = 30, "22:00" = 20 }\nweekends = 15'
    home = home_in(tmp_path, settings, terms=priced(market("2024-07-14", 48)))  # a Sunday
    assert home.buy.tolist() == [15] * 24 + [20] * 6 + [25] + [30] * 15 + [20] * 2


def test_a_feed_in_price_above_the_import_price_is_kept_and_names_the_home(tmp_path, caplog):
    assert home_in(tmp_path, "[series]\nsell = 35").sell[0] == 35
    assert "home h1: the feed-in price is above" in caplog.text


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ("[series]\nbuy = 0.3\nsell = 0.08", "buy is about 0.3, but opening_price is 20: likely a factor of 100"),
        ("[series]\nsell = 0.08", "sell is about 0.08, but opening_price is 20: likely a factor of 100"),
        ("[series]\nbuy = 30000", "factor of 1,000"),
        ("[series]\nload = 450", "likely 1,000 times too much"),
        ("[series]\npv = 3000", "PV peaks at 3,000 kW"),
        ("[series]\npv = 0.003", "PV peaks at 0.003 kW, likely 1,000 times too little"),
        ("[series.buy]\nscale = 0.01\nadd = 19.5", "about 0.3 per kWh, but add is 19.5: likely a factor of 100"),
        ("[series]\nload = 0.0004", "1,000 times too little"),
        (BATTERY.replace("10", "10000"), "capacity_kwh = 10000 is likely 1,000 times"),
        (BATTERY + "standby_kw = 2\nsoc_end = 0.1", "standby_kw = 2 is likely 1,000 times"),
        (BATTERY + "wear_cost = 300", "wear_cost is about 300"),
    ],
)
def test_a_likely_factor_of_100_or_1000_is_a_warning(tmp_path, caplog, settings, warning):
    home_in(tmp_path, settings)
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("start", "slots", "plugged", "soc_end"),
    [
        ("2024-07-13 00:00", 24, range(0, 6), 0.8),
        ("2024-07-13 12:00", 24, range(6, 18), 0.8),
        ("2024-07-13 12:00", 12, range(6, 12), 0.5),
        ("2024-07-13 22:00", 2, range(0, 2), 0.35),
        ("2024-07-13 06:00", 6, range(0), 0.2),
    ],
)
def test_a_daily_stay_and_the_share_of_it_that_a_market_sees(tmp_path, start, slots, plugged, soc_end):
    car = home_in(tmp_path, CAR + 'arrive = "18:00"\ndepart = 06:00:00', terms=priced(market(start, slots))).ev
    assert (car.plugged_slots, car.soc_end) == (plugged, approx(soc_end))


def test_a_dated_stay_beyond_the_market_keeps_its_target_if_it_can(tmp_path, caplog):
    def car(arrive):
        return home_in(tmp_path, CAR + f"arrive = 2024-07-{arrive}:00:00\ndepart = 2024-07-14T08:00:00").ev

    assert car("13T12").soc_end == 0.8 and not caplog.text
    assert car("13T22").soc_end == approx(0.32) and "charged to 32%" in caplog.text
    assert car("14T01").soc_end == 0.2 and "the car is not charged" in caplog.text


def test_reading_a_home_loads_no_large_library(tmp_path):
    home_in(tmp_path)
    script = f"""
import datetime, pathlib, sys
from peerwatt.agent.readers.home import Terms, read_home
start = datetime.datetime.fromisoformat("2024-07-13T00:00+02:00")
read_home(pathlib.Path({str(tmp_path)!r}), Terms(start, 24, 60, "Europe/Berlin", 20, 1, 1), "h1")
print(sorted({{"pandas", "scipy", "cvxpy", "matplotlib", "numba"}} & set(sys.modules)))"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


def test_prices_that_name_different_money_are_refused(tmp_path):
    series = table("time,load_kw,buy (ct/kWh),sell (EUR/MWh)", ["1,30,80"] * 24)
    assert "scale = 100 under [series.sell]" in refusal(home_in, tmp_path, series=series)
    assert home_in(tmp_path, "[series.sell]\nscale = 100", series).sell[0] == 8
