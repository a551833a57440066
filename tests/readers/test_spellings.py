"""A file as people save it gives the same result as a clean one, or says what is ambiguous."""

import contextlib
import os

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from peerwatt.errors import InputError
from peerwatt.limits import MAX_COLUMNS, MAX_FILE_BYTES
from tests.readers.files import home_in, market, priced, read_file, refusal, table, write

LOAD = [0.5, 1.25, 2.0]
HEADER, *ROWS = LINES = [
    "time,load_kw,pv_kw,buy,sell",
    "2024-07-13T00:00:00+02:00,0.5,0,30.5,-1.5",
    "2024-07-13T01:00:00+02:00,1.25,0.75,31,8",
    "2024-07-13T02:00:00+02:00,2,1.5,32,8",
]
CLEAN = "\n".join(LINES) + "\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def each_row(change):
    return "\n".join(change(line.split(",")) for line in LINES)


SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "cp1252": f"Zählerstände in €\n{EUROPEAN}".encode("cp1252"),
    "cp1251": f"Счётчик\n{CLEAN}".encode("cp1251"),
    "shift-jis": f"電力表\n{CLEAN}".encode("cp932"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": EUROPEAN,
    "tabs in utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "quoted decimal commas": each_row(lambda cells: ",".join(f'"{cell.replace(".", ",")}"' for cell in cells)),
    "padded": CLEAN.replace(",", " ,\xa0"),
    "upper case": CLEAN.upper(),
    "titles and footers": f"Home, July\nExported,2024-07-20\nMeter,123\n\n{CLEAN}\nTotal,3.75,2,,\n(c) 2024 Co\n",
    "separator line": "sep=;\n" + EUROPEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n  \n"),
    "repeated header": CLEAN + CLEAN,
    "units row": "\n".join(["time,load,pv,buy,sell", ",kW,kW,ct/kWh,ct/kWh", *ROWS]),
    "newest first": "\n".join([HEADER, *ROWS[::-1]]),
    "shuffled": "\n".join([HEADER, ROWS[1], ROWS[2], ROWS[0]]),
    "columns reversed": each_row(lambda cells: ",".join(cells[::-1])),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "notes": CLEAN.replace("sell\n", "sell,notes\n").replace("-1.5\n", '-1.5,"two\nlines"\n'),
    "extra day with faults": CLEAN + "2024-07-20T00:00:00+02:00,broken,,-,8\n",
    "other names": CLEAN.replace(HEADER, "Timestamp,Consumption [kW],Solar (kW),Import price,Feed-in tariff"),
    "minus sign": CLEAN.replace("-1.5", "−1.5"),
    "accountant's minus": CLEAN.replace("-1.5", "(1.5)"),
    "each line in one cell": "".join(f"{line};;\n" for line in LINES),
    "each line in one quoted cell": each_row(lambda cells: '"' + ",".join(f'""{cell}""' for cell in cells) + '"'),
    "footer with a time": CLEAN + "Maximum,2,1.5,32,8,2024-07-13 02:00\n",
    "joined words": CLEAN.replace(HEADER, "StartTime,HouseLoadkW,SolarPowerkW,BuyPrice,SellPrice"),
    "money in the cells": "\n".join([HEADER, *(f"{row} ct/kWh" for row in ROWS)]),
    "code fence": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("way", SAVED)
def test_series_csv_reads_the_same_however_it_was_saved(tmp_path, caplog, way):
    home = home_in(tmp_path, series=SAVED[way], terms=priced(market(slots=3)))
    assert [it.tolist() for it in (home.load_kw, home.pv_kw, home.buy, home.sell)] == [
        LOAD,
        [0, 0.75, 1.5],
        [30.5, 31, 32],
        [-1.5, 8, 8],
    ]
    assert not caplog.text


@pytest.mark.parametrize(
    "stamp",
    [
        *("%Y-%m-%d %H:%M:%S.0000000", "%Y/%m/%d %H:%M", "%Y%m%dT%H%M%S", "%Y%m%d%H%M", "%Y%m%d:%H%M"),
        *("%d.%m.%Y %H:%M", "%d.%m.%y %H.%M", "%d.%m.%Y, %H:%M Uhr", "%d/%m/%Y %H:%M", "%d-%m-%Y %H:%M:%S"),
        *("%m/%d/%Y %I:%M:%S %p", "%m/%d/%y %I %p", "%d-%b-%y %H:%M", "%B %dth, %Y %I:%M %p", "%d. Juli %Y %H:%M"),
        *("%a, %d %b %Y %H:%M:%S +0200", "%Y-%m-%d %H:%M CEST", "%d.%m.%Y %H:%M (CEST)", "%Y-%m-%d %H:%M UTC+2"),
        *("samedi %d juillet %Y à %Hh%M", "%d de julio de %Y %H:%M", "%d/%m/%Y %I:%M a. m."),
        *("%Y-%m-%d %H:%M:%S +0200 CEST", "%a %b %d %Y %H:%M:%S GMT+0200 (Central European Summer Time)"),
    ],
)
def test_date_spellings(read, stamp):
    assert read(table("time;load_kw", LOAD, stamp=stamp, separator=";")) == (LOAD, "")


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("time", ["2024-07-12T22:00:00Z", "2024-07-13T04:30+05:30", "2024-07-13T00:00:00.000Z"]),
        ("time (UTC)", ["2024-07-12 22:00", "2024-07-12 23:00", "2024-07-13 00:00"]),
        ("time (GMT/BST)", ["2024-07-12 23:00", "2024-07-13 00:00", "2024-07-13 01:00"]),
        ("time (UTC+01:00)", ["2024-07-12 23:00", "2024-07-13 00:00", "2024-07-13 01:00"]),
        ("Time zone: Europe/Athens\ntime", ["2024-07-13 01:00", "2024-07-13 02:00", "2024-07-13 03:00"]),
        ("timestamp", [1720821600, 1720825200, 1720828800]),
        ("timestamp", [1720821600000, 1720825200000, 1720828800000]),
        ("date", [45486, 45486.04167, 45486.08333]),
        ("date,time", ["13/07/2024,0:00", "13/07/2024,1:00", "13/07/2024,2:00"]),
        ("date,time", ["2024-07-13 00:00:00,0:00", "2024-07-13 00:00:00,1:00", "2024-07-13 00:00:00,2:00"]),
        ("date,period", ["2024-07-13,00:00-01:00", "2024-07-13,01:00-02:00", "2024-07-13,02:00-03:00"]),
        ("date,hour", ["2024-07-13,0", "2024-07-13,1", "2024-07-13,2"]),
        ("date,hour ending", ["2024-07-13,1", "2024-07-13,2", "2024-07-13,3"]),
        *[
            (name, ["2024-07-13 01:00", "2024-07-13 02:00", "2024-07-13 03:00"])
            for name in ("interval end", "PeriodEnd", "endsAt", "Endzeit", "Eindtijd", "valid_to")
        ],
        *[
            (name, ["2024-07-12 22:00", "2024-07-12 23:00", "2024-07-13 00:00"])
            for name in ("HourUTC", "timestampUtc", "time converted to UTC", "All times UTC\ntime")
        ],
        ("time (Pacific Time)", ["2024-07-12 15:00", "2024-07-12 16:00", "2024-07-12 17:00"]),
        ("time (from - to)", [f"2024-07-13 0{hour}:00 - 0{hour + 1}:00" for hour in range(3)]),
        ("date,time", ["13/07/2024,00h00", "13/07/2024,01h00", "13/07/2024,02h00"]),
        ("date,time", ["2024-07-12,22:00Z", "2024-07-12,18:00:00-05:00", "2024-07-13,01:00+01:00"]),
        ("time,time zone", [f"2024-07-13 0{hour}:00,Europe/Athens" for hour in (1, 2, 3)]),
        ("time,UTC offset", ["2024-07-12 22:00,+00:00", "2024-07-13 00:00,+01:00", "2024-07-13 02:00,+02:00"]),
        ("date,time", ["2024-07-12,Total,9\n2024-07-13,0:00", "2024-07-13,1:00", "2024-07-13,2:00"]),
        ("Zeitpunkt", [45486, 45486.04167, 45486.08333]),
        ("time", ["2024-07-13 00:00:02", "2024-07-13 01:00:01", "2024-07-13 02:00:04"]),
        ("exported,time", [f"2024-08-01 09:00,2024-07-13 0{hour}:00" for hour in range(3)]),
    ],
)
def test_time_columns(read, header, stamps):
    rows = (f"{stamp},{value}" for stamp, value in zip(stamps, LOAD, strict=True))
    assert read("\n".join([f"{header},load_kwh", *rows])) == (LOAD, "")


def test_stamps_that_run_to_24_mark_ends(read):
    text = "time,kWh\n" + "".join(f"13.07.2024 {hour}:00,{hour % 5}\n" for hour in range(1, 25))
    assert read(text) == ([1, 2, 3], "")


@pytest.mark.parametrize("order", [1, -1])
def test_a_midnight_that_follows_its_own_day_marks_an_end(read, order):
    rows = [f"{day}.07.2024,{hour % 24:02}:00,{hour % 5}" for day in (12, 13) for hour in range(1, 25)]
    assert read("\n".join(["date,time,kWh", *rows[::order]]), market()) == ([hour % 5 for hour in range(1, 25)], "")


@pytest.mark.parametrize("first", ["00:30", "00:29", "00:29:59"])
def test_stamps_that_look_like_ends_are_read_so_with_a_warning(read, first):
    text = table("time,kWh", [1, 1, 2, 2] * 24, f"2024-07-13 {first}", 30, "%Y-%m-%d %H:%M:%S")
    values, warning = read(text)
    assert values == [2, 4, 2] and "read as ends" in warning and "stamps =" in warning


def test_hourly_stamps_from_one_to_midnight_stay_starts_but_not_unseen(read):
    text = table("time,kWh", [1, 2, 3] * 8, "2024-07-13 01:00")
    assert 'stamps = "end"' in refusal(read, text, market())
    assert "read as starts" in read(text, market("2024-07-13 01:00", 3))[1]
    assert read(text, stamps="end") == ([1, 2, 3], "")


def test_a_standard_time_in_a_header_is_pointed_out(read):
    text = table("time (EST),kW", [9, *LOAD], "2024-07-12 17:00")
    values, warning = read(text)
    assert values == LOAD and "Etc/GMT+5" in warning
    assert read(text, timezone="Etc/GMT+5") == ([9, *LOAD[:2]], "")


def test_settings_place_stamps(read):
    text = table("time,kW", [9, 9, 1, 2, 3, 9], "2024-07-12 21:00")
    assert read(text, timezone="UTC", stamps="end")[0] == [1, 2, 3]


@pytest.mark.parametrize(
    ("header", "cell", "kw"),
    [
        *[(name, 2, 2) for name in ("kW", "load_kw", "Power [KW]", "loadKW", "kilowatts", "Usage (kWh/h)")],
        *[(name, 2000, 2) for name in ("Power (W)", "load_w", "PowerW", "Watts", "Leistung in W")],
        *[
            (name, 1, 2)
            for name in (
                "kWh",
                "kWhs",
                "Kilowattstunden",
                "load w/o car (kWh)",
                "energy(kWh/hh)",
                "Usage (K Wh)",
                "KWH/hh (per half hour) ",
            )
        ],
        ("Energy (Wh)", 1000, 2),
        ("MW", 0.002, 2),
        ("load", "1 kWh", 2),
        ("W", '"1,234.5"', 1.2345),
        ("W", "1 500", 1.5),
        ("W", "2E+03", 2),
    ],
)
def test_units_of_power_and_energy(read, header, cell, kw):
    assert read(table(f"time,{header}", [cell] * 6, minutes=30)) == ([kw] * 3, "")


@pytest.mark.parametrize(
    ("header", "price"),
    [
        ("Price [€/MWh]", 0.25),
        ("buy_eur_mwh", 0.25),
        ("per MWh", 0.25),
        ("p/kWh", 250),
        ("buy", 250),
        ("PRICE_EURMWH", 0.25),
        ("EURperMWh", 0.25),
        ("LBMP ($/MWHr)", 0.25),
    ],
)
def test_units_of_price_leave_the_money_alone(read, header, price):
    assert read(table(f"time,{header}", [250] * 6, minutes=30), kind="buy") == ([price] * 3, "")


@pytest.mark.parametrize(
    ("text", "named", "cure", "load"),
    [
        (table("time,usage", LOAD), "unit =", {"unit": "kW"}, LOAD),
        (table("time,load_kw (W)", LOAD), "unit =", {"unit": "kW"}, LOAD),
        (table("time,kW", ["0.5 W", "1.25 W", "2 W"]), "unit =", {"unit": "kW"}, LOAD),
        (table("time;W", ["1,250", "500", "2,000"], separator=";"), "decimal =", {"decimal": "."}, [1.25, 0.5, 2]),
        (table("time;W", ["1.250", "500", "2.000"], separator=";"), "decimal =", {"decimal": ","}, [1.25, 0.5, 2]),
        (table("time,a kW,b kW", ["1,2"] * 3), "column =", {"column": "B"}, [2, 2, 2]),
        (
            "\n".join(table("time,flat,kW", [f"{flat},{flat}"] * 3) for flat in (1, 2, 2)).replace(",2,", ",b,"),
            "where.flat =",
            {"where": {"flat": "b"}},
            [2, 2, 2],
        ),
    ],
)
def test_what_is_ambiguous_names_the_setting_that_decides_it(read, text, named, cure, load):
    assert named in refusal(read, text)
    assert read(text, **cure)[0] == load


@pytest.mark.parametrize("other", ["Self consumption (kWh)", "Peak demand (kW)", "Last reading (kWh)"])
def test_a_column_that_only_sounds_like_the_load_is_not_taken_for_it(read, other):
    assert "ambiguous which column" in refusal(read, table(f"time,{other},House (kWh)", ["7,1"] * 3))
    assert read(table(f"time,{other},Consumption (kWh)", ["7,1"] * 3)) == ([1, 1, 1], "")


def test_a_cost_is_no_price(read):
    assert "no column 'buy'" in refusal(read, table("time,Usage (kWh),Cost", ["2,0.6"] * 3), kind="buy")


def test_a_price_unit_in_the_cells_or_the_title_counts(read):
    assert read(table("time;Preis", ["80,5 €/MWh"] * 3, separator=";"), kind="buy") == ([0.0805] * 3, "")
    assert read(table("time,Price [EUR/MWh]", ["80 EUR"] * 3), kind="buy") == ([0.08] * 3, "")
    values, warning = read(table("Day-ahead prices in EUR/MWh\ntime,price", [80] * 3), kind="buy")
    assert values == [0.08] * 3 and "unit =" in warning


def test_no_setting_makes_mixed_units_one(read):
    assert "different units" in refusal(read, table("time,load", ["500 W", "1.25 kW", "2 kW"]), unit="W")


def test_the_total_of_a_row_that_holds_a_day_is_not_its_reading(read):
    text = f"date,{','.join(f'{hour}:00' for hour in range(24))},Total consumption (kWh)\n2024-07-13,{'1,' * 24}24"
    assert read(text, unit="kWh") == ([1, 1, 1], "")


def test_other_cells_settle_the_decimal_mark(read):
    assert read(table("time;kW", ["1,250", "0,500", "2,000"], separator=";"))[0] == [1.25, 0.5, 2]
    assert read(table("time;W;volts", ["1.250;230,5", "500;231", "2.000;229,8"], separator=";"))[0] == [1.25, 0.5, 2]


def test_day_and_month_are_never_swapped_unseen(read):
    stamp, terms = "%d/%m/%Y %H:%M", market("2024-02-01", 3)
    february, january = table("time,kW", LOAD, "2024-02-01", stamp=stamp), table("", [7] * 3, "2024-01-02", stamp=stamp)
    assert "ambiguous" in (message := refusal(read, february + january, terms)) and "date_order" in message
    assert read(february + january, terms, date_order="dmy") == (LOAD, "")
    assert read(february + january, terms, date_order="mdy") == ([7] * 3, "")
    values, warning = read(february, terms)
    assert values == LOAD and "day first" in warning
    values, warning = read(table("time,kW", [1] * 24 + LOAD, "2024-02-01", stamp=stamp), market("2024-02-02", 3))
    assert values == LOAD and "days follow each other" in warning


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows with a time"),
        ("time,kW\n", "no rows with a time"),
        (b"PK\x03\x04sheet", "workbook"),
        ("<?xml version='1.0'?><feed/>", "XML"),
        (b"time,kW\n" + bytes(range(256)), "not a text file"),
        ('{"rates": [1,}', "line 1: not valid JSON"),
        ('{"status": "ok"}', "no series"),
        (table("time,kW", ["0,5", "1,25", "2"]), "line 2 has 3 fields"),
        (table("time,kW,", ["0,5", "1,25", "2,0"]), "line 2 has 3 fields"),
        (table("time,kW", LOAD, stamp="%H:%M on day 195"), "'01:00 on day 195,1.25' is not one"),
        (table("date,period,kWh", ["1,1", "2,2", "3,3"], stamp="%Y-%m-%d"), "No time of day was found"),
        (table("time,Wh", [500]) + table("time,kWh", [1, 2], "2024-07-13 01:00"), "line 3 is another header"),
        (table("time,pv (kW),time,load (kW)", [f"1,2024-07-12 0{it}:00,2" for it in range(3)]), "different times"),
        (table("time,tz,kW", ["120,1"] * 3), "'120' in 'tz' is no offset"),
        (table("time,kW", [1, "about 2", 3]), "line 3: 'about 2'"),
        (table("time,kW", [1, "inf", 3]), "line 3: 'inf'"),
        (table("time,kW", [1, "1e999", 3]), "line 3: '1e999'"),
        (table("time,kW", [1, "1e9", 3]), "more than the limit"),
        (table("time,kW", [1, -2, 3]), "line 3: '-2' in 'kW' is negative"),
        (table("time,kW", LOAD) + "2024-07-13 01:00,7\n", "line 5: '7' in 'kW' contradicts line 3"),
        (table("time,kW", LOAD).replace("07-13 01", "02-31 01"), "line 3: '2024-02-31 01:00' is no valid time"),
        (table("time,kW", LOAD).replace("2024-07-13 01", "2024-07 01"), "line 3: '2024-07 01:00' is not a whole"),
        ("date,time,kWh\n2024-07-13,0:00,1\n,1:00,1\n,2:00,1\n", "line 3: '1:00' is not a whole"),
        (table("time,price (EUR/kWh)", LOAD), "no column"),
        (table("time" + ",x" * MAX_COLUMNS, ["1" + ",1" * (MAX_COLUMNS - 1)]), "above the limit"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_bad_file_is_named_with_the_place(read, text, message):
    assert message in (error := refusal(read, text)) and "data.csv" in error


def test_a_row_that_lost_a_field_is_a_gap_not_a_shift(read):
    values, warning = read(table("time,load_kw,volts", ["1,230", "230", "3,230", "3,230"]))
    assert values == [1, 2, 3] and "line 3 has too few fields" in warning


def test_a_column_named_as_the_opposite_is_pointed_out(read):
    assert "despite its name" in read(table("time,consumption (kW)", LOAD), kind="pv")[1]


def test_what_is_too_large_or_no_file_is_refused_unread(tmp_path):
    os.truncate(huge := write(tmp_path / "huge.csv", ""), MAX_FILE_BYTES + 1)
    os.mkfifo(pipe := tmp_path / "pipe.csv")
    write(tmp_path / "Series.csv.txt", "")
    assert "above the limit" in refusal(read_file, huge, market())
    assert "not a file" in refusal(read_file, pipe, market())
    assert "Rename 'Series.csv.txt'" in refusal(read_file, tmp_path / "series.csv", market())


DAMAGE = st.tuples(st.floats(0, 1), st.integers(0, 12), st.text(',;"\n\t -+:./019TZe{[é²', max_size=4))


@settings(max_examples=300, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.sampled_from([text for text in SAVED.values() if isinstance(text, str)]), st.lists(DAMAGE, max_size=3))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, text, damage):
    for share, cut, typed in damage:
        at = int(share * len(text))
        text = text[:at] + typed + text[at + cut :]
    with contextlib.suppress(InputError):
        assert all(0 <= value <= 1e6 for value in read(text)[0])
