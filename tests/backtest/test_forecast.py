import csv
import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from peerwatt.agent.forecast import Past, forecast
from tests.support import reference

MONDAY = datetime(2026, 6, 1, tzinfo=UTC)
SUN = np.maximum(0, 4 * np.sin((np.arange(24) - 5.5) / 12 * np.pi))


def past(series, values, end=MONDAY, slot_minutes=60, timezone="UTC"):
    return Past(series, np.asarray(values, float), end, slot_minutes, timezone)


def sydney(key):
    homes = json.loads(reference("data/ausgrid/reshaped_8customers_hourly_2012-2013.json").read_text()).values()
    return [np.array(home[key]) for home in homes], datetime(2012, 7, 1, tzinfo=UTC), 24, 11


def ausgrid(column):
    rows = csv.DictReader(reference("data/ausgrid/reshaped_customer12_2011-2012.csv").read_text().splitlines())
    return [np.array([float(row[column]) for row in rows])], datetime(2011, 7, 1, tzinfo=UTC), 48, 3


def london(month):
    homes = {}
    for home, stamp, kwh in csv.reader(
        reference("data/london/lcl_kaggle_layout_20households_28days.csv").read_text().splitlines()
    ):
        if stamp.startswith(month):
            homes.setdefault(home, []).append(2 * float(kwh))
    return [np.array(kw) for kw in homes.values() if len(kw) == 14 * 48], datetime(2013, 7, 1, tzinfo=UTC), 48, 1


@pytest.mark.parametrize(
    ("series", "source", "part"),
    [
        ("load_kw", sydney, "demand"),
        ("pv_kw", sydney, "pv"),
        ("load_kw", ausgrid, "GC"),
        ("pv_kw", ausgrid, "GG"),
        ("load_kw", london, "2013-07"),
    ],
)
def test_tomorrow_is_forecast_better_than_by_the_mean_of_seven_days(series, source, part):
    homes, start, per_day, every = source(part)
    errors = []
    for values in homes:
        for day in range(8, values.size // per_day, every):
            first, known = day * per_day, day * per_day - per_day * 7 // 24
            seen = past(series, values[:known], start + timedelta(days=known / per_day), 1440 // per_day)
            weekly = np.roll(values[known - 7 * per_day : known].reshape(7, -1).mean(0), known)
            ours = forecast(seen, first + per_day - known)[-per_day:]
            errors.append([ours, weekly] - values[first : first + per_day])
    ours, weekly = np.sqrt(np.mean(np.square(errors), axis=(0, 2)))
    assert ours < 0.99 * weekly


@pytest.mark.parametrize("series", ["load_kw", "pv_kw"])
def test_gaps_are_passed_over_and_not_read_as_zero(series):
    values = np.tile(SUN, 14)
    values[np.random.default_rng(0).random(values.size) < 0.4] = values[-60:] = np.nan
    assert forecast(past(series, values), 24) == pytest.approx(SUN, abs=0.02)


def test_a_meter_that_was_silent_for_months_still_has_its_usual_day():
    values = np.concatenate([np.tile(SUN, 7), np.full(24 * 400, np.nan)])
    assert forecast(past("pv_kw", values), 24) == pytest.approx(SUN, abs=0.02)


def test_a_short_history_gives_its_load_all_day_but_no_sun_at_night():
    noon = MONDAY + timedelta(hours=13)
    assert forecast(past("load_kw", [0.5, 0.5], noon), 30) == pytest.approx(0.5)
    assert forecast(past("pv_kw", [3, 3], noon), 24) == pytest.approx([0] * 22 + [3, 3], abs=0.01)
    assert not forecast(past("load_kw", []), 5).any()
    assert not forecast(past("pv_kw", [np.nan] * 3), 5).any()


@pytest.mark.parametrize("end", [datetime(2026, 3, 28, tzinfo=UTC), datetime(2026, 10, 27, tzinfo=UTC)])
def test_habits_follow_the_clock_change_and_the_sun_does_not(end):
    moments = [end + timedelta(hours=step) for step in range(-24 * 20, 72)]
    habit = np.array([1 + 2.0 * (moment.astimezone(ZoneInfo("Europe/Berlin")).hour == 18) for moment in moments])
    for series, values in (("load_kw", habit), ("pv_kw", np.tile(SUN, 23))):
        expected = forecast(past(series, values[:-72], end, timezone="Europe/Berlin"), 72)
        assert expected == pytest.approx(values[-72:], abs=0.02)


def test_a_dull_morning_lowers_the_afternoon_more_than_the_day_after_tomorrow():
    values = np.concatenate([np.tile(SUN, 20), 0.3 * SUN[:11]])
    expected = forecast(past("pv_kw", values, MONDAY + timedelta(hours=11)), 50)
    assert expected[1] < 0.6 * SUN[12] < 0.85 * SUN[12] < expected[49]


@pytest.mark.parametrize("slot_minutes", [1, 7, 15, 180, 1440])
def test_any_slot_length_and_frost(slot_minutes):
    assert forecast(past("outdoor_c", [-3.0] * 500, slot_minutes=slot_minutes), 40) == pytest.approx(-3)
