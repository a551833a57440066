"""A small community on loopback, on a wall clock that the test sets."""

import contextlib
import threading
import time
from datetime import datetime

from peerwatt.agent.gateway.settings import Settings
from peerwatt.agent.gateway.startup import opened
from peerwatt.agent.keys import generate_keys, read_keys, write_keys
from peerwatt.agent.transport.address import listen_on
from peerwatt.agent.wire.member import Member
from peerwatt.bootstrap import organise
from peerwatt.bootstrap.service import Bootstrap

TERMS = """
timezone = "Europe/Berlin"
slot_minutes = 15
opening_price = 20.0
fee = { alpha = 0.5, beta = 0.5 }
timing = { retry_s = 0.05, patience_s = 600 }
"""
ROLLING = 'calendar = { kind = "rolling", horizon_hours = 1 }'
DAY_AHEAD = 'calendar = { kind = "day-ahead" }'
SINGLE = "start = 2026-06-01T12:00:00+02:00\nslots = 4"
BATTERY = "[battery]\ncapacity_kwh = 10\ncharge_kw = 2\ndischarge_kw = 2\nsoc_start = 0.5\n"


def at(stamp):
    return datetime.fromisoformat(stamp).timestamp()


def describe_home(folder, load_kw=0, pv_kw=0, buy=30, devices=""):
    folder.mkdir(exist_ok=True)
    (folder / "home.toml").write_text(f"{devices}\n[series]\nload = {load_kw}\npv = {pv_kw}\nbuy = {buy}\nsell = 10\n")


class Street:
    """The bootstrap runs in a thread, and the homes take turns in the test's own."""

    def __init__(self, folder, monkeypatch, reserve_port):
        self._reserve_port = reserve_port
        self.folder, self.services, self.listens, self._exits = folder, {}, {}, {}
        self._address, self._bootstrap = f"127.0.0.1:{reserve_port()}", None
        self.contact = str(organise.start_community(folder / "organiser", self._address, "Europe/Berlin"))
        self.shift_s, real_time = 0.0, time.time
        monkeypatch.setattr(time, "time", lambda: real_time() + self.shift_s)

    def set_clock(self, stamp):
        self.shift_s += at(stamp) - time.time()

    def set_terms(self, kind, terms=TERMS):
        (self.folder / "organiser" / "market.toml").write_text(terms + kind)

    def admit(self, name, behind_nat=False, **home):
        describe_home(self.folder / name, **home)
        write_keys(self.folder / name / "home.key", keys := generate_keys())
        self.listens[name] = None if behind_nat else f"127.0.0.1:{self._reserve_port()}"
        organise.admit(self.folder / "organiser", Member(name, keys.public, self.listens[name]), None, False)

    def start_bootstrap(self):
        folder, bound = self.folder / "organiser", listen_on(self._address)
        bootstrap = Bootstrap(folder, read_keys(folder / "bootstrap.key"), bound, folder)
        self._bootstrap = bootstrap, threading.Thread(target=bootstrap.serve), bound
        self._bootstrap[1].start()

    def stop_bootstrap(self):
        if self._bootstrap:
            (bootstrap, thread, bound), self._bootstrap = self._bootstrap, None
            bootstrap.stop()
            thread.join()
            bound.close()

    def start(self, name, **options):
        home = self.folder / name
        paths = home / "home.key", home / "state", home / "results"
        settings = Settings(home, self.contact, *paths, self.listens[name], **options)
        self._exits[name] = contextlib.ExitStack()
        self.services[name] = self._exits[name].enter_context(opened(settings))
        return self.services[name].agent

    def stop(self, name):
        self.services.pop(name, None)
        self._exits.pop(name).close()

    def run_until(self, condition):
        deadline = time.monotonic() + 120
        while not (result := condition()):
            assert time.monotonic() < deadline, f"still waiting for {condition}"
            for service in self.services.values():
                service.step(0.002)
        return result

    def results(self, name, market):
        return self.folder / name / "results" / market

    def settle(self, market, *names):
        self.run_until(
            lambda: all((self.results(name, market) / "result.json").exists() for name in names or self.services)
        )

    def close(self):
        for name in list(self._exits):
            self.stop(name)
        self.stop_bootstrap()
