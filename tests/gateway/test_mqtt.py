import json
import re
import socket
from datetime import UTC, datetime

import pytest

from peerwatt.agent.gateway import broker as brokers
from peerwatt.agent.gateway.mqtt import MqttLink
from peerwatt.agent.storage.results import SCHEDULE_COLUMNS
from peerwatt.errors import InputError
from tests.support import wait_until


@pytest.fixture
def connect(monkeypatch):
    monkeypatch.setattr(brokers, "FIRST_RETRY_S", 0.05)
    links = []

    def connect(url, home="oak", password=None):
        links.append(MqttLink(brokers.Broker(url, password), "peerwatt", "homeassistant"))
        links[-1].start(home)
        return links[-1]

    yield connect
    for link in links:
        link.close()


def slot(start, battery_kw):
    stamps = (datetime.fromtimestamp(at, UTC).isoformat() for at in (start, start + 900))
    battery = {
        "kind": "battery",
        "mode": "charge",
        "power_kw": battery_kw,
        "level": 4,
        "meter_kw": 0,
        "capacity_kwh": 8,
    }
    values = dict.fromkeys([*SCHEDULE_COLUMNS, "ev_kw"], 1.234) | {"battery_kw": battery_kw, "grid_kw": 2, "p2p_kw": -1}
    return dict(zip(("time", "until"), stamps, strict=True)) | values | {"market": "m", "devices": {"battery": battery}}


def publish(link, now, powers=(2.0, -1.5)):
    starts = range(3600, 3600 + 900 * len(powers), 900)
    link.publish_plan([slot(start, kw) for start, kw in zip(starts, powers, strict=True) if start + 900 > now], now)


def test_setpoints_follow_the_plan_and_are_null_outside_it(broker, connect):
    broker.start()
    watcher, link = broker.watch(), connect(broker.url)
    publish(link, 3000)
    assert watcher.json("peerwatt/oak/plan")["battery_kw"] == [2.0, -1.5]
    for now, battery_kw in [(3000, None), (3600, 2.0), (4500, -1.5), (5400, None)]:
        publish(link, now)
        wait_until(lambda wanted=battery_kw: watcher.json("peerwatt/oak/setpoints")["battery_kw"] == wanted)
    assert watcher.latest["peerwatt/oak/availability"] == b"online"
    link.close()
    wait_until(lambda: watcher.latest["peerwatt/oak/availability"] == b"offline")


def test_discovery_is_valid_for_any_id_and_is_repeated_when_home_assistant_starts(broker, connect):
    broker.start()
    watcher = broker.watch()
    publish(connect(broker.url, "Müller.2"), 3600)
    watcher.json("peerwatt/Müller.2/setpoints")
    topic = next(topic for topic in list(watcher.latest) if topic.endswith("/battery_kw/config"))
    assert re.fullmatch(r"homeassistant/sensor/[\w-]+/battery_kw/config", topic, re.ASCII)
    config = watcher.json(topic)
    assert (config["value_template"], config["unit_of_measurement"]) == ("{{ value_json.battery_kw }}", "kW")
    assert watcher.json(config["state_topic"])["battery_kw"] == 2.0
    watcher.latest.clear()
    watcher.send("homeassistant/status", "online")
    assert watcher.json(topic) == config


def test_each_device_has_its_order_and_every_setpoint_a_sensor_that_expires(broker, connect):
    broker.start()
    watcher, link = broker.watch(), connect(broker.url)
    publish(link, 3600)
    setpoints = watcher.json("peerwatt/oak/setpoints")
    order = {"mode": "charge", "power_kw": 2, "level": 4, "level_percent": 50, "meter_kw": 0}
    assert (setpoints["devices"], setpoints["meter_kw"]) == ({"battery": order}, 3)
    for key in {*setpoints, "device_battery_mode", "device_battery_power_kw"} - {"market", "time", "until", "devices"}:
        assert 120 < watcher.json(f"homeassistant/sensor/peerwatt_oak/{key}/config")["expire_after"] <= 180
    watcher.latest.clear()
    publish(link, 3660)
    assert watcher.json("peerwatt/oak/setpoints") == setpoints  # or it would expire within a slot
    publish(link, 5400)
    wait_until(lambda: watcher.json("peerwatt/oak/setpoints")["devices"] == {"battery": dict.fromkeys(order)})


def test_a_long_plan_is_published_whole_and_its_sensor_gets_what_the_recorder_keeps(broker, connect):
    broker.start()
    watcher = broker.watch()
    publish(connect(broker.url), 3600, [-1.234] * 672)
    plan = watcher.json("peerwatt/oak/plan")
    shown = watcher.json(watcher.json("homeassistant/sensor/peerwatt_oak/until/config")["json_attributes_topic"])
    assert len(plan["battery_kw"]) == len(plan["devices"]["battery"]["mode"]) == 672
    assert len(json.dumps(shown)) < 16_000 and len(shown["time"]) >= 96
    assert (shown["until"], shown["time"]) == (plan["until"], plan["time"][: len(shown["time"])])


def test_no_will_of_an_old_connection_outlasts_the_new_one(broker, connect):
    broker.start()
    watcher, old = broker.watch(), connect(broker.url)
    wait_until(lambda: old._is_online)
    old._client.loop_stop()  # its connection stays open and silent, as after a change of address
    connect(broker.url).publish("savings", {"today": 1})
    watcher.json("peerwatt/oak/savings")
    old._client.socket().settimeout(60)
    while old._client.socket().recv(4096):  # until the broker has hung up on it
        pass
    wait_until(lambda: watcher.latest["peerwatt/oak/availability"] == b"online")
    watcher.send("peerwatt/oak/availability", "offline", retain=True)
    later = broker.watch()
    wait_until(lambda: later.latest.get("peerwatt/oak/availability") == b"online")


def test_a_broker_that_starts_late_gets_the_newest_state(broker, connect, caplog):
    link = connect(broker.url)
    publish(link, 3600)
    publish(link, 4500)
    wait_until(lambda: "cannot be reached" in caplog.text)
    broker.start()
    assert broker.watch().json("peerwatt/oak/setpoints")["battery_kw"] == -1.5


def test_a_password_is_used_and_a_wrong_one_is_named_but_not_shown(broker, connect, caplog):
    login = ("me", "s3cret")
    broker.start(login)
    connect(f"mqtt://me:guess1@127.0.0.1:{broker.port}", "elm")
    wait_until(lambda: "Check the user name" in caplog.text)
    publish(connect(f"mqtt://me@127.0.0.1:{broker.port}", password="s3cret"), 3600)
    assert broker.watch(login).json("peerwatt/oak/setpoints")["battery_kw"] == 2.0
    assert "guess1" not in caplog.text


def test_a_broker_that_accepts_and_then_reads_nothing_holds_nothing_up(connect):
    with socket.create_server(("127.0.0.1", 0)) as server:
        link = connect(f"127.0.0.1:{server.getsockname()[1]}")
        with server.accept()[0] as connection:
            connection.sendall(b"\x20\x02\x00\x00")  # CONNACK
            wait_until(lambda: link._is_online)
            for number in range(40):  # far more than the sockets can buffer
                link.publish("plan", {"filler": "x" * 500_000, "number": number})
            assert link._client.want_write()


@pytest.mark.parametrize("url", ["http://127.0.0.1", "mqtt://me:s3cret@127.0.0.1:port", "mqtt://", "mqtt://a..b"])
def test_a_bad_address_is_refused_without_its_password(connect, url):
    with pytest.raises(InputError, match="Write mqtt://HOST") as refusal:
        connect(url)
    assert "s3cret" not in str(refusal.value)
