# mypy: disable-error-code="import-not-found, untyped-decorator"
"""An integration that runs inside Home Assistant and plays a house: registers with a past, prices, and a user.

It is sunny at all hours, so that there is something to trade whenever the script runs.
"""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from homeassistant.components.recorder import get_instance
from homeassistant.components.recorder.db_schema import Statistics, StatisticsShortTerm
from homeassistant.components.recorder.models import StatisticMeanType
from homeassistant.core import callback
from homeassistant.helpers.event import async_track_time_interval

FORECAST_KW = 4.5
_PAST_S = 7 * 86_400


def _powers(at: float) -> dict[str, float]:
    """The load is 0.5 kW. The battery charges and discharges in turns, and must not show in its forecast."""
    battery_kw = 2.0 if at // 3600 % 2 else -1.8
    return {
        "sensor.grid_import": 0.0,
        "sensor.grid_export": 4.0 - 0.5 - battery_kw,
        "sensor.solar": 4.0,
        "sensor.battery_in": max(battery_kw, 0.0),
        "sensor.battery_out": max(-battery_kw, 0.0),
    }


def _register(name: str) -> Callable[[float], float]:
    even_kw, odd_kw = (_powers(at)[name] for at in (0, 3600))

    def kwh(at: float) -> float:
        pairs, hours = divmod(at / 3600, 2)
        return pairs * (even_kw + odd_kw) + even_kw * min(hours, 1) + odd_kw * max(hours - 1, 0)

    return kwh


async def async_setup_entry(hass: Any, _entry: Any) -> bool:
    registers, token_file = {name: _register(name) for name in _powers(0)}, Path(hass.config.path("token"))

    async def new_token(_call: Any = None) -> None:
        """For a user who is no administrator. It revokes the one before."""
        users = [user for user in await hass.auth.async_get_users() if user.name == "householder"]
        user = users[0] if users else await hass.auth.async_create_user("householder", group_ids=["system-users"])
        for old in list(user.refresh_tokens.values()):
            hass.auth.async_remove_refresh_token(old)
        await hass.async_add_executor_job(token_file.write_text, await _token(hass, user))

    @callback
    def tick(_now: Any = None) -> None:
        register = {"device_class": "energy", "state_class": "total_increasing", "unit_of_measurement": "Wh"}
        for name, kwh in registers.items():
            hass.states.async_set(name, round(1000 * kwh(time.time()), 1), register)
        hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
        starts = [hour + timedelta(hours=ahead) for ahead in range(24)]
        prices = [{"start": start, "end": start + timedelta(hours=1), "value": 0.3} for start in starts]
        hass.states.async_set("sensor.price", 0.3, {"unit_of_measurement": "EUR/kWh", "raw_today": prices})
        charge = hass.states.get("input_text.charge")
        hass.states.async_set("sensor.charge", charge.state if charge else "unknown", {"unit_of_measurement": "%"})

    if not token_file.exists():
        owner = await hass.auth.async_create_user("owner", group_ids=["system-admin"])
        await hass.async_add_executor_job(token_file.with_name("owner-token").write_text, await _token(hass, owner))
        for name, kwh in registers.items():
            _import_past(hass, name, kwh)
        await new_token()
    hass.services.async_register("house", "new_token", new_token)
    async_track_time_interval(hass, tick, timedelta(seconds=2))
    tick()
    return True


async def _token(hass: Any, user: Any) -> str:
    details = {"token_type": "long_lived_access_token", "access_token_expiration": timedelta(days=1)}
    refresh = await hass.auth.async_create_refresh_token(user, client_name="Peerwatt", **details)
    return str(hass.auth.async_create_access_token(refresh))


def _import_past(hass: Any, name: str, kwh: Callable[[float], float]) -> None:
    metadata = {"statistic_id": name, "source": "recorder", "name": None, "has_sum": True}
    metadata |= {"mean_type": StatisticMeanType.NONE, "unit_of_measurement": "Wh", "unit_class": "energy"}
    for table, step_s, past_s in ((Statistics, 3600, _PAST_S), (StatisticsShortTerm, 300, 7200)):
        end = int(time.time() // step_s * step_s)
        rows = [
            {"start": datetime.fromtimestamp(at, UTC)} | dict.fromkeys(("state", "sum"), 1000 * kwh(at + step_s))
            for at in range(end - past_s, end, step_s)
        ]
        get_instance(hass).async_import_statistics(metadata, rows, table)
