"""A kind of device that Peerwatt does not know, added with the public Python interface alone."""

import csv
from dataclasses import dataclass, replace

import pytest
from pytest import approx

import peerwatt
from peerwatt.agent.storage.stored_home import home_from_stored, home_to_stored
from peerwatt.community.verify import verify


@dataclass(frozen=True)
class PoolPump(peerwatt.Device):
    table = "pool_pump"

    power_kw: float
    hours: float = 4.0

    def reservoir(self, horizon):
        energy_kwh = self.power_kw * self.hours
        floor_kwh = [0.0] * (horizon.slots - 1) + [energy_kwh]
        return peerwatt.Reservoir.over(
            horizon.slots, horizon.slot_hours, 0.0, charge_kw=self.power_kw, floor_kwh=floor_kwh, ceiling_kwh=energy_kwh
        )


def test_it_is_saved_read_traded_verified_and_stored(tmp_path):
    community = peerwatt.generate_community(homes=3, pairs=3, seed=1)
    community.homes["h000"] = replace(community.homes["h000"], other_devices=(PoolPump(1.5, 6),))
    peerwatt.save_community(community, tmp_path / "street")
    settings = tmp_path / "street/homes/h000/home.toml"
    assert "[pool_pump]\npower_kw = 1.5\nhours = 6" in settings.read_text()

    community = peerwatt.load_community(tmp_path / "street")
    peerwatt.simulate(community).write(tmp_path / "out")
    rows = csv.DictReader((tmp_path / "out/homes/h000/devices.csv").read_text().splitlines())
    assert sum(float(row["power_kw"]) for row in rows if row["device"] == "pool_pump") == approx(9)
    assert verify(community, tmp_path / "out").faults == []

    home, terms = community.homes["h000"], community.terms
    opened = home_from_stored(home_to_stored(home, terms))
    assert repr(opened.reservoirs(terms)) == repr(home.reservoirs(terms)) and opened.devices[-1].table == "pool_pump"

    settings.write_text(settings.read_text().replace("hours = 6", "hours = 30"))
    with pytest.raises(peerwatt.InputError, match="falls 9 kWh short"):
        peerwatt.load_community(tmp_path / "street")
