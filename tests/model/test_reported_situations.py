"""Situations that users of home optimisers have reported, each cleared as one market and held to its right value."""

import csv
import shutil

import numpy as np
import pytest
from pytest import approx

from peerwatt import load_community, simulate
from peerwatt.community.verify import verify
from tests.support import reference


@pytest.fixture
def cleared(tmp_path):
    """Clears and verifies a case, after one edit of the home's file. Gives that home's outcome."""

    def clear(case, home, old="", new="", sharing=False, whole=None):
        folder = shutil.copytree(reference(f"cases/situations/{case}"), tmp_path / case, copy_function=shutil.copyfile)
        path = folder / "homes" / home / "home.toml"
        assert old in path.read_text()
        path.write_text(whole or (path.read_text().replace(old, new) if old else f"{path.read_text()}\n{new}"))
        if sharing:
            (folder / "market.toml").write_text((folder / "market.toml").read_text() + "\n[sharing]\n")
        community = load_community(folder)
        results = simulate(community)
        results.write(tmp_path / "out")
        assert verify(community, tmp_path / "out").faults == []
        return results.homes[home]

    return clear


def metered_kw(schedule):
    return schedule.grid_kw - schedule.p2p_kw


def test_a_battery_for_the_home_sells_nothing(cleared):
    outcome = cleared("battery-resale", "tou", "[grid]\nexport_kw = 0", 'discharge_to = "home"')
    schedule = outcome.plan.schedule
    assert metered_kw(schedule).min() >= -1e-6 and schedule.p2p_kw.max() <= 1e-6
    assert schedule.discharge_kw[6:22] == approx(0.2, abs=1e-4)


def test_a_price_on_the_peak_spreads_the_charging(cleared):
    outcome = cleared("capacity-tariff", "peak", "[grid]\nimport_kw = 4", "[tariff]\npeak_price = 400\npeak_kw = 4")
    assert metered_kw(outcome.plan.schedule).max() == approx(4, abs=1e-4)
    assert outcome.plan.schedule.ev_charge_kw.sum() == approx(18 / 0.95, abs=1e-4)


def test_every_night_of_a_long_market_is_charged(cleared):
    nights = cleared("car-48h", "car").plan.schedule.ev_charge_kw.reshape(2, 24)
    assert nights[:, 10:18].sum(axis=1) == approx([24 / 0.95] * 2, abs=1e-4)


def test_a_car_that_stays_the_weekend_charges_from_pv(cleared):
    schedule = cleared("car-weekdays", "car", "depart = 07:00:00", "depart = { weekdays = 07:00:00 }").plan.schedule
    assert schedule.ev_charge_kw.sum() > 10
    assert (schedule.ev_charge_kw <= (schedule.pv_kw - 0.4).clip(0) + 1e-4).all()


def test_a_dryer_runs_in_one_go_on_top_of_the_fixed_load(cleared, tmp_path):
    dryer = '[series]\nload = 0.3\n[[appliance]]\nname = "dryer"\npower_kw = 2\nhours = 2'
    outcome = cleared("dryer-block", "a", whole=dryer)
    load = outcome.plan.schedule.load_kw
    first, second = np.flatnonzero(load > 1)
    assert second == first + 1 and set(outcome.home.buy[[first, second]]) == {12}
    assert sorted(load) == approx([0.3] * 22 + [2.3] * 2)
    rows = list(csv.DictReader((tmp_path / "out/homes/a/devices.csv").read_text().splitlines()))
    assert [(row["device"], float(row["power_kw"])) for row in rows] == [("dryer", approx(kw - 0.3)) for kw in load]


def test_a_charger_runs_at_its_minimum_or_not_at_all(cleared):
    charge = cleared("ev-minimum-power", "car", new="min_charge_kw = 1.4").plan.schedule.ev_charge_kw
    assert charge[charge > 1e-6].min() >= 1.4 - 1e-6
    assert 6 / 0.95 - 1e-6 <= charge.sum() <= 5 * 1.4 + 1e-6


def test_pv_and_battery_share_a_hybrid_inverter(cleared):
    schedule = cleared("hybrid-inverter", "hybrid", new="[inverter]\nac_kw = 5").plan.schedule
    inverted_kw = schedule.pv_kw + schedule.discharge_kw - schedule.charge_kw
    assert inverted_kw.max() <= 5 + 1e-6 and inverted_kw[16:18] == approx(5, abs=1e-4)


def test_a_limit_varies_by_time_of_day(cleared):
    limit = '{ "00:00" = 10, "08:00" = 3.4 }'
    outcome = cleared("limit-by-time", "a", limit, f"{{ daily = {limit} }}")
    assert outcome.home.connection.import_kw.tolist() == [10] * 8 + [3.4] * 16
    assert outcome.plan.schedule.ev_soc_kwh[6] == approx(48) and metered_kw(outcome.plan.schedule).max() > 3.4


def test_a_battery_charges_from_pv_only(cleared):
    outcome = cleared("no-grid-charging", "eeg", new='charge_from = "pv"')
    assert all((it.schedule.charge_kw <= it.schedule.pv_kw + 1e-6).all() for it in (outcome.plan, outcome.alone))
    assert outcome.alone.schedule.charge_kw.sum() > 1


def test_homes_with_nothing_to_sell_trade_nothing_under_sharing(cleared):
    assert cleared("paper-resale", "night", sharing=True).plan.schedule.p2p_kw == approx(0, abs=1e-9)


def test_a_spot_price_takes_a_fee_by_time_of_day(cleared):
    assert cleared("spot-plus-zoned-fee", "a").home.buy == approx(
        [12] * 6 + [15] * 7 + [0] + [15] * 3 + [24] * 4 + [15] * 3
    )


def test_standby_drains_the_battery(cleared):
    schedule = cleared("standby-loss", "a").plan.schedule
    kept_kwh = 0.95 * schedule.charge_kw.sum() - schedule.discharge_kw.sum() / 0.95
    assert kept_kwh == approx(24 * 0.05, abs=1e-4) and schedule.soc_kwh[-1] == approx(5.5, abs=1e-4)


def test_two_cars_share_one_fuse(cleared):
    schedule = cleared("two-cars", "car", new="[connection]\nimport_kw = 6").plan.schedule
    assert [schedule.devices[name].level[6] for name in ("ev", "ev2")] == approx([36, 24], abs=1e-4)
    assert schedule.ev_soc_kwh[6] == approx(60, abs=1e-4) and metered_kw(schedule).max() <= 6 + 1e-6


def test_free_energy_is_stored_before_it_is_curtailed(cleared):
    outcome = cleared("zero-export-curtails", "zero")
    soc = outcome.plan.schedule.soc_kwh / 15
    assert soc[11] == approx(1, abs=1e-3) and soc[-1] == approx(0.89, abs=0.005)
    assert outcome.plan.supplier_bill == approx(0, abs=1e-3)
