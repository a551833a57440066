"""Resolutions, gaps, clock changes and running totals."""

import random
from datetime import date

import pytest
from pytest import approx

from tests.readers.files import market, refusal, table

SPRING, AUTUMN = "2024-03-31", "2024-10-27"


def clock_change(day, hours, header="time,kWh"):
    return "\n".join([header, *(f"{day} {hour:02}:00,{row % 7}" for row, hour in enumerate(hours))])


@pytest.mark.parametrize("file_minutes", [1, 10, 30, 45, 60, 240])
@pytest.mark.parametrize("slot_minutes", [5, 60, 90])
def test_energy_is_conserved_at_any_resolution(read, file_minutes, slot_minutes):
    energies = random.Random(1).choices(range(1, 900), k=1440 // file_minutes)
    power, warnings = read(table("time,Wh", energies, minutes=file_minutes), market(minutes=slot_minutes))
    assert sum(power) * slot_minutes / 60 == approx(sum(energies) / 1000) and not warnings


def test_a_slot_gets_the_mean_over_its_time(read):
    assert read(table("time,kW", [3, 6, 9, 0, 3], minutes=40))[0] == approx([4, 8, 1])
    assert read(table("time,price", [10, 30]), market(slots=4, minutes=30), "buy")[0] == [10, 10, 30, 30]


def test_a_file_may_change_its_resolution(read):
    text = table("time,kWh", [2] * 6) + table("", [0.25] * 72, "2024-07-13 06:00", 15)
    values, warning = read(text, market())
    assert values == [2] * 6 + [1] * 18 and "another resolution" in warning


def test_days_last_until_midnight_across_a_clock_change(read):
    text = table("date,kWh", [48, 25, 48], "2024-10-26", 1440, "%Y-%m-%d")
    assert read(text, market(AUTUMN)) == ([1] * 25, "")


@pytest.mark.parametrize("missing", [None, "", "-", "NaN", "Null", "n/a"])
def test_a_short_gap_is_filled_with_a_warning(read, missing):
    values, warning = read(table("time,kW", [1, missing, missing, 4, 4, 4]), market(slots=5))
    assert values == approx([1, 2, 3, 4, 4]) and "gap of 2 h, from 2024-07-13 01:00+02:00" in warning


@pytest.mark.parametrize("missing", [None, ""])
def test_a_long_gap_is_an_error_unless_allowed(read, missing):
    text, terms = table("time,kW", [1, 1, missing, missing, missing, 5, 5]), market(slots=7)
    assert "gap of 3 h" in (message := refusal(read, text, terms)) and "max_gap_minutes = 180" in message
    assert read(text, terms, max_gap_minutes=180)[0] == approx([1, 1, 2, 3, 4, 5, 5])
    assert read(text, market(slots=2)) == ([1, 1], "")


@pytest.mark.parametrize("rest", [None, "-"])
def test_prices_that_are_not_published_yet_are_never_made_up(read, rest):
    message = refusal(read, table("time,price", [30, 31, rest]), kind="buy")
    assert "to 2024-07-13 02:00+02:00" in message and "not published yet" in message


def test_a_day_of_23_hours(read):
    hours = [0, 1, *range(3, 24)]
    assert read(clock_change(SPRING, hours), market(SPRING)) == ([row % 7 for row in range(23)], "")


@pytest.mark.parametrize("order", [1, -1])
def test_a_day_of_25_hours(read, order):
    header, *rows = clock_change(AUTUMN, [0, 1, 2, *range(2, 24)]).split("\n")
    assert read("\n".join([header, *rows[::order]]), market(AUTUMN)) == ([row % 7 for row in range(25)], "")


def test_a_repeated_hour_in_shuffled_rows_is_ambiguous(read):
    header, *rows = clock_change(AUTUMN, [0, 1, 2, *range(2, 24)]).split("\n")
    text = "\n".join([header, *random.Random(1).sample(rows, 25)])
    assert "ambiguous which came first" in refusal(read, text, market(AUTUMN))
    assert read(text, market(f"{AUTUMN} 03:00", 2)) == ([4, 5], "")


def test_a_repeated_hour_that_is_listed_once(read):
    energy, warning = read(clock_change(AUTUMN, range(24)), market(AUTUMN))
    assert energy[:5] == [0, 1, 1, 1, 3] and "only once" in warning
    assert read(clock_change(AUTUMN, range(24), "time,kW"), market(AUTUMN))[0][:5] == [0, 1, 2, 2, 3]


def test_a_file_that_ignores_clock_changes_is_caught_whichever_day_is_read(read):
    text, terms = table("time,kW", [1 + hour % 24 for hour in range(96)], "2024-03-30"), market("2024-04-01 03:00", 1)
    assert "does not exist in Europe/Berlin" in (message := refusal(read, text, terms)) and "timezone =" in message
    assert read(text, terms, timezone="Etc/GMT-1") == ([3], "")


def test_another_day_stands_in_by_the_wall_clock(read):
    text = table("time,kW", list(range(24)), "2020-07-13")
    assert "day = 2020-07-13" in refusal(read, text)
    assert read(text, year=2020)[0] == [0, 1, 2]
    assert read(text, market(AUTUMN), day=date(2020, 7, 13))[0] == [0, 1, 2, *range(2, 24)]


def test_times_without_dates_are_a_day_that_repeats(read):
    text = table("time,kW", list(range(24)), stamp="%H:%M")
    assert read(text, market("2024-03-30 22:00", 6)) == ([22, 23, 0, 1, 3, 4], "")
    assert read("time,price\n01:00,30\n02:30,10\n", kind="buy") == ([10, 30, 20], "")


def test_irregular_samples_of_power_hold_until_the_next(read):
    text = "time,W\n2024-07-13 00:00:00,1000\n2024-07-13 00:45:00,3000\n2024-07-13 01:06:00,0\n2024-07-13 02:13:11,0\n"
    assert read(text, market(slots=2))[0] == approx([1.5, 0.3])
    assert "minutes =" in refusal(read, text.replace(",W", ",Wh"), market(slots=2))


def test_a_running_total_is_told_from_energy(read):
    values, warning = read(table("time,kWh", [5000, 5001, 5003, 5006]))
    assert values == [1, 2, 3] and "read as a running total" in warning
    values, warning = read(table("time,kWh", [0, 1, 3, 6]))
    assert values == [0, 1, 3] and "cumulative" in warning
    assert read(table("time,kWh", [0, 1, 3, 6]), cumulative=True) == ([1, 2, 3], "")


def test_a_running_total_may_be_reset_or_drop_out(read):
    assert read(table("time,kWh", [40, 41, 2, 5]), cumulative=True)[0] == [1, 2, 3]
    assert read(table("time,kWh", [40, 0, 44, 47]), cumulative=True)[0] == [2, 2, 3]


def test_a_total_may_rest_all_night_but_not_skip_a_busy_day(read):
    resting = table("time,kWh", [8, 9, 10, *[None] * 8, 10, 11, 12], "2024-07-12 20:00")
    assert read(resting, cumulative=True) == ([0, 0, 0], "")
    busy = table("time,kWh", [8, 9, 10, *[None] * 8, 20, 21, 22], "2024-07-12 20:00")
    assert "gap of 9 h" in refusal(read, busy, cumulative=True)


def test_an_inverter_on_standby_counts_as_zero(read):
    values, warning = read(table("time,W", [-5, 0, 500]), kind="pv")
    assert values == [0, 0, 0.5] and "slightly negative" in warning


def test_end_times_that_are_damaged_or_span_a_clock_change_do_not_count(read):
    text = f"start,end,kWh\n{SPRING} 0:00,?,1\n{SPRING} 1:00,{SPRING} 2:00,2\n{SPRING} 3:00,,3"
    assert read(text, market(SPRING, 3)) == ([1, 2, 3], "")
    text = f"start,end,kWh\n{SPRING} 0:00,{SPRING} 1:00,1\n{SPRING} 1:00,{SPRING} 3:00,2\n{SPRING} 3:00,{SPRING} 4:00,3"
    assert read(text, market(SPRING, 3)) == ([1, 2, 3], "")


@pytest.mark.parametrize(("day", "hours"), [(SPRING, 23), (AUTUMN, 25)])
@pytest.mark.parametrize("first", [0, 1])
def test_numbered_hours_run_on_through_a_clock_change(read, day, hours, first):
    text = "date,hour,kWh\n" + "".join(f"{day},{first + row},{row % 7}\n" for row in range(hours))
    assert read(text, market(day)) == ([row % 7 for row in range(hours)], "")


@pytest.mark.parametrize("turn", ["02:00", "03:00"])
@pytest.mark.parametrize("with_starts", [False, True])
def test_the_first_pass_through_a_repeated_hour_may_end_by_either_clock(read, turn, with_starts):
    starts = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    ends = ["02:00", "02:30", turn, "02:30", "03:00", "03:30"]
    rows = (f"{AUTUMN},{f'{starts[row]},' * with_starts}{ends[row]},{row % 4}" for row in range(6))
    text = "\n".join([f"date,{'from,' * with_starts}to,kW", *rows])
    assert read(text, market(f"{AUTUMN} 01:30", 6, 30)) == ([0, 1, 2, 3, 0, 1], "")


def test_hourly_energy_among_empty_quarters_lasts_its_hour(read):
    values, warning = read(table("time,energy,unit", ["2,kWh", "-,-", "-,-", "-,-"] * 24, minutes=15))
    assert values == [2, 2, 2] and "taken to last 1 h" in warning


def test_a_tariff_that_lists_only_its_changes_holds_between_them(read):
    rows = (f"2024-07-{day} {hour}:00,{hour}" for day in (12, 13, 14) for hour in (0, 7, 16, 22))
    values, warning = read("\n".join(["time,price", *rows]), market(), "buy")
    assert values == [0] * 7 + [7] * 9 + [16] * 6 + [22] * 2 and "hold until the next price" in warning


def test_a_small_running_total_is_told_by_its_name(read):
    values, warning = read(table("time,Energy today (kWh)", [0, 1, 3, 6]))
    assert values == [1, 2, 3] and "read as a running total" in warning


def test_a_running_total_in_rows_with_a_start_and_an_end(read):
    text = "start,end,kWh\n" + "".join(f"2024-07-13 {it}:00,2024-07-13 {it + 1}:00,{it * it}\n" for it in range(5))
    terms = market("2024-07-13 01:00", 3)
    assert "stamps =" in refusal(read, text, terms, cumulative=True)
    assert read(text, terms, cumulative=True, stamps="start")[0] == [3, 5, 7]
    assert read(text, terms, cumulative=True, stamps="end")[0] == [1, 3, 5]


def test_only_a_whole_day_is_offered_as_a_stand_in(read):
    assert "day =" not in refusal(read, table("time,kW", [1] * 23), market())
    assert "day = 2024-07-11" in refusal(read, table("time,kW", [1] * 90, "2024-07-09"), market())
