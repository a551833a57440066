"""Made-up files in the manner of publishers whose real files were not at hand."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from tests.readers.files import ZONE, market, refusal

DAY = market()
HOURLY = [0.125 + hour % 7 / 16 for hour in range(24)]


def rows(spelling, minutes=60, size=1, joint="\n"):
    """Two days. `s` and `e` are a row's start and end, `n` its number in the day, and `v` its value."""
    first, per_day = datetime(2024, 7, 13, tzinfo=ZoneInfo(ZONE)), 1440 // minutes
    times = [first + timedelta(minutes=minutes * row) for row in range(2 * per_day + 1)]
    return joint.join(
        spelling.format(s=start, e=times[row + 1], n=row % per_day + 1, v=f"{HOURLY[start.hour] * size:g}")
        for row, start in enumerate(times[:-1])
    )


@pytest.mark.parametrize(
    ("header", "spelling", "minutes", "size"),
    [
        ("Year,Month,Day,Hour,kWh", "{s.year},{s.month},{s.day},{s.hour},{v}", 60, 1),
        ("Año;Mes;Día;Hora;Consumo Wh", "{s:%Y;%m;%d};{n};{v}", 60, 1000),
        ("Jahr,Monat,Tag,Stunde,Minute,kW", "{s:%Y,%m,%d},{s.hour},{s.minute},{v}", 15, 1),
        ("Dátum,Óra,kWh", "{s:%Y.%m.%d},{n},{v}", 60, 1),
        ("Date,HourEnd,kWh", "{s:%F},H{n},{v}", 60, 1),
        ("Do,Od,kWh", "{e:%F %H:%M},{s:%F %H:%M},{v}", 60, 1),
        ("intervalend,intervalstart,kwh", "{e:%F %H:%M},{s:%F %H:%M},{v}", 60, 1),
        *[
            (f"{name},kWh", "{e:%F %H:%M},{v}", 60, 1)
            for name in ("Koniec okresu", "Päättymisaika", "Fecha final", "Intervallende", "ENDDATETIME")
        ],
        ("Timestamps mark the end of each interval\nTime,kWh", "{e:%F %H:%M},{v}", 60, 1),
        ("Period ending 31 July\nTime,kWh", "{s:%F %H:%M},{v}", 60, 1),
        ("CUPS;FECHA-HORA;CONSUMO Wh;GENERACION Wh", "ES00;{e:%Y/%m/%d %H:%M};{v};0", 60, 1000),
        ("Datum,Fernwärme Verbrauch (kWh),Strom (kWh)", "{s:%F %H:%M},3.5,{v}", 60, 1),
        ("Datum,Plyn spotřeba (kWh),Elektřina (kWh)", "{s:%F %H:%M},3.5,{v}", 60, 1),
    ],
)
def test_load(read, header, spelling, minutes, size):
    assert read(f"{header}\n{rows(spelling, minutes, size)}", DAY) == (approx(HOURLY), "")


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("Data;Ora;PUN", "{s:%Y%m%d};{n};{v}"),
        ("Data;Godzina;RCE", "{s:%Y%m%d};{n};{v}"),
        ("DeliveryDate,HourEnding,SettlementPointPrice", "{s:%m/%d/%Y},{n:02}:00,{v}"),
        ("Čas,Cena Kč MWh", "{s:%F %H:%M},{v}"),
    ],
)
def test_prices_per_mwh(read, header, spelling):
    assert read(f"{header}\n{rows(spelling, size=1000)}", DAY, "buy") == (approx(HOURLY), "")


@pytest.mark.parametrize("minutes", [60, 15])
def test_omie_asks_for_the_country(read, minutes):
    text = f"MARGINALPDBC;\n{rows('{s:%Y;%m;%d};{n};7.5;{v};', minutes, 1000)}\n*\n"
    assert "'OMIE Portugal (EUR/MWh)', 'OMIE Spain (EUR/MWh)'" in refusal(read, text, DAY, "buy")
    assert read(text, DAY, "buy", column="Spain") == (approx(HOURLY), "")


def test_a_date_in_parts_that_does_not_exist_is_named(read):
    assert "line 3: '2024-13-13'" in refusal(read, "year,month,day,hour,kW\n2024,7,13,0,1\n2024,13,13,1,1\n")


def test_a_unit_among_a_documents_metadata(read):
    records = rows('{{"t": "{s:%FT%T%z}", "v": {v}}}', size=1000, joint=",")
    assert read(f'{{"meta": {{"unit": "Wh"}}, "data": [{records}]}}', DAY) == (approx(HOURLY), "")
    assert "names no unit" in refusal(read, f'{{"roof": {{"unit": "kW"}}, "data": [{records}]}}', DAY)


def test_cheap_wholesale_prices_without_a_unit_are_pointed_out(read):
    assert "per MWh" in read(f"time,Day-ahead\n{rows('{s:%F %H:%M},{v}', size=100)}", DAY, "buy")[1]
    records = rows('{{"t": "{s:%FT%T%z}", "price": {v}}}', size=100, joint=",")
    assert "per MWh" in read(f"[{records}]", DAY, "buy")[1]


def test_a_market_hour_is_no_price(read):
    assert "no column" in refusal(read, f"start,OPR_HR,MW\n{rows('{s:%F %H:%M},{n},{v}')}", DAY, "buy")


def test_the_load_is_offered_first_but_not_taken_on_a_hint(read):
    message = refusal(read, f"Aika,Muu (kWh),Kulutus (kWh)\n{rows('{s:%F %H:%M},7,{v}')}", DAY)
    assert 'column = "Kulutus (kWh)" or "Muu (kWh)"' in message


@pytest.mark.parametrize("own_row_counts", [True, False])
def test_a_total_that_has_just_risen_by_each_reading_puts_the_stamps_in_doubt(read, own_row_counts):
    lines = (
        f"2024-07-13 {hour:02}:00,{5000 + sum(HOURLY[: hour + own_row_counts])},{HOURLY[hour]}" for hour in range(24)
    )
    values, warning = read("\n".join(["Zeit,Zählerstand kWh,Verbrauch kWh", *lines]), DAY)
    assert values == HOURLY and ("stamps =" in warning) == own_row_counts
