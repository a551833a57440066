"""A virtual gateway: one home's state machine, the disk that outlives it, and the faults that befall it."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from peerwatt.agent.protocol.output import Output
from peerwatt.agent.protocol.records import Record
from peerwatt.agent.protocol.trader import Phase, Trader
from peerwatt.agent.wire.peer import message_size, offer_size
from peerwatt.simulation.faults import Faults

TraderFactory = Callable[[float, Sequence[Record]], Trader]


class Host:
    def __init__(self, home: str, boot: TraderFactory, faults: Faults) -> None:
        self.home = home
        self.trader: Trader | None = None
        self.disk: list[Record] = []
        self.offers_sent = self.bytes_sent = 0
        self.settled_at = math.inf
        self._boot = boot
        self._slow_s = faults.slow_s.get(home, 0.0)
        self._crashes = [crash for crash in faults.crashes if crash.home == home]
        self._actions: Counter[str] = Counter()
        self._free_at = faults.start_s.get(home, 0.0)

    @property
    def wake_at(self) -> float:
        return self._free_at if self.trader is None else max(self._free_at, self.trader.wake_at)

    @property
    def is_negotiating(self) -> bool:
        """Or may yet be."""
        return self.trader.phase in (Phase.JOINING, Phase.NEGOTIATING) if self.trader else self._free_at < math.inf

    def act(self, now: float) -> Output | None:
        """What the home sends now, if it is up and not busy."""
        if now < self._free_at:
            if self.trader:
                self.trader.wake_at = now
            return None
        trader = self.trader = self.trader or self._boot(now, self.disk)
        output = trader.advance(now)
        if trader.outcome_version:
            self.settled_at = min(self.settled_at, now)
        if not (output.records or output.messages or output.offers is not None):
            return None
        self._free_at = now + self._slow_s
        if self._crashes:
            output = self._suffer_crash(trader, output, now)
        self.disk += output.records
        if output.offers is not None:
            self.offers_sent += len(output.offers.peers)
            self.bytes_sent += len(output.offers.peers) * offer_size(trader.roster.terms.slots)
        self.bytes_sent += sum(message_size(message) for _, message in output.messages)
        return output

    def _suffer_crash(self, trader: Trader, output: Output, now: float) -> Output:
        """The part of the output that takes effect."""
        phase = trader.phase
        step, self._actions[phase] = self._actions[phase], self._actions[phase] + 1
        crash = next((crash for crash in self._crashes if (crash.phase, crash.step) == (phase, step)), None)
        if crash is None:
            return output
        self.trader, self._free_at, self.settled_at = None, now + crash.down_s, math.inf
        if crash.moment != "mid-send":
            return Output(output.records if crash.moment == "before-send" else [])
        offers = output.offers and output.offers.rows(np.arange(0, len(output.offers.peers), 2))
        return Output(output.records, offers, output.messages[::2])
