import logging

import pytest

from peerwatt.agent.gateway import display, service
from tests.gateway.broker import Broker
from tests.gateway.street import Street


@pytest.fixture
def broker(tmp_path):
    broker = Broker(tmp_path)
    yield broker
    broker.stop()


@pytest.fixture
def street(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "peerwatt")
    for module, pause in [(service, "RETRY_S"), (service, "CHORES_S"), (display, "REFRESH_S")]:
        monkeypatch.setattr(module, pause, 0.02)
    street = Street(tmp_path, monkeypatch)
    yield street
    street.close()
