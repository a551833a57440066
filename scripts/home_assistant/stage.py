"""The processes of a trial, and ways to look at them. Everything is on loopback, in a namespace of its own."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from peerwatt.agent.gateway.feed.home_assistant import Declined, HomeAssistant, State, Unanswered

Result = TypeVar("Result")

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
CORE, BROKER = "http://127.0.0.1:8123", "mqtt://127.0.0.1"
PEERWATT = (sys.executable, "-m", "peerwatt")
# Even without default_config, Core would load its front end, cloud and analytics.
_HEADLESS = """
import sys
from homeassistant import __main__, bootstrap
for name in ("DEFAULT_INTEGRATIONS", "DEFAULT_INTEGRATIONS_RECOVERY_MODE", "CRITICAL_INTEGRATIONS"):
    getattr(bootstrap, name).clear()
sys.exit(__main__.main())
"""
_ENERGY = [
    {
        "type": "grid",
        "stat_energy_from": "sensor.grid_import",
        "stat_energy_to": "sensor.grid_export",
        "entity_energy_price": "sensor.price",
        "number_energy_price_export": 0.08,
        "cost_adjustment_day": 0,
    },
    {"type": "solar", "stat_energy_from": "sensor.solar", "config_entry_solar_forecast": ["house"]},
    {
        "type": "battery",
        "stat_energy_from": "sensor.battery_out",
        "stat_energy_to": "sensor.battery_in",
        "stat_soc": "sensor.charge",
        "capacity": 10,
    },
]


class Failed(Exception):
    pass


def check(what: str, holds: Callable[[], Result], within_s: float = 60.0) -> Result:
    began = time.monotonic()
    while not (result := holds()):
        if time.monotonic() > began + within_s:
            raise Failed(f"FAILED: {what}")
        time.sleep(0.5)
    print(f"ok  {what} ({time.monotonic() - began:.0f} s)", flush=True)
    return result


def peerwatt(*arguments: object, typed: str = "") -> subprocess.CompletedProcess[str]:
    done = subprocess.run([*PEERWATT, *map(str, arguments)], input=typed, capture_output=True, text=True)
    if done.returncode:
        raise Failed(f"FAILED: peerwatt {arguments[0]}: {done.stderr}")
    return done


class Stage:
    def __init__(self, core: Path, folder: Path) -> None:
        self.folder, self.python = folder, core / "venv/bin/python"
        self.heard: dict[str, bytes | bytearray] = {}  # the last message of each topic
        self.client = Client(CallbackAPIVersion.VERSION2)
        self._commands: dict[str, list[str]] = {}
        self._running: dict[str, subprocess.Popen[bytes]] = {}
        self._link: HomeAssistant | None = None

    def open(self) -> None:
        """Starts Mosquitto and Core, and fills in the energy dashboard."""
        settings = f"user root\nlistener 1883 127.0.0.1\nallow_anonymous true\npersistence_location {self.folder}/\n"
        (self.folder / "mosquitto.conf").write_text(f"{settings}persistence true\nautosave_interval 1\n")
        program = shutil.which("mosquitto", path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
        if program is None:
            raise Failed("This needs Mosquitto. Install it first.")
        self.start("mosquitto", program, "-c", self.folder / "mosquitto.conf")
        self.client.on_connect = lambda client, *_: client.subscribe("#")
        self.client.on_message = lambda _client, _data, message: self.heard.update({message.topic: message.payload})
        self.client.reconnect_delay_set(1, 1)
        self.client.connect_async("127.0.0.1")
        self.client.loop_start()

        config = self.folder / "config"
        shutil.copytree(HERE / "house", config / "custom_components/house")
        shutil.copytree(ROOT / "deploy/home-assistant/blueprints", config / "blueprints/automation")
        shutil.copy(HERE / "configuration.yaml", config)
        entries = [_entry("house", 1, {}), _entry("mqtt", 2, {"broker": "127.0.0.1", "port": 1883, "protocol": "5"})]
        stored = {"version": 1, "minor_version": 1, "key": "core.config_entries", "data": {"entries": entries}}
        (config / ".storage").mkdir()
        (config / ".storage/core.config_entries").write_text(json.dumps(stored))
        self.start("core", self.python, "-c", _HEADLESS, "--skip-pip", "--config", config)
        check("Home Assistant Core runs", self.is_running, 600)
        self.ask("energy/save_prefs", energy_sources=_ENERGY)

    def is_running(self) -> bool:
        with contextlib.suppress(FileNotFoundError, Unanswered, Declined):
            return bool(self.ask("get_config")["state"] == "RUNNING")
        return False

    def start(self, name: str, *command: object) -> None:
        """With no command, as the last time."""
        self._commands[name] = list(map(str, command)) or self._commands[name]
        with (self.folder / f"{name}.log").open("ab") as log:
            self._running[name] = subprocess.Popen(
                self._commands[name], stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )

    def stop(self, name: str, number: int = signal.SIGTERM) -> None:
        process = self._running.pop(name)
        process.send_signal(number)
        try:
            process.wait(60)
        except subprocess.TimeoutExpired:
            process.kill()

    def log(self, name: str) -> str:
        return (self.folder / f"{name}.log").read_text()

    def token(self) -> str:
        return (self.folder / "config/token").read_text()

    def ask(self, command: str, **fields: Any) -> Any:
        return self._linked(lambda link: link.ask(command, **fields))

    def act(self, action: str, **data: Any) -> None:
        domain, service = action.split(".")
        self.ask("call_service", domain=domain, service=service, service_data=data)

    def state(self, entity: str) -> State:
        return self._linked(lambda link: link.states([entity])).get(entity, State("missing", {}))

    def number(self, entity: str) -> float:
        try:
            return float(self.state(entity).value)
        except ValueError:
            return float("nan")

    def close(self) -> None:
        self.client.disconnect()
        for name in reversed(list(self._running)):
            self.stop(name)

    def _linked(self, use: Callable[[HomeAssistant], Result]) -> Result:
        if self._link:
            with contextlib.suppress(Unanswered):
                return use(self._link)
        self._link = HomeAssistant(CORE, (self.folder / "config/owner-token").read_text())
        return use(self._link)


def require_only_loopback() -> None:
    """Core listens on every interface, whatever it is told."""
    routes = subprocess.run(["ip", "-oneline", "link", "show", "up"], capture_output=True, text=True).stdout
    if any("LOOPBACK" not in line for line in routes.splitlines()):
        raise Failed("This namespace has a network. Start the script without --inside.")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)


def _entry(domain: str, version: int, data: dict[str, Any]) -> dict[str, Any]:
    return {"entry_id": domain, "domain": domain, "title": domain, "version": version, "data": data, "source": "user"}
