"""The dashboard's one route. Its links are queries alone, so they hold under any path prefix."""

import ipaddress
import logging
import socket
import threading
from collections.abc import Iterable, Sequence
from datetime import date
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit
from wsgiref.types import StartResponse, WSGIEnvironment

from waitress.server import create_server

from peerwatt.agent.storage.store import Store
from peerwatt.dashboard.downloads import ENDINGS, statement_file
from peerwatt.dashboard.page import render
from peerwatt.dashboard.view import View
from peerwatt.errors import PeerwattError
from peerwatt.limits import YEARS

Network = ipaddress.IPv4Network | ipaddress.IPv6Network


class Reply(NamedTuple):
    text: str
    status: HTTPStatus = HTTPStatus.OK
    kind: str = "text/plain"
    file_name: str | None = None


class Site:
    """A WSGI application."""

    def __init__(self, view: View, allowed: Sequence[Network] = (), own_name: str = "localhost") -> None:
        self._view, self._allowed, self._own_name = view, allowed, own_name.lower()
        self._reading = threading.Lock()  # readers whose locks overlapped could keep the agent from writing

    def __call__(self, request: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        reply = self._refusal(request) or self._reply(dict(parse_qsl(request.get("QUERY_STRING", ""))))
        body = reply.text.encode(errors="replace")
        headers = [
            ("Content-Type", f"{reply.kind}; charset=utf-8"),
            ("Content-Length", str(len(body))),
            ("Content-Security-Policy", "frame-ancestors 'self'"),
            ("Cache-Control", "no-store"),
            ("X-Content-Type-Options", "nosniff"),
            ("Allow", "GET, HEAD"),
        ]
        if reply.file_name:
            headers.append(("Content-Disposition", f'attachment; filename="{reply.file_name}"'))
        start_response(f"{reply.status.value} {reply.status.phrase}", headers)
        return [] if request["REQUEST_METHOD"] == "HEAD" else [body]

    def _refusal(self, request: WSGIEnvironment) -> Reply | None:
        if self._allowed:
            client = ipaddress.ip_address(request["REMOTE_ADDR"])
            client = getattr(client, "ipv4_mapped", None) or client
            if not any(client in network for network in self._allowed):
                return Reply(f"{client} is not among the dashboard's --allow addresses.\n", HTTPStatus.FORBIDDEN)
        elif not self._is_local_name(request.get("HTTP_HOST", "localhost")):
            text = "Open the dashboard by its IP address. Behind a proxy, give --allow with the proxy's address.\n"
            return Reply(text, HTTPStatus.FORBIDDEN)
        if request["REQUEST_METHOD"] not in ("GET", "HEAD"):
            return Reply("The dashboard is read-only.\n", HTTPStatus.METHOD_NOT_ALLOWED)
        if request["PATH_INFO"].rpartition("/")[2]:
            return Reply("The dashboard's address ends in a slash.\n", HTTPStatus.NOT_FOUND)
        return None

    def _is_local_name(self, host: str) -> bool:
        """Any web site can point a public name of its own at this machine, and would then be let read the page."""
        try:
            name = (urlsplit(f"//{host}").hostname or "").rstrip(".")
            is_local = name == self._own_name or "." not in name or name.endswith((".local", ".home.arpa", ".internal"))
            return is_local or bool(ipaddress.ip_address(name))
        except ValueError:
            return False

    def _reply(self, query: dict[str, str]) -> Reply:
        form = query.get("statement")
        text = f"{query.get('month')}-01" if form else query.get("day")
        try:
            day = date.fromisoformat(text) if text else None
            is_valid = (day is None or day.year in YEARS) and form in (None, *ENDINGS)
        except ValueError:
            is_valid = False
        if not is_valid:
            usage = f"Ask for ?day=YYYY-MM-DD, or for ?statement={'|'.join(ENDINGS)}&month=YYYY-MM.\n"
            return Reply(usage, HTTPStatus.BAD_REQUEST)
        with self._reading:
            if form and day:
                return self._download(form, day)
            return Reply(render(self._view.content(day)), kind="text/html")

    def _download(self, form: str, month: date) -> Reply:
        try:
            with Store(self._view.state, read_only=True) as store:
                text = statement_file(store, form, month)
        except PeerwattError as error:
            return Reply(f"{error}\n", HTTPStatus.SERVICE_UNAVAILABLE)
        name = f"statement-{month:%Y-%m}{ENDINGS[form]}"
        return Reply(text, kind="text/csv" if name.endswith(".csv") else "application/json", file_name=name)


def serve(listener: socket.socket, site: Site) -> None:
    """Until SystemExit or KeyboardInterrupt."""
    logging.getLogger("waitress").setLevel(logging.ERROR)  # it warns of every queued request
    create_server(site, sockets=[listener], threads=2, max_request_body_size=1024, ident="peerwatt").run()
