"""Three homes, one for each kind of source, through markets, a delivery and restarts."""

import signal
import threading
import time
from datetime import UTC, datetime

from peerwatt.agent.gateway.discovery import EXPIRY_S
from peerwatt.agent.storage.files import replace_file
from scripts.home_assistant.blueprints import MODE, inverter
from scripts.home_assistant.stage import BROKER, CORE, PEERWATT, Stage, check, peerwatt

HOMES = ("oak", "elm", "ash")
_MARKET = """
timezone = "Europe/Berlin"
currency = "ct"
slot_minutes = 1
opening_price = 20
fee = { alpha = 0.5, beta = 0.5 }
timing = { patience_s = 10 }
[sharing]
[calendar]
kind = "rolling"
every_minutes = 1
horizon_hours = 0.25
gate_minutes_before = 0.25
negotiation_minutes = 0.7
settlement_minutes = 0.2
"""
_PRICES = "[series]\nbuy = 30\nsell = 8\n"
_SOURCES = {
    "elm": 'meter = { topic = "elm/meter", key = "power", unit = "W" }\n',
    "ash": 'meter = { file = "meter.csv" }\n',
}
_MARKET_S = 300.0


class Street:
    def __init__(self, stage: Stage) -> None:
        self.stage, self._organiser = stage, stage.folder / "organiser"
        peerwatt("organise", "init", self._organiser, "--address", "127.0.0.1:7400", "--timezone", "Europe/Berlin")
        (self._organiser / "market.toml").write_text(_MARKET)
        self.contact = (self._organiser / "contact.txt").read_text().strip()
        stage.start("bootstrap", *PEERWATT, "bootstrap", self._organiser, "--listen", "127.0.0.1:7400")
        threading.Thread(target=self._run_meters, daemon=True).start()

    def admit(self, line: str) -> None:
        peerwatt("organise", "admit", self._organiser, line.strip())

    def set_up(self, home: str, *options: str) -> None:
        """As the guide says. Oak has Home Assistant, and nothing of it is edited."""
        folder = self.stage.folder / home
        if home in _SOURCES:
            replace_file(folder / "sources.toml", _SOURCES[home])
            replace_file(folder / "home.toml", _PRICES)
        else:
            options += "--home-assistant", CORE
        done = peerwatt(
            "init", folder, "--bootstrap", self.contact, "--mqtt", BROKER, *options, typed=self.stage.token()
        )
        self.admit(done.stdout)

    def start(self, home: str) -> None:
        self.stage.start(home, *PEERWATT, "agent", self.stage.folder / home)

    def sensor(self, home: str, name: str) -> float:
        return self.stage.number(f"sensor.peerwatt_{home}_{name}")

    def check_trading(self, what: str, homes: tuple[str, ...] = HOMES) -> None:
        """By a market that has yet to open, so that no older contract passes for it."""
        since = f"{datetime.fromtimestamp(time.time() + 120, UTC):%Y-%m-%dT%H%MZ}"

        def trades(home: str) -> bool:
            later = [it for it in (self.stage.folder / home).glob("results/*/trades.csv") if it.parent.name >= since]
            has_contract = any(len(it.read_text().splitlines()) > 1 for it in later)
            return has_contract and abs(self.sensor(home, "contracted_export_to_peers")) > 0.1

        check(what, lambda: all(map(trades, homes)), _MARKET_S)

    def problems(self, home: str) -> str:
        return str(self.stage.state(f"sensor.peerwatt_{home}_problems").attributes.get("problems"))

    def _run_meters(self) -> None:
        path, written = self.stage.folder / "ash/meter.csv", int(time.time() // 60) - 180
        replace_file(path, "time,power_kw\n")
        while True:
            self.stage.client.publish("elm/meter", '{"power": 1500}')
            with path.open("a") as file:
                for minute in range(written, written := int(time.time() // 60)):
                    file.write(f"{datetime.fromtimestamp(60 * minute, UTC).isoformat()},0.8\n")
            time.sleep(2)


def try_street(stage: Stage) -> None:
    street = Street(stage)
    for home in HOMES:
        street.set_up(home)
    check("a market is open", lambda: 5 < time.time() % 60 < 15, 70)
    for home in HOMES:
        street.start(home)
    check("oak's first market starts from the measured charge", lambda: "battery is at" in stage.log("oak"), 600)
    first = next(line for line in stage.log("oak").splitlines() if "battery is at" in line)
    check(first, lambda: "62.0% (measured" in first, 0)
    street.check_trading("all three trade, and Home Assistant shows it")
    check("oak's load is forecast without its battery", lambda: abs(street.sensor("oak", "planned_load") - 0.5) < 0.05)
    check("its PV is the energy dashboard's forecast", lambda: street.sensor("oak", "planned_pv") == 4.5)
    check("elm plans its topic's 1.5 kW", lambda: abs(street.sensor("elm", "planned_meter_flow") - 1.5) < 0.05)
    check("ash plans its file's 0.8 kW", lambda: abs(street.sensor("ash", "planned_meter_flow") - 0.8) < 0.05)
    check(
        "oak's battery has a mode",
        lambda: stage.state(MODE).value in ("self_use", "hold", "charge", "export", "feed_in"),
    )
    check(
        "a delivery is settled, and each home has a realised saving",
        lambda: all(street.sensor(home, "realised_saving_today") > 0 for home in HOMES),
        900,
    )
    check("no home has a problem", lambda: all(street.sensor(home, "problems") == 0 for home in HOMES))
    _restart_each(street)
    _revoke_token(street)
    _cut_power(street)


def _restart_each(street: Street) -> None:
    stage = street.stage
    for name in (*HOMES, "bootstrap"):
        stage.stop(name, signal.SIGKILL)
        stage.start(name)
    street.check_trading("they trade again after each agent and the bootstrap was killed")
    stage.stop("mosquitto")
    stage.start("mosquitto")
    street.check_trading("they trade, and are shown, after Mosquitto restarts")
    stage.stop("core")
    check("oak says that Home Assistant is away", lambda: b"does not answer" in stage.heard["peerwatt/oak/problems"])
    stage.stop("oak")
    joined = stage.log("oak").count("Joined market")
    stage.start("oak")
    check(
        "restarted without it, oak joins a market", lambda: stage.log("oak").count("Joined market") > joined, _MARKET_S
    )
    stage.start("core")
    check("Home Assistant runs again", stage.is_running, 600)
    check("oak has no problem any more", lambda: street.sensor("oak", "problems") == 0, _MARKET_S)


def _revoke_token(street: Street) -> None:
    stage, revoked = street.stage, street.stage.token()
    stage.act("house.new_token")
    check("oak says that its token is refused", lambda: "refuses the token" in street.problems("oak"))
    street.check_trading("it trades on")
    replace_file(stage.folder / "oak/home-assistant.token", stage.token(), mode=0o600)
    check("a new token mends that", lambda: street.sensor("oak", "problems") == 0)
    check("no token is in its log", lambda: all(it not in stage.log("oak") for it in (revoked, stage.token())), 0)


def _cut_power(street: Street) -> None:
    """The broker dies first, so it sends no will, and comes back with the agent's last words."""
    stage = street.stage
    for name in ("mosquitto", *HOMES):
        stage.stop(name, signal.SIGKILL)
    stage.heard.clear()
    stage.start("mosquitto")
    check(
        "after a power cut the broker still calls oak online",
        lambda: stage.heard.get("peerwatt/oak/availability") == b"online",
    )
    check(
        "Home Assistant is back at the broker", lambda: stage.state("sensor.peerwatt_oak_phase").value != "unavailable"
    )
    check("the dead agent's setpoint expires", lambda: stage.state(MODE).value == "unavailable", EXPIRY_S + 30)
    stage.act("input_select.select_option", entity_id="input_select.inverter_mode", option="Force charge")
    check("the blueprint keeps the inverter in self-use", lambda: inverter(stage) == "Self use", 70)
