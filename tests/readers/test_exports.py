"""Real exports against facts that were computed without this reader."""

import json
import re
import shlex

import pytest
from pytest import approx

from peerwatt.agent.readers.findings import Findings
from peerwatt.agent.readers.series.file import Context, SeriesFile
from peerwatt.agent.readers.series.source import Source
from peerwatt.community.sources import parse_assignments
from tests.readers.files import market, read_file, refusal, write
from tests.support import reference

ENERGY = [
    ("wiener_netze.csv", "load", "Europe/Vienna", "2023-10-04", 6.630, 0.276),
    ("stromnetz_graz.csv", "load", "Europe/Vienna", "2026-03-20", 47.227, 0.261),
    ("moj_elektro.csv", "load", "Europe/Ljubljana", "2024-09-02", 3.298, 0.068),
    ("fingrid_datahub.csv", "load", "Europe/Helsinki", "2023-09-19", 31.010, 0.900),
    ("caruna.csv", "load", "Europe/Helsinki", "2022-03-02", 39.860, 1.370),
    ("spain_distributor.csv", "load", "Europe/Madrid", "2020-02-19", 22.654, 1.997),
    ("ameren.csv", "load", "America/Chicago", "2024-03-31", 65.370, 4.630),
    ("dsmr_reader.csv", "load", "Europe/Amsterdam", "2024-01-10", 7.175, 0.465),
    ("engie_nl.csv", "load", "Europe/Amsterdam", "2024-07-01", 3.738, 0.026),
    ("fluvius_dutch.csv", "load", "Europe/Brussels", "2021-10-14", 1.628, 0),
    ("homewizard_p1.csv", "load", "Europe/Amsterdam", "2022-09-02", 44.514, 1.658),
    ("nem12.csv", "load", "Australia/Brisbane", "2023-10-20", 1.694, 0.075),
    ("e_redes_saved.csv", "load", "Europe/Lisbon", "2024-09-14", 42.213, 4.746),
    ("e_redes.xlsx", "load", "Europe/Lisbon", "2024-09-14", 42.213, 4.746),
    ("green_button.xml", "load", "America/Denver", "2025-10-19", 49.6, 49.6 / 24),  # it has only whole days
    ("sma_webui.csv", "pv", "Europe/Amsterdam", "2025-07-01", 53.304, 5.739),
    ("forecast_solar.json", "pv", "Europe/Amsterdam", "2024-04-27", 5.338, 0.603),
]


def export(name):
    return reference(f"data/exports/{name}")


@pytest.mark.parametrize(("name", "kind", "zone", "day", "kwh", "one_hour"), ENERGY)
def test_energy_without_settings(name, kind, zone, day, kwh, one_hour):
    values, _ = read_file(export(name), market(day, zone=zone), kind)
    assert (sum(values), values[12 if kind == "pv" else 18]) == approx((kwh, one_hour), abs=6e-4)


@pytest.mark.parametrize(
    ("name", "zone", "day", "price"),
    [
        ("entsoe_api.xml", "Europe/Brussels", "2024-10-08", 0.09897),
        ("energi_data_service.csv", "Europe/Copenhagen", "2023-01-02", 1.29945),
        ("nordpool_api.json", "Europe/Stockholm", "2024-11-05", 0.15634),
        ("pvpc.json", "Europe/Madrid", "2021-10-30", 0.2064),
        ("energy_charts.json", "Europe/Berlin", "2024-12-10", 0.181),
        ("ha_amber_sensor.json", "Australia/Sydney", "2025-10-07", 0.175),
    ],
)
def test_prices_without_settings(name, zone, day, price):
    assert read_file(export(name), market(f"{day} 18:00", 1, zone=zone), "buy") == (approx([price], abs=6e-6), "")


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("stromnetz_graz.csv", {"column": "Zaehlerstand Gesamt", "unit": "kWh"}),
        ("stromnetz_graz.csv", {"unit": "kWh", "stamps": "end"}),
        ("moj_elektro.csv", {"column": "Energija A+", "unit": "kWh"}),
        ("moj_elektro.csv", {"column": "P+ Prejeta"}),
        ("engie_nl.csv", {"where": {"Type": "Elektriciteit"}, "unit": "kWh"}),
        ("e_redes_saved.csv", {"id_column": "Contador"}),
        ("ameren.csv", {"column": "Usage #1"}),
        ("forecast_solar.json", {"where": {"series": "watts"}, "unit": "W"}),
        ("forecast_solar.json", {"where": {"series": "watt_hours"}}),
    ],
)
def test_settings_that_choose_the_same_series(name, settings):
    _, kind, zone, day, kwh, one_hour = next(row for row in ENERGY if row[0] == name)
    values, _ = read_file(export(name), market(day, zone=zone), kind, **settings)
    assert (sum(values), values[12 if kind == "pv" else 18]) == approx((kwh, one_hour), abs=4e-3)


def test_the_message_for_several_blocks_leads_to_the_import():
    path, terms = export("green_button_nisc.csv"), market("2025-10-19", zone="America/Denver")
    assert 'with where.block = "2" under' in refusal(read_file, path, terms)
    values, _ = read_file(path, terms, where={"block": "2"})
    assert (sum(values), values[18]) == approx((49.6, 1.19))
    assert 'with where.block = "1" under' in refusal(read_file, path, terms, "pv")


@pytest.mark.parametrize("name", ["fingrid_datahub.csv", "dsmr_reader.csv", "engie_nl.csv", "homewizard_p1.csv"])
def test_without_its_layout_the_first_offer_of_each_message_ends_in_the_load(tmp_path, name):
    _, _, zone, day, kwh, _ = next(row for row in ENERGY if row[0] == name)
    header = export(name).read_text("utf-8-sig").partition("\n")[0]
    write(tmp_path / "layouts.toml", f"[unknown]\nheaders = {json.dumps(re.split('[,;]', header)[0])}")
    path, followed = write(tmp_path / name, export(name).read_bytes()), []
    for _ in range(4):
        findings, settings = Findings(), parse_assignments(followed)
        settings = {key: tuple(it) if isinstance(it, list) else it for key, it in settings.items()}
        with findings.gathering():
            values, _ = read_file(path, market(day, zone=zone), option="", **settings)
            break
        followed.append(
            next(shlex.shlex(findings.problems[0].partition("--set ")[2], posix=True, punctuation_chars=True))
        )
        followed[-1] = followed[-1].rstrip(".")
    assert sum(values) == approx(kwh, abs=6e-4)


@pytest.mark.parametrize("name", ["fluvius_dutch.csv", "nem12.csv", "dsmr_reader.csv", "green_button.xml"])
def test_a_meter_file_names_both_directions(name):
    file = SeriesFile(Source(export(name), "import"), Context("UTC"), Findings())
    assert [file.holds(Source(export(name), kind)) for kind in ("import", "export", "buy")] == [True, True, False]
