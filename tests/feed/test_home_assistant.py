from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from peerwatt.agent.gateway.feed import feed as feeds
from peerwatt.agent.gateway.feed.home_assistant import websocket_url
from peerwatt.agent.gateway.feed.memory import read_meter
from peerwatt.agent.gateway.feed.sources import read_sources
from peerwatt.agent.readers.home import read_home
from peerwatt.errors import InputError
from tests.feed.stand_in import BATTERY, GRID, SOLAR, TOKEN
from tests.gateway.reading import invoke
from tests.support import make_terms, wait_until

DAY = make_terms(24)
PLANNED = {"battery": "battery", "ev": "ev"}
HOUSE = """
meter = ["sensor.import", "-sensor.export"]
pv = "sensor.solar"
devices.battery = { power = ["sensor.charged", "-sensor.discharged"], level = "sensor.soc" }
devices.ev.power = "sensor.wallbox"
"""


def during(first, last, kw):
    return lambda at: kw * (first <= at // 3600 % 24 < last)


@pytest.fixture
def house(core):
    """It uses 0.5 kW at all times, beside its battery and car."""
    sun, charge, discharge, car = during(8, 16, 4), during(10, 15, 2), during(17, 22, 0.5), during(1, 4, 7)

    def net(at):
        return 0.5 + car(at) + charge(at) - discharge(at) - sun(at)

    core.registers = {
        "sensor.import": lambda at: max(net(at), 0),
        "sensor.export": lambda at: max(-net(at), 0),
        "sensor.solar": sun,
        "sensor.charged": charge,
        "sensor.discharged": discharge,
        "sensor.wallbox": car,
    }
    core.states = {name: ("1", {}) for name in core.registers} | {"sensor.soc": ("72", {"unit_of_measurement": "%"})}
    return core


def hourly(values, start="start", value="value", first=DAY.start):
    return [{start: (first + timedelta(hours=hour)).isoformat(), value: it} for hour, it in enumerate(values)]


def told(feed):
    return " ".join(f"{problem.what} {problem.cure}" for problem in feed.problems())


def test_planned_devices_are_taken_out_of_the_load_and_others_stay_in(house, start):
    feed = start(HOUSE)
    series = feed.series(DAY, PLANNED)
    assert series["load"] == approx(0.5)
    assert series["pv"] == approx([0] * 8 + [4] * 8 + [0] * 8, abs=0.01)
    assert feed.levels()["battery"].payload == b"72 %"
    assert not feed.problems()
    assert feed.series(DAY, {"battery": "battery"})["load"][:5] == approx([0.5, 7.5, 7.5, 7.5, 0.5], abs=0.01)
    assert "'ev' is measured, but home.toml has no such device" in told(feed)


def test_a_device_without_a_sensor_is_taken_to_have_followed_its_plan(house, start, clock):
    feed = start(HOUSE.replace('devices.ev.power = "sensor.wallbox"', ""))
    for day in range(1, 12):
        midnight = DAY.start.timestamp() - 86_400 * day
        feed.follow(midnight + 3600, midnight + 4 * 3600, {"ev": 7.0, "battery": 99.0})
    assert feed.series(DAY, PLANNED)["load"] == approx(0.5)
    assert "Give its power under [devices.ev]" in told(feed)


def test_a_sleeping_inverter_and_a_glitch_of_the_meter_do_not_bend_the_load(house, start, clock):
    sun, bought = house.registers["sensor.solar"], house.registers["sensor.import"]
    house.registers["sensor.solar"] = lambda at: sun(at) if 6 <= at // 3600 % 24 < 18 else None
    house.registers["sensor.import"] = lambda at: 9000 if at == DAY.start.timestamp() - 50 * 3600 else bought(at)
    assert start(HOUSE).series(DAY, PLANNED)["load"] == approx(0.5)


def test_the_meter_is_read_by_the_slot_and_a_hole_is_not_made_up(house, start, tmp_path):
    noon, bought = DAY.start.timestamp() - 12 * 3600, house.registers["sensor.import"]
    house.registers["sensor.import"] = lambda at: None if noon + 4 * 3600 <= at < noon + 4.5 * 3600 else bought(at)
    edges = noon + 3600 * np.array([0, 0.25, 4, 5, 11, 12])
    feed = start(HOUSE)
    wanted = approx([-1.5, (-1.5 * 2.75 - 3.5) / 3.75, np.nan, 0.5 / 6, np.nan], nan_ok=True)
    assert feed.metered_kw(edges) == wanted
    feed.close()
    assert read_meter(tmp_path, edges) == wanted


def test_with_home_assistant_gone_the_agent_plans_on_what_it_knew_also_after_a_restart(house, start, clock):
    feed = start(HOUSE)
    house.stop()
    wait_until(lambda: "does not answer" in told(feed))
    clock.now += 600
    feed = start()
    assert feed.series(DAY, PLANNED)["load"] == approx(0.5)
    assert feed.levels()["battery"].age_s == 600
    assert "plans on what it last knew" in told(feed)
    clock.now += 600
    assert not feed.levels()


def test_a_server_that_never_answers_holds_nothing_up(house, start, monkeypatch):
    start(HOUSE)
    house.is_mute = True
    feed = start(wait=False)
    assert not feed.is_ready()
    assert feed.series(DAY, PLANNED)["load"] == approx(0.5)
    monkeypatch.setattr(feeds, "FIRST_WORD_S", 0)
    assert feed.is_ready()


def test_a_revoked_token_is_tried_once_and_a_new_one_needs_no_restart(house, start, tmp_path):
    feed = start(HOUSE)
    house.token = "another"
    house.hang_up()
    wait_until(lambda: "refuses the token" in told(feed))
    assert feed.series(DAY, PLANNED)["load"] == approx(0.5)
    (tmp_path / "home-assistant.token").write_text("another\n")
    wait_until(lambda: not feed.problems())
    assert house.logins == 3


def test_an_unavailable_or_misspelt_sensor_is_named_until_it_is_back(house, start):
    feed = start(HOUSE + 'buy = "sensor.prize"')
    house.states["sensor.soc"] = ("unavailable", {})
    wait_until(lambda: "sensor.soc is unavailable" in told(feed))
    assert "sensor.prize does not exist" in told(feed)
    assert feed.levels()["battery"].payload == b"72 %"
    assert not feed.has_prices("buy")
    house.states["sensor.soc"] = ("71", {})
    wait_until(lambda: "sensor.soc" not in told(feed))


def test_a_token_that_others_can_read_is_refused(start, tmp_path):
    (tmp_path / "home-assistant.token").chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        start(HOUSE)


@pytest.mark.parametrize(
    "attributes",
    [
        {"raw_today": hourly([0.3]), "raw_tomorrow": hourly([0.1, None], first=DAY.start + timedelta(hours=1))},
        {"raw_today": hourly([30, 10]), "today": [30, 10], "unit_of_measurement": "c/kWh"},
        {"rates": hourly([0.3, 0.1], value="value_inc_vat")},
        {"data": hourly([0.3, 0.1], "start_time", "price_per_kwh"), "unit_of_measurement": "€/kWh"},
        {"data": hourly([300, 100], "start_time", "price_eur_per_mwh")},
    ],
)
def test_prices_come_in_the_communitys_money_whatever_the_integration(core, start, attributes):
    core.states["sensor.price"] = ("0.3", attributes)
    feed = start('buy = { entity = "sensor.price", scale = 1.2, add = 0.5 }\nsell = { price = 0.08 }')
    for opening_price, buy, sell in ((20, [36.5, 12.5], 8), (0.2, [0.86, 0.62], 0.08)):
        terms = make_terms(2, opening_price=opening_price)
        assert (feed.prices("buy", terms), feed.prices("sell", terms)) == (approx(buy), approx(sell))


def test_prices_count_as_unpublished_only_while_their_source_answers(core, start):
    core.states["sensor.price"] = ("0.3", {"raw_today": hourly([0.3, 0.2])})
    feed = start('buy = "sensor.price"')
    assert feed.prices("buy", make_terms(3)) == approx([30, 20, np.nan], nan_ok=True)
    assert feed.prices("buy", make_terms(1, opening_price=1.5, currency="ct")) == approx([30])
    core.stop()
    wait_until(feed.problems)
    assert feed.prices("buy", make_terms(26))[[2, 24, 25]] == approx([20, 30, 20])


def test_prices_come_from_the_actions_of_nord_pool_and_tibber(core, start):
    def act(call):
        if call["domain"] == "tibber":
            return {"response": {"prices": {"Home": hourly([0.3, 0.2], "start_time", "price")}}}
        assert call["service_data"]["config_entry"] == "abc"
        return {"response": {"SE3": hourly([50, -10], value="price") * (call["service_data"]["date"] == "2026-06-01")}}

    core.answers["call_service"] = act
    nord_pool = '{ action = "nordpool.get_prices_for_date", data = { config_entry = "abc" } }'
    feed = start(f'buy = {{ action = "tibber.get_prices" }}\nsell = {nord_pool}')
    assert [feed.prices(kind, make_terms(2)) for kind in ("buy", "sell")] == [approx([30, 20]), approx([5, -1])]


def test_a_sensor_with_only_the_present_price_repeats_its_last_such_day(core, start):
    def price(hour):
        moment = datetime.fromtimestamp(3600 * hour, UTC)
        return 0.4 if moment.weekday() < 5 and 7 <= moment.hour < 20 else 0.2

    hours = range(int(DAY.start.timestamp() // 3600) - 8 * 24, int(DAY.start.timestamp() // 3600))
    rows = [{"s": str(price(hour)), "lu": 3600 * hour + 0.2} for hour in hours]
    core.states["sensor.tariff"], core.answers["history/history_during_period"] = ("0.2", {}), {"sensor.tariff": rows}
    assert start('buy = "sensor.tariff"').prices("buy", DAY) == approx([20] * 7 + [40] * 13 + [20] * 4)


def test_a_solar_forecast_leads_as_far_as_it_reaches(house, start):
    roof = {"wh_hours": {"2026-06-01T10:30:00+02:00": 250, "2026-06-01T11:00:00+02:00": 1000}}
    roof["wh_hours"] |= {"2026-06-01T12:00:00+02:00": 2000, "2026-06-01T13:00:00+02:00": 100}
    house.answers["energy/solar_forecast"] = {"east": roof, "west": roof}
    pv_kw = start('pv_forecast = "energy"' + HOUSE).series(DAY, PLANNED)["pv"]
    assert pv_kw[9:14] == approx([2, 4, 0.2, 4, 4], abs=0.01)
    halves = [
        {"period_start": f"2026-06-01T09:{minute}:00+00:00", "pv_estimate": 1 + int(minute) / 30}
        for minute in ("00", "30")
    ]
    house.states["sensor.solcast"] = ("9", {"detailedForecast": halves, "unit_of_measurement": "kWh"})
    assert start('pv_forecast = "sensor.solcast"' + HOUSE).series(DAY, PLANNED)["pv"][9:11] == approx(
        [1.5, 4], abs=0.01
    )


def init(folder, core, *sources, token=TOKEN):
    core.answers["energy/get_prefs"] = {
        "energy_sources": sources,
        "device_consumption": [{"stat_consumption": "sensor.wallbox"}],
    }
    core.answers["get_states"] = []
    (folder / "typed").write_text(token)
    options = "--address", "127.0.0.1:7401", "--home-assistant", core.address, "--token-file", folder / "typed"
    return invoke("init", folder, "--id", "oak", *options)


def test_init_finds_the_home_shows_it_and_writes_files_that_work(house, start, tmp_path):
    house.states["sensor.price"] = ("0.3", {"raw_today": hourly([0.3] * 24)})
    grid = GRID | {"entity_energy_price": "sensor.price", "number_energy_price_export": 0.08}
    done = init(tmp_path, house, grid, SOLAR, BATTERY | {"stat_soc": "sensor.soc", "capacity": 9.5})
    for found in ("sensor.import, -sensor.export", "sensor.solar", "sensor.soc", "0.08 per kWh", "sensor.wallbox"):
        assert found in done.stderr
    assert TOKEN not in done.output + "".join(path.read_text() for path in tmp_path.glob("*.toml"))
    assert (tmp_path / "home-assistant.token").stat().st_mode & 0o777 == 0o600
    assert not (tmp_path / "series.csv").exists()
    feed = start()
    assert feed.series(DAY, {"battery": "battery"})["load"][12] == approx(0.5, abs=0.01)
    assert (feed.prices("buy", DAY), feed.prices("sell", DAY)) == (approx(30), approx(8))
    (tmp_path / "series.csv").write_text("time,load_kw,buy,sell\n00:00,1,30,8\n12:00,1,30,8\n")
    battery = read_home(tmp_path, DAY, "oak").battery
    assert (battery.capacity_kwh, battery.charge_kw, battery.discharge_kw) == (9.5, 2, 0.5)


def test_init_reads_an_older_dashboard_and_says_what_is_left_to_do(house, tmp_path):
    imports = [{"stat_energy_from": f"sensor.tariff{n}", "number_energy_price": n / 10} for n in (2, 3)]
    exports = [{"stat_energy_to": "sensor.export", "entity_energy_price": "sensor.spot"}]
    house.answers["config/entity_registry/get"] = {"platform": "nordpool", "config_entry_id": "e", "unique_id": "NL-x"}
    done = init(tmp_path, house, {"type": "grid", "flow_from": imports, "flow_to": exports}, BATTERY)
    assert "Give buy under [series]" in done.stderr and "Complete the battery" in done.stderr
    sources = read_sources(tmp_path)
    assert [probe.scale for probe in sources.series["meter"]] == [1, 1, -1]
    assert sources.series["sell"][0].data == {"config_entry": "e", "areas": ["NL"]}


def test_init_writes_nothing_with_a_wrong_token_or_no_meter(house, tmp_path):
    with pytest.raises(InputError, match="refuses the token") as refusal:
        init(tmp_path, house, GRID, token="wr0ng")
    assert "wr0ng" not in str(refusal.value)
    with pytest.raises(InputError, match="has no meter"):
        init(tmp_path, house, SOLAR)
    assert not (tmp_path / "home.key").exists()


def test_init_gives_each_home_an_address_and_a_port_of_its_own_unless_told_not_to(tmp_path):
    def line(name, *options):
        return invoke("init", tmp_path / name, "--bootstrap", "ab" * 32 + "@127.0.0.1:7400", *options).stdout.strip()

    oak, elm = (line(name).split(",")[2] for name in ("oak", "elm"))
    assert oak != elm and oak.startswith("127.0.0.1:") and line("oak").endswith(oak)
    assert f'\nlisten = "*:{elm[-4:]}"' in (tmp_path / "elm/agent.toml").read_text()
    assert ":" not in line("ash", "--dial-out-only") + line("ash")


@pytest.mark.parametrize(
    ("typed", "url"),
    [
        ("homeassistant.local", "ws://homeassistant.local:8123/api/websocket"),
        (" https://ha.example.org/lovelace/0 ", "wss://ha.example.org/api/websocket"),
        ("ws://supervisor/core/websocket", "ws://supervisor/core/websocket"),
    ],
)
def test_an_address_is_taken_as_people_copy_it(typed, url):
    assert websocket_url(typed) == url
