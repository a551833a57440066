"""What the trading thread asks about a home's measurements. No answer waits for a source."""

import logging
import threading
import time
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Protocol

from peerwatt.agent.gateway.broker import Broker, check_topic
from peerwatt.agent.gateway.feed.files import Files, read_level
from peerwatt.agent.gateway.feed.home_assistant import read_token
from peerwatt.agent.gateway.feed.memory import Memory
from peerwatt.agent.gateway.feed.outlook import Outlook, planned_track, total
from peerwatt.agent.gateway.feed.recorder import SUBJECT, Recorder
from peerwatt.agent.gateway.feed.sources import SOURCES_FILE, Probe, Sources, level_probe, read_sources
from peerwatt.agent.gateway.feed.topics import Topics
from peerwatt.agent.gateway.feed.track import Track
from peerwatt.agent.gateway.measured import Reading
from peerwatt.agent.gateway.problem import LAST_KNOWN, Problem
from peerwatt.agent.gateway.settings import Settings
from peerwatt.agent.model.terms import Terms
from peerwatt.arrays import Floats
from peerwatt.errors import InputError

log = logging.getLogger(__name__)

FIRST_WORD_S = 10.0  # for which sources are awaited after a start, well within the half minute that peers wait
SAVE_S = 60.0
_CLOCK_SLACK_S = 60.0
_STALE_S = 2.5 * 3600  # some meters report by the hour, and an hour late


class Collector(Protocol):
    def poll(self) -> float:
        """Returns the seconds until the next."""

    def close(self) -> None: ...


class Feed:
    def __init__(self, settings: Settings, broker: Broker | None) -> None:
        """Raises InputError for what is set up wrongly, and never for a source that is away."""
        self.sources = sources = _with_level_options(read_sources(settings.folder), settings)
        self._broker, self._max_age_s = broker, 60.0 * settings.soc_max_age_minutes
        topics = [probe for probe in sources.probes() if probe.origin == "topic"]
        if topics and broker is None:
            raise InputError(f"The topic {topics[0].name!r} is set, but no broker. Set mqtt, such as mqtt://HOST.")
        if asks_home_assistant := any(probe.is_in_home_assistant for probe in sources.probes()):
            read_token(sources.token_file)
        self._memory = Memory(settings.state, {probe.id: probe.scale for probe in sources.series.get("meter", ())})
        self._unplaced = [probe for probe in sources.probes() if probe.file]
        self._closing, self._first_polls = threading.Event(), list[threading.Event]()
        self._collectors: list[Collector] = []
        self._started_at = self._awaited_since = time.monotonic()
        if asks_home_assistant:
            self._start(Recorder(sources, self._memory))
        if topics and broker:
            self._start(Topics(topics, broker, self._memory))
        if self._collectors or self._unplaced:
            threading.Thread(target=self._keep_saving, daemon=True).start()

    def place(self, terms: Terms) -> None:
        """Files cannot be read before the community's time zone and slots are known."""
        if self._unplaced:
            self._start(Files(self._unplaced, self._memory, terms))
            self._unplaced, self._awaited_since = [], time.monotonic()

    def is_ready(self) -> bool:
        """False for a moment after the start, so that a market that is open already gets measurements too."""
        if time.monotonic() > self._awaited_since + FIRST_WORD_S:
            return True
        awaited = [probe for probe in self.sources.levels.values() if probe.origin == "topic"]
        return all(poll.is_set() for poll in self._first_polls) and all(self._level(it)[0] for it in awaited)

    def series(self, terms: Terms, planned: Mapping[str, str]) -> dict[str, Floats]:
        """Load and PV, for all of `terms.slots`. `planned` has the kind of each planned device, by name."""
        sources = self.sources
        for name in {*planned, *sources.powers, *sources.levels}:
            self._memory.problems.note(f"device {name}", self._mismatch(name, planned))
        return Outlook(sources, self._memory, terms, planned).series()

    def has_prices(self, kind: str) -> bool:
        return any(it.origin == "price" or self._memory.track(it.id) for it in self.sources.series.get(kind, ()))

    def prices(self, kind: str, terms: Terms) -> Floats:
        """NaN where they are not published yet. While their source is away nobody can tell, and estimates must do."""
        memory, probes = self._memory, self.sources.series.get(kind, ())
        estimated = any(map(self._is_away, probes)) or not any(memory.is_schedule(probe.id) for probe in probes)
        return Outlook(self.sources, memory, terms, {}).prices(kind, estimated)

    def known_prices(self, kind: str, terms: Terms) -> Floats | None:
        """Never estimated, since deliveries are paid on them. None if they have no source here."""
        if kind not in self.sources.series:
            return None
        return Outlook(self.sources, self._memory, terms, {}).prices(kind, estimated=False)

    def levels(self) -> dict[str, Reading]:
        """The fresh ones, by device."""
        readings = {}
        for name, probe in self.sources.levels.items():
            reading, problem = self._level(probe)
            self._memory.problems.note(f"level {name}", None if self._is_away(probe) else problem)
            if reading:
                readings[name] = reading
        return readings

    def refuse_level(self, device: str, problem: Problem | None) -> None:
        """What a reading means depends on its device, which the caller knows."""
        self._memory.problems.note(f"reading {device}", problem)

    def metered_kw(self, edges: Floats) -> Floats:
        """The mean import between each two edges, in seconds since 1970, or NaN where it is not known."""
        return total(self._memory, self.sources.series.get("meter", ()), edges)

    def follow(self, start: float, end: float, planned_kw: Mapping[str, float]) -> None:
        """Takes note of the slot under way, for the devices that have no sensor."""
        for name, power_kw in planned_kw.items():
            if "load" in self.sources.kinds and name not in self.sources.powers:
                self._memory.add(planned_track(name), Track.of([(start, end, power_kw)]))

    def problems(self) -> list[Problem]:
        memory = self._memory
        for name in (name for name, probe in self.sources.levels.items() if probe.origin != "file"):
            if f"level {name}" in memory.problems and self._level(self.sources.levels[name])[0]:
                memory.problems.note(f"level {name}", None)
        for kind, probes in self.sources.series.items():
            if probes[0].measure != "power":  # these follow one another, so the newest counts
                probes = (max(probes, key=lambda probe: memory.track(probe.id).end),)
            for probe in probes:
                memory.problems.note(f"silence {probe.id}", self._silence(probe, kind))
        return memory.problems.current() + (self._broker.problems.current() if self._broker else [])

    def close(self) -> None:
        self._closing.set()
        for collector in self._collectors:
            collector.close()
        if self._collectors:
            self._memory.save(levels_too=True)

    def _start(self, collector: Collector) -> None:
        def collect() -> None:
            subject, pause_s = type(collector).__name__, 0.0
            while not self._closing.wait(pause_s):
                try:
                    pause_s, problem = collector.poll(), None
                except Exception as error:  # no source, however odd, may end its thread
                    log.debug("A source failed.", exc_info=True)
                    what = f"A source failed unexpectedly ({type(error).__name__}). {LAST_KNOWN}"
                    pause_s, problem = SAVE_S, Problem(what, "Please report this, with log_level set to debug.")
                self._memory.problems.note(subject, problem)
                has_polled.set()

        self._collectors.append(collector)
        self._first_polls.append(has_polled := threading.Event())
        threading.Thread(target=collect, daemon=True).start()

    def _keep_saving(self) -> None:
        while not self._closing.wait(SAVE_S):
            self._memory.save()

    def _is_away(self, probe: Probe) -> bool:
        """Whether a problem says so already."""
        problems, broker = self._memory.problems, self._broker
        if probe.origin == "topic" and broker and broker.problems.current():
            return True
        return probe.id in problems or (probe.is_in_home_assistant and SUBJECT in problems)

    def _level(self, probe: Probe) -> tuple[Reading | None, Problem | None]:
        instead = "The level is carried on from the plan."
        if probe.origin == "file":
            try:
                reading = read_level(Path(probe.name))
            except OSError as error:
                what = f"{probe}: cannot read the state of charge ({error.strerror}). {instead}"
                return None, Problem(what, "Check the path, and the program that writes it.")
        elif heard := self._memory.latest(probe.id):
            reading = Reading(str(probe), heard[0], time.time() - heard[1])
        else:
            cure = "Publish it regularly. Retained messages do not count, unless the source has on_change = true."
            what = f"No state of charge has arrived from {probe}. {instead}"
            return None, Problem(what, cure if probe.origin == "topic" else "Check Home Assistant.")
        if -_CLOCK_SLACK_S <= reading.age_s <= self._max_age_s:
            return reading, None
        what = f"{probe}: the reading is more than {self._max_age_s / 60:.0f} minutes old, and is not used. {instead}"
        return None, Problem(what, "Send it more often, or raise soc_max_age_minutes.")

    def _silence(self, probe: Probe, kind: str) -> Problem | None:
        """For a source that fails without an error."""
        end, waited_s = self._memory.track(probe.id).end, time.monotonic() - self._started_at
        is_fresh = end > time.time() - (_STALE_S + 86_400 * kind.startswith("pv"))
        if is_fresh or probe.origin == "price" or self._is_away(probe) or waited_s < FIRST_WORD_S:
            return None
        since = f"since {datetime.fromtimestamp(end, UTC):%Y-%m-%d %H:%M} UTC" if end > 0 else "yet"
        cure = f"Check that it is still being written, and its line in {SOURCES_FILE}."
        return Problem(f"{probe} has given no {kind} {since}. {LAST_KNOWN}", cure)

    def _mismatch(self, name: str, planned: Mapping[str, str]) -> Problem | None:
        series = self.sources.series
        if name not in planned:
            if name in planned.values() and name not in self.sources.powers:  # a level for the first of its table
                return None
            what = f"{name!r} is measured, but home.toml has no such device, so it is not planned."
            return Problem(what, f"Describe it in home.toml under that name, or take it out of {SOURCES_FILE}.")
        is_in_load = planned[name] != "battery" if "load" in series else "meter" in series
        if is_in_load and name not in self.sources.powers:
            what = f"{name!r} has no power sensor, so the load forecast takes it to have followed its plans."
            return Problem(what, f"Give its power under [devices.{name}] in {SOURCES_FILE}.")
        return None


def _with_level_options(sources: Sources, settings: Settings) -> Sources:
    levels = dict(sources.levels)
    for device, option in (("battery", "soc"), ("ev", "ev_soc")):
        path, topic = getattr(settings, f"{option}_file"), getattr(settings, f"{option}_topic")
        if path and topic:
            raise InputError(f"{option}_file and {option}_topic are both set. Keep one.")
        if topic:
            check_topic(topic)
        if path or topic:
            levels[device] = level_probe("file" if path else "topic", str(path or topic))
    return replace(sources, levels=levels)
