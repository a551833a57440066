"""The link to an MQTT broker. All its network traffic runs in paho's thread, so no broker can hold up a trade."""

import json
import logging
import threading
import time
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import unquote, urlsplit

from peerwatt.agent.gateway.discovery import discovery_messages
from peerwatt.agent.gateway.measured import MAX_READING_BYTES, Reading
from peerwatt.agent.gateway.plans import current_slot
from peerwatt.errors import InputError

log = logging.getLogger(__name__)

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_GOODBYE_S = 1.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 1, 30
_SETPOINTS = ("battery_kw", "ev_kw", "load_kw", "pv_kw", "grid_kw", "p2p_kw", "soc_kwh", "ev_soc_kwh")


class MqttLink:
    def __init__(
        self, url: str, password: str | None, prefix: str, discovery_prefix: str, soc_topics: Sequence[str]
    ) -> None:
        try:
            from paho.mqtt.client import Client
            from paho.mqtt.enums import CallbackAPIVersion
        except ImportError:
            raise InputError("mqtt is set, but its extra is missing. Install peerwatt[mqtt].") from None
        scheme, host, port, user, url_password = _split_url(url)
        for topic in (prefix, discovery_prefix, *soc_topics):
            if set(topic) & set("+#\0"):
                raise InputError(f"The MQTT topic {topic!r} has a wildcard. Name one topic, without + or #.")
        self._broker = f"{host}:{port}"
        self._prefix, self._discovery_prefix, self._base = prefix.rstrip("/"), discovery_prefix, ""
        self._birth_topic = f"{discovery_prefix}/status" if discovery_prefix else None
        self._soc_topics = tuple(soc_topics)
        self._readings: dict[str, tuple[bytes, float]] = {}
        self._complaint: str | None = None
        self._parted = threading.Event()
        self._closing = False
        # The newest payload of each topic is all that is kept, and is sent again on every connection.
        self._lock = threading.Lock()
        self._retained: dict[str, str] = {}
        self._is_online = False  # subscribed, and with discovery sent, so that no state overtakes its sensor

        self._client = client = Client(CallbackAPIVersion.VERSION2)
        if user:
            client.username_pw_set(user, password or url_password)
        if scheme == "mqtts":
            client.tls_set()
        client.reconnect_delay_set(_FIRST_RETRY_S, _LONGEST_RETRY_S)
        client.on_connect, client.on_message = self._on_connect, self._on_message
        client.on_connect_fail, client.on_disconnect = self._on_connect_fail, self._on_disconnect
        client.connect_async(host, port, keepalive=30)

    def start(self, home: str) -> None:
        """Connects, once the bootstrap has told the home its id. Nothing may be published before."""
        if self._base:
            return
        self._base = f"{self._prefix}/{home}"
        self._retained[f"{self._base}/availability"] = "online"
        if self._discovery_prefix:
            configs = discovery_messages(home, self._base, self._discovery_prefix)
            self._retained |= {topic: json.dumps(config) for topic, config in configs.items()}
        self._client.will_set(f"{self._base}/availability", "offline", retain=True)
        self._client.loop_start()

    def publish_plan(self, slots: Sequence[dict[str, Any]], now: float) -> None:
        """`slots` are those in force. Setpoints are null while no plan covers the present."""
        columns = {name: [round(slot[name], 3) + 0.0 for slot in slots] for name in _SETPOINTS}
        until = slots[-1]["until"] if slots else None
        self.publish("plan", {"until": until, "time": [slot["time"] for slot in slots]} | columns)
        present = current_slot(slots, now) or {}
        self.publish("setpoints", {name: present.get(name) for name in ("market", "time", "until", *_SETPOINTS)})

    def publish(self, name: str, content: Mapping[str, Any]) -> None:
        topic, payload = f"{self._base}/{name}", json.dumps(content)
        with self._lock:
            if self._retained.get(topic) != payload:
                self._retained[topic] = payload
                if self._is_online:
                    self._client.publish(topic, payload, retain=True)

    def reading(self, topic: str) -> Reading | None:
        if topic not in self._readings:
            return None
        payload, heard_at = self._readings[topic]
        return Reading(f"MQTT topic {topic}", payload, time.monotonic() - heard_at)

    def close(self) -> None:
        """Leaves paho's thread to itself after a moment, since it may be stuck in a look-up or a connect."""
        self._closing = True
        connected = self._client.is_connected()
        if connected:
            self._client.publish(f"{self._base}/availability", "offline", retain=True)
        self._client.disconnect()
        if connected:
            self._parted.wait(_GOODBYE_S)

    def _send_retained(self) -> None:
        with self._lock:
            for topic, payload in self._retained.items():
                self._client.publish(topic, payload, retain=True)
            self._is_online = True

    def _on_connect(self, client: Any, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._complain(f"refused the connection ({reason}). Check the user name in mqtt and the password")
            return
        self._complaint = None
        log.info("Connected to the MQTT broker %s.", self._broker)
        for topic in filter(None, (self._birth_topic, *self._soc_topics)):
            client.subscribe(topic)
        self._send_retained()

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        # A retained message may be weeks old, and MQTT does not say.
        if message.retain:
            return
        if message.topic in self._soc_topics:
            self._readings[message.topic] = (message.payload[: MAX_READING_BYTES + 1], time.monotonic())
        elif message.payload == b"online":
            self._send_retained()

    def _on_connect_fail(self, _client: Any, _data: Any) -> None:
        self._complain("cannot be reached. Check that it runs, its address and, for mqtts, its certificate")

    def _on_disconnect(self, *_arguments: Any) -> None:
        self._is_online = False
        if self._closing:
            self._parted.set()
        elif self._complaint is None:
            self._complain("dropped the connection")

    def _complain(self, complaint: str) -> None:
        if complaint != self._complaint:
            self._complaint = complaint
            log.warning("The MQTT broker %s %s. Trading goes on, and the agent keeps trying.", self._broker, complaint)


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
