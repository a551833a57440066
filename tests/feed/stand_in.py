"""A small Home Assistant on a loopback port. Its answers have the shapes of Core 2026.11."""

import base64
import contextlib
import hashlib
import json
import re
import socket
import threading
import time
from datetime import datetime

from websocket import ABNF
from websocket._abnf import frame_buffer

TOKEN = "eyJ.s3cret.token"
GRID = {"type": "grid", "stat_energy_from": "sensor.import", "stat_energy_to": "sensor.export"}
SOLAR = {"type": "solar", "stat_energy_from": "sensor.solar", "config_entry_solar_forecast": None}
BATTERY = {"type": "battery", "stat_energy_from": "sensor.discharged", "stat_energy_to": "sensor.charged"}


class StandIn:
    def __init__(self):
        self.token, self.logins, self.is_mute = TOKEN, 0, False
        self.states = {}  # by entity: its state and attributes
        self.registers = {}  # by statistic: its kW at a moment, or None while it has no rows
        self.answers = {"get_config": {"time_zone": "Europe/Berlin"}, "unsubscribe_events": None}
        self._server, self._connections = socket.create_server(("127.0.0.1", 0)), []
        self.address = f"http://127.0.0.1:{self._server.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def hang_up(self):
        for connection in self._connections:
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def stop(self):
        with contextlib.suppress(OSError):
            self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()
        self.hang_up()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                self._connections.append(self._server.accept()[0])
                threading.Thread(target=self._serve, args=self._connections[-1:], daemon=True).start()

    def _serve(self, connection):
        def take(count):
            if not (data := connection.recv(count)):
                raise ConnectionError
            return data

        def send(message):
            connection.sendall(ABNF(1, 0, 0, 0, ABNF.OPCODE_TEXT, 0, json.dumps(message).encode()).format())

        frames = frame_buffer(take, True)
        with connection, contextlib.suppress(OSError):
            key = re.search(rb"(?i)sec-websocket-key: (\S+)", take(4096))[1]
            while self.is_mute:
                take(1)
            accept = base64.b64encode(hashlib.sha1(key + b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11").digest())
            head = b"HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: upgrade\r\n"
            connection.sendall(head + b"Sec-WebSocket-Accept: " + accept + b"\r\n\r\n")
            send({"type": "auth_required"})
            token = json.loads(frames.recv_frame().data)["access_token"]
            self.logins += 1
            send({"type": "auth_ok" if token == self.token else "auth_invalid"})
            while token == self.token:
                for message in self._replies(question := json.loads(frames.recv_frame().data)):
                    send({"id": question["id"]} | message)

    def _replies(self, question):
        done, command = {"type": "result", "success": True, "result": None}, question["type"]
        if command == "subscribe_entities":
            found = {
                name: {"s": it[0], "a": it[1]} for name, it in self.states.items() if name in question["entity_ids"]
            }
            return [done, {"type": "event", "event": {"a": found}}]
        if command == "recorder/statistics_during_period":
            return [done | {"result": {name: self._rows(name, question) for name in question["statistic_ids"]}}]
        if command in self.answers:
            answer = self.answers[command]
            return [done | {"result": answer(question) if callable(answer) else answer}]
        return [{"type": "result", "success": False, "error": {"code": "unknown_command", "message": "Unknown."}}]

    def _rows(self, name, question):
        step, kept_s = {"hour": (3600, 10 * 86_400), "5minute": (300, 86_400)}[question["period"]]
        since = max(datetime.fromisoformat(question["start_time"]).timestamp(), time.time() - kept_s)
        starts = range(int(-(-since // step) * step), int(time.time()) - step + 1, step)
        powers = {start: self.registers[name](start) for start in starts} if name in self.registers else {}
        return [
            {"start": 1000 * start, "end": 1000 * (start + step), "change": kw * step / 3600}
            for start, kw in powers.items()
            if kw is not None
        ]
