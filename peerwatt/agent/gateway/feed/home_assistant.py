"""Home Assistant's WebSocket API, one question at a time. Nothing here shows the token."""

import contextlib
import json
import stat
import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from peerwatt.agent.gateway.problem import Problem
from peerwatt.agent.readers.text import read_text
from peerwatt.errors import InputError

TIMEOUT_S = 60.0
_CONNECT_S = 8.0
MAX_TOKEN_BYTES = 4096
NEW_TOKEN = "Make a long-lived access token in your Home Assistant profile, under Security"


class Unanswered(Exception):
    """The connection is of no further use."""

    def __init__(self, problem: Problem, token_refused: bool = False) -> None:
        super().__init__(f"{problem.what} {problem.cure}")
        self.problem, self.token_refused = problem, token_refused


class Declined(Exception):
    """Home Assistant answered one question with an error."""


@dataclass(frozen=True)
class State:
    value: str
    attributes: dict[str, Any]

    @property
    def unit(self) -> str:
        return str(self.attributes.get("unit_of_measurement") or "")


class HomeAssistant:
    def __init__(self, address: str, token: str) -> None:
        import websocket

        self._url, self._token, self._asked = websocket_url(address), token, 0
        self._where = f"Home Assistant at {urlsplit(self._url).netloc}"
        self._socket = websocket.WebSocket(skip_utf8_validation=True)
        with self._talking():
            # The token goes to the address that was given, through no proxy and after no redirect.
            self._socket.connect(self._url, timeout=_CONNECT_S, redirect_limit=0, http_no_proxy=["*"])  # type: ignore[no-untyped-call]
            if self._receive()["type"] != "auth_required":
                raise ValueError("another service answers")
            self._socket.send(json.dumps({"type": "auth", "access_token": token}))
            is_accepted = self._receive()["type"] == "auth_ok"
            self._socket.settimeout(TIMEOUT_S)
        if not is_accepted:
            self.close()
            raise Unanswered(Problem(f"{self._where} refuses the token.", f"{NEW_TOKEN}."), token_refused=True)

    def ask(self, command: str, **fields: Any) -> Any:
        self._asked += 1
        with self._talking():
            self._socket.send(json.dumps({"id": self._asked, "type": command, **fields}, default=str))
            answer = self._answer("result")
            if answer["success"]:
                return answer["result"]
            reason = str(answer["error"]["message"])
        raise Declined(reason.replace(self._token, "...")[:200].rstrip("."))

    def states(self, entities: Collection[str]) -> dict[str, State]:
        """Of those that exist. `get_states` would send every entity in the house."""
        if not entities:
            return {}
        self.ask("subscribe_entities", entity_ids=sorted(entities))
        with self._talking():
            found = self._answer("event")["event"]["a"]
            states = {name: State(str(state["s"]), dict(state.get("a", {}))) for name, state in found.items()}
        self.ask("unsubscribe_events", subscription=self._asked)
        return states

    def close(self) -> None:
        self._socket.shutdown()  # type: ignore[no-untyped-call]

    def _answer(self, kind: str) -> Any:
        deadline = time.monotonic() + TIMEOUT_S
        while (message := self._receive()).get("id") != self._asked or message["type"] != kind:
            if time.monotonic() > deadline:
                raise TimeoutError("timed out")
        return message

    def _receive(self) -> Any:
        if not (text := self._socket.recv()):
            raise ConnectionError("the connection was closed")
        return json.loads(text)

    @contextlib.contextmanager
    def _talking(self) -> Iterator[None]:
        from websocket import WebSocketException

        try:
            yield
        except (OSError, WebSocketException, ValueError, LookupError, TypeError, AttributeError) as error:
            self.close()
            reason = str(getattr(error, "strerror", None) or error).partition(" -+-")[0].replace(self._token, "...")
            cure = "Check that it runs, its address and port and, for https, its certificate."
            raise Unanswered(Problem(f"{self._where} does not answer ({reason[:100]}).", cure)) from None


def websocket_url(address: str) -> str:
    """From what a browser shows, whichever page that is. A ws:// address with a path stays as it is."""
    wrong = ValueError("this is no address. Write it like http://homeassistant.local:8123, without a password.")
    address = address.strip()
    try:
        parts = urlsplit(address if "://" in address else f"http://{address}")
        host = parts.netloc + (":8123" if parts.port is None and "://" not in address else "")
        (parts.hostname or "").encode("idna")
    except ValueError:
        raise wrong from None
    scheme = {"http": "ws", "https": "wss"}.get(parts.scheme, parts.scheme)
    if scheme not in ("ws", "wss") or not parts.hostname or set(host) & set("@ "):
        raise wrong
    return f"{scheme}://{host}{parts.path if scheme == parts.scheme and parts.path.strip('/') else '/api/websocket'}"


def checked_token(text: str, source: object) -> str:
    token = text.strip().strip("\"'").removeprefix("Bearer ")
    if not token or not token.isascii() or not token.isprintable() or " " in token:
        raise InputError(f"{source}: this is no token. {NEW_TOKEN}, and give nothing else here.")
    return token


def read_token(path: Path) -> str:
    token = checked_token(read_text(path, max_bytes=MAX_TOKEN_BYTES), path)
    if path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO):
        raise InputError(f"{path}: other users can open this secret. Run: chmod 600 {path}")
    return token
