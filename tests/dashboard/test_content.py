"""What the page says, against what the store holds."""

import json
import os
import shutil
import sqlite3
import time
from contextlib import closing
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from peerwatt.agent.control.setpoint import MODES
from peerwatt.agent.delivery.entries import Readings
from peerwatt.agent.gateway.feed.memory import Memory
from peerwatt.agent.gateway.feed.track import Track
from peerwatt.agent.gateway.statement import statement
from peerwatt.agent.protocol.records import Pledged
from peerwatt.agent.service.plans import StoredPlan
from peerwatt.agent.storage.store import Store
from peerwatt.dashboard.devices import action_of, devices_at
from peerwatt.dashboard.page import render
from peerwatt.dashboard.view import View
from tests.dashboard.lived import NOON, RELEASED, running

JUNE, JULY, TOMORROW = date(2026, 6, 1), date(2026, 7, 1), date(2026, 7, 2)
TOMORROW_AT = NOON + 11.5 * 3600


def content(state, day=None, now=NOON):
    found = View(state, lambda: now, budget_s=60).content(day)
    return found | {"html": render(found)}


def problems(state):
    found = content(state)
    assert all(problem.cure for problem in found["problems"])
    return [f"{problem.what} {problem.cure}" for problem in found["problems"]]


def repeat_last_market(store, **home_changes):
    """Pins it again under another id. Returns that id and the first one."""
    original = store.markets()[-1].market_id
    pinned = store.pinned(original)
    store.pin(
        replace(pinned, roster=replace(pinned.roster, market_id="again"), home=replace(pinned.home, **home_changes))
    )
    return "again", original


def test_each_device_says_what_it_does_now_and_next(state):
    panels, battery, car = content(state)["devices"]
    assert (panels.name, panels.now.what, panels.changes[0][0].hour) == ("Solar panels", "Producing", 16)
    assert (car.name, car.now.what, car.level, car.changes[0][0].hour) == ("Car", "Away", "", 18)
    assert battery.level == f"{battery.share:.0%}" and 0.1 < battery.share <= 1
    assert "Covering the home" in [action.what for _, action in battery.changes]


def test_a_plan_that_has_not_begun_is_not_shown_as_the_present(state):
    devices = content(state, now=NOON - 2 * 86_400)["devices"]
    assert [device.now for device in devices] == [None] * 3
    assert {device.changes[0][0].isoformat() for device in devices} == {"2026-06-30T00:00:00+02:00"}


def test_every_mode_has_words_of_its_own():
    order = {"kind": "battery", "power_kw": 1.0, "level": 2.0, "capacity_kwh": 8.0}
    actions = {mode: action_of(order | {"mode": mode}) for mode in MODES}
    assert len(set(actions.values())) == len(MODES) and not {it.what for it in actions.values()} & set(MODES)
    assert actions["charge"] == ("Charging", "up to 1.0 kW, to 25%")


@pytest.mark.parametrize(("levels", "what"), [([1, 2], "Charging"), ([6, 7], "Storing surplus"), ([6, 6], "Holding")])
def test_a_battery_is_said_to_charge_only_below_the_level_that_it_is_to_reach(levels, what):
    columns = {name: [0.0] for name in ("grid_kw", "charge_kw", "discharge_kw", "ev_charge_kw", "ev_discharge_kw")}
    orders = {"cellar": {"kind": "battery", "capacity_kwh": 8, "setpoints": [("charge", 4.0, 2.0, 0.0)]}}
    plan = StoredPlan("m", NOON, 3600, "UTC", columns, {"cellar": [*levels, levels[-1]]}, orders)
    (battery,) = devices_at([plan], NOON + 1)
    assert (battery.name, battery.now.what) == ("cellar", what)


def test_a_day_shows_the_plan_the_meter_and_the_prices(state):
    day = content(state)["day"]
    with Store(state, read_only=True) as store:
        schedule = store.result(store.markets()[1].market_id)["schedule"]
        readings = store.entries(Readings)[-1]
    assert day.planned_kw == pytest.approx(np.subtract(schedule["grid_kw"], schedule["p2p_kw"]), abs=1e-5)
    assert day.metered_kw == pytest.approx(readings.metered_kw) and day.metered_kw != pytest.approx(day.planned_kw)
    assert (set(day.buy), set(day.sell), day.estimated.any()) == ({30}, {8}, False)
    assert day.peers_kw.min() < -0.1 and 8 < np.nanmin(day.peer_price) <= np.nanmax(day.peer_price) < 30


def test_the_feed_shows_the_meter_where_the_store_has_no_reading(state, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: TOMORROW_AT)  # the feed drops old readings
    memory = Memory(state, {"grid": 1.0})
    memory.add("grid", Track.of([(TOMORROW_AT - 3600, TOMORROW_AT + 7200, 9.0)]))
    memory.save()
    metered_kw = content(state, TOMORROW)["day"].metered_kw
    assert metered_kw[:2].tolist() == [9, 9] and np.isnan(metered_kw[2:]).all()
    assert content(state)["day"].metered_kw[-1] != 9


def test_estimated_prices_are_marked(state):
    assert "Estimated" not in content(state, TOMORROW)["html"]
    with Store(state) as store:
        repeat_last_market(store, estimated_from=18)
    found = content(state, TOMORROW)
    assert np.flatnonzero(found["day"].estimated).tolist() == list(range(18, 24))
    assert found["prices"].paths["estimate"] == "M75.00 0V100H100.00V0Z"
    assert "Estimated" in found["html"] and found["html"].count("≈30.0") == 6


def test_savings_and_peers_are_those_of_the_statement(state):
    found = content(state)
    with Store(state, read_only=True) as store:
        june, july = statement(store, JUNE, JULY - timedelta(1)), statement(store, JULY, JULY)
    savings = found["savings"]
    assert savings.months() == [JULY, JUNE] and TOMORROW in savings.days
    for month, expected in ((JUNE, june["saving"]), (JULY, july["saving"])):
        assert savings.total(month)[:2] == pytest.approx((expected["saving"], expected["realised"]))
        assert expected["saving"] > 1 and f"<td>{expected['saving']:.2f}</td>" in found["html"]
    assert content(state, JUNE)["month"]["peers"] == {"elm": june["delivered"]["peers"][0]}


def test_a_long_history_fills_in_over_visits_and_shows_no_part_as_the_whole(state):
    view = View(state, lambda: NOON + 30 * 86_400, budget_s=0)
    visits = [view.content(None)["savings"] for _ in range(3)]
    assert [len(savings.unread) for savings in visits] == [2, 1, 0]
    assert [savings.total() is None for savings in visits] == [True, True, False]


def test_a_change_of_the_store_shows_at_the_next_visit(state):
    view = View(state, lambda: NOON)
    assert not view.content(TOMORROW)["day"].has_readings
    with Store(state) as store:
        store.add_entries([Readings(TOMORROW_AT, 60, np.array([2.5]))])
    assert view.content(TOMORROW)["day"].metered_kw[0] == 2.5


def test_no_lock_on_the_store_outlasts_a_query(state, monkeypatch):
    connect, writes = sqlite3.connect, []

    class Watched(sqlite3.Connection):
        def execute(self, *arguments):
            writer.executescript("BEGIN EXCLUSIVE; COMMIT")
            writes.append(arguments)
            return super().execute(*arguments)

    with closing(connect(state / "store.sqlite", timeout=0)) as writer, running(state):
        monkeypatch.setattr(sqlite3, "connect", lambda *args, **options: connect(*args, **options, factory=Watched))
        assert problems(state) == [] and len(writes) > 20


def test_a_store_of_the_released_version_shows_its_plan_peers_and_saving(tmp_path):
    state = shutil.copytree(RELEASED, tmp_path / "state")
    result = json.loads((RELEASED.parent.parent / "homes/a/result.json").read_text())
    with running(state, home="a", peers=[{"id": "b", "contract": "confirmed", "link": "connected"}]):
        found = content(state, now=NOON - 30 * 86_400 - 10 * 3600)
    assert found["problems"] == []
    assert found["devices"][0].now.what == "Producing"
    assert found["savings"].on(JUNE).saving == pytest.approx(result["saving"])
    assert found["month"]["peers"]["b"]["sold_kwh"] == pytest.approx(result["sold_kwh"])


@pytest.mark.parametrize(
    ("status", "words"),
    [
        ({"skipped": {"market": "m7", "problems": ["Add capacity_kwh."]}}, "m7 is skipped. Add capacity_kwh."),
        ({"problems": [{"what": "The token is revoked.", "cure": "Make a new one."}]}, "revoked. Make a new one."),
        ({"peers": [{"id": "elm", "link": "it has not dialled in"}]}, "No connection with elm: it has not dialled"),
        ({"waiting_for": "the bootstrap at x:1: it refuses this key"}, "it refuses this key"),
        ({"unconfirmed": [{"peer": "ash", "market": "m7"}]}, "with ash in market m7 is unconfirmed"),
        ({"clock_lead_s": -90}, "90 s ahead of"),
        ({"peers": 3}, "status.json is damaged"),
        ({"version": 99}, "newer Peerwatt"),
    ],
)
def test_each_problem_of_a_running_agent_comes_with_a_cure(state, status, words):
    with running(state, **status):
        (problem,) = problems(state)
    assert words in problem


def test_a_healthy_agent_has_no_problem_until_it_stalls_or_stops(state):
    peers = [{"id": "elm", "link": "connected"}, {"id": "ash", "link": "being dialled"}]
    with running(state, peers=peers, waiting_for="the bootstrap at x:1: no answer yet"):
        assert problems(state) == []
        os.utime(state / "status.json", (0, 0))
        assert ["has stalled" in problem for problem in problems(state)] == [True]
    assert ["is stopped" in problem for problem in problems(state)] == [True]
    assert "No agent is passing it on" in content(state)["html"]


def test_an_unconfirmed_contract_is_a_problem(state):
    with Store(state) as store:
        again, original = repeat_last_market(store)
        store.add_records(again, [record for record in store.records(original) if isinstance(record, Pledged)])
        store.set_result(again, store.result(original))
    assert "The contract with elm in market again is unconfirmed" in problems(state)[-1]


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (None, "no agent has run here"),
        (b"", "Restore a backup"),
        (b"not a store" * 500, "Restore a backup"),
        ("UPDATE markets SET pinned = x'00'", "Restore a backup"),
        ("UPDATE markets SET result = x'00'", "Restore a backup"),
        ("PRAGMA user_version = 99", "Upgrade Peerwatt"),
    ],
    ids=["missing", "empty", "other", "inputs", "results", "newer"],
)
def test_a_store_that_cannot_be_read_is_one_more_problem(state, damage, words):
    path = state / "store.sqlite"
    if isinstance(damage, str):
        with closing(sqlite3.connect(path)) as db, db:
            db.execute(damage)
    elif damage is None:
        shutil.rmtree(state)
    else:
        path.write_bytes(damage)
    stopped, problem = problems(state)
    assert "is stopped" in stopped and words in problem
