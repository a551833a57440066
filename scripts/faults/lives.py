"""A small random community that lives through several markets, and the upsets that befall it, all from one seed."""

import random
import tempfile
from dataclasses import dataclass
from datetime import datetime
from itertools import combinations
from pathlib import Path
from typing import Literal, get_args

from peerwatt import Crash, Faults, Rules
from peerwatt.agent.model.calendar import Calendar, Session
from peerwatt.agent.model.household import Household
from peerwatt.agent.model.terms import Sharing, Terms
from peerwatt.agent.readers.calendar import parse_calendar
from peerwatt.agent.readers.home import read_household
from peerwatt.simulation.faults import Moment
from scripts.faults.scenario import SETTLEMENT_STEPS

Kind = Literal["off", "pause", "clock", "bootstrap", "bad input", "backup"]
KINDS: tuple[Kind, ...] = get_args(Kind)
MAX_TRADE_KW = 2.0
CALM_S = 600.0  # before the last market opens, every upset is over
# Shortly before the clocks go back, and forward.
_STARTS = {
    "rolling": ("2026-10-24T23:20+02:00", "2027-03-27T23:20+01:00", "2026-06-01T09:20+02:00"),
    "day-ahead": ("2026-10-23T12:00+02:00", "2027-03-26T12:00+01:00"),
}
_BATTERY = "[battery]\ncapacity_kwh = 8\ncharge_kw = 3\ndischarge_kw = 3\nsoc_start = 0.4\nwear_cost = 0.5\n"
_CAR = '[ev]\ncapacity_kwh = 40\ncharge_kw = 4\nsoc_start = 0.4\nsoc_end = 0.7\narrive = "18:00"\ndepart = "07:00"\n'


@dataclass(frozen=True)
class Upset:
    kind: Kind
    home: str
    at: float
    amount_s: float  # how long it lasts, how far the clock jumps, or how old the backup is


@dataclass(frozen=True)
class Life:
    calendar: Calendar
    households: dict[str, Household]
    pairs: list[tuple[str, str]]
    rules: Rules
    faults: Faults
    start: float
    sessions: list[Session]  # no upset reaches into the last
    upsets: list[Upset]


def household(name: str, text: str, terms: Terms) -> Household:
    """From the text of a home.toml that names no file."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "home.toml").write_text(text)
        return read_household(Path(folder), terms, name)


def life(seed: int) -> Life:
    dice, kind = random.Random(seed), "day-ahead" if seed % 5 == 0 else "rolling"
    focus = KINDS[seed % len(KINDS)]
    # A backup also loses deliveries, which no peer can give back.
    sharing = Sharing() if focus != "backup" and dice.random() < 0.5 else None
    start = datetime.fromisoformat(dice.choice(_STARTS[kind]))
    terms = Terms(start, 1, 60, "Europe/Berlin", 20.0, dice.choice([0.1, 0.5]), 0.5, MAX_TRADE_KW, sharing=sharing)
    rolling = {"every_minutes": 60, "horizon_hours": 4} if kind == "rolling" else {}
    calendar = parse_calendar({"kind": kind} | rolling, terms, "the scenario")
    sessions = [calendar.upcoming(start.timestamp())]
    while len(sessions) < (5 if rolling else 3):
        sessions.append(calendar.upcoming(sessions[-1].window_end_at))

    names = [f"h{number}" for number in range(dice.randint(3, 4))]
    households = {name: household(name, _home_toml(dice, number), terms) for number, name in enumerate(names)}
    pairs = [pair for pair in combinations(names, 2) if pair[0] == names[0] or dice.random() < 0.6]
    kinds = [focus] if focus == "backup" else [focus, *dice.choices(KINDS[:-1], k=dice.randint(0, 2))]
    upsets = sorted((_upset(dice, kind, names, sessions) for kind in kinds), key=lambda upset: upset.at)
    crashes = [] if focus == "backup" else [_crash(dice, names) for _ in range(dice.randint(0, 2))]
    faults = Faults(loss=dice.choice([0, 0, 0.2]), duplication=dice.choice([0, 0.3]), crashes=crashes)
    return Life(calendar, households, pairs, Rules(seed=seed), faults, start.timestamp(), sessions, upsets)


def _home_toml(dice: random.Random, number: int) -> str:
    """The first home has power to spare at every hour, and the second has two storages."""
    load = {"00:00": dice.uniform(0.5, 3), "07:00": dice.uniform(0.3, 2), "17:00": dice.uniform(1, 3)}
    pv = {"00:00": 0.0, "09:00": dice.choice([0.0, 4.0]), "16:00": 0.0} if number else {"00:00": 7.0}
    buy = {"00:00": dice.choice([18.0, 30.0]), "06:00": 30.0}
    devices = _BATTERY + _CAR if number == 1 else dice.choice(["", "", _BATTERY])
    daily = {"load": load, "pv": pv, "buy": buy}
    series = "".join(
        f"{name} = {{ daily = {{ {', '.join(f'{clock!r} = {value:.2f}' for clock, value in steps.items())} }} }}\n"
        for name, steps in daily.items()
    )
    return f"{devices}[series]\nsell = 8\n{series}"


def _upset(dice: random.Random, kind: Kind, names: list[str], sessions: list[Session]) -> Upset:
    session, calm_at = dice.choice(sessions[:-2]), sessions[-1].opens_at - CALM_S
    if kind == "backup":
        at = session.window_end_at + 60
        return Upset(kind, dice.choice(names), at, at - dice.choice([sessions[0].opens_at, session.opens_at + 1]))
    # A market is busy in the first seconds after it opens, and after the wait for a missing home.
    moments = (session.opens_at - 100, session.opens_at + dice.uniform(0, 12), session.gate_at - dice.uniform(20, 30))
    at = dice.choice([moments[1], *moments])
    if kind == "clock":
        return Upset(kind, dice.choice(names), at, dice.choice([-7200, -300, 300, 86400]))
    until = dice.choice([at + 1, at + 50, session.gate_at + 10, session.window_end_at + 30, at + 7200])
    return Upset(kind, dice.choice(names), at, min(until, calm_at) - at)


def _crash(dice: random.Random, names: list[str]) -> Crash:
    phase = dice.choice(list(SETTLEMENT_STEPS))
    step, down_s = dice.randrange(SETTLEMENT_STEPS[phase]), dice.choice([0.0, 5.0, 700.0, 2500.0])
    return Crash(dice.choice(names), phase, step, dice.choice(get_args(Moment)), down_s)
