"""Connections to an MQTT broker. Their traffic runs in paho's threads, so no broker can hold up a trade."""

import hashlib
import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote, urlsplit

from peerwatt.agent.gateway.problem import Problem, Problems
from peerwatt.errors import InputError

if TYPE_CHECKING:
    from paho.mqtt.client import Client

log = logging.getLogger(__name__)

_PORTS = {"mqtt": 1883, "mqtts": 8883}
FIRST_RETRY_S, _LONGEST_RETRY_S = 1, 30


class Broker:
    def __init__(self, url: str, password: str | None = None) -> None:
        try:
            import paho.mqtt.client  # noqa: F401
        except ImportError:
            raise InputError("mqtt is set, but its extra is missing. Install peerwatt[mqtt].") from None
        self._scheme, self._host, self._port, self._user, url_password = _split_url(url)
        self._password = password or url_password
        self.problems = Problems()

    def client(self, owner: str | None, on_connect: Callable[[], None], on_disconnect: Callable[[], None]) -> "Client":
        """It connects once its loop is started. A broker ends an `owner`'s old connection before it takes a new one."""
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion

        def connected(_client: Any, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
            if reason.is_failure:
                self._complain(f"refused the connection ({reason})", "Check the user name in mqtt, and the password.")
            else:
                self.problems.note("broker", None)
                log.log(logging.INFO if owner else logging.DEBUG, "Connected to the MQTT broker %s.", self)
                on_connect()

        def failed(_client: Any, _data: Any) -> None:
            self._complain("cannot be reached", "Check that it runs, its address and, for mqtts, its certificate.")

        def parted(_client: Any, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
            on_disconnect()
            if reason.is_failure and "broker" not in self.problems:
                self._complain("dropped the connection", "If that goes on, see whether two agents share this id.")

        # 23 letters and digits are what every broker must accept.
        name = f"peerwatt{hashlib.sha256(owner.encode()).hexdigest()[:15]}" if owner else ""
        client = Client(CallbackAPIVersion.VERSION2, name)
        if self._user:
            client.username_pw_set(self._user, self._password)
        if self._scheme == "mqtts":
            client.tls_set()
        client.reconnect_delay_set(FIRST_RETRY_S, _LONGEST_RETRY_S)
        client.on_connect, client.on_connect_fail, client.on_disconnect = connected, failed, parted
        client.connect_async(self._host, self._port, keepalive=30)
        return client

    def __str__(self) -> str:
        return f"{self._host}:{self._port}"

    def _complain(self, complaint: str, cure: str) -> None:
        what = f"The MQTT broker {self} {complaint}. Trading goes on, and the agent keeps trying."
        self.problems.note("broker", Problem(what, cure))


def check_topic(topic: str) -> None:
    if set(topic) & set("+#\0"):
        raise InputError(f"The MQTT topic {topic!r} has a wildcard. Name one topic, without + or #.")


def _split_url(url: str) -> tuple[str, str, int, str, str | None]:
    # The message leaves the URL out, since it may hold a password.
    wrong = InputError("mqtt is not a broker's address. Write mqtt://HOST, mqtt://USER@HOST:PORT or mqtts://HOST.")
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        raise wrong from None
    if parts.scheme not in _PORTS or not host or parts.path.strip("/") or parts.query or parts.fragment:
        raise wrong
    password = unquote(parts.password) if parts.password else None
    return parts.scheme, host, port or _PORTS[parts.scheme], unquote(parts.username or ""), password
