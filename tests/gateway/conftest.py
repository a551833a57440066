import contextlib
import functools
import logging
import socket

import pytest

from peerwatt.agent.gateway import display, gateway, startup
from peerwatt.agent.service.service import Habits
from tests.gateway.broker import Broker
from tests.gateway.street import Street


@pytest.fixture
def reserve_port():
    """A port that stays bound but refuses callers, so that nothing else gets it before its server starts or returns."""
    with contextlib.ExitStack() as stack:

        def reserve_port():
            holder = stack.enter_context(socket.socket())
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            holder.bind(("127.0.0.1", 0))
            return holder.getsockname()[1]

        yield reserve_port


@pytest.fixture
def broker(tmp_path, reserve_port):
    broker = Broker(tmp_path, reserve_port())
    yield broker
    broker.stop()


@pytest.fixture
def street(tmp_path, monkeypatch, caplog, reserve_port):
    caplog.set_level(logging.INFO, "peerwatt")
    for module, pause in [(gateway, "EXPORT_RETRY_S"), (display, "REFRESH_S")]:
        monkeypatch.setattr(module, pause, 0.02)
    monkeypatch.setattr(startup, "Habits", functools.partial(Habits, ask_every_s=2, retry_s=0.02))
    street = Street(tmp_path, monkeypatch, reserve_port)
    yield street
    street.close()
