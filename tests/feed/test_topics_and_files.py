import json
import sqlite3
from datetime import UTC, datetime

import numpy as np
import pytest
from pytest import approx

from peerwatt.agent.gateway.feed import feed as feeds
from peerwatt.agent.gateway.feed.sources import read_sources
from peerwatt.agent.gateway.feed.topics import Sampler
from peerwatt.errors import InputError
from tests.support import make_terms, wait_until

DAY = make_terms(24)
MIDNIGHT = DAY.start.timestamp()


def sampled(is_register, *samples):
    sampler = Sampler(is_register)
    return [(row[0], round(row[2], 6)) for at, value in samples for row in sampler.take(value, at).rows().tolist()]


def test_samples_become_whole_minutes_and_silence_stays_unknown():
    assert sampled(False, (30, 1), (90, 3), (180, 5), (2000, 1), (2100, 1)) == [(60, 2), (120, 3), (2040, 1)]


def test_a_register_that_restarts_or_says_zero_leaves_a_hole_and_no_spike():
    samples = [(0, 100), (120, 100.1), (180, 0), (240, 100.2), (300, 100.3), (360, 0.5), (420, 0.6)]
    assert sampled(True, *samples) == [(0, 3), (60, 3), (240, 6), (360, 6)]


def test_topics_give_the_meter_prices_and_a_level(broker, start, clock):
    broker.start()
    watcher = broker.watch()
    prices = [{"start": f"2026-06-01T0{hour}:00:00Z", "value": 0.2 + hour / 10} for hour in range(2)]
    watcher.send("prices", json.dumps(prices), retain=True)
    watcher.send("meter", '{"SML": {"Power": 9000}}', retain=True)
    watcher.send("soc", "11", retain=True)
    feed = start(
        'meter = { topic = "meter", key = "SML.Power", unit = "W" }\nbuy = { topic = "prices", unit = "EUR/kWh" }',
        broker.url,
        wait=False,
        soc_topic="soc",
    )
    wait_until(lambda: feed.has_prices("buy"))
    assert feed.prices("buy", make_terms(2)) == approx([20, 30])
    assert not feed.is_ready() and not feed.levels()
    edges = clock.now + np.array([0, 120])
    for level in (b"72", b"73"):
        watcher.send("meter", '{"SML": {"Power": -1500}}')
        watcher.send("soc", level)
        wait_until(lambda level=level: [it.payload for it in feed.levels().values()] == [level])
        clock.now += 120
    assert feed.is_ready() and feed.metered_kw(edges) == approx([-1.5])
    watcher.send("meter", "{}")
    wait_until(lambda: any("has nothing under the key 'SML.Power'" in it.what for it in feed.problems()))


def test_a_topic_that_speaks_only_of_changes_holds_its_value(broker, start, clock):
    broker.start()
    broker.watch().send("state", '{"kw": 0.4, "soc": 55}', retain=True)
    topic = 'topic = "state", on_change = true'
    feed = start(
        f'meter = {{ {topic}, key = "kw", unit = "kW" }}\ndevices.battery.level = {{ {topic}, key = "soc" }}',
        broker.url,
    )
    edges = clock.now + np.array([0, 600])
    clock.now += 600
    wait_until(lambda: feed.metered_kw(edges)[0] == 0.4 and feed.levels()["battery"].age_s == 0)


def rows(hours, kw):
    return "".join(
        f"{datetime.fromtimestamp(MIDNIGHT + 3600 * hour, UTC):%Y-%m-%d %H:%M},{kw(hour)}\n" for hour in hours
    )


def test_a_growing_file_is_followed_and_outlived(start, tmp_path, clock, monkeypatch):
    def net_kw(hour):
        return -2.5 if 10 <= hour % 24 < 14 else 0.75

    path, last_hours = tmp_path / "meter.csv", MIDNIGHT + 3600 * np.arange(-3, 0)
    path.write_text("time,power_kw\n" + rows(range(-96, -2), net_kw) + rows([-2], net_kw)[:-2])
    feed = start('meter = { file = "meter.csv" }')
    assert feed.metered_kw(last_hours) == approx([0.75, np.nan], nan_ok=True)
    series = feed.series(DAY, {})
    assert series["load"] - series["pv"] == approx([net_kw(hour) for hour in range(24)], abs=0.01)
    with path.open("a") as file:
        file.write("5\n")
    wait_until(lambda: feed.metered_kw(last_hours)[1] == 0.75)

    monkeypatch.setattr(feeds, "FIRST_WORD_S", 0)
    clock.now += 4 * 3600
    assert "has given no meter since 2026-05-31 23:00 UTC" in feed.problems()[0].what
    path.unlink()
    feed = start()
    wait_until(lambda: any("no such file" in it.cure for it in feed.problems()))
    assert feed.series(DAY, {})["load"][0] == approx(0.75, abs=0.01)


def test_a_damaged_memory_is_set_aside_and_a_newer_one_refused(start, tmp_path):
    (tmp_path / "feed.sqlite").write_text("not a database, and long enough to be taken for one")
    start('meter = { file = "meter.csv" }').close()
    assert (tmp_path / "feed.damaged").exists()
    start("")
    with sqlite3.connect(tmp_path / "feed.sqlite") as file:
        file.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="newer Peerwatt"):
        start()


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('metre = "sensor.a"', "Did you mean 'meter'"),
        ('meter = "sensor.a"', "home_assistant is missing"),
        ('meter = "tele/meter"', r"\{ topic = "),
        ('meter = { topic = "a" }', "unit is missing"),
        ('meter = { topic = "a/#", unit = "W" }', "without . or #"),
        ('meter = { topic = "a", unit = "VA" }', "is unknown"),
        ("buy = 30", "a table with one of"),
        ('token = "s3cret"', "Move it to a file"),
        ('home_assistant = "http://me:s3cret@host"', "without a password"),
        ("version = 2", "Upgrade"),
    ],
)
def test_a_wrong_source_is_named_with_its_cure(tmp_path, text, complaint):
    (tmp_path / "sources.toml").write_text(text)
    with pytest.raises(InputError, match=complaint) as refusal:
        read_sources(tmp_path)
    assert "sources.toml" in str(refusal.value) and "s3cret" not in str(refusal.value)
