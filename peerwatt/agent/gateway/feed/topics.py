"""Collects from MQTT topics: powers, registers, prices, forecasts and levels."""

import json
import math
import threading
import time
from dataclasses import dataclass
from typing import Any

from peerwatt.agent.gateway.broker import Broker
from peerwatt.agent.gateway.feed.memory import Memory
from peerwatt.agent.gateway.feed.schedules import factor, joined, number, picked, schedules
from peerwatt.agent.gateway.feed.sources import SOURCES_FILE, Probe
from peerwatt.agent.gateway.feed.track import Track
from peerwatt.agent.gateway.measured import MAX_READING_BYTES
from peerwatt.agent.gateway.problem import Problem
from peerwatt.agent.readers.findings import quoted

POLL_S = 20.0
LONGEST_SILENCE_S = 960.0  # a quarter of an hour and a little
_STEP_S = 60.0
_MAX_MESSAGE_BYTES = 1 << 20


@dataclass
class Sampler:
    """Turns the samples of a power, a price or a register into whole minutes."""

    is_register: bool
    _at: float = -math.inf
    _value: float = math.nan
    _area: float = math.nan  # of the minute under way; NaN if part of that is unknown

    def take(self, value: float, at: float) -> Track:
        """The minutes that this sample completes."""
        since, mean, last = self._at, self._value, self._value
        if self.is_register and last > 0 and value == 0:  # what many meters say while they start
            value = math.nan
        if at == since:
            return Track.of([])
        self._at, self._value = at, value
        if not 0 < at - since <= LONGEST_SILENCE_S:
            self._area = 0.0 if at % _STEP_S == 0 else math.nan
            return Track.of([])
        if self.is_register:
            mean = (value - last) * 3600 / (at - since) if value >= last else math.nan
        minutes = []
        while (edge := (since // _STEP_S + 1) * _STEP_S) <= at:
            minutes.append((edge - _STEP_S, edge, (self._area + mean * (edge - since)) / _STEP_S))
            since, self._area = edge, 0.0
        self._area += mean * (at - since) if at > since else 0.0
        return Track.of(minutes)


class Topics:
    def __init__(self, probes: list[Probe], broker: Broker, memory: Memory) -> None:
        self._probes, self._memory = list({probe.id: probe for probe in probes}.values()), memory
        self._samplers = {
            probe.id: Sampler(bool(probe.measure == "power" and probe.unit and probe.unit.is_energy))
            for probe in probes
        }
        self._standing: dict[Probe, bytes] = {}  # the last messages of topics that speak only of changes
        self._lock = threading.Lock()
        self._client = broker.client(None, self._subscribe, self._standing.clear)
        self._client.on_message = self._on_message
        self._client.loop_start()

    def poll(self) -> float:
        with self._lock:
            for probe, payload in self._standing.copy().items():
                self._take(probe, payload, is_current=True)
        return POLL_S

    def close(self) -> None:
        self._client.disconnect()

    def _subscribe(self) -> None:
        self._client.subscribe([(topic, 0) for topic in {probe.name for probe in self._probes}])

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        with self._lock:
            for probe in self._probes:
                if probe.name == message.topic:
                    # A retained message may be weeks old, and MQTT does not say.
                    self._take(probe, message.payload, is_current=probe.on_change or not message.retain)
                    if probe.on_change:
                        self._standing[probe] = message.payload

    def _take(self, probe: Probe, payload: bytes, is_current: bool) -> None:
        try:
            if probe.measure != "level":
                self._take_series(probe, _content(payload, probe.key), is_current)
            elif is_current:
                level = str(_content(payload, probe.key)).encode() if probe.key else payload
                self._memory.hear(probe.id, level[: MAX_READING_BYTES + 1])
        except ValueError as error:
            cure = f"Check its publisher, and its key in {SOURCES_FILE}."
            self._memory.problems.note(probe.id, Problem(f"{probe} {error}, which is left out.", cure))
        else:
            self._memory.problems.note(probe.id, None)

    def _take_series(self, probe: Probe, content: Any, is_current: bool) -> None:
        if probe.measure != "power" and (found := schedules(content, probe.measure, probe.unit)):
            self._memory.add_schedule(probe.id, joined(found))
            return
        if probe.measure == "forecast":
            raise ValueError("has a message with no list of times and values")
        value, now = number(content) * factor(probe.unit), time.time()
        if is_current and probe.measure == "price":
            self._memory.add(probe.id, Track.of([(now // _STEP_S * _STEP_S, (now // 3600 + 1) * 3600, value)]))
        elif is_current:
            self._memory.add(probe.id, self._samplers[probe.id].take(value, now))
        if math.isnan(value):
            said = f"JSON with the keys {quoted(list(content))}" if isinstance(content, dict) else quoted(content)
            raise ValueError(f"says {said} instead of a number")


def _content(payload: bytes, key: str | None) -> Any:
    if len(payload) > _MAX_MESSAGE_BYTES:
        raise ValueError("has a message of more than 1 MiB")
    text = payload.decode(json.detect_encoding(payload), errors="replace").strip()
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        content = text
    return picked(content, key)
