"""Collects from Home Assistant: its recorder's statistics, states, prices and the solar forecast."""

import contextlib
import math
import time
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from peerwatt.agent.gateway.feed.home_assistant import Declined, HomeAssistant, State, Unanswered, read_token
from peerwatt.agent.gateway.feed.memory import KEPT_S, Memory
from peerwatt.agent.gateway.feed.schedules import factor, joined, number, picked, schedules, solar_forecast
from peerwatt.agent.gateway.feed.sources import ENERGY_DASHBOARD, SOURCES_FILE, Probe, Sources, unit_of
from peerwatt.agent.gateway.feed.track import Track
from peerwatt.agent.gateway.problem import LAST_KNOWN, Problem
from peerwatt.errors import InputError

POLL_S = 30.0
_HOUR_S, _DAY_S = 3600.0, 86_400.0
_STATISTICS_S = 300.0  # the recorder's shortest period
_SCHEDULES_S = 900.0  # an action may call its provider
_NEGLIGIBLE_KW = 0.02
SUBJECT = "Home Assistant"


class _Unusable(Exception):
    """One source gave nothing. The arguments are what is wrong with it, and the cure."""


class Recorder:
    def __init__(self, sources: Sources, memory: Memory) -> None:
        assert sources.home_assistant is not None
        self._address, self._token_file, self._memory = sources.home_assistant, sources.token_file, memory
        self._probes = list({probe.id: probe for probe in sources.probes() if probe.is_in_home_assistant}.values())
        self._link: HomeAssistant | None = None
        self._refused: str | None = None
        self._due_at: dict[str, float] = {}  # by what is not asked for at every poll

    def poll(self) -> float:
        """Returns the seconds until the next."""
        try:
            if link := self._link or self._connect():
                self._collect(link)
                self._memory.problems.note(SUBJECT, None)
        except InputError as error:
            what = f"Home Assistant cannot be asked without its token. {LAST_KNOWN}"
            self._memory.problems.note(SUBJECT, Problem(what, str(error)))
        except Unanswered as error:
            was_connected, self._link = self._link is not None, None
            if was_connected and self._is_due("reconnect", POLL_S):  # it may only have restarted since the last poll
                return 0.0
            cure = error.problem.cure + f" Put it in {self._token_file}; no restart is needed." * error.token_refused
            self._memory.problems.note(SUBJECT, Problem(f"{error.problem.what} {LAST_KNOWN}", cure))
        return POLL_S

    def close(self) -> None:
        if self._link:
            self._link.close()

    def _connect(self) -> HomeAssistant | None:
        token = read_token(self._token_file)
        # Each refusal raises a notification there, and a few of them can get this machine banned.
        if token == self._refused and not self._is_due("refused", _DAY_S):
            return None
        try:
            self._link = HomeAssistant(self._address, token)
        except Unanswered as error:
            if error.token_refused:
                self._refused, self._due_at["refused"] = token, time.monotonic() + _DAY_S
            raise
        self._refused = None
        return self._link

    def _collect(self, link: HomeAssistant) -> None:
        entities = {probe.name for probe in self._probes if probe.origin == "entity" and "." in probe.name}
        try:
            states = link.states(entities)
        except Declined as error:
            link.close()
            raise Unanswered(Problem(f"Home Assistant shows no states ({error}).", "Check the token's user.")) from None
        for probe in self._probes:
            problem = None
            try:
                if probe.measure == "power":
                    self._statistics(link, probe)
                if probe.name in entities:
                    self._state(link, probe, states.get(probe.name))
                elif probe.measure != "power":
                    if not self._is_due(probe.id, _SCHEDULES_S):
                        continue
                    self._schedule(link, probe)
            except _Unusable as error:
                problem = Problem(f"{probe} {error.args[0]}. {LAST_KNOWN}", error.args[1])
            except (Declined, LookupError, TypeError, ValueError, AttributeError) as error:
                what = f"Home Assistant gives nothing usable for {probe} ({error}). {LAST_KNOWN}"
                problem = Problem(what, f"Check its integration, and its line in {SOURCES_FILE}.")
            if problem and probe.id in self._due_at:
                self._due_at[probe.id] = time.monotonic() + 4 * POLL_S
            self._memory.problems.note(probe.id, problem)

    def _statistics(self, link: HomeAssistant, probe: Probe) -> None:
        now, known_until = time.time(), self._memory.track(probe.id).end
        if known_until > now - _STATISTICS_S:
            return
        # Once an hour it looks further back, for sums that somebody has corrected.
        back_s = 2 * _DAY_S if self._is_due(f"corrections {probe.id}", _HOUR_S) else _HOUR_S
        periods = [("hour", 2 * _HOUR_S)] if known_until < now - _HOUR_S else []
        for period, overlap_s in [*periods, ("5minute", back_s)]:
            answer = link.ask(
                "recorder/statistics_during_period",
                start_time=_stamp(max(known_until - overlap_s, now - KEPT_S)),
                statistic_ids=[probe.name],
                period=period,
                types=["change", "mean"],
                units={"energy": "kWh", "power": "kW"},
            )
            track = _power(answer.get(probe.name, []))
            self._memory.add(probe.id, track.between(known_until, math.inf) if period == "hour" else track)
        if not self._memory.track(probe.id):
            cure = f"A new sensor has some after a quarter of an hour. Check its state_class, and {SOURCES_FILE}."
            raise _Unusable("has no statistics in Home Assistant", cure)

    def _state(self, link: HomeAssistant, probe: Probe, state: State | None) -> None:
        if state is None:
            raise _Unusable("does not exist in Home Assistant", f"Correct its name in {SOURCES_FILE}.")
        if probe.measure in ("price", "forecast"):
            unit = probe.unit or unit_of(state.unit, "price") if probe.measure == "price" else probe.unit
            if found := schedules(state.attributes, probe.measure, unit):
                self._memory.add_schedule(probe.id, joined(found))
                return
        if state.value in ("unavailable", "unknown"):
            raise _Unusable(f"is {state.value} in Home Assistant", "Check its device or integration.")
        if probe.measure == "level":
            self._memory.hear(probe.id, f"{state.value} {state.unit}".encode())
        elif probe.measure == "price" and not probe.name.startswith("event."):  # tomorrow's is empty until published
            self._past_prices(link, probe, state, factor(unit))
        elif probe.measure == "forecast":
            raise _Unusable("has no forecast in its attributes", f'Name another, or "{ENERGY_DASHBOARD}".')

    def _past_prices(self, link: HomeAssistant, probe: Probe, state: State, to_kwh: float) -> None:
        """For a sensor with only the present price. Its last week shows what the tariff does."""
        if math.isnan(price := number(state.value)):
            raise _Unusable("holds no price", f"Name a sensor with a price per kWh in {SOURCES_FILE}.")
        if not self._is_due(probe.id, _SCHEDULES_S):
            return
        now = time.time()
        since, history = _stamp(max(self._memory.track(probe.id).end - 2 * _SCHEDULES_S, now - 8 * _DAY_S)), {}
        with contextlib.suppress(Declined):  # without its history, the agent learns the tariff as it goes
            brief = {"minimal_response": True, "no_attributes": True}
            history = link.ask("history/history_during_period", start_time=since, entity_ids=[probe.name], **brief)
        # Tariffs change on the minute, and their sensors a moment later.
        changes = [(row["lu"] // 60 * 60, number(row["s"])) for row in history.get(probe.name, [])]
        changes.append((now // 60 * 60, price))
        until = (now // _SCHEDULES_S + 1) * _SCHEDULES_S
        self._memory.add(probe.id, Track.of((at, until, to_kwh * it) for at, it in changes if not math.isnan(it)))

    def _schedule(self, link: HomeAssistant, probe: Probe) -> None:
        if probe.origin == "action":
            track = joined([it for data in _calls(link, probe) for it in _action_prices(link, probe, data)])
        else:
            track = solar_forecast(link.ask("energy/solar_forecast"))
        self._memory.add_schedule(probe.id, track)
        if track.end < time.time() - _DAY_S / 2:
            if probe.origin == "action":
                raise _Unusable("returns no prices", f"Check its integration, and its data in {SOURCES_FILE}.")
            raise _Unusable("dashboard has no solar forecast", "Check the forecast under its solar panels.")

    def _is_due(self, task: str, every_s: float) -> bool:
        if is_due := time.monotonic() >= self._due_at.get(task, 0.0):
            self._due_at[task] = time.monotonic() + every_s
        return is_due


def _power(rows: Iterable[Mapping[str, Any]]) -> Track:
    """From a power's means, or from the changes of a register."""
    intervals, last_end = [], -math.inf
    for row in rows:
        start, end = row["start"] / 1000, row["end"] / 1000
        if row.get("mean") is not None:
            intervals.append((start, end, row["mean"]))
        elif row.get("change") is not None and last_end > -math.inf:
            # A change holds all since the row before. After a hole that tells when, only if it is next to nothing.
            kw = row["change"] / ((end - last_end) / _HOUR_S)
            if start <= last_end or abs(kw) < _NEGLIGIBLE_KW:
                intervals.append((last_end, end, kw))
        last_end = end
    return Track.of(intervals)


def _calls(link: HomeAssistant, probe: Probe) -> list[dict[str, Any]]:
    """An action's data, for today and tomorrow."""
    today = datetime.fromtimestamp(time.time(), ZoneInfo(link.ask("get_config")["time_zone"])).date()
    if probe.name.startswith("nordpool."):  # its days are Central Europe's
        return [{**probe.data, "date": str(today + timedelta(days))} for days in (-1, 0, 1)]
    if probe.name == "tibber.get_prices":
        return [{"start": f"{today} 00:00:00", "end": f"{today + timedelta(2)} 00:00:00", **probe.data}]
    return [dict(probe.data)]


def _action_prices(link: HomeAssistant, probe: Probe, data: dict[str, Any]) -> list[Track]:
    domain, _, service = probe.name.partition(".")
    try:
        answer = link.ask("call_service", domain=domain, service=service, service_data=data, return_response=True)
    except Declined:
        if data.get("date", "") > _stamp(time.time())[:10]:  # not published yet
            return []
        raise
    unit = probe.unit or (unit_of("EUR/MWh", "price") if domain == "nordpool" else None)
    found = schedules(picked(answer["response"], probe.key), "price", unit)
    if len(found) > 1:
        raise _Unusable("returns prices for several areas or homes", f"Choose one with key in {SOURCES_FILE}.")
    return found


def _stamp(at: float) -> str:
    return datetime.fromtimestamp(at, UTC).isoformat()
