"""A cell that parses as a number need not be the reading: split decimals, grouped thousands, codes and spikes."""

import pytest

from tests.readers.files import home_in, market, priced, refusal, table

DAY = market()


def day_of(usual, **unusual):
    """24 cells around `usual`. h3=7 puts 7 at 03:00."""
    return [unusual.get(f"h{hour}", round(usual * (1 + hour % 5 / 10), 3)) for hour in range(24)]


@pytest.mark.parametrize("header", ["time,kW,status", "time,kW,x", "time,load_kw,pv_kw"])
def test_longer_rows_settle_unquoted_decimal_commas(read, header):
    text = table(header, ["0,5,", "1,25,", "2,"])
    values, warning = read(text)
    assert values == [0.5, 1.25, 2] and "line 2" in warning and "'0,5'" in warning and 'decimal = ","' in warning
    assert read(text, decimal=",") == ([0.5, 1.25, 2], "")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("time,kW,status", ["0.5,OK", "1,25", "2.0,OK"]),
        ("time,kW,", ["0.5,A", "1,25", "2.0,A"]),
        ("time,kW,notes", ["0.5,", "1,25", "2,"]),
        ("time,kW,unit", ["0,5", "1,25", "2,0"]),
    ],
)
def test_decimals_in_a_column_of_text_are_refused_until_the_mark_is_named(read, header, cells):
    message = refusal(read, table(header, cells))
    assert "line " in message and ("'1,25'" in message or "'0,5'" in message) and 'decimal = ","' in message
    assert read(table(header, cells), decimal=",") == ([0.5, 1.25, 2], "")
    assert read(table(header, cells), decimal=".")[0][1] == 1


@pytest.mark.parametrize(
    ("header", "cells", "load"),
    [
        ("time,kWh,status", ["0,5", "1,25", "2,75"], [0.5, 1.25, 2.75]),
        ("time,kWh,status", ["0,5,", "1,25,", "2,75,"], [0.5, 1.25, 2.75]),
        ("time,kWh,status", ["0,5"] * 3, [0.5] * 3),
        ("time,kWh,x", ["0,5", "1,25", "2,75"], [0.5, 1.25, 2.75]),
        ("time,kWh,x", ["0.5,", "1,25", "2.0,"], [0.5, 1.25, 2]),
        ("time,load_kw,pv_kw", ["0,5", "1,05", "2,75"], [0.5, 1.05, 2.75]),
        ("time,load_kw,pv_kw", ["0,125", "1,375", "2,75"], [0.125, 1.375, 2.75]),
        ("time,load_kw,pv_kw", ["0.5,", "1,25", "2.5,"], [0.5, 1.25, 2.5]),
    ],
)
def test_decimals_in_a_column_that_may_hold_numbers_are_pointed_out(read, header, cells, load):
    warning = read(table(header, cells))[1]
    assert "line " in warning and "is ambiguous" in warning and 'decimal = ","' in warning
    assert read(table(header, cells), decimal=",") == (load, "")


@pytest.mark.parametrize("decimal", [None, ","])
@pytest.mark.parametrize("kind", ["load", "pv"])
def test_a_row_that_was_shifted_is_never_mended_by_guessing(read, kind, decimal):
    text = table("time,load_kw,pv_kw,notes", ["0.5,0,", "1,25,0", "2,0,"])
    message = refusal(read, text, kind=kind, decimal=decimal)
    assert "line 3" in message and "'1,25,0'" in message


def test_a_split_that_may_group_thousands_is_not_read_as_decimals(read):
    assert "'1,800'" in refusal(read, table("time,W,status", ["950,", "1,800,", "700,"]))
    assert "'1,800'" in read(table("time,W,status", ["950", "1,800", "700"]))[1]


def test_a_split_outside_the_market_does_not_matter(read):
    assert read(table("time,kW,notes", ["0.5,", "1.25,", "2,", "1,75"])) == ([0.5, 1.25, 2], "")


@pytest.mark.parametrize(
    ("header", "cells", "load"),
    [
        ("time,W,status", ["950,0", "800,1", "700,2"], [0.95, 0.8, 0.7]),
        ("time,W,quality", ["950,192", "800,192", "70,192"], [0.95, 0.8, 0.07]),
        ("time,W,volts", ["950,230", "800,231", "700,229"], [0.95, 0.8, 0.7]),
        ("time,kW,status", ["1,0", "2,1", "3,0"], [1, 2, 3]),
        ("time,kW,status", ["0.5,", "1.25,3", "2,3"], [0.5, 1.25, 2]),
        ("time,kW,notes", ['"1","25"', '"2",""', '"3",""'], [1, 2, 3]),
        ("time,kW,notes", ["1, 25", "2, ", "3, "], [1, 2, 3]),
        ("time,load_kw,pv_kw", ["1,0,", "2,1", "3,2,"], [1, 2, 3]),
        ("time,load_kw,pv_kw,ev_kw", ["0.5,0,11", "1,0,11", "2,0.5,"], [0.5, 1, 2]),
    ],
)
def test_whole_numbers_side_by_side_are_left_alone(read, header, cells, load):
    assert read(table(header, cells), column=header.split(",")[1]) == (load, "")


@pytest.mark.parametrize(
    ("header", "cells", "separator", "mark", "kind"),
    [
        ("time,W", ["950", "1.800", "700"], ",", ",", "load"),
        ("time,Wh,price", ["950,0.25", "1.800,0.3", "700,0.3"], ",", ",", "load"),
        ("time;W;price", ["950;0,25", "1,800;0,3", "700;0,3"], ";", ".", "load"),
        ("time,load", ["950 W", "1.800 W", "700 W"], ",", ",", "load"),
        ("time,EUR/MWh", ["950", "1.800", "700"], ",", ",", "buy"),
    ],
)
def test_what_fits_better_as_thousands_is_refused(read, header, cells, separator, mark, kind):
    text = table(header, cells, separator=separator)
    message = refusal(read, text, kind=kind)
    assert "line 3: '1" in message and "decimal =" in message
    assert read(text, kind=kind, decimal=mark) == ([0.95, 1.8, 0.7], "")


def test_watts_that_are_all_grouped_are_refused(read):
    assert "line 2: '2.100'" in refusal(read, table("time,W", ["2.100", "1.800", "0"]))


def test_thousands_in_series_csv_are_decided_for_their_column_alone(tmp_path):
    series = table("time,load_w,pv_kw,buy,sell", ["950,0.5,30,8", "1.800,1.250,30,8", "700,2,30,8"])
    terms = priced(market(slots=3))
    assert "under [series.load]" in refusal(home_in, tmp_path, series=series, terms=terms)
    home = home_in(tmp_path, '[series.load]\ndecimal = ","', series, terms)
    assert (home.load_kw.tolist(), home.pv_kw.tolist()) == ([0.95, 1.8, 0.7], [0.5, 1.25, 2])


def test_thousands_that_a_spreadsheet_shortened_are_pointed_out(read):
    text = table("time,W", [950, 1.8, 700])
    assert "line 3: '1.8' in 'W' may stand for thousands" in read(text)[1]
    assert read(text, decimal=".")[1] == read(table("time,W", [0, 2.5, 700]), kind="pv")[1] == ""


@pytest.mark.parametrize(
    ("header", "cells", "load"),
    [
        ("time,kW", ["2", "1.800", "11"], [2, 1.8, 11]),
        ("time,W", ["950.000", "180.000", "700"], [0.95, 0.18, 0.7]),
        ("time,W", ["950", "1.000", "0.500"], [0.95, 0.001, 0.0005]),
    ],
)
def test_three_decimals_are_usually_decimals(read, header, cells, load):
    assert read(table(header, cells)) == (load, "")


@pytest.mark.parametrize(("header", "kilo"), [("W", 1000), ("kWh", 1)])
@pytest.mark.parametrize("code", [65535, 32767, -32768, 4294967295, 2147483647, 429496729.5, -9999, -999, 99999])
def test_a_meters_code_is_a_gap(read, header, kilo, code):
    values, warning = read(table(f"time,{header}", [1 * kilo, code, 3 * kilo]))
    assert values == [1, 2, 3] and f"line 3: '{code}'" in warning
    assert ("max_reading" if code > 0 else "min_reading") in warning


@pytest.mark.parametrize("code", [9999.9, 999.9, 6553.5, 65.535])
def test_a_scaled_code_is_a_gap(read, code):
    assert read(table("time,kW", [1, code, 3]))[0] == [1, 2, 3]


def test_a_long_run_of_codes_is_no_reading(read):
    assert "too long to fill" in refusal(read, table("time,W", [500, *[65535] * 22, 500]), DAY)


@pytest.mark.parametrize(("cell", "kw"), [(9999, 9.999), (450_000, 450)])
def test_what_could_be_real_stays_with_a_warning_until_a_bound_decides(read, cell, kw):
    text = table("time,W", [1000, cell, 3000])
    values, warning = read(text)
    assert values == [1, kw, 3] and f"line 3: '{cell}'" in warning and "max_reading" in warning
    assert read(text, max_reading=cell) == ([1, kw, 3], "")
    assert read(text, max_reading=9000)[0] == [1, 2, 3]


def test_several_spikes_do_not_vouch_for_each_other(read):
    warning = read(table("time,kW", day_of(0.4, h3=410, h9=380, h10=5200)), DAY)[1]
    assert "line 5: '410'" in warning and "2 more" in warning


def test_bounds_are_set_in_home_toml(tmp_path):
    series, terms = table("time,load_kw,buy,sell", ["1,30,8", "-1,30,8", "3,30,8"]), priced(market(slots=3))
    assert home_in(tmp_path, "[series.load]\nmin_reading = 0", series, terms).load_kw.tolist() == [1, 2, 3]
    assert "is above max_reading" in refusal(home_in, tmp_path, "[series.load]\nmin_reading = 5\nmax_reading = 1")


@pytest.mark.parametrize("fault", [65535, 4294967295, -9999, 9999.9, 80_030])
def test_a_fault_in_a_running_total_is_left_out(read, fault):
    values, warning = read(table("time,total kWh", [8000, 8001, fault, 8003, 8004, 8005]))
    assert values == [1, 1, 1] and f"line 4: '{fault}'" in warning


def test_a_running_total_may_drop_out_for_several_rows(read):
    assert read(table("time,kWh", [8000, 0, 0, 8003, 8004]), cumulative=True)[0] == [1, 1, 1]


def test_a_running_total_may_pass_through_a_code_or_be_reset(read):
    assert read(table("time,kWh", [9997, 9998, 9999, 10_000]), cumulative=True) == ([1, 1, 1], "")
    assert read(table("time,kWh", [3, 0, 0, 4]), cumulative=True) == ([0, 0, 4], "")


def test_a_forbidding_price_in_series_csv_is_kept(tmp_path, caplog):
    series = table("time,load_kw,buy,sell", ["1,30,8", "1,9999,8", "1,30,8"])
    assert home_in(tmp_path, series=series, terms=priced(market(slots=3))).buy.tolist() == [30, 9999, 30]
    assert "line 3: '9999'" in caplog.text


def test_a_code_among_prices_is_a_gap_unless_a_market_could_reach_it(read):
    values, warning = read(table("time,ct/kWh", [20, 9999.9, 40]), kind="buy")
    assert values == [20, 30, 40] and "line 3: '9999.9'" in warning
    values, warning = read(table("time,EUR/MWh", [80, -9999, 60]), kind="buy")
    assert values == [0.08, -9.999, 0.06] and "min_reading" in warning
    assert "line 3: '305000'" in read(table("time,buy", [30.5, 305_000, 31]), kind="buy")[1]


@pytest.mark.parametrize(
    ("kind", "header", "cells"),
    [
        ("load", "kW", day_of(0.1, h3=22.4)),
        ("load", "W", day_of(200, h3=999)),
        ("load", "W", day_of(200, h2=11_000, h3=9999)),
        ("load", "kW", day_of(40, h3=150)),
        ("pv", "kW", day_of(0, h12=9.5)),
        ("buy", "EUR/MWh", day_of(2, h3=-500, h17=936.28, h18=4000)),
        ("buy", "AUD/MWh", day_of(30, h3=-999.99, h18=17_500)),
        ("buy", "ct/kWh", day_of(1, h3=-100, h18=1750)),
        ("buy", "HUF/MWh", day_of(40_000, h3=32_767, h18=400_000)),
        ("value", "value", day_of(50, h3=9999)),
    ],
)
def test_real_peaks_and_negative_prices_pass_unremarked(read, kind, header, cells):
    size = 1000 if header == "W" or "MWh" in header else 1
    assert read(table(f"time,{header}", cells), DAY, kind) == ([cell / size for cell in cells], "")


def test_a_day_that_a_decimal_comma_shifted_is_refused(read):
    text = f"date,{','.join(f'{hour}:00' for hour in range(24))},status\n2024-07-12,{'0.5,' * 24}\n2024-07-13,"
    assert "line 3: '0.5' in 'status'" in refusal(read, f"{text}1,25{',0.5' * 23}", unit="kWh")
    assert read(f"{text}1,2{',0.5' * 22},", unit="kWh") == ([1, 2, 0.5], "")


def test_a_comma_inside_a_stamp_does_not_shift_the_columns(read):
    text = table("time,load_kw,pv_kw,notes", ["1,3"] * 3, stamp="%d.%m.%Y, %H:%M")
    assert "line 2 has a time of day under 'load_kw'" in refusal(read, text, kind="pv")


@pytest.mark.parametrize("header", ["Energy (0.1 kWh)", "Power (kW x 10)", "kWh*10"])
def test_a_factor_in_a_unit_needs_a_scale(read, header):
    assert "scale =" in refusal(read, table(f"time,{header}", [10, 20, 40]))
    assert read(table(f"time,{header}", [10, 20, 40]), scale=0.1) == ([1, 2, 4], "")


@pytest.mark.parametrize("header", ["Flat 10 kWh", "kWh/10min", "Box 10 kW", "Meter 1.0.1 kWh"])
def test_a_number_in_a_name_is_no_factor(read, header):
    assert read(table(f"time,{header}", [1, 2, 4])) == ([1, 2, 4], "")


def test_a_price_is_not_read_in_two_sizes(read):
    assert "scale =" in refusal(read, table("time,price (EUR/100 kWh)", [30] * 3), kind="buy")
    assert "different units" in refusal(read, table("time,price", ["£0.30", "31p", "£0.32"]), kind="buy")


@pytest.mark.parametrize("good", ["OK", ""])
def test_a_reading_that_its_status_disowns_is_pointed_out(read, good):
    text = table("time,kW,status", [f"1,{good}", "0,Missing", f"3,{good}"])
    assert "line 3: '0'" in (warning := read(text)[1]) and f'where.status = "{good}"' in warning
    assert read(text + f"2024-07-13 03:00,3,{good}\n", where={"status": good})[0] == [1, 2, 3]


def test_export_is_not_taken_for_load_unseen(read):
    assert "despite its name" in read(table("time,Grid export (kWh)", [1, 2, 1]))[1]
    assert read(table("time,Import less export (kWh)", [1, 2, 1]))[1] == ""
