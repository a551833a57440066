"""Publishers' layouts: real files against facts checked by other means, and made-up values for the rest."""

import json

import pytest
from pytest import approx

from tests.readers.files import market, read_file, refusal, table
from tests.support import reference

AUSGRID = "ausgrid/ausgrid_original_layout_customer1_3days.csv"
AUSGRID_JSON = "ausgrid/reshaped_8customers_hourly_2012-2013.json"
AUSGRID_12 = "ausgrid/reshaped_customer12_2011-2012.csv"
LONDON = "london/lcl_kaggle_layout_20households_28days.csv"
SYDNEY, PACIFIC = "Australia/Sydney", "America/Los_Angeles"


def real(name, terms, kind="load", **settings):
    return read_file(reference(f"data/{name}"), terms, kind, **settings)


@pytest.mark.parametrize(
    ("name", "kind", "where", "day", "zone", "minutes", "slots", "kwh"),
    [
        (AUSGRID, "load", {"Consumption Category": "GC"}, "2012-07-01", SYDNEY, 30, 48, 14.496),
        (AUSGRID, "load", {"Consumption Category": "CL"}, "2012-07-01", SYDNEY, 30, 48, 8.3),
        (AUSGRID, "load", {}, "2012-07-01", SYDNEY, 60, 24, 14.496 + 8.3),
        (AUSGRID, "pv", {}, "2012-07-01", SYDNEY, 30, 48, 8.726),
        (AUSGRID_JSON, "load", {"series": "13"}, "2012-07-01", SYDNEY, 60, 24, 30.919),
        (AUSGRID_JSON, "pv", {"series": "13"}, "2012-07-01", SYDNEY, 60, 24, 3.79),
        (AUSGRID_12, "load", {}, "2011-07-01", SYDNEY, 30, 48, 18.948),
        (AUSGRID_12, "pv", {}, "2011-07-01", SYDNEY, 30, 48, 1.972),
        (LONDON, "load", {"LCLid": "MAC000003"}, "2013-03-31", "UTC", 30, 48, 42.014),
        ("downloads/fluvius_english.csv", "load", {}, "2023-10-29", "Europe/Brussels", 15, 100, 24.7),
        ("downloads/fluvius_english.csv", "pv", {}, "2023-10-29", "Europe/Brussels", 15, 100, 2.805),
        ("downloads/green_button_pge.csv", "load", {}, "2024-07-01", PACIFIC, 60, 24, 8.01),
        ("downloads/pvgis_hourly.csv", "pv", {}, "2020-06-21", "UTC", 60, 24, 5.74029),
    ],
)
def test_a_real_day_has_its_known_energy(name, kind, where, day, zone, minutes, slots, kwh):
    values, warnings = real(name, market(day, minutes=minutes, zone=zone), kind, where=where)
    assert (len(values), sum(values) * minutes / 60, warnings) == (slots, approx(kwh, abs=1e-5), "")


def test_ausgrid_stamps_mark_ends():
    values, _ = real(AUSGRID, market("2012-07-01", minutes=30, zone=SYDNEY), where={"consumption_category": "gc"})
    assert (values[0], values[-1]) == (2 * 0.855, 2 * 0.068)


@pytest.mark.parametrize(("day", "slots"), [("2011-10-02", 46), ("2012-04-01", 50)])
def test_ausgrid_keeps_its_energy_across_clock_changes(day, slots):
    rows = [line.split(",") for line in reference(f"data/{AUSGRID_12}").read_text().splitlines()]
    values, warnings = real(AUSGRID_12, market(day, minutes=30, zone=SYDNEY))
    assert (len(values), warnings) == (slots, "")
    assert sum(values) == approx(sum(float(row[1]) for row in rows if row[0].startswith(day)))


def test_london_is_in_gmt_all_year_and_has_many_households():
    local, gmt = market("2013-07-02 01:00", 4, zone="Europe/London"), market("2013-07-02", 4, zone="UTC")
    assert real(LONDON, local, where={"lclid": "MAC000003"}) == real(LONDON, gmt, where={"lclid": "MAC000003"})
    assert 'where.LCLid = "MAC000003"' in refusal(real, LONDON, gmt)


def test_fluvius_interleaves_the_repeated_hour():
    values, _ = real("downloads/fluvius_english.csv", market("2023-10-29", minutes=15))
    assert [values[slot] / 4 for slot in (8, 11, 12, 15, 16)] == [0.276, 0.295, 0.261, 0.286, 0.283]


def test_green_button_across_clock_changes():
    spring, warnings = real("downloads/green_button_pge.csv", market("2024-03-10", zone=PACIFIC))
    assert (len(spring), spring[:4], warnings) == (23, [0.19, 0.18, 0.19, 0.19], "")
    autumn, warnings = real("downloads/green_button_pge.csv", market("2024-11-03", zone=PACIFIC))
    assert (len(autumn), autumn[:4]) == (25, [0.44, 0.235, 0.235, 0.23]) and "only once" in warnings


def test_home_assistant_history_is_a_running_total():
    name = "downloads/home_assistant_history.csv"
    assert "too long to fill" in refusal(real, name, market("2024-10-01", zone="UTC"), "pv")
    values, warnings = real(name, market("2024-10-01 05:00:39.211", 16, zone="UTC"), "pv")
    assert sum(values) == approx(9.802, abs=1e-5) and "read as kWh" in warnings
    assert max(real(name, market("2024-10-01 22:00", 6, zone="UTC"), "pv")[0]) < 0.001


def test_smard():
    def prices(day):
        values, warnings = real("downloads/smard_2024.csv", market(day), "buy", column="Deutschland/Luxemburg")
        assert not warnings
        return [1000 * value for value in values]

    assert prices("2024-12-12")[17] == approx(936.28)
    assert prices("2024-03-31")[:3] == approx([75.7, 66.71, 64.98])
    assert prices("2024-10-27")[1:5] == approx([84, 82.23, 80.43, 79.41])
    assert "column =" in refusal(real, "downloads/smard_2024.csv", market("2024-12-12"), "buy")


def test_london_original(read):
    rows = [("00:00:00", " 0.5 "), ("00:00:00", " 0.5 "), ("00:30:00", " 1 "), ("00:47:12", "Null")]
    rows += [("01:00:00", " 0.25 "), ("01:30:00", " 0.25 ")]
    text = "LCLid,stdorToU,DateTime,KWH/hh (per half hour) \n" + "".join(
        f"MAC000001,Std,2012-10-{day} {clock}.0000000,{value}\n" for day in (12, 15) for clock, value in rows
    )
    assert read(text, market("2012-10-12 01:00", 2, zone="Europe/London")) == ([1.5, 0.5], "")
    assert "too long to fill" in refusal(read, text, market("2012-10-13", zone="Europe/London"))


@pytest.mark.parametrize(
    ("day", "code", "halves"), [("2009-07-14", 195, 48), ("2009-10-25", 298, 50), ("2010-03-28", 452, 46)]
)
def test_irish_cer(read, day, code, halves):
    rows = (f"{meter} {code}{half:02} {half * meter / 1e5}" for half in range(1, halves + 1) for meter in (1000, 2000))
    values, warnings = read("\n".join(rows), market(day, minutes=30, zone="Europe/Dublin"), where={"meter": "2000"})
    assert values == approx([0.04 * half for half in range(1, halves + 1)]) and not warnings


@pytest.mark.parametrize("skipped", [(2, 3), (3, 4)])
def test_irish_cer_whichever_numbers_the_short_day_skips(read, skipped):
    halves = [half for half in range(1, 49) if half not in skipped]
    text = "\n".join(f"1000 452{half:02} {row % 5}" for row, half in enumerate(halves))
    assert read(text, market("2010-03-28", minutes=30, zone="Europe/Dublin")) == (
        [row % 5 * 2 for row in range(46)],
        "",
    )


def test_a_layout_is_not_read_as_what_it_does_not_hold(read):
    assert "no column 'load_kw'" in refusal(read, table("time,P (W),H_sun", ["500,10"] * 3))
    text = table("datetime_beginning_utc,total_lmp_rt,total_lmp_da", ["10,20"] * 3, "2024-07-12 22:00")
    assert "ambiguous which column" in refusal(read, text, kind="buy")
    assert read(text, kind="buy", column="total_lmp_da") == ([0.02] * 3, "")


def test_pjm_data_miner(read):
    header = (
        "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,voltage,equipment,type,zone,"
        "system_energy_price_rt,total_lmp_rt,congestion_price_rt,marginal_loss_price_rt,row_is_current,version_nbr"
    )
    rows = [(5, 12, 99, False), (5, 12, 20, True), (6, 1, 30, True), (7, 2, -5, True)]
    text = header + "".join(
        f"\n1/2/2022 {utc}:00:00 AM,1/2/2022 {local}:00:00 AM,1,HUB,,,ZONE,,1.5,{price},0.1,0.2,{current},1"
        for utc, local, price, current in rows
    )
    terms = market("2022-01-02", 3, zone="America/New_York")
    assert read(text, terms, "buy") == ([0.02, 0.03, -0.005], "")
    two_nodes = text + "\n1/2/2022 5:00:00 AM,1/2/2022 12:00:00 AM,2,FAR,,,ZONE,,1.5,77,0.1,0.2,True,1"
    assert "where.pnode_name" in refusal(read, two_nodes, terms, "buy")


def test_entsoe_old(read):
    text = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"\n' + "".join(
        f'"31.03.2024 0{hour}:00 - 31.03.2024 0{hour + 1}:00","{price}","EUR"\n'
        for hour, price in enumerate(["10.00", "20.00", "", "30.00", "-"])
    )
    assert read(text, market("2024-03-30 23:00", 3, zone="UTC"), "buy") == ([0.01, 0.02, 0.03], "")
    assert "not published yet" in refusal(read, text, market("2024-03-31", 4), "buy")


def test_entsoe_new(read):
    edges = ["01:30:00", "01:45:00", *(f"02:{it:02}:00 ({zone})" for zone in ("CEST", "CET") for it in (0, 15, 30, 45))]
    edges += ["03:00:00", "03:15:00"]
    text = '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"\n' + "".join(
        f'"26/10/2025 {edges[row]} - 26/10/2025 {edges[row + 1]}","BZN|DE-LU","Sequence {number}","{row * number}",""\n'
        for row in range(11)
        for number in (1, 2)
    )
    terms = market("2025-10-26 01:30", 11, 15)
    assert "where.Sequence" in refusal(read, text, terms, "buy")
    assert read(text, terms, "buy", where={"Sequence": "Sequence 1"}) == ([row / 1000 for row in range(11)], "")


def test_octopus(read):
    text = "Consumption (kWh), Start, End\n0.25, 2024-07-12T23:00:00+01:00, 2024-07-12T23:30:00+01:00\n"
    text += "0.5, 2024-07-12T23:30:00+01:00, 2024-07-13T00:00:00+01:00\n"
    assert read(text, market(slots=1)) == ([0.75], "")


def test_green_button_saved_again_with_the_day_first(read):
    text = table(
        "DATE,START TIME,TYPE,USAGE (kWh)",
        ["Electric,1"] * 24 + ["Electric,2"] * 24,
        "2024-07-01",
        60,
        "%d/%m/%Y,%H:%M",
    )
    assert read(text, market("2024-07-02", 2))[0] == [2, 2]


def test_rows_of_an_unknown_register_are_pointed_out(read):
    text = table("From,EAN,Register,Volume,Unit", ["1,Offtake Day,1,kWh"] * 3) + "2024-07-13 00:00,1,Reactive,5,kWh\n"
    values, warning = read(text)
    assert values == [1, 1, 1] and "'Reactive'" in warning


def test_home_assistant_power_sensor(read):
    states = [("12T18:00:07", 0), ("12T23:30:00", 2000), ("13T00:15:00", 400), ("13T01:00:09", "unavailable")]
    text = "entity_id,state,last_changed\n" + "".join(f"sensor.pv,{it},2024-07-{at}.000Z\n" for at, it in states)
    assert "unit =" in refusal(read, text, kind="pv")
    assert read(text, kind="pv", unit="W") == (approx([0, 1, 0.8]), "")


def test_a_home_assistant_sensor_of_energy_per_hour_is_no_running_total(read):
    text = table("last_changed,entity_id,state", [f"sensor.hourly,{2 + hour % 2}" for hour in range(12)])
    assert "cumulative =" in refusal(read, text, unit="kWh")
    assert read(text, unit="kWh", cumulative=False) == ([2, 3, 2], "")


EDGES = [f"2024-07-13T0{hour}:00:00+02:00" for hour in range(4)]
RATES = [{"start": EDGES[hour], "end": EDGES[hour + 1], "value": (hour + 1) / 8} for hour in range(3)]
BY_TIME = {rate["start"]: rate["value"] for rate in RATES}


@pytest.mark.parametrize("document", [RATES, {"result": {"rates": RATES}}, BY_TIME, {"data": BY_TIME}])
def test_json(read, document):
    assert read(json.dumps(document), kind="buy") == ([0.125, 0.25, 0.375], "")
    assert read(json.dumps(document), kind="pv", unit="kW") == ([0.125, 0.25, 0.375], "")


def test_json_with_several_series(read):
    solar = [{"ts": edge, "val": 500} for edge in EDGES]
    text = json.dumps({"forecast": {"grid": RATES, "solar": {"timeseries": solar}}})
    assert "where.series" in refusal(read, text, kind="buy")
    assert read(text, kind="buy", where={"series": "grid"}) == ([0.125, 0.25, 0.375], "")
    assert read(text, kind="pv", where={"series": "timeseries"}, unit="W") == ([0.5] * 3, "")


def test_older_evcc_calls_even_sunshine_a_price(read):
    rates = [{"start": rate["start"], "end": rate["end"], "price": 500} for rate in RATES]
    assert read(json.dumps(rates), kind="pv", unit="W") == ([0.5] * 3, "")


def test_emhass_keys_say_what_each_series_is(read):
    levels = {"load_power": 400, "pv_power": 1500, "load_cost": 0.3, "prod_price": 0.05}
    text = json.dumps({f"{key}_forecast": dict.fromkeys(BY_TIME, level) for key, level in levels.items()})
    assert [read(text, kind=kind) for kind in ("load", "pv", "buy", "sell")] == [
        ([level] * 3, "") for level in (0.4, 1.5, 0.3, 0.05)
    ]
    assert "no rows hold the pv" in refusal(read, json.dumps({"load_cost_forecast": BY_TIME}), kind="pv")


def test_a_unit_beside_a_json_table_counts(read):
    assert read(json.dumps({"unit": "EUR/MWh", "data": dict.fromkeys(BY_TIME, 80)}), kind="buy") == ([0.08] * 3, "")
