"""The monitor's routes: the live page and its data, Prometheus metrics, and health."""

import json
import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import parse_qs
from wsgiref.types import StartResponse, WSGIEnvironment

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from peerwatt.monitor.aggregates import Aggregates, Published, Row
from peerwatt.pages.render import render_page

STALLED_S = 10.0
GAUGES: dict[str, tuple[str, Callable[[Published], float]]] = {
    "homes_reporting": ("The most reports in any recent round.", lambda market: market.homes),
    "round": ("The latest published round.", lambda market: market.rows[-1].round),
    "imbalance_kw": ("Mean imbalance in that round.", lambda market: market.rows[-1].imbalance_kw),
    "trade_change_kw": ("Mean trade change in that round.", lambda market: market.rows[-1].trade_change_kw),
    "price_change": ("Mean price change per kWh in that round.", lambda market: market.rows[-1].price_change),
}


@dataclass
class Intake:
    accepted: int = 0
    rejected: int = 0
    restarts: int = 0
    alive_at: float = -math.inf


class Reply(NamedTuple):
    body: bytes
    kind: str = "text/plain"
    status: str = "200 OK"


class Site(Collector):
    """A WSGI application."""

    def __init__(self, aggregates: Aggregates, intake: Intake) -> None:
        self._aggregates, self._intake = aggregates, intake
        self._page = render_page("peerwatt.monitor", "live", min_reports=aggregates.min_reports).encode()
        self._registry = CollectorRegistry()
        self._registry.register(self)

    def __call__(self, request: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        reply = self._reply(request)
        headers = {
            "Content-Type": f"{reply.kind}; charset=utf-8",
            "Content-Length": str(len(reply.body)),
            "Cache-Control": "no-store",
            "X-Content-Type-Options": "nosniff",
            "Allow": "GET, HEAD",
        }
        start_response(reply.status, list(headers.items()))
        size = 0 if request["REQUEST_METHOD"] == "HEAD" else len(reply.body)
        return (reply.body[start : start + 65536] for start in range(0, size, 65536))

    def collect(self) -> Iterator[Metric]:
        markets = self._aggregates.published()
        for name, (meaning, read) in GAUGES.items():
            gauge = GaugeMetricFamily(f"peerwatt_{name}", meaning, labels=["market"])
            for market in markets:
                gauge.add_metric([market.market_id], read(market))
            yield gauge
        reports = CounterMetricFamily("peerwatt_reports", "Messages sent to the monitor.", labels=["outcome"])
        reports.add_metric(["accepted"], self._intake.accepted)
        reports.add_metric(["rejected"], self._intake.rejected)
        yield reports
        yield CounterMetricFamily("peerwatt_receiver_restarts", "Restarts of the receiver.", self._intake.restarts)

    def _reply(self, request: WSGIEnvironment) -> Reply:
        if request["REQUEST_METHOD"] not in ("GET", "HEAD"):
            return Reply(b"The monitor is read-only.\n", status="405 Method Not Allowed")
        match request["PATH_INFO"]:
            case "/":
                return Reply(self._page, "text/html")
            case "/data":
                wanted = parse_qs(request.get("QUERY_STRING", "")).get("market", [""])[0]
                return Reply(json.dumps(self._data(wanted)).encode(), "application/json")
            case "/metrics":
                return Reply(generate_latest(self._registry), "text/plain; version=0.0.4")
            case "/health" if time.monotonic() - self._intake.alive_at < STALLED_S:
                return Reply(b"ok\n")
            case "/health":
                return Reply(b"The receiver is not running.\n", status="503 Service Unavailable")
        return Reply(b"The routes are /, /data, /metrics and /health.\n", status="404 Not Found")

    def _data(self, wanted: str) -> dict[str, object]:
        markets = self._aggregates.published()
        data: dict[str, object] = {"markets": [market.market_id for market in markets], "market": None}
        if markets:
            shown = next((market for market in markets if market.market_id == wanted), markets[0])
            data["market"] = {
                "id": shown.market_id,
                "homes_reporting": shown.homes,
                "age_s": round(time.monotonic() - shown.updated_at),
                "rounds": dict(zip(Row._fields, zip(*shown.rows, strict=True), strict=True)),
            }
        return data
