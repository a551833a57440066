import logging
import time
from datetime import UTC, datetime

import pytest

from peerwatt.agent.gateway import broker as brokers
from peerwatt.agent.gateway.feed import files, recorder, topics
from peerwatt.agent.gateway.feed.feed import Feed
from peerwatt.agent.gateway.settings import Settings
from tests.feed.stand_in import TOKEN, StandIn
from tests.gateway.conftest import broker, reserve_port  # noqa: F401
from tests.support import make_terms, wait_until


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """It stands at 23:02 UTC on a Sunday, just before the market of `make_terms`, until a test moves it."""

    class Clock:
        now = datetime(2026, 5, 31, 23, 2, tzinfo=UTC).timestamp()

    monkeypatch.setattr(time, "time", lambda: Clock.now)
    return Clock


@pytest.fixture
def core():
    stand_in = StandIn()
    yield stand_in
    stand_in.stop()


@pytest.fixture
def start(tmp_path, core, monkeypatch, caplog):
    """Starts a feed on sources.toml, in place of the one before."""
    caplog.set_level(logging.DEBUG)
    for module in (recorder, files, topics):
        monkeypatch.setattr(module, "POLL_S", 0.03)
    monkeypatch.setattr(brokers, "FIRST_RETRY_S", 0.05)
    (tmp_path / "home-assistant.token").touch(0o600)
    (tmp_path / "home-assistant.token").write_text(TOKEN)
    running = []

    def start(sources=None, mqtt=None, wait=True, **options):
        while running:
            running.pop().close()
        if sources is not None:
            (tmp_path / "sources.toml").write_text(f'home_assistant = "{core.address}"\n{sources}')
        settings = Settings(tmp_path, None, tmp_path / "key", tmp_path, tmp_path, **options)
        running.append(Feed(settings, mqtt and brokers.Broker(mqtt)))
        running[0].place(make_terms(24))
        wait_until(lambda: not wait or running[0].is_ready())
        return running[0]

    yield start
    for feed in running:
        feed.close()
    assert TOKEN not in caplog.text + "".join(record.getMessage() for record in caplog.get_records("call"))
