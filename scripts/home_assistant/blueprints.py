"""Every mode through the two blueprints, published by the agent's own MQTT link."""

import time
from datetime import UTC, datetime
from typing import Any

from peerwatt.agent.gateway.broker import Broker
from peerwatt.agent.gateway.mqtt import MqttLink
from scripts.home_assistant.stage import BROKER, Stage, check

MODE = "sensor.peerwatt_oak_battery_mode"
_COLUMNS = ("battery_kw", "ev_kw", "load_kw", "pv_kw", "grid_kw", "p2p_kw", "soc_kwh", "ev_soc_kwh")
# The battery is at 62%. An order is its mode, kW, kWh and meter flow.
_BATTERY = (
    (("charge", 2.504, 8.0, 0.0), "Force charge", "charge", 2500),
    (("export", -1.5, 4.0, 0.0), "Force discharge", "discharge", 1.5),
    (("charge", 2.5, 5.0, 0.0), "Self use", "charge", 2500),
    (("hold", 0.0, 7.0, 0.0), "Force charge", "charge", 0),
    (("hold", -0.5, 3.0, 0.0), "Self use", "charge", 0),
    (("self_use", -2.0, 3.0, -1.5), "Force discharge", "discharge", 2),
    (("feed_in", 0.0, 3.0, 0.0), "Self use", "discharge", 2),
    (("charge", 9.0, 10.0, 0.0), "Force charge", "charge", 3000),
)


def inverter(stage: Stage) -> str:
    return stage.state("input_select.inverter_mode").value


def try_blueprints(stage: Stage) -> None:
    link = MqttLink(Broker(BROKER), "peerwatt", "homeassistant")
    link.start("oak", "ct")

    def evcc() -> tuple[object, ...]:
        return tuple(stage.heard.get(f"evcc/loadpoints/1/{name}/set") for name in ("mode", "maxCurrent"))

    def order(battery: tuple[Any, ...], car: tuple[Any, ...], slots: int = 1, ago_s: float = 0.0) -> None:
        now = time.time() - ago_s
        link.publish_plan([_slot(now + 900 * slot, battery, car) for slot in range(slots)], now)

    for battery, option, power, value in _BATTERY:
        order(battery, ("off", 0.0, 30.0, 0.0))
        wanted, entity = (option, value), f"input_number.{power}_power"
        check(f"the blueprint turns {battery} into {wanted}", lambda: (inverter(stage), stage.number(entity)) == wanted)  # noqa: B023
    check("evcc is told that the car is off", lambda: evcc() == (b"off", b"16"))
    order(battery, ("run", 6.9, 30.0, 0.0), slots=672)
    check("evcc is told to charge at 10 A", lambda: evcc() == (b"now", b"10.0"))
    check("the car's charge has a sensor", lambda: stage.number("sensor.peerwatt_oak_planned_car_charge") == 1.234)
    plan = "sensor.peerwatt_oak_planned_until"
    history = {"start_time": _stamp(time.time()), "entity_ids": [plan]}
    check(
        "the recorder keeps the attributes of a week's plan",
        lambda: len(stage.ask("history/history_during_period", **history)[plan][-1]["a"].get("time", [])) >= 96,
    )
    order(battery, ("run", 6.9, 30.0, 0.0), ago_s=3600)
    check(
        "a setpoint whose slot is over leaves both to themselves",
        lambda: (inverter(stage), *evcc()) == ("Self use", b"pv", b"16"),
    )
    order(battery, ("off", 0.0, 30.0, 0.0))
    check("the battery is forced again", lambda: inverter(stage) == "Force charge")
    stage.act("input_text.set_value", entity_id="input_text.charge", value="unavailable")
    check("with no state of charge it falls back to self-use", lambda: inverter(stage) == "Self use")
    stage.act("input_text.set_value", entity_id="input_text.charge", value="62")
    check("the battery is forced again", lambda: inverter(stage) == "Force charge")
    link.close()
    check("an agent that stops leaves the battery in self-use", lambda: inverter(stage) == "Self use")


def _slot(start: float, *orders: tuple[Any, ...]) -> dict[str, Any]:
    devices = {
        name: {"kind": name, "capacity_kwh": 10.0}
        | dict(zip(("mode", "power_kw", "level", "meter_kw"), it, strict=True))
        for name, it in zip(("battery", "ev"), orders, strict=True)
    }
    times = {"time": _stamp(start - 1), "until": _stamp(start + 900)}
    return times | dict.fromkeys(_COLUMNS, 1.234) | {"market": "trial", "devices": devices}


def _stamp(at: float) -> str:
    return datetime.fromtimestamp(at, UTC).isoformat(timespec="seconds")
