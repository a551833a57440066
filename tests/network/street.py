"""A few homes whose trades can be worked out by hand, with keys, ports and a bootstrap.

Homes a, c, ... have 2 kW of spare PV and b, d, ... need 2 kW, for two hours. A pair that trades t kW gains
20t − 2t² − 2t an hour: 28 for a lone pair (t = 2), and 16 for each pair of a ring of four (t = 1).
"""

import contextlib
import math
import threading
import time
from dataclasses import replace

from peerwatt.agent.keys import generate_keys
from peerwatt.agent.protocol.roster import Rules, Timing
from peerwatt.agent.runtime.agent import Agent, Hooks
from peerwatt.agent.runtime.clock import steady_time
from peerwatt.agent.service.actions import Actions
from peerwatt.agent.service.market import Toolkit
from peerwatt.agent.service.service import Habits
from peerwatt.agent.storage.store import Store
from peerwatt.agent.transport.address import Contact, listen_on_loopback
from peerwatt.agent.wire.member import Member
from peerwatt.bootstrap.directory import Directory
from peerwatt.bootstrap.folder import Setup
from peerwatt.bootstrap.service import Bootstrap
from tests.support import make_home, make_terms

SLOTS = 2
PAIR_GAIN, RING_GAIN = 28 * SLOTS, 64 * SLOTS
RING = ("ab", "bc", "cd", "ad")
PATIENT = Timing(round_s=0.2, min_round_s=0.005, max_round_s=0.2, retry_s=0.05, patience_s=60, window_s=600)
IMPATIENT = replace(PATIENT, patience_s=3)
MARKET_TOML = """start = 2026-06-01T00:00:00Z
slots = 2
slot_minutes = 60
timezone = "UTC"
opening_price = 20.0
[fee]
alpha = 1.0
beta = 1.0
"""


def home_of(name):
    return make_home(name, SLOTS, **{"pv_kw" if ord(name[0]) % 2 else "load_kw": 2.0})


def give_up_on(market, peer):
    """Uses up the patience with this peer alone. A short patience would also drop one that is merely slow."""
    market.trader.give_up_on([entry.id for entry in market.roster.peers].index(peer))


class SteeredAgent(Agent):
    """It asks the bootstrap nothing by itself, and opens and leaves the markets that a test says."""

    def __init__(self, keys, store, contact, bound, **options):
        habits = Habits(stay=True, first_answer_s=0)
        super().__init__(keys, store, contact, bound, Hooks(None), habits, Toolkit(), **options)
        self.service.ask_at = math.inf
        self.service.markets.leave_old = lambda *_: None
        self.step(0)

    def ticket(self):
        return self._client.ticket()

    def join(self, ticket, home):
        now = steady_time()
        limits = (now + at - ticket.clock for at in (ticket.gate_at, ticket.window_end_at))
        return self._do(self.service.markets.join, ticket.roster, home, *limits, now)

    def resume(self, market_id):
        return self._do(self.service.markets.reopen, self.store.pinned(market_id), steady_time())

    def leave(self, market_id):
        self._do(self.service.markets.leave, self.service.markets.open[market_id])

    def _do(self, action, *arguments):
        actions = Actions()
        market = action(*arguments, actions)
        self.carry_out(actions)
        if market:
            market.tag, market.network = self.channels[market].tag, self.channels[market].network
        return market


class Street(contextlib.ExitStack):
    def __init__(self, folder, pairs=("ab",), timing=PATIENT, behind_nat="", addresses=None, **rules):
        super().__init__()
        self.folder, self.agents, self.ports = folder, {}, {}
        names = sorted(set("".join(pairs)))
        self.keys = {name: generate_keys() for name in (*names, "bootstrap")}
        self.addresses = dict(addresses or {})
        for name in self.keys.keys() - set(behind_nat) - self.addresses.keys():
            bound, self.addresses[name] = listen_on_loopback()
            self.ports[name] = self.enter_context(bound)
        self.contact = Contact(self.keys["bootstrap"].public, self.addresses["bootstrap"])
        members = {name: Member(name, self.keys[name].public, self.addresses.get(name)) for name in names}
        self.setup = Setup(make_terms(SLOTS), Rules(**rules), timing, members, tuple(sorted(map(tuple, pairs))))

    def ticket(self, name, **changes):
        return Directory(replace(self.setup, **changes), None).answer(name, time.time())

    def agent(self, name, keys=None, contact=None, **options):
        bound = self.ports[name].dup() if name in self.ports else None
        store = self.enter_context(Store(self.folder / "stores" / name))
        self.agents[name] = SteeredAgent(keys or self.keys[name], store, contact or self.contact, bound, **options)
        return self.enter_context(self.agents[name])

    def join(self, name, ticket=None, home=None, **options):
        agent = self.agents.get(name) or self.agent(name, **options)
        return agent.join(ticket or self.ticket(name), home or home_of(name))

    def serve(self, name, key_of=None, on_news=None):
        """Runs the home through the bootstrap's one market, as a gateway would."""
        store = self.enter_context(Store(self.folder / "stores" / name))
        hooks, bound = Hooks(lambda request: home_of(request.home), on_news), self.ports[name].dup()
        with Agent(self.keys[key_of or name], store, self.contact, bound, hooks, Habits(), Toolkit()) as agent:
            agent.run()
        return agent.service.latest.outcome

    def stop(self, name):
        agent = self.agents.pop(name)
        agent.close()
        agent.store.close()

    @contextlib.contextmanager
    def bootstrap(self, source=None, state=None):
        service = Bootstrap(source or self.setup, self.keys["bootstrap"], self.ports["bootstrap"], state)
        thread = threading.Thread(target=service.serve)
        thread.start()
        try:
            yield service
        finally:
            service.stop()
            thread.join()

    def run_until(self, condition, timeout=120):
        deadline = time.monotonic() + timeout
        while not (result := condition()):
            assert time.monotonic() < deadline, "the agents never got there"
            for agent in self.agents.values():
                agent.step(0.004)
        return result

    def settle(self, *markets):
        self.run_until(lambda: all(market.outcome for market in markets))
        return sum(market.outcome.saving for market in markets)
