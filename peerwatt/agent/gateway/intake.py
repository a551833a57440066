"""Reads the home afresh for a market, and brings in what earlier markets and meters say about it."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from peerwatt.agent.gateway.charge import starting_share, with_reachable_car_target
from peerwatt.agent.gateway.history import contracted_kw, plans_since
from peerwatt.agent.gateway.measured import MAX_READING_BYTES, Reading
from peerwatt.agent.gateway.settings import Settings
from peerwatt.agent.model.home import Home, Storage
from peerwatt.agent.model.horizon import Horizon
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.findings import Findings
from peerwatt.agent.readers.home import inspect_household, read_home
from peerwatt.agent.storage.store import Store
from peerwatt.errors import InputError

log = logging.getLogger(__name__)

_CLOCK_SLACK_S = 60.0


class Intake:
    def __init__(self, settings: Settings, store: Store, heard: Callable[[str], Reading | None]) -> None:
        """`heard` gives the last reading on an MQTT topic."""
        self._settings, self._store, self._heard = settings, store, heard

    def home(self, home_id: str, terms: Terms, now: float, *, in_calendar: bool) -> Home:
        """Raises InputError. A market outside a calendar has no past: its files say where the home starts."""
        settings, start_at = self._settings, terms.start.timestamp()
        since = min(now - 60 * settings.soc_max_age_minutes, start_at)
        plans = [plan for plan in plans_since(self._store, since) if plan.start_at < start_at] if in_calendar else []
        shares = {
            device: starting_share(device, storage, terms, plans, self._reading(device), settings.soc_unit, now)
            for device, storage in _devices(settings.folder, terms).items()
        }
        committed_kw = contracted_kw(self._store, terms)
        if committed_kw.any() and not in_calendar:
            log.warning(
                "%s holds contracts for these hours already. Only a calendar plans around them.", settings.state
            )

        def adjust(home: Home) -> Home:
            home = replace(home, committed_kw=committed_kw) if in_calendar else home
            return home if shares.get("ev") is None else with_reachable_car_target(home, terms)

        battery_soc, ev_soc = shares.get("battery"), shares.get("ev")
        try:
            return read_home(settings.folder, terms, home_id, battery_soc=battery_soc, ev_soc=ev_soc, adjust=adjust)
        except InputError:
            raise
        except Exception as error:  # no file, however odd, may end the service
            log.debug("Reading the home failed.", exc_info=True)
            cure = "Run `peerwatt check` on the folder, and please report this."
            raise InputError(f"{settings.folder}: cannot be read ({type(error).__name__}: {error}). {cure}") from None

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


def _devices(folder: Path, terms: Terms) -> dict[str, Storage]:
    """A first look at home.toml. Its problems are left for the full reading to report."""
    findings = Findings()
    outline = inspect_household(folder, terms, findings, "home").outline
    first = (("battery", outline.battery), ("ev", outline.ev))
    return (
        {} if findings.problems else {table: it.placed(Horizon(terms, terms.slots), None) for table, it in first if it}
    )


def _read_file(path: Path) -> Reading | None:
    try:
        if not path.is_file():  # opening a pipe would block
            raise FileNotFoundError(0, "no such file")
        with path.open("rb") as file:
            return Reading(str(path), file.read(MAX_READING_BYTES + 1), time.time() - path.stat().st_mtime)
    except OSError as error:
        log.warning("%s: cannot read the state of charge (%s). The market goes on without it.", path, error.strerror)
        return None
