import shutil
from datetime import date, datetime, timedelta

import pytest

from tests.dashboard.lived import live

MARKET = """
slot_minutes = 60
timezone = "Europe/Berlin"
opening_price = 20.0
currency = "ct"
[fee]
alpha = 0.5
beta = 0.5
[sharing]
[calendar]
kind = "day-ahead"
gate = "18:00"
"""
DEVICES = """
[battery]
capacity_kwh = 5
charge_kw = 1
discharge_kw = 1
[ev]
capacity_kwh = 40
charge_kw = 4
soc_start = 0.5
soc_end = 0.6
arrive = 18:00:00
depart = 07:00:00
"""


@pytest.fixture(scope="session")
def lived(tmp_path_factory):
    """Oak has sold its noon surplus to elm on 30 June and 1 July, and has a plan for 2 July."""
    folder = tmp_path_factory.mktemp("community")
    (folder / "market.toml").write_text(MARKET)
    (folder / "peers.csv").write_text("a,b\noak,elm\n")
    hours = [datetime.fromisoformat("2026-06-27T00:00+02:00") + timedelta(hours=hour) for hour in range(7 * 24)]
    for name, devices, pv_kw in (("oak", DEVICES, 4), ("elm", "", 0)):
        home = folder / "homes" / name
        home.mkdir(parents=True)
        (home / "home.toml").write_text(devices)
        rows = [f"{at.isoformat()},{1 + at.day % 2 / 2},{pv_kw * (9 <= at.hour < 16)},30,8\n" for at in hours]
        (home / "series.csv").write_text("time,load_kw,pv_kw,buy,sell\n" + "".join(rows))
    live(folder, "oak", folder / "state", date(2026, 6, 30), date(2026, 7, 1))
    return folder / "state"


@pytest.fixture
def state(lived, tmp_path):
    return shutil.copytree(lived, tmp_path / "state")
