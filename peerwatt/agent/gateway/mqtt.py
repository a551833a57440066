"""What the agent publishes to an MQTT broker."""

import bisect
import json
import threading
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from peerwatt.agent.gateway.broker import Broker, check_topic
from peerwatt.agent.gateway.discovery import Discovery
from peerwatt.agent.gateway.problem import Problem
from peerwatt.agent.service.plans import current_slot

if TYPE_CHECKING:
    from paho.mqtt.client import Client

_GOODBYE_S = 1.0
_MAX_ATTRIBUTE_BYTES = 15_000  # Home Assistant's recorder drops attributes above 16,384, and adds a few itself
_VALUES = ("battery_kw", "ev_kw", "load_kw", "pv_kw", "grid_kw", "p2p_kw", "soc_kwh", "ev_soc_kwh", "meter_kw")
_ORDER = ("mode", "power_kw", "level", "level_percent", "meter_kw")

Slot = Mapping[str, Any]


class MqttLink:
    def __init__(self, broker: Broker, prefix: str, discovery_prefix: str) -> None:
        check_topic(prefix)
        check_topic(discovery_prefix)
        self._broker, self._prefix, self._discovery_prefix = broker, prefix.rstrip("/"), discovery_prefix
        self._base = ""
        self._client: Client | None = None
        self._discovery: Discovery | None = None
        self._devices: dict[str, str] = {}
        self._parted = threading.Event()
        self._closing = False
        # The newest payload of each topic is all that is kept, and is sent again on every connection.
        self._lock = threading.Lock()
        self._retained: dict[str, str] = {}
        self._is_online = False  # subscribed, and with discovery sent, so that no state overtakes its sensor

    def start(self, home: str, currency: str | None = None) -> None:
        """Connects, once the bootstrap has told the home its id. Nothing may be published before."""
        if self._client:
            return
        self._base = f"{self._prefix}/{home}"
        self._retained[f"{self._base}/availability"] = "online"
        if self._discovery_prefix:
            self._discovery = Discovery(home, self._base, self._discovery_prefix)
            self._retained |= {topic: json.dumps(it) for topic, it in self._discovery.of_home(currency).items()}
        # Under a fixed id, an old connection's will comes before the new one's "online" and not after.
        self._client = self._broker.client(self._base, self._on_connect, self._on_disconnect)
        self._client.on_message = self._on_message
        self._client.will_set(f"{self._base}/availability", "offline", retain=True)
        self._client.loop_start()

    def announce(self, devices: Mapping[str, str]) -> None:
        """Gives each device, named with its kind, its sensors."""
        for name, kind in devices.items() - self._devices.items():
            self._devices[name] = kind
            for topic, config in self._discovery.of_device(name, kind).items() if self._discovery else ():
                self._send(topic, json.dumps(config))

    def publish_plan(self, slots: Sequence[Slot], now: float) -> None:
        """`slots` are those in force. Call it every minute: setpoints that are not repeated expire."""
        slots = [{**slot, "meter_kw": round(slot["grid_kw"] - slot["p2p_kw"], 6) + 0.0} for slot in slots]
        self.announce({name: it["kind"] for slot in slots for name, it in slot["devices"].items()})
        until = slots[-1]["until"] if slots else None
        self.publish("plan", {"until": until} | self._columns(slots))
        too_many = bisect.bisect(
            range(len(slots) + 1), _MAX_ATTRIBUTE_BYTES, key=lambda count: len(json.dumps(self._columns(slots[:count])))
        )
        self.publish("outlook", {"until": until} | self._columns(slots[: max(too_many - 1, 0)]))
        present = current_slot(slots, now) or {"devices": {}}
        setpoints = {name: present.get(name) for name in ("market", "time", "until", *_VALUES)}
        setpoints["devices"] = {name: _order(present["devices"].get(name)) for name in sorted(self._devices)}
        self._send(f"{self._base}/setpoints", json.dumps(setpoints), repeat=True)

    def publish_problems(self, problems: Sequence[Problem]) -> None:
        listed = [{"what": problem.what[:1000], "cure": problem.cure[:1000]} for problem in problems]
        while len(json.dumps(listed)) > _MAX_ATTRIBUTE_BYTES:
            listed.pop()
        self.publish("problems", {"count": len(problems), "problems": listed})

    def publish(self, name: str, content: Mapping[str, Any]) -> None:
        self._send(f"{self._base}/{name}", json.dumps(content))

    def close(self) -> None:
        """Leaves paho's thread to itself after a moment, since it may be stuck in a look-up or a connect."""
        if self._client is None or self._closing:
            return
        self._closing = True
        connected = self._client.is_connected()
        if connected:
            self._client.publish(f"{self._base}/availability", "offline", retain=True)
        self._client.disconnect()
        if connected:
            self._parted.wait(_GOODBYE_S)

    def _columns(self, slots: Sequence[Slot]) -> dict[str, Any]:
        columns: dict[str, Any] = {"time": [slot["time"] for slot in slots]}
        columns |= {name: [round(slot[name], 3) + 0.0 for slot in slots] for name in _VALUES}
        orders = {name: [_order(slot["devices"].get(name)) for slot in slots] for name in sorted(self._devices)}
        columns["devices"] = {
            name: {key: [order[key] for order in course] for key in ("mode", "power_kw")}
            for name, course in orders.items()
        }
        return columns

    def _send(self, topic: str, payload: str, repeat: bool = False) -> None:
        with self._lock:
            if repeat or self._retained.get(topic) != payload:
                self._retained[topic] = payload
                if self._is_online and self._client:
                    self._client.publish(topic, payload, retain=True)

    def _send_retained(self) -> None:
        assert self._client is not None
        with self._lock:
            for topic in sorted(self._retained, key=lambda topic: not topic.endswith("/config")):
                self._client.publish(topic, self._retained[topic], retain=True)
            self._is_online = True

    def _on_connect(self) -> None:
        assert self._client is not None
        self._client.subscribe(f"{self._base}/availability")
        if self._discovery_prefix:
            self._client.subscribe(f"{self._discovery_prefix}/status")
        self._send_retained()

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        """Home Assistant has started, or a will has come late after all, as it does from before an upgrade."""
        awaited = b"offline" if message.topic == f"{self._base}/availability" else b"online"
        if message.payload == awaited and not message.retain and not self._closing:
            self._send_retained()

    def _on_disconnect(self) -> None:
        self._is_online = False
        if self._closing:
            self._parted.set()


def _order(device: Mapping[str, Any] | None) -> dict[str, Any]:
    if device is None:
        return dict.fromkeys(_ORDER)
    share = device["level"] / device["capacity_kwh"] if device["capacity_kwh"] else None
    numbers = {**device, "level_percent": None if share is None else round(100 * share, 1)}
    return {"mode": device["mode"]} | {key: numbers[key] and round(numbers[key], 3) + 0.0 for key in _ORDER[1:]}
