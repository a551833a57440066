"""The house's solar forecast, as Forecast.Solar gives it to the energy dashboard."""

from datetime import UTC, datetime, timedelta

from . import FORECAST_KW


async def async_get_solar_forecast(_hass: object, _entry: str) -> dict[str, dict[str, float]]:
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    return {"wh_hours": {(hour + timedelta(hours=ahead)).isoformat(): 1000 * FORECAST_KW for ahead in range(3)}}
