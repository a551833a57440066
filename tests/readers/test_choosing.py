"""Which series is read, in which unit, and what a message offers where that is open."""

import json
import tomllib

import pytest
from pytest import approx

from peerwatt.community.sources import parse_assignments
from tests.readers.files import home_in, market, priced, refusal, table, write

LOAD = [0.5, 1.25, 2.0]
THREE_HOURS = priced(market(slots=3))


@pytest.mark.parametrize(
    "other",
    ["Gas", "Gas consumption (kWh)", "Water usage", "Outside (°C)", "Meter number", "Year", "Consumption (kVArh)"],
)
def test_what_is_no_electricity_is_neither_taken_nor_offered(read, other):
    assert read(table(f"time,{other},house", [f"7,{it}" for it in LOAD]), unit="kW") == (LOAD, "")
    assert other not in refusal(read, table(f"time,{other},a,b", ["7,1,2"] * 3), unit="kW")


def test_gas_alone_is_read_only_by_name(read):
    assert "no column" in refusal(read, table("time,Gas", LOAD), unit="kWh")
    assert read(table("time,Gas", LOAD), unit="kWh", column="Gas") == (LOAD, "")


def test_a_start_column_goes_before_a_time_that_may_be_the_end(read):
    rows = (f"2024-07-13 0{hour + 1}:00,2024-07-13 0{hour}:00,{LOAD[hour]}" for hour in range(3))
    assert read("\n".join(["date,start,kW", *rows])) == (LOAD, "")


def test_a_date_is_no_household(read):
    assert read(table("Data,Hora,kW", LOAD * 16, stamp="%Y/%m/%d,%H:%M")) == (LOAD, "")


def test_energy_stamped_at_both_midnights_may_have_end_stamps(read):
    assert "stamps =" in read(table("time,kWh", [1, 2] * 12 + [1]))[1]


def test_rows_are_offered_only_if_they_could_be_the_series(read):
    kinds = {"Teruglevering": 9, "Gas": 7, "Stroom": 1}
    text = "time,type,kWh\n" + "".join(table("", [f"{kind},{it}"] * 24) for kind, it in kinds.items())
    text += "2024-07-13 00:00,Quarter,2000\n"
    assert all(kind in (message := refusal(read, text)) for kind in kinds)
    assert 'with where.type = "Stroom" under' in message
    assert read(text, where={"type": "Stroom"}) == ([1, 1, 1], "")


@pytest.mark.parametrize(
    "parts", [("Import T1", "Import T2"), ("L1", "L2"), ("Usage peak", "Usage shoulder"), ("Phase A", "Phase B")]
)
def test_registers_and_phases_are_offered_as_their_sum(tmp_path, parts):
    write(tmp_path / "m.csv", table(f"time,{parts[0]} W,{parts[1]} W,Export W", ["500,,9", "1500,-250,9", ",2000,9"]))
    settings = '[series]\nbuy = 30\nsell = 8\n[series.load]\nfile = "m.csv"\n'
    offer = (
        refusal(home_in, tmp_path, settings, False, THREE_HOURS)
        .partition("Add them up with ")[2]
        .partition(" under")[0]
    )
    assert len(tomllib.loads(offer)["column"]) == 2
    assert home_in(tmp_path, settings + offer, False, THREE_HOURS).load_kw.tolist() == LOAD


def test_sums_of_columns(read):
    assert read(table("time,a W,b kW", ["500,1"] * 3), column=("a", "b"), add=1) == ([2.5] * 3, "")
    totals = table("time,T1 kWh,T2 kWh", ["5000,700", "5001,700", "5002,", "5003,700", "5003,702"])
    assert read(totals, market(slots=4), column=("T1", "T2"))[0] == [1, 1, 1, 2]
    assert "units differ" in refusal(read, table("time,a kW,b kWh", ["1,1"] * 3), column=("a", "b"))
    assert "twice" in refusal(read, table("time,a kW,b kW", ["1,1"] * 3), column=("a", "a kW"))


def test_a_register_that_rests_is_no_load_of_megawatts(read):
    assert read(table("time,export kWh", [3095.5] * 4), kind="export")[0] == [0, 0, 0]


def test_sums_of_rows(read):
    text = (
        table("time,series,kWh", ["day,1"] * 3) + table("", ["night,2", "night,2", "night,"]) + table("", ["pv,9"] * 3)
    )
    assert read(text, where={"series": ("day", "night")}, add=1) == ([4, 4, 2], "")


def test_lists_on_the_command_line():
    settings = parse_assignments(['column=["a", "b"]', "where.x=[1]", "unit=[kW]"])
    assert settings == {"column": ["a", "b"], "where": {"x": "[1]"}, "unit": "[kW]"}


def test_columns_of_one_name(read):
    text = table("time,Usage,Unit,Usage,Unit", ["1,kW,500,W"] * 3)
    assert 'column = "Usage #1" or "Usage #2"' in refusal(read, text, column="Usage")
    assert read(text, column="Usage #2") == ([0.5] * 3, "")


def test_files_are_joined_in_time(tmp_path, caplog):
    def home(**files):
        for name, text in files.items():
            write(tmp_path / f"{name}.csv", text)
        settings = '[series]\nsell = 8\nbuy = ["today.csv", "next.csv"]\n'
        settings += 'load = { file = ["b.csv", "a.csv"], cumulative = true }'
        return home_in(tmp_path, settings, False, THREE_HOURS)

    totals = {"a": table("time,kWh", [10, 11]), "b": table("time,kWh", [13, 16], "2024-07-13 02:00")}
    assert "not published yet" in refusal(home, today=table("time,ct/kWh", [30, 31]), **totals)
    caplog.clear()
    joined = home(next=table("time,ct/kWh", [32] * 4, "2024-07-13 02:00", 15))
    assert (joined.buy.tolist(), joined.load_kw.tolist(), caplog.text) == ([30, 31, 32], [1, 2, 3], "")
    assert home(next=table("time,ct/kWh", [40, 41], "2024-07-13 01:00")).buy.tolist() == [30, 40, 41]
    assert "replaces it" in caplog.text
    assert "the same money" in refusal(home, next=table("time,EUR/MWh", [80] * 3))


@pytest.mark.parametrize(
    "text",
    [
        table("time,value,Yksikkötyyppi", [f"{it},kWh" for it in LOAD]),
        table("time,value,type", [f"{it},Active Import (kW)" for it in LOAD]),
        table("Unit,kWh\nContracted power (6.9 kW)\ntime,value", LOAD),
        table("Meter;Unite\n123;W\ntime;value", [500, 1250, 2000], separator=";"),
        table("All values in kWh\ntime,value", LOAD),
    ],
)
def test_a_unit_that_the_file_states_is_not_asked_for(read, text):
    assert read(text) == (LOAD, "")


@pytest.mark.parametrize(
    "text",
    [
        table("HourDK,SpotPriceDKK", [800] * 3),
        table("time,price,per", ["800,EUR/MWh"] * 3),
        json.dumps({"data": {"unit": "EUR/MWh", "prices": {f"2024-07-13 0{hour}:00": 800 for hour in range(3)}}}),
    ],
)
def test_a_scale_that_converts_from_mwh_keeps_its_meaning(read, text):
    assert read(text, kind="buy") == ([0.8] * 3, "")
    assert read(text, kind="buy", scale=100) == ([80] * 3, "")
    values, warning = read(text, kind="buy", scale=0.1)
    assert values == [80] * 3 and "scale is taken to convert" in warning
    assert read(text, kind="buy", scale=0.1, unit="per MWh") == (approx([0.08] * 3), "")


def test_a_scale_that_converts_from_wh_keeps_its_meaning(read):
    text = table("Unit,Wh\ntime,total", [0, 500, 1750, 3750])
    assert read(text, cumulative=True)[0] == read(text, cumulative=True, scale=0.001)[0] == LOAD


def test_prices_that_may_be_per_mwh_are_pointed_out(read):
    assert "per MWh" in read(table("time,price", [45, 80, 62]), kind="buy")[1]
    assert "per MWh" in read(table("time,PriceEUR", [12, 30, 25]), kind="buy")[1]
    assert read(table("time,price", [12, 30, 25]), kind="buy")[1] == ""


@pytest.mark.parametrize("idle", [",No consumption", ",Geen verbruik", "kein Verbrauch,"])
def test_no_consumption_is_no_gap(read, idle):
    assert read(table("time,kWh,status", ["1,Read", *[idle] * 4, "1,Read"]), market(slots=6)) == (
        [1, 0, 0, 0, 0, 1],
        "",
    )


def test_a_night_without_rows_is_no_gap_but_a_day_is(read):
    def days(*cut):
        return table("time,kW", [None if hour in cut else kw for hour, kw in enumerate(2 * day)])

    day = [None] * 6 + [0.1, 1, 2, 3, 4, 4, 4, 4, 3, 3, 2, 1, 0.1] + [None] * 5
    assert read(days(), market(slots=48), "pv") == ([kw or 0 for kw in 2 * day], "")
    assert "too long to fill" in refusal(read, days(*range(15, 20)), market(slots=48), "pv")
    assert "too long to fill" in refusal(read, days(), market("2024-07-13 06:00"), "load")


OWN_LAYOUT = """version = 1
["My operator"]
headers = ["Zeit", "Wert", "Richtung"]
timezone = "UTC"
stamps = "end"
unit = "Wh"
import = { column = "Wert", where.Richtung = "A" }
export = { column = "Wert", where.Richtung = "B" }
"""


def test_a_user_adds_a_publisher_without_code(tmp_path, read):
    text = table("Zeit,Richtung,Wert", ["A,500", "A,1250", "A,2000"], "2024-07-12 23:00")
    text += table("", ["B,100"] * 3, "2024-07-12 23:00")
    write(tmp_path / "layouts.toml", OWN_LAYOUT)
    assert (read(text), read(text, kind="pv")) == ((LOAD, ""), ([0.1] * 3, ""))
    write(tmp_path / "downloads/m.csv", text)
    settings = '[series]\nbuy = 30\nsell = 8\nload = "downloads/m.csv"'
    assert home_in(tmp_path, settings, False, THREE_HOURS).load_kw.tolist() == LOAD
    (tmp_path / "layouts.toml").rename(tmp_path / "mine.toml")
    assert home_in(tmp_path, f'{settings}\nlayouts = "mine.toml"', False, THREE_HOURS).load_kw.tolist() == LOAD


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("stamps", "stamp", "Did you mean 'stamps'?"),
        ('"Wh"', '"Joule"', "is no unit"),
        ("version = 1", "version = 2", "newer"),
        ('headers = ["Zeit", "Wert", "Richtung"]', "", "headers is missing"),
        ('"Zeit", ', '"*", ', "has no words"),
    ],
)
def test_a_faulty_layout_is_named(tmp_path, read, old, new, message):
    write(tmp_path / "layouts.toml", OWN_LAYOUT.replace(old, new))
    assert message in (error := refusal(read, table("time,kW", LOAD))) and "layouts.toml" in error


@pytest.mark.parametrize(
    ("header", "cell", "kind", "first", "value"),
    [
        ("Messzeitpunkt,Verbrauch (kWh)", "1", "load", "2024-07-13 01:00", 1),
        ("Unite,W\nHorodate,Valeur", "1000", "load", "2024-07-13 01:00", 1),
        (
            "Read Date and End Time,MPRN,Read Value,Read Type",
            "1,2.0,Active Import Interval (kW)",
            "load",
            "2024-07-13",
            2,
        ),
        ("SETTLEMENTDATE,TOTALDEMAND,RRP", "7000.5,80", "buy", "2024-07-13 09:00", 0.08),
        ("period_end,pv_estimate,pv_estimate10", "2,1", "pv", "2024-07-13 01:00", 2),
        ("startsAt,energy,tax,total", "0.1,0.2,0.3", "buy", "2024-07-13", 0.3),
        ("valid_from,value_exc_vat,value_inc_vat", "20,21", "buy", "2024-07-13", 21),
    ],
)
def test_layouts_on_made_up_values(read, header, cell, kind, first, value):
    assert read(table(header, [cell] * 3, first), kind=kind) == ([value] * 3, "")
