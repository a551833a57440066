"""What a home that opts in tells the monitor, and how it does so without ever waiting."""

import contextlib
import logging
import math
import queue
import socket
import threading
from typing import NamedTuple, Protocol

import msgpack
import zmq

from peerwatt.agent.transport.address import split_address

REPORT_VERSION = 1
MAX_REPORT_BYTES = 255
MAX_ROUND = 2**31 - 1
MAX_RESIDUE = 1e15
QUEUED_REPORTS = 256
PATIENCE_MS = 10_000

log = logging.getLogger(__name__)


class RoundResidues(Protocol):
    @property
    def round(self) -> int: ...
    @property
    def imbalance_kw(self) -> float: ...
    @property
    def trade_change_kw(self) -> float: ...
    @property
    def price_change(self) -> float: ...


class Report(NamedTuple):
    """Everything that the monitor is told."""

    market_id: str
    round: int
    imbalance_kw: float
    trade_change_kw: float
    price_change: float


def encode_report(report: Report) -> bytes:
    """Three significant digits draw a curve, and are too few to match a report against a known offer."""
    residues = (float(f"{min(residue, MAX_RESIDUE):.2e}") for residue in report[2:])
    frame: bytes = msgpack.packb([REPORT_VERSION, report.market_id, int(report.round), *residues])
    return frame


def decode_report(frame: bytes) -> Report | None:
    """None for anything but a sound report of this version."""
    try:
        fields = msgpack.unpackb(frame, max_array_len=6, max_map_len=0, max_ext_len=0)
    except (ValueError, msgpack.UnpackException):
        return None
    if type(fields) is not list or [type(field) for field in fields] != [int, str, int, float, float, float]:
        return None
    report = Report(*fields[1:])
    sound = (
        fields[0] == REPORT_VERSION
        and len(frame) <= MAX_REPORT_BYTES
        and report.market_id != ""
        and report.market_id.isprintable()
        and 0 <= report.round <= MAX_ROUND
        and all(0 <= residue <= MAX_RESIDUE for residue in report[2:])
    )
    return report if sound else None


class Reporter:
    """Reports one market. Make it after any fork.

    The caller only fills a bounded queue. Name look-ups, encryption and sending happen in a thread with its own
    ZeroMQ context, so nothing that the monitor does can reach the sockets that trade.
    """

    def __init__(self, address: str, public_key: str, market_id: str) -> None:
        self._address, self._public_key, self._market_id = address, public_key, market_id
        self._waiting: queue.Queue[Report | None] = queue.Queue(QUEUED_REPORTS)
        self._last_round = -1
        self._closed = False
        self._warned = False
        threading.Thread(target=self._deliver, name="reporter", daemon=True).start()

    def report(self, residues: RoundResidues) -> None:
        """At most one report a round leaves, since the monitor counts reports as homes."""
        values = (residues.imbalance_kw, residues.trade_change_kw, residues.price_change)
        if not self._closed and residues.round > self._last_round and all(map(math.isfinite, values)):
            self._last_round = residues.round
            self._enqueue(Report(self._market_id, residues.round, *values))

    def close(self) -> None:
        """Returns at once. What is queued still leaves, if the monitor takes it while this process lives."""
        self._closed = True
        self._enqueue(None)

    def _enqueue(self, report: Report | None) -> None:
        with contextlib.suppress(queue.Full):
            self._waiting.put_nowait(report)

    def _next(self) -> Report | None:
        return None if self._closed and self._waiting.empty() else self._waiting.get()

    def _deliver(self) -> None:
        report = self._next()
        while report is not None:
            try:
                with zmq.Context() as context, context.socket(zmq.PUSH) as line:
                    self._dial(line)
                    while report is not None:
                        line.send(encode_report(report))
                        report = self._next()
            except (OSError, ValueError, zmq.ZMQError) as error:
                self._warn(error)
                report = None if self._closed else self._next()

    def _dial(self, line: "zmq.Socket[bytes]") -> None:
        host, port = split_address(self._address)
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, *_, (ip, *_) = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        line.curve_publickey, line.curve_secretkey = zmq.curve_keypair()  # never stored, never used again
        line.curve_serverkey = bytes.fromhex(self._public_key)
        line.ipv6 = family == socket.AF_INET6
        line.immediate = True
        line.sndhwm = QUEUED_REPORTS
        line.sndtimeo = PATIENCE_MS
        line.linger = 1000
        line.maxmsgsize = 1024
        line.reconnect_ivl = 500  # a refused handshake never backs off
        line.connect(f"tcp://[{ip}]:{port}" if line.ipv6 else f"tcp://{ip}:{port}")

    def _warn(self, error: Exception) -> None:
        if not self._warned:
            self._warned = True
            cause = "it is down, or its address or key is wrong" if isinstance(error, zmq.Again) else error
            log.warning("The monitor at %s takes no reports: %s. Trading is not affected.", self._address, cause)
