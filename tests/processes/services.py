"""An agent and a bootstrap as real processes, which can signal themselves at an exact step."""

import ctypes
import math
import os
import signal
import time

from peerwatt.agent.protocol.records import Answered, Closed, Pledged
from peerwatt.agent.runtime.agent import Agent, Hooks
from peerwatt.agent.runtime.exports import Exports
from peerwatt.agent.service.actions import Settled
from peerwatt.agent.service.market import Toolkit
from peerwatt.agent.service.service import Habits
from peerwatt.agent.solvers.planner import preload
from peerwatt.agent.storage.store import Store
from peerwatt.agent.transport.address import listen_on
from peerwatt.bootstrap.service import Bootstrap
from tests.network.street import home_of

RECORDS = {"closed": Closed, "pledged": Pledged, "answered": Answered}
LONGEST_STEP_S = 0.1

preload()  # once, in the fork server


class Convoy:
    """Homes that hold still while one of them is stalled, so that a short patience runs out only with the absent."""

    def __init__(self, context, names):
        self._rows = {name: row for row, name in enumerate(names)}
        self._moved_at = context.RawArray("d", [math.inf] * len(names))

    def expect(self, name):
        self._moved_at[self._rows[name]] = -math.inf

    def excuse(self, name):
        self._moved_at[self._rows[name]] = math.inf

    def wait_for_all(self, name):
        while True:
            self._moved_at[self._rows[name]] = now = time.monotonic()
            if min(self._moved_at) > now - 3 * LONGEST_STEP_S:
                return
            time.sleep(0.02)


def skip_an_hour(*_):
    monotonic, read_clock, wall = time.monotonic, time.clock_gettime, time.time
    time.monotonic = lambda: monotonic() + 3600
    time.clock_gettime = lambda clock: read_clock(clock) + 3600
    time.time = lambda: wall() + 3600


def enter_namespace(name):
    if name:
        with open(f"/run/netns/{name}") as namespace:  # noqa: PTH123
            assert ctypes.CDLL(None).setns(namespace.fileno(), 0) == 0


def serve_rosters(setup, keys, listen, namespace):
    enter_namespace(namespace)
    Bootstrap(setup, keys, listen_on(listen) if isinstance(listen, str) else listen).serve()


def trade(name, folder, keys, contact, listen, namespace, stay, fault, convoy):
    """`fault` is a signal and when to raise it: "round", or "before" or "after" storing a kind of record."""
    enter_namespace(namespace)
    signal.signal(signal.SIGUSR1, skip_an_hour)
    pending = [fault] if fault else []

    def reach(step):
        if pending and pending[0][1] == step:
            (folder / f"{name}.reached").touch()
            if convoy:
                convoy.excuse(name)
            os.kill(os.getpid(), pending.pop()[0])

    class InterruptedStore(Store):
        def add_records(self, market_id, records):
            kinds = [kind for kind, shape in RECORDS.items() if any(isinstance(record, shape) for record in records)]
            for kind in kinds:
                reach(f"before {kind}")
            super().add_records(market_id, records)
            for kind in kinds:
                reach(f"after {kind}")

    class ConvoyAgent(Agent):
        def step(self, max_wait_s=LONGEST_STEP_S):
            if self.channels:
                convoy.wait_for_all(name)
            super().step(min(max_wait_s, LONGEST_STEP_S))

        def close(self):
            convoy.excuse(name)
            super().close()

    def export(news):
        if isinstance(news, Settled):
            Exports(folder / "homes" / name).add(news.market, news.outcome, {})

    hooks = Hooks(
        lambda request: home_of(name), export, lambda market, residues: residues.round >= 3 and reach("round")
    )
    service = hooks, Habits(stay=stay), Toolkit(report_residues=True)
    with (
        InterruptedStore(folder / "stores" / name) as store,
        (ConvoyAgent if convoy else Agent)(keys, store, contact, listen, *service, bootstrap_redial_s=1.0) as agent,
    ):
        agent.stop_on_signals()
        agent.run()
