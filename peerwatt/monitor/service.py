"""The monitor's main loop."""

import logging
import socket
import threading
import time
from collections.abc import Callable
from contextlib import closing

from waitress.server import create_server

from peerwatt.agent.reporter import decode_report
from peerwatt.monitor.aggregates import MIN_REPORTS, Aggregates
from peerwatt.monitor.receiver import MEMORY_MIB, Receiver
from peerwatt.monitor.web import Intake, Site

TICK_S = 0.25


def serve(
    reports: socket.socket,
    page: socket.socket,
    secret_key: bytes,
    should_stop: Callable[[], bool],
    min_reports: int = MIN_REPORTS,
    memory_mib: int = MEMORY_MIB,
) -> None:
    """Takes two listening sockets. The page is served until the process ends."""
    aggregates, intake = Aggregates(min_reports), Intake()
    with closing(Receiver(reports, secret_key, memory_mib)) as receiver:
        _serve_page(page, Site(aggregates, intake))
        release_at = 0.0
        while not should_stop():
            frames = receiver.frames(TICK_S)
            now = time.monotonic()
            for frame in frames:
                if report := decode_report(frame):
                    aggregates.add(report, now)
                    intake.accepted += 1
                else:
                    intake.rejected += 1
            if now >= release_at:
                aggregates.release(now)
                release_at = now + TICK_S
            intake.restarts = receiver.restarts
            if receiver.alive:
                intake.alive_at = now


def _serve_page(listener: socket.socket, site: Site) -> None:
    logging.getLogger("waitress").setLevel(logging.ERROR)  # it warns of every queued request
    server = create_server(
        site,
        sockets=[listener.dup()],  # the caller closes its own while this thread still runs
        threads=2,
        connection_limit=64,
        channel_timeout=20,
        cleanup_interval=5,
        max_request_header_size=16384,
        max_request_body_size=1024,
        ident="peerwatt",
    )
    threading.Thread(target=server.run, name="page", daemon=True).start()
