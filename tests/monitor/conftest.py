from contextlib import ExitStack

import pytest
import zmq

from peerwatt.agent import reporter
from tests.monitor.support import KEYS


@pytest.fixture(autouse=True)
def patient_reporters(monkeypatch):
    """The tests count every report, and a monitor that is slow to start would otherwise miss the first."""
    monkeypatch.setattr(reporter, "PATIENCE_MS", 120_000)


@pytest.fixture
def nosy_monitor():
    """Gives its address, and a function that returns the next message with its sender's key."""
    with ExitStack() as stack:
        context = stack.enter_context(zmq.Context())
        context.linger, context.rcvtimeo = 0, 120_000
        doorman, line = (stack.enter_context(context.socket(kind)) for kind in (zmq.REP, zmq.PULL))
        doorman.bind("inproc://zeromq.zap.01")
        line.curve_secretkey, line.curve_server = KEYS.secret, True
        port = line.bind_to_random_port("tcp://127.0.0.1")

        def receive():
            while doorman in zmq.select([doorman, line], [], [], 120)[0]:
                version, request, _, _, identity, mechanism, key = doorman.recv_multipart()
                assert (identity, mechanism) == (b"", b"CURVE")
                doorman.send_multipart([version, request, b"200", b"", key.hex().encode(), b""])
            frames = line.recv_multipart(copy=False)
            return [frame.bytes for frame in frames], frames[0].get("User-Id")

        yield f"127.0.0.1:{port}", receive
