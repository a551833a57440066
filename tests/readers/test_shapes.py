"""The forms in which readings come, with made-up values."""

import contextlib
import io
import json
import zipfile
from datetime import date, datetime, time, timedelta

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pytest import approx

from peerwatt.errors import InputError
from tests.readers.files import market, refusal, table

LOAD = [0.5, 1.25, 2.0]
EDGES = [f"2024-07-13T0{hour}:00:00+02:00" for hour in range(4)]
UNIX = [1720821600 + 3600 * hour for hour in range(4)]


def records(values=LOAD, first=0, **names):
    return [{"start": EDGES[first + at], "value": value, **names} for at, value in enumerate(values)]


@pytest.mark.parametrize(
    "document",
    [
        {"unix_seconds": UNIX[:3], "load": LOAD, "unit": "kW"},
        {"unix_seconds": [float(it) for it in UNIX[:3]], "load": LOAD, "unit": "kW"},
        {"hourly_units": {"time": "iso8601", "power": "kW"}, "hourly": {"time": EDGES[:3], "power": LOAD}},
        {"columns": ["time", "kW", "volts"], "data": [[EDGES[at], LOAD[at], 230] for at in range(3)]},
        [{"time": EDGES[at], "energy": {"kWh": LOAD[at]}} for at in range(3)],
        [{"period": {"from": EDGES[at], "to": EDGES[at + 1]}, "kWh": LOAD[at]} for at in range(3)],
        [{"time": EDGES[at], "kW": LOAD[at], "range": {"min kW": 0}} for at in range(3)],
        {"details": {"unit": "kWh", "meters": [{"type": "Consumption", "values": records()}]}},
        {"attributes": {"unit_of_measurement": "kW", "today": records(LOAD[:2]), "tomorrow": records(LOAD[2:], 2)}},
        {"unit": "kW", "values": {str(UNIX[at]): LOAD[at] for at in range(3)}},
        records(measureUnit="kWh"),
        {"unit": "kW", "homes": [{"info": {"now": records()[0], "today": records()}}]},
        {"unit": "kW", "days": [{"date": "2024-07-13", "total": 3.75, "values": records()}]},
        [{"date": "2024-07-13", "hours": [{"hour": at, "kWh": LOAD[at]} for at in range(3)]}],
    ],
)
def test_json_shapes(read, document):
    assert read(json.dumps(document)) == (LOAD, "")


def test_json_tables_of_the_same_name_stay_apart(read):
    text = json.dumps({"unit": "kW", "export": {"data": records([9] * 3)}, "import": {"data": records()}})
    assert 'with where.series = "import.data" under' in refusal(read, text)
    assert read(text, where={"series": "import"}) == (LOAD, "")


@pytest.mark.parametrize(
    ("header", "counts", "minutes"),
    [
        ("Hora", range(1, 25), 60),
        ("slot", [f"{hour:02}-{hour + 1:02}" for hour in range(24)], 60),
        ("Settlement Period", range(1, 49), 30),
        ("Hora", range(1, 97), 15),
        ("interval", range(96), 15),
    ],
)
@pytest.mark.parametrize("day", ["13/07/2024", "20240713", "2024-07-13 00:00:00"])
def test_numbered_intervals(read, header, counts, minutes, day):
    days = [day, day.replace("13", "14")]
    text = f"date;{header};kW\n" + "".join(
        f"{it};{count};{row % 7}\n" for it in days for row, count in enumerate(counts)
    )
    text += f"Total;{len(counts) * 25};99"
    assert read(text, market(minutes=minutes)) == ([row % 7 for row in range(len(counts))], "")


@pytest.mark.parametrize("day", ["2024-07-13", "13.07.2024"])
def test_hour_ranges_after_a_date(read, day):
    text = "time;kW\n" + "".join(f"{day} {hour:02}-{(hour + 1) % 24:02};{hour % 7}\n" for hour in range(24))
    assert read(text, market()) == ([hour % 7 for hour in range(24)], "")


@pytest.mark.parametrize("name", ["HE{1}", "Hour {0}", "{0:02}-{1:02}"])
def test_a_column_for_each_numbered_hour(read, name):
    header, cells = zip(*((name.format(hour, hour + 1), str(hour % 7)) for hour in range(24)), strict=True)
    text = f"date;{';'.join(header)}\n2024-07-13;{';'.join(cells)}"
    assert read(text, market(), unit="kWh") == ([hour % 7 for hour in range(24)], "")


def test_today_and_tomorrow_are_offered_together(read):
    text = json.dumps({"unit": "kW", "today": records(LOAD[:2]), "tomorrow": records(LOAD[2:], 2), "mean": records()})
    assert 'where.series = ["today", "tomorrow"] or "mean"' in refusal(read, text)
    assert read(text, where={"series": ("today", "tomorrow")}) == (LOAD, "")


def test_a_count_under_an_unknown_name_is_offered_as_the_time_and_never_as_a_filter(read):
    text = "date,klst,kWh\n" + "".join(f"2024-07-{day},{it + 1},{it % 7}\n" for day in (13, 14, 15) for it in range(24))
    assert 'time_column = "klst"' in (message := refusal(read, text)) and "where" not in message
    assert read(text, time_column="klst") == ([0, 1, 2], "")


@pytest.mark.parametrize(
    "text", ["time;kW;;\n{};0,5;;\n{};1,25;estimated;\n{};2;;", "time,kW,\n{},0.5,\n{},1.25,est.\n{},2,"]
)
def test_notes_in_an_unnamed_column(read, text):
    assert read(text.format(*EDGES)) == (LOAD, "")


def test_a_header_of_several_rows(read):
    text = table(",Yield,House,Voltage\n,Analog,Analog,Analog\nhh:mm,[W],[W],[V]", ["100,500,230"] * 3)
    assert read(text, column="House") == ([0.5] * 3, "")


def test_blocks_under_one_header_are_chosen_by_number_or_heading(read):
    text = table("Energy received\ntime,kWh", [0, 0, 4]) + table("\nEnergy delivered\ntime,kWh", LOAD)
    assert 'with where.heading = "Energy delivered" under' in refusal(read, text)
    assert read(text, where={"heading": "Energy delivered"}) == read(text, where={"block": "2"}) == (LOAD, "")


def test_tables_with_different_headers_are_chosen_by_number(read):
    text = table("time,gas (m3)", [7] * 3) + table("time,status,load (W)", ["ok,500", "ok,1250", "ok,2000"])
    assert 'where.block = "1" or "2"' in refusal(read, text)
    assert read(text, where={"block": "2"}) == (LOAD, "")


def test_a_summary_below_the_table_is_left_out(read):
    values, warning = read(table("time,kW", LOAD) + "\nDay,Total,Peak\n2024-07-13,3.75,2\n")
    assert values == LOAD and "line 6 is another header" in warning


def nem12(*records):
    return "\n".join(["My meter\n100,NEM12,202407140000,A,B", *records, "900"])


def test_nem12(read):
    def channel(suffix, wh, quality="A"):
        return f"200,N1,E1E2B1,1,{suffix},,M,Wh,30,\n300,20240713,{f'{wh},' * 48}{quality},,,"

    terms = market(slots=3, zone="Australia/Brisbane")
    text = nem12(channel("B1", 50), channel("E1", 200, "V"), "400,1,46,A,,\n400,47,48,N,,", channel("E2", 300))
    assert (read(text, terms), read(text, terms, "export")) == (([1] * 3, ""), ([0.1] * 3, ""))
    assert "gap of 1 h" in read(text, market(zone="Australia/Brisbane"))[1]
    assert "line 4: this NEM12 record should have 48" in refusal(read, nem12(channel("E1", 1).replace("1,1,1,", "", 1)))


def green_button(*series):
    """Each series is its flow direction, unit, power of ten, seconds and values."""
    entries = ""
    for number, (flow, unit, power, seconds, values) in enumerate(series):
        readings = "".join(
            f"<e:IntervalReading><e:timePeriod><e:duration>{seconds}</e:duration><e:start>{UNIX[0] + seconds * at}"
            f"</e:start></e:timePeriod><e:value>{value}</e:value></e:IntervalReading>"
            for at, value in enumerate(values)
        )
        entries += f"""<entry><link rel="self" href="M/{number}"/><link rel="related" href="T/{number}"/>
            <content><e:MeterReading/></content></entry>
            <entry><link rel="self" href="M/{number}/IntervalBlock/1"/>
            <content><e:IntervalBlock>{readings}</e:IntervalBlock></content></entry>
            <entry><link rel="self" href="T/{number}"/><content><e:ReadingType><e:flowDirection>{flow}</e:flowDirection>
            <e:powerOfTenMultiplier>{power}</e:powerOfTenMultiplier><e:uom>{unit}</e:uom></e:ReadingType></content></entry>"""
    return f'\n<?xml version="1.0"?><feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="urn:espi">{entries}</feed>'


def test_green_button_xml(read):
    text = green_button(
        (1, 72, 0, 86400, [9000]),
        (1, 169, 0, 3600, [7, 7, 7]),
        (19, 72, 3, 3600, [0, -1, -2]),
        (1, 72, -3, 3600, [500_000, 1_250_000, 2_000_000]),
    )
    assert (read(text), read(text.encode("utf-16"), kind="export")) == ((LOAD, ""), ([0, 1, 2], ""))


def entsoe(*periods, end="2024-07-13T01:00Z"):
    series = "".join(
        "<TimeSeries><currency_Unit.name>EUR</currency_Unit.name><curveType>A03</curveType><Period><timeInterval>"
        f"<start>2024-07-12T22:00Z</start><end>{end}</end></timeInterval><resolution>{resolution}</resolution>"
        + "".join(
            f"<Point><position>{at}</position><price.amount>{it}</price.amount></Point>" for at, it in points.items()
        )
        + "</Period></TimeSeries>"
        for resolution, points in periods
    )
    return f'<Publication_MarketDocument xmlns="urn:x">{series}</Publication_MarketDocument>'


def test_entsoe_xml_repeats_a_price_that_is_left_out(read):
    hourly, quarters = ("PT60M", {1: 80, 2: -5}), ("PT15M", {1: 10, 3: 30, 5: 50})
    assert read(entsoe(hourly), kind="buy") == ([0.08, -0.005, -0.005], "")
    assert "where.resolution" in refusal(read, entsoe(hourly, quarters), kind="buy")
    assert read(entsoe(hourly, quarters), kind="buy", where={"resolution": "PT15M"})[0] == approx([0.02, 0.05, 0.05])


def workbook(**sheets):
    from openpyxl import Workbook

    book, saved = Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def stamped(header, values, first=0):
    return [
        ["time", header],
        *([datetime.fromisoformat(f"2024-07-13 0{first + at}:00"), it] for at, it in enumerate(values)),
    ]


@pytest.mark.parametrize(
    "sheets",
    [
        {"About": [["Exported", date(2024, 8, 1)]], "Data": [["My meter"], [], *stamped("kW", LOAD)]},
        {"Data": [["date", "time", "kWh"], *([date(2024, 7, 13), time(at), LOAD[at]] for at in range(3))]},
        {"Data": [["date", "to", "kWh"], *([date(2024, 7, 13), timedelta(hours=at + 1), LOAD[at]] for at in range(3))]},
        {"Data": [["time", "kW"], *zip(EDGES, ["0,5", "1,25", "2"], strict=False)]},
        {"First": stamped("kW", LOAD[:2]), "Second": stamped("kW", LOAD[2:], 2)},
    ],
)
def test_workbooks(read, sheets):
    assert read(workbook(**sheets)) == (LOAD, "")


def test_a_sheet_is_chosen_by_its_name(read):
    data = workbook(Gas=stamped("m3", [7] * 3), Power=stamped("kW", LOAD))
    assert 'where.sheet = "Power" under' in refusal(read, data)
    assert read(data, where={"sheet": "power"}) == (LOAD, "")


def repacked(name, change):
    saved, book = io.BytesIO(), io.BytesIO(workbook(Data=stamped("kW", LOAD)))
    with zipfile.ZipFile(book) as old, zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new:
        for part in old.namelist():
            new.writestr(part, change(old.read(part)) if name in part else old.read(part))
    return saved.getvalue()


ENTITY = '<!DOCTYPE x [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]>'


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ENTITY + "<feed>&b;</feed>", "entities, which are refused"),
        (lambda: entsoe(("PT1M", {1: 5}), end="2190-01-01T00:00Z"), "is not valid"),
        (lambda: entsoe(("PT60M", {1: 5}))[:-40], "not valid XML"),
        (lambda: "<Ack><Reason><text>No matching data</text></Reason></Ack>", "It says 'No matching data'"),
        (lambda: repacked("sheet2", lambda xml: ENTITY.encode() + xml), "entities, which are refused"),
        (lambda: repacked("styles", lambda xml: xml + b" " * 40 * 2**20), "above the limit"),
        (lambda: repacked("sheet2", lambda xml: xml[:-300]), "workbook is damaged"),
    ],
)
def test_what_is_damaged_or_would_grow_without_bound_is_refused(read, make, message):
    assert message in (error := refusal(read, make())) and "data.csv" in error


WHOLE = [
    nem12(f"200,N1,E1,1,E1,,M,Wh,60,\n300,20240713,{'5,' * 24}V,,,\n400,1,2,N,,"),
    green_button((1, 72, 1, 3600, [5, 6, 7])),
    entsoe(("PT60M", {1: 80, 2: -5})),
    json.dumps({"unit": "kW", "unix_seconds": UNIX[:3], "load": LOAD}),
    json.dumps({"unit": "kW", "days": [{"date": "2024-07-13", "values": records(more={"a": 1})}]}),
    table("One\ntime,kWh,", LOAD) + table("\nTwo\ntime,x,W", ["a,1"] * 3),
]
DAMAGE = st.tuples(st.floats(0, 1), st.integers(0, 12), st.text(',"\n -:.019T<>/[]{}', max_size=3))


@settings(max_examples=200, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.sampled_from(WHOLE), st.lists(DAMAGE, min_size=1, max_size=2))
def test_a_damaged_file_of_any_shape_is_read_or_refused_but_never_crashes(read, text, damage):
    for share, cut, typed in damage:
        at = int(share * len(text))
        text = text[:at] + typed + text[at + cut :]
    with contextlib.suppress(InputError):
        assert len(read(text, kind="buy" if "price" in text else "load")[0]) == 3
