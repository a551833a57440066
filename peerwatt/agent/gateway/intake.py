"""Reads the home afresh for a market, with what its meters say about it."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

from peerwatt.agent.gateway.measured import MAX_READING_BYTES, Reading, share_of_capacity
from peerwatt.agent.gateway.settings import Settings
from peerwatt.agent.model.home import Storage
from peerwatt.agent.readers.home import read_home, read_household
from peerwatt.agent.service.carry import Measured
from peerwatt.agent.service.inputs import Inputs, Request, Standing
from peerwatt.errors import InputError

log = logging.getLogger(__name__)

_CLOCK_SLACK_S = 60.0


class Intake:
    def __init__(self, settings: Settings, heard: Callable[[str], Reading | None]) -> None:
        """`heard` gives the last reading on an MQTT topic."""
        self._settings, self._heard = settings, heard

    def read(self, request: Request) -> Inputs:
        """Raises InputError."""
        try:
            return self._inputs(request)
        except InputError:
            raise
        except Exception as error:  # no file, however odd, may end the service
            log.debug("Reading the home failed.", exc_info=True)
            folder, cure = self._settings.folder, "Run `peerwatt check` on the folder, and please report this."
            raise InputError(f"{folder}: cannot be read ({type(error).__name__}: {error}). {cure}") from None

    def _inputs(self, request: Request) -> Inputs:
        folder = self._settings.folder
        household = read_household(folder, request.terms, request.home)
        measured = {}
        for table in ("battery", "ev"):
            device = next((device for device in household.devices if device.table == table), None)
            if isinstance(device, Storage) and device.capacity_kwh > 0 and (reading := self._reading(table)):
                try:
                    share = share_of_capacity(reading.payload, self._settings.soc_unit, device.capacity_kwh)
                except ValueError as problem:
                    log.warning("%s: %s. The reading is not used.", reading.source, problem)
                else:
                    log.info("The %s is at %.1f%% (measured, from %s).", device.noun, 100 * share, reading.source)
                    measured[device.name] = Measured(share * device.capacity_kwh, request.time - reading.age_s)
        if request.in_calendar or measured:
            return Standing(household, measured=measured)
        return read_home(folder, request.terms, request.home)  # for one market, a target out of reach is bad input

    def _reading(self, device: str) -> Reading | None:
        settings = self._settings
        path, topic = (
            (settings.ev_soc_file, settings.ev_soc_topic) if device == "ev" else (settings.soc_file, settings.soc_topic)
        )
        reading = None
        if path:
            reading = _read_file(path)
        elif topic and (reading := self._heard(topic)) is None:
            log.warning("No state of charge has arrived on the MQTT topic %s. Retained messages do not count.", topic)
        if reading and not -_CLOCK_SLACK_S <= reading.age_s <= 60 * settings.soc_max_age_minutes:
            log.warning(
                "%s: the reading is %.0f minutes old, and is not used. Send it more often, or raise"
                " soc_max_age_minutes.",
                reading.source,
                reading.age_s / 60,
            )
            return None
        return reading


def _read_file(path: Path) -> Reading | None:
    try:
        if not path.is_file():  # opening a pipe would block
            raise FileNotFoundError(0, "no such file")
        with path.open("rb") as file:
            return Reading(str(path), file.read(MAX_READING_BYTES + 1), time.time() - path.stat().st_mtime)
    except OSError as error:
        log.warning("%s: cannot read the state of charge (%s). The market goes on without it.", path, error.strerror)
        return None
