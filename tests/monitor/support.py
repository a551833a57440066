import json
import socket
import urllib.request
from contextlib import contextmanager

import zmq

from peerwatt.agent.keys import generate_keys
from peerwatt.agent.reporter import Report, Reporter

KEYS = generate_keys()
LOCAL = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def get(url):
    with LOCAL.open(url, timeout=120) as reply:
        return reply.read().decode()


def shown(monitor):
    return json.loads(get(monitor.url + "data"))["market"]


def metric(monitor, name):
    values = dict(line.rsplit(" ", 1) for line in get(monitor.url + "metrics").splitlines())
    return float(values[name])


def residues(round, imbalance_kw=1.0, trade_change_kw=0.5, price_change=0.25):
    return Report("", round, imbalance_kw, trade_change_kw, price_change)


def report_rounds(monitor, market_id, rounds, homes=5):
    for _ in range(homes):
        reporter = Reporter(monitor.address, monitor.public_key, market_id)
        for round in rounds:
            reporter.report(residues(round, 2.0 / round, 1.0 / round**2, 0.0 if round == 2 else 4.0 / round))
        reporter.close()


@contextmanager
def writer(monitor):
    """A raw line to the monitor, for what no reporter would send."""
    with zmq.Context() as context, context.socket(zmq.PUSH) as line:
        line.linger = 0
        line.curve_publickey, line.curve_secretkey = zmq.curve_keypair()
        line.curve_serverkey = bytes.fromhex(monitor.public_key)
        line.connect(f"tcp://{monitor.address}")
        yield line


@contextmanager
def unserved_port(listening):
    """An address of ours that refuses connections or, if `listening`, takes them and never answers."""
    with socket.socket() as held:
        held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # so that a monitor may listen here
        held.bind(("127.0.0.1", 0))
        if listening:
            held.listen()
        yield f"127.0.0.1:{held.getsockname()[1]}"
