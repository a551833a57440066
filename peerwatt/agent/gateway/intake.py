"""Reads the home afresh for a market, with what its feed says about it."""

import logging
from dataclasses import dataclass, replace

from peerwatt.agent.gateway.feed.feed import Feed
from peerwatt.agent.gateway.feed.sources import SOURCES_FILE
from peerwatt.agent.gateway.measured import Reading, degrees, share_of_capacity
from peerwatt.agent.gateway.problem import Problem
from peerwatt.agent.gateway.settings import Settings
from peerwatt.agent.model.home import Storage
from peerwatt.agent.model.household import PRICES, Household
from peerwatt.agent.model.kinds.device import Device
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.readers.findings import Findings
from peerwatt.agent.readers.home import inspect_household, read_home, read_household
from peerwatt.agent.service.carry import Measured
from peerwatt.agent.service.inputs import Inputs, Request, Standing
from peerwatt.arrays import Floats
from peerwatt.errors import InputError

log = logging.getLogger(__name__)

_NEAR_DAYS = 45  # of a long file, only so much is kept on each side of the market


@dataclass(frozen=True)
class _FedPrices:
    """As a household's source, so that it treats those that are not published as it does a file's."""

    feed: Feed
    kind: str

    def known(self, terms: Terms, warnings: list[str]) -> Floats:
        return self.feed.prices(self.kind, terms)

    def exact(self, terms: Terms, warnings: list[str]) -> Floats:
        raise InputError(
            f"{self.kind}: its source has published no price for {terms.slot_stamps()[0]} yet. If that is so every"
            " day, ask the organiser to open the market later."
        )


class Intake:
    def __init__(self, settings: Settings, feed: Feed) -> None:
        self._settings, self._feed = settings, feed

    def read(self, request: Request) -> Inputs | None:
        """None while the feed awaits its first readings. Raises InputError."""
        self._feed.place(request.terms)
        if not self._feed.is_ready():
            return None
        try:
            return self._inputs(request)
        except InputError:
            raise
        except Exception as error:  # no file, however odd, may end the service
            log.debug("Reading the home failed.", exc_info=True)
            folder, cure = self._settings.folder, "Run `peerwatt check` on the folder, and please report this."
            raise InputError(f"{folder}: cannot be read ({type(error).__name__}: {error}). {cure}") from None

    def devices(self, terms: Terms) -> dict[str, str]:
        """The kind of each, by name. What is wrong with the files is left for a market to report."""
        findings = Findings()
        try:
            household = inspect_household(self._settings.folder, terms, findings, "home", self._feed.sources.kinds, 0)
        except Exception:
            log.debug("Reading the home failed.", exc_info=True)
            return {}
        return _kinds(household)

    def _inputs(self, request: Request) -> Inputs:
        folder, terms, feed = self._settings.folder, request.terms, self._feed
        fed = feed.sources.kinds
        household: Household = read_household(folder, terms, request.home, fed, _NEAR_DAYS)
        series = feed.series(household.horizon(terms), _kinds(household))
        prices = {kind: _FedPrices(feed, kind) for kind in PRICES if feed.has_prices(kind)}
        household = replace(household, sources={**household.sources, **prices})
        if unheard := sorted(fed - {"pv", *series, *household.sources}):
            raise InputError(
                f"{folder / SOURCES_FILE}: nothing has come from the sources of {' and '.join(unheard)} yet. A new"
                " meter needs one whole slot; `peerwatt status` names a source that has a problem."
            )
        measured = self._measured(household, request.time)
        if request.in_calendar or measured or fed:
            return Standing(household, series, measured)
        return read_home(folder, terms, request.home)  # for one market, a target out of reach is bad input

    def _measured(self, household: Household, now: float) -> dict[str, Measured]:
        measured, readings = {}, self._feed.levels()
        for key, reading in readings.items():
            # A table's name, as soc_topic has it, stands for its first device.
            devices = sorted(
                (it for it in household.devices if key in (it.name, it.table)), key=lambda it: it.name != key
            )
            problem = None
            try:
                if devices and (level := self._level(devices[0], reading)) is not None:
                    measured[devices[0].name] = Measured(level, now - reading.age_s)
            except ValueError as error:
                what, _, cure = str(error).rpartition(". ")
                problem = Problem(
                    f"{reading.source}: {what or cure}. The reading is not used.", f"{cure}." * bool(what)
                )
            self._feed.refuse_level(key, problem)
        return measured

    def _level(self, device: Device, reading: Reading) -> float | None:
        if isinstance(device, Storage) and device.capacity_kwh > 0:
            share = share_of_capacity(reading.payload, self._settings.soc_unit, device.capacity_kwh)
            level, said = share * device.capacity_kwh, f"{share:.1%}"
        elif device.unit == "°C":
            level = degrees(reading.payload)
            said = f"{level:.1f} °C"
        else:
            return None
        log.info("The %s is at %s (measured, from %s).", device.label.removeprefix("the "), said, reading.source)
        return level


def _kinds(household: Household) -> dict[str, str]:
    return {device.name: device.table for device in household.devices}
