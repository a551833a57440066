"""The street of tests.network.street, with every home a process."""

import contextlib
import json
import multiprocessing
import os
import signal
import subprocess

import pytest

from peerwatt.agent.storage.store import Store, StoreError
from peerwatt.bootstrap.directory import fixed_market_id
from tests.network.street import IMPATIENT, Street
from tests.processes import services
from tests.support import wait_until

FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload([services.__name__])


def process_state(pid):
    """The letter that ps shows, or nothing once the process is gone."""
    return subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout.strip()[:1]


class LiveStreet(Street):
    def __init__(self, *arguments, namespaces=None, **options):
        super().__init__(*arguments, **options)
        self.processes, self.namespaces = {}, namespaces or {}
        self._convoy = services.Convoy(FORKS, self.setup.members) if self.setup.timing == IMPATIENT else None

    def start_bootstrap(self):
        self._start("bootstrap", services.serve_rosters, self.setup, self.keys["bootstrap"], *self._place("bootstrap"))

    def start(self, names, stay=True, fault=None):
        self._expect(names)
        for name in names:
            home = name, self.folder, self.keys[name], self.contact, *self._place(name)
            self._start(name, services.trade, *home, stay, fault, self._convoy)

    def resume(self, names):
        self._expect(names)
        for name in names:
            os.kill(self.processes[name].pid, signal.SIGCONT)

    def skip_an_hour(self, names):
        for name in names:
            os.kill(self.processes[name].pid, signal.SIGUSR1)

    def wait_until_stopped(self, name):
        wait_until((self.folder / f"{name}.reached").exists)
        wait_until(lambda: process_state(self.processes[name].pid) == "T")

    def has_joined(self, name):
        with contextlib.suppress(StoreError), Store(self.folder / "stores" / name, read_only=True) as store:
            return bool(store.markets())
        return False

    def exit_status(self, name):
        self.processes[name].join(120)
        return self.processes[name].exitcode

    def kill(self, name):
        self.processes[name].kill()
        self.processes[name].join()

    def results(self, names):
        paths = [self.folder / "homes" / name / "result.json" for name in names]
        wait_until(lambda: all(path.exists() for path in paths))
        return [json.loads(path.read_text()) for path in paths]

    def contracts(self, name):
        with Store(self.folder / "stores" / name, read_only=True) as store:
            return store.contracts(fixed_market_id(self.setup.terms))

    def assert_agreed(self, names, gain=None):
        """Nothing is unconfirmed, and both ends of every contract hold the same one."""
        wait_until(lambda: not any(result["unconfirmed"] for result in self.results(names)))
        held = {name: self.contracts(name)[0] for name in names}
        assert all(held[peer][name].mirrors(contract) for name in names for peer, contract in held[name].items())
        if gain is not None:
            assert sum(result["saving"] for result in self.results(names)) == pytest.approx(gain, rel=1e-3)

    def _expect(self, names):
        if self._convoy:
            for name in names:
                self._convoy.expect(name)

    def _place(self, name):
        return self.ports.get(name) or self.addresses[name], self.namespaces.get(name)

    def _start(self, name, target, *arguments):
        self.processes[name] = process = FORKS.Process(target=target, args=arguments, daemon=True)
        process.start()
        self.callback(process.join)
        self.callback(process.kill)
