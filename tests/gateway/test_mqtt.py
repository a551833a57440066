import re
import socket

import pytest

from peerwatt.agent.gateway import mqtt
from peerwatt.agent.gateway.mqtt import MqttLink
from peerwatt.agent.gateway.plans import StoredPlan, slots_in_force
from peerwatt.agent.storage.results import SCHEDULE_COLUMNS
from peerwatt.errors import InputError
from tests.support import wait_until

COLUMNS = {name: [0.0, 0.0] for name in SCHEDULE_COLUMNS} | {"charge_kw": [2.0, 0.0], "discharge_kw": [0.0, 1.5]}
PLAN = StoredPlan("first", 3600.0, 900.0, "UTC", COLUMNS, {})


@pytest.fixture
def connect(monkeypatch):
    monkeypatch.setattr(mqtt, "_FIRST_RETRY_S", 0.05)
    links = []

    def connect(url, home="oak", password=None):
        links.append(MqttLink(url, password, "peerwatt", "homeassistant", ["inverter/soc"]))
        links[-1].start(home)
        return links[-1]

    yield connect
    for link in links:
        link.close()


def publish(link, now):
    link.publish_plan(slots_in_force([PLAN], now), now)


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


def test_a_live_reading_is_taken_and_a_retained_one_is_not(broker, connect):
    broker.start()
    watcher = broker.watch()
    watcher.send("inverter/soc", "11", retain=True)
    link = connect(broker.url)
    wait_until(lambda: "peerwatt/oak/availability" in watcher.latest)
    # Once the link has answered this later message, it has seen the retained one.
    link.publish("savings", {"today": 1})
    watcher.json("peerwatt/oak/savings")
    watcher.latest.clear()
    watcher.send("homeassistant/status", "online")
    watcher.json("peerwatt/oak/savings")
    assert link.reading("inverter/soc") is None
    watcher.send("inverter/soc", "72")
    assert wait_until(lambda: link.reading("inverter/soc")).payload == b"72"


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
