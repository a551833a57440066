import csv
import json
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from peerwatt.agent.forecast import forecast
from peerwatt.backtest.api import run_backtest
from peerwatt.errors import InputError, PeerwattError
from peerwatt.report import write_report
from tests.browser import PHONE, chromium
from tests.support import peerwatt, reference

START = datetime.fromisoformat("2026-03-25T00:00+01:00")  # the clocks go forward on the 29th
FIRST, LAST = date(2026, 3, 29), date(2026, 3, 30)
BATTERY = "[battery]\ncapacity_kwh = 6\ncharge_kw = 3\ndischarge_kw = 3\nsoc_start = 0.1\nwear_cost = 1\n"
DAY_AHEAD, ROLLING = 'kind = "day-ahead"', 'kind = "rolling"\nevery_minutes = 480\nhorizon_hours = 16'


def community(folder, tables=(BATTERY, ""), calendar=DAY_AHEAD, sharing=True, changed_from=None, noise=0.4):
    """The first home has PV. From the hour `changed_from` on, the measurements are other ones."""
    rng, hours = np.random.default_rng(0), np.arange(9 * 24 - 1)
    moments = [(START + timedelta(hours=int(hour))).astimezone(ZoneInfo("Europe/Berlin")) for hour in hours]
    buy = [14 if moment.hour < 6 else 45 if 17 <= moment.hour < 21 else 26 for moment in moments]
    for number, table in enumerate(tables):
        load, sky = 1 + noise * rng.uniform(-1, 1, (2, hours.size))
        pv = (number == 0) * sky * np.maximum(0, 4 * np.sin((hours - 6) / 12 * np.pi))
        if changed_from is not None:
            load[changed_from:], pv[changed_from:] = 3.0, 0.0
        (home := folder / "homes" / "abc"[number]).mkdir(parents=True)
        (home / "home.toml").write_text(table)
        rows = (f"{at.isoformat()},{load[k]:.3f},{pv[k]:.3f},{buy[k]},5,1\n" for k, at in enumerate(moments))
        (home / "series.csv").write_text("time,load_kw,pv_kw,buy,sell,shared_charge\n" + "".join(rows))
    (folder / "peers.csv").write_text("a,b\n" + "".join(f"a,{name}\n" for name in "bc"[: len(tables) - 1]))
    (folder / "market.toml").write_text(
        'slot_minutes = 60\ntimezone = "Europe/Berlin"\nopening_price = 17\n[fee]\nalpha = 0.5\nbeta = 0.5\n'
        + f"[rules]\nmax_rounds = 30\n[calendar]\n{calendar}\n"
        + "[sharing]\n" * sharing
    )
    return folder


def table(out, home, name):
    return list(csv.DictReader((out / "homes" / home / name).read_text().splitlines()))


def column(out, home, name):
    return np.array([float(row[name]) for row in table(out, home, "metered.csv")])


@pytest.mark.parametrize(
    ("calendar", "sharing", "loss"), [(DAY_AHEAD, True, 0.2), (ROLLING, True, 0.0), (ROLLING, False, 0.2)]
)
def test_the_referee_agrees_with_every_flow_payment_and_cost(tmp_path, monkeypatch, calendar, sharing, loss):
    monkeypatch.syspath_prepend(reference("delivery_referee.py").parent)
    from delivery_referee import judge

    folder, out = community(tmp_path / "in", (BATTERY, "", ""), calendar, sharing), tmp_path / "out"
    summary = run_backtest(folder, out, FIRST, LAST, loss=loss)
    verdict = judge(folder, out, 0.6 if sharing else 0.3, allow_losers=not sharing)
    assert verdict["faults"] == []
    assert summary.share(summary.saving) == pytest.approx(verdict["share"], abs=1e-3)
    assert len(table(out, "a", "metered.csv")) == 47


@pytest.mark.parametrize("calendar", [DAY_AHEAD, ROLLING])
def test_nothing_that_is_decided_depends_on_later_measurements(tmp_path, calendar):
    # 17:00 on the 29th: the hour in which the next day's market opens.
    for name, changed_from in (("same", None), ("changed", 4 * 24 + 16)):
        folder = community(tmp_path / name, calendar=calendar, changed_from=changed_from)
        run_backtest(folder, tmp_path / f"{name}-out", FIRST, LAST, foresight=False)
    same, changed = (table(tmp_path / f"{name}-out", "a", "metered.csv") for name in ("same", "changed"))
    assert same[:16] == changed[:16] and same[16] != changed[16]
    if calendar == DAY_AHEAD:
        same, changed = (table(tmp_path / f"{name}-out", "a", "trades.csv") for name in ("same", "changed"))
        assert same == changed and any(row["market"] == "2026-03-30" for row in same)


def test_a_forecaster_of_ones_own_is_shown_only_the_past_and_is_followed(tmp_path):
    shown = []

    def gloomy(past, slots):
        shown.append(past)
        return np.zeros(slots) if past.series == "pv_kw" else forecast(past, slots)

    summary = run_backtest(community(tmp_path, ("", "")), None, FIRST, FIRST, forecaster=gloomy)
    assert summary.contracted_kwh == 0 and summary.saving == pytest.approx(summary.saving_pro_rata) != 0  # by leftovers
    assert {past.end for past in shown} == {datetime.fromisoformat("2026-03-28T17:00+01:00")}
    assert all(np.isfinite(past.values).sum() == 3 * 24 + 17 and past.values.base is None for past in shown)
    with pytest.raises(PeerwattError, match="finite numbers for load_kw of a"):
        run_backtest(tmp_path, None, FIRST, FIRST, forecaster=lambda past, slots: [1.0])


def test_every_kind_of_device_gets_what_it_needs_for_less_than_unmanaged(tmp_path):
    devices = (
        "[ev]\ncapacity_kwh = 40\ncharge_kw = 7\nsoc_start = 0.4\nsoc_end = 0.7\narrive = 18:00:00\ndepart = 07:00:00\n"
        "[water_heater]\nlitres = 200\npower_kw = 3\n[heat_pump]\npower_kw = 3\noutdoor_c = 5\n"
        '[[appliance]]\nname = "wash"\npower_kw = 2\nhours = 2\nearliest = 07:00:00\nlatest = 22:00:00\n'
        "[tariff]\npeak_price = 20\n"
    )
    summary = run_backtest(community(tmp_path / "in", (BATTERY + devices,)), tmp_path, LAST, date(2026, 4, 1))
    assert summary.costs.foresight < summary.costs.peerwatt < summary.costs.alone - 0.6 * summary.saving_with_foresight
    assert column(tmp_path, "a", "ev.level")[6::24] == pytest.approx(28, abs=0.01)
    assert column(tmp_path, "a", "wash.power_kw").reshape(3, 24).sum(1) == pytest.approx(4)
    for device, least, most in (("water_heater", 45, 65), ("heat_pump", 20, 22)):
        level = column(tmp_path, "a", f"{device}.level")
        assert least - 0.01 <= level.min() < level.max() <= most + 0.01
    assert list(summary.months) == ["2026-03", "2026-04"]
    for cost in ("alone", "peerwatt", "foresight"):
        assert sum(getattr(it.costs, cost) for it in summary.months.values()) == pytest.approx(
            getattr(summary.costs, cost)
        )


@pytest.mark.parametrize(
    ("edit", "first", "last", "complaint"),
    [
        (("[calendar]\n" + DAY_AHEAD, ""), FIRST, LAST, r"has no \[calendar\]"),
        (("= 60", "= 7"), FIRST, LAST, "slot_minutes"),
        (("", ""), LAST, FIRST, "Swap them"),
        (("", ""), FIRST, date(2026, 5, 1), "readings from 2026-03-25 to 2026-04-02"),
        (("", ""), date(1, 1, 1), LAST, "--from 0001-01-01 is out of range"),
    ],
)
def test_bad_input_is_refused_before_earlier_results_are_touched(tmp_path, edit, first, last, complaint):
    market = community(tmp_path / "in") / "market.toml"
    market.write_text(market.read_text().replace(*edit))
    (tmp_path / "backtest.json").write_text("{}")
    with pytest.raises(InputError, match=complaint):
        run_backtest(market.parent, tmp_path, first, last)
    assert (tmp_path / "backtest.json").exists()
    with pytest.raises(InputError, match=r"backtest\.json: is damaged"):
        write_report(tmp_path)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("backtest")
    return folder, peerwatt(
        "backtest", community(folder / "in"), "--from", "2026-03-31", "--out", folder, "--loss", 0.1
    )


def test_the_command_shows_progress_and_the_four_costs_and_repeats_itself(finished, tmp_path):
    out, done = finished
    assert "2026-04-02, day 3 of 3" in done.stderr
    for name, cost in json.loads((out / "backtest.json").read_text())["costs"].items():
        assert any(name.replace("_", " ") in line and f"{cost:,.2f}" in line for line in done.stdout.splitlines())
    run_backtest(out / "in", tmp_path, date(2026, 3, 31), loss=0.1)
    for name in ("backtest.json", "homes/a/delivered.csv", "homes/a/metered.csv"):
        assert (tmp_path / name).read_bytes() == (out / name).read_bytes()


def test_the_report_draws_promised_beside_realised_savings_by_month_and_home(finished):
    summary = json.loads((finished[0] / "backtest.json").read_text())
    with chromium() as browser:
        browser.open(write_report(finished[0]).as_uri(), PHONE)
        browser.assert_sound()
        months, homes = ({it["name"]: it for it in browser.traces(f"{part}-savings")} for part in ("months", "homes"))
        assert len(browser.traces("months-costs")) == 4
    assert months["Promised"]["x"] == ["Mar 2026", "Apr 2026"]
    assert sum(months["Promised"]["y"]) == pytest.approx(summary["planned_saving"])
    assert sum(homes["Peerwatt"]["y"]) == pytest.approx(summary["costs"]["alone"] - summary["costs"]["peerwatt"])
