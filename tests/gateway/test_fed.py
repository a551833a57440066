"""A standing home that Home Assistant feeds."""

import re
import subprocess
import sys
from importlib.metadata import version

import pytest

from peerwatt.agent.gateway.feed import recorder
from tests.feed.stand_in import TOKEN, StandIn
from tests.gateway.reading import ask, column, result
from tests.gateway.street import BATTERY
from tests.gateway.test_service import FIRST, SECOND, begin, trade
from tests.support import ROOT

SOURCES = """
meter = "sensor.import"
buy = "sensor.price"
sell = { price = 0.1 }
devices.battery = { power = "sensor.charged", level = "sensor.soc" }
"""


@pytest.fixture
def core():
    core = StandIn()
    core.registers = {"sensor.import": lambda at: 3.0, "sensor.charged": lambda at: 2.0}
    prices = [{"start": f"2026-06-01T{hour:02}:00:00Z", "value": 0.3} for hour in range(24)]
    core.states = dict.fromkeys(core.registers, ("1", {}))
    core.states |= {"sensor.soc": ("90", {"unit_of_measurement": "%"}), "sensor.price": ("0.3", {"raw_today": prices})}
    yield core
    core.stop()


def test_a_fed_home_trades_at_once_and_goes_on_through_a_restart_without_its_source(street, core, caplog, monkeypatch):
    monkeypatch.setattr(recorder, "POLL_S", 0.05)
    street.admit("roof", pv_kw=2)
    street.admit("cell")
    home = street.folder / "cell"
    (home / "home.toml").write_text(BATTERY)
    (home / "sources.toml").write_text(f'home_assistant = "{core.address}"{SOURCES}')
    (home / "home-assistant.token").touch(0o600)
    (home / "home-assistant.token").write_text(TOKEN)
    begin(street)
    street.start("roof")
    agent = street.start("cell")
    street.settle(FIRST)
    planned = agent.store.pinned(FIRST).home
    assert (planned.battery.soc_start, planned.buy[0], planned.sell[0]) == pytest.approx((0.9, 30, 10))
    assert planned.estimated_from == 14 * 4
    assert column(street.results("cell", FIRST), "load_kw") == pytest.approx([1] * 4)

    core.stop()
    street.stop("cell")
    street.start("cell")
    trade(street, SECOND)
    assert column(street.results("cell", SECOND), "load_kw") == pytest.approx([1] * 4)
    assert all(result(street.results("cell", market))["bought_kwh"] > 0 for market in (FIRST, SECOND))
    street.run_until(lambda: any("plans on what it last knew" in it["what"] for it in ask("status", home)["problems"]))
    assert TOKEN not in caplog.text + (home / "state/status.json").read_text()


def test_the_app_is_assembled_whole_and_never_over_something_else(tmp_path):
    def assemble(folder):
        return subprocess.run([sys.executable, ROOT / "deploy/home-assistant/assemble.py", folder]).returncode

    app = tmp_path / "app"
    assert (assemble(app), assemble(app), assemble(tmp_path)) == (0, 0, 1)
    dockerfile = (app / "Dockerfile").read_text()
    assert dockerfile.index(" AS peerwatt\n") < dockerfile.index("\nFROM peerwatt\n")
    assert all(
        (app / name).exists() for names in re.findall(r"(?m)^COPY (\w.*) \S+$", dockerfile) for name in names.split()
    )
    assert f'version: "{version("peerwatt")}"' in (app / "config.yaml").read_text()
