"""From the meters' MQTT topics to the statements."""

import json
import math

import pytest

from peerwatt.agent.delivery.delivered import delivered
from peerwatt.agent.delivery.entries import Book
from peerwatt.agent.gateway import readings
from tests.gateway.reading import ask
from tests.gateway.street import ROLLING
from tests.gateway.test_service import FIRST, IMPATIENT, OPEN, SECOND, begin, trade_without_a_peer
from tests.support import wait_until

SOURCES = 'meter = {{ topic = "{}/meter", unit = "W" }}\nbuy = {{ topic = "prices", unit = "EUR/kWh" }}'
WATTS = {"roof": -5000, "flat": 500, "late": 4000}


def test_mqtt_meters_are_paid_for_also_where_the_market_was_missed_and_prices_are_fed(
    street, broker, monkeypatch, caplog
):
    for pause in ("LOOK_EVERY_S", "RECENT_EVERY_S"):
        monkeypatch.setattr(readings, pause, 0.05)
    broker.start()
    watcher = broker.watch()
    prices = [{"start": f"2026-06-01T{hour:02}:00:00Z", "value": 0.4} for hour in range(24)]
    watcher.send("prices", json.dumps(prices), retain=True)

    def start(name):
        (street.folder / name / "sources.toml").write_text(SOURCES.format(name))
        street.start(name, mqtt=broker.url, soc_topic="soc")
        feed = street.services[name].feed
        wait_until(lambda: watcher.send("soc", "50") or (feed.has_prices("buy") and feed.levels()))

    def measure(stamp):
        """A level follows each sample, to show that it has arrived."""
        street.set_clock(stamp)
        for name, service in street.services.items():
            watcher.send(f"{name}/meter", WATTS[name])
            watcher.send("soc", stamp)
            wait_until(lambda feed=service.feed: stamp.encode() in [it.payload for it in feed.levels().values()])

    street.admit("roof", pv_kw=2)
    street.admit("flat", load_kw=1)
    street.admit("late", load_kw=1)
    begin(street, ROLLING + "\n[sharing]", terms=IMPATIENT)
    start("roof"), start("flat")
    trade_without_a_peer(street, FIRST)
    described = (late := street.folder / "late/home.toml").read_text()
    late.write_text("[series]\nsell = 10")  # with no load it has no plan for the first slot, not even alone
    street.set_clock("2026-06-01T09:58:00Z")
    start("late")
    measure("2026-06-01T09:59:00Z")
    street.run_until(lambda: street.services["late"].agent.service.state == "skipping")
    street.set_clock(OPEN[SECOND])
    street.run_until(lambda: f"SKIPPING market {SECOND}" in caplog.text)
    street.run_until(lambda: all(SECOND in street.services[it].agent.service.markets.open for it in ("roof", "flat")))
    late.write_text(described)
    street.settle(SECOND)
    measure("2026-06-01T10:05:00Z")
    measure("2026-06-01T10:15:01Z")

    def is_final(name):
        books = street.services[name].agent.store.entries(Book)
        return any(book.final[48] and not math.isnan(book.metered_kw[48]) for book in books)

    street.run_until(lambda: all(map(is_final, WATTS)))
    store = street.services["late"].agent.store
    assert store.markets()[0].market_id == SECOND
    # Halfway between the roof's 10 and the fed price of 40.
    assert [row[2:] for row in delivered(store)] == [("roof", "leftover", pytest.approx(-4), 25, True)]
    totals = [ask("statement", street.folder / name)["delivered"]["total"] for name in WATTS]
    assert "Dropped traffic" not in caplog.text
    assert totals[0]["sold_kwh"] == pytest.approx(4.5 / 4)
    assert totals[0]["received"] == pytest.approx(totals[1]["paid"] + totals[2]["paid"])
