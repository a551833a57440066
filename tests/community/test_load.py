"""A community's folder, written and read."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from peerwatt.community.generate import generate_community
from peerwatt.community.load import load_community
from peerwatt.community.save import save_community
from tests.readers.files import refusal, write
from tests.support import reference


def plain(community):
    homes = [vars(home).items() for home in community.homes.values()]
    values = [{key: it.tolist() if isinstance(it, np.ndarray) else it for key, it in home} for home in homes]
    return community.terms, values, community.pairs


@pytest.fixture
def folder(tmp_path):
    save_community(generate_community(3), tmp_path / "street")
    return tmp_path / "street"


@pytest.mark.parametrize("case", ["sydney", "awkward"])
def test_clean_files_are_read_to_the_last_digit_and_survive_saving(tmp_path, caplog, case):
    community = load_community(reference(f"cases/{case}"))
    for name, home in community.homes.items():
        rows = list(csv.DictReader(reference(f"cases/{case}/homes/{name}/series.csv").read_text().splitlines()))
        for column in ("load_kw", "pv_kw", "buy", "sell"):
            assert getattr(home, column).tolist() == [float(row[column]) for row in rows]
    save_community(community, tmp_path)
    assert plain(load_community(tmp_path)) == plain(community) and not caplog.text


@pytest.mark.parametrize("preset", ["paper", "retail"])
def test_a_generated_community_survives_saving(tmp_path, caplog, preset):
    community = generate_community(25, preset=preset, slot_minutes=30)
    save_community(community, tmp_path)
    assert plain(load_community(tmp_path)) == plain(community) and not caplog.text


def test_stray_files_among_the_homes_are_passed_over(folder):
    for stray in (".DS_Store", "Thumbs.db", "notes.txt", "__MACOSX/x", ".ipynb_checkpoints/x"):
        write(folder / "homes" / stray, "")
    assert list(load_community(folder).homes) == ["h000", "h001", "h002"]


def test_problems_of_all_files_come_together(folder):
    write(folder / "peers.csv", "a,b\nh000,h000\n")
    write(folder / "homes/h001/home.toml", "[grid]\nimprt_kw = 3")
    (folder / "homes/h002/series.csv").unlink()
    (folder / "homes/h000").rename(folder / "homes/h000 (copy)")
    error = refusal(load_community, folder)
    expected = ("peers.csv: line 2", "imprt_kw", "h002/series.csv: no such file", "'h000 (copy)' cannot be")
    assert [part for part in expected if part not in error] == []


def test_preferences_about_a_home_that_does_not_exist_are_pointed_out(folder, caplog):
    write(folder / "homes/h000/home.toml", '[peers]\nblocked = ["H001", "h002"]\nsurcharge.gone = 1')
    assert load_community(folder).trading_pairs() == [("h000", "h001"), ("h001", "h002")]
    assert "'H001'" in caplog.text and "Did you mean 'h001'?" in caplog.text and "'gone'" in caplog.text


def test_a_folder_that_is_no_community(tmp_path):
    assert "no such folder" in refusal(load_community, tmp_path / "nowhere")
    assert "no homes" in refusal(load_community, tmp_path)


def test_saving_overwrites_nothing_and_writes_no_formula(folder, tmp_path):
    community = load_community(folder)
    assert "not an empty folder" in refusal(save_community, community, folder)
    hostile = replace(community, homes={"=1+1": community.homes["h000"]})
    assert "cannot be a home's id" in refusal(save_community, hostile, tmp_path / "new")


EVERYTHING = """
[connection]
import_kw = { daily = { "00:00" = 20, "08:00" = 14 } }
[inverter]
ac_kw = 5
[tariff]
peak_price = 300
[[battery]]
name = "Keller Süd"
capacity_kwh = 10
charge_kw = 5
discharge_kw = 5
charge_from = "pv"
[[battery]]
capacity_kwh = 5
charge_kw = 2
discharge_kw = 2
discharge_to = "home"
standby_kw = 0.02
[ev]
capacity_kwh = 60
charge_kw = 11
min_charge_kw = 4.1
soc_end = 0.7
arrive = 18:00:00
depart = { weekdays = 07:00:00, tuesday = "9:00" }
[water_heater]
litres = 200
power_kw = 2
litres_per_hour = { daily = { "07:00" = 40, "08:00" = 0 } }
[heat_pump]
power_kw = 3
outdoor_c = { daily = { "00:00" = -2, "10:00" = 7 } }
[[appliance]]
power_kw = 2
hours = 1.25
latest = "24:00"
"""


def test_every_kind_of_device_and_limit_survives_saving(tmp_path, caplog):
    save_community(generate_community(2, slots=96, slot_minutes=30), tmp_path / "first")
    (tmp_path / "first/homes/h000/home.toml").write_text(EVERYTHING, encoding="utf-8")
    first = load_community(tmp_path / "first")
    save_community(first, tmp_path / "second")
    assert repr(load_community(tmp_path / "second").homes["h000"]) == repr(first.homes["h000"]) and not caplog.text
    assert len(first.homes["h000"].devices) == 6 and first.homes["h000"].ev.later_stays
