"""A home's round deadline, which follows the load: it grows when offers come late, and shrinks when they do not."""

import math

from peerwatt.agent.protocol.roster import Roster, Timing

GROWTH = 1.4
SHRINKAGE = 0.9
FAST_SHRINKAGE = 0.6  # while most peers are ahead, and until the first late offer
SLACK = 4  # a deadline of this many complete rounds is seldom hit by chance
HURRY = 0.25  # the share of its deadline that a home waits even when peers are ahead


class Pacer:
    def __init__(self, timing: Timing, peers: int) -> None:
        self._timing, self._peers = timing, peers
        self._deadline_s = timing.round_s
        self._shrinkage = FAST_SHRINKAGE
        self._began_at = 0.0
        self._heard = self._late = 0

    def begin(self, now: float) -> None:
        self._began_at = now
        self._heard = self._late = 0

    def count(self, heard: int, late: int) -> None:
        self._heard += heard
        self._late += late

    def ends_at(self, behind: bool) -> float:
        return self._began_at + self._deadline_s * (HURRY if behind else 1)

    def end(self, now: float, complete: bool, held_up: bool, peers_ahead: int) -> None:
        """`held_up` means that a peer is not negotiating at all, so fast rounds would only use up the gate."""
        if held_up or self._late >= max(1, peers_ahead):
            deadline_s, self._shrinkage = self._deadline_s * GROWTH, SHRINKAGE
        elif complete:
            deadline_s = max(self._deadline_s * self._shrinkage, SLACK * (now - self._began_at))
        elif 2 * peers_ahead > self._peers:
            deadline_s = self._deadline_s * FAST_SHRINKAGE
        else:
            # Silence may be loss or lateness, so it says nothing.
            deadline_s = self._deadline_s * (self._shrinkage if self._heard else 1)
        self._deadline_s = min(max(deadline_s, self._timing.min_round_s), self._timing.max_round_s)


class Rest:
    """While all are in balance and a home holds the market open, each round lasts twice as long as the last."""

    def __init__(self, roster: Roster) -> None:
        self.until = -math.inf
        self._round_s, self._cycle = roster.timing.round_s, roster.cycle_rounds
        self._held_rounds = 0

    def after_round(self, now: float, is_held: bool, last_call_at: float) -> None:
        self._held_rounds = self._held_rounds + 1 if is_held else 0
        cycles = self._held_rounds // self._cycle
        # A count also stands still for a cycle when an offer is lost.
        self.until = min(now + self._round_s * 2.0 ** min(cycles, 64), last_call_at) if cycles > 1 else -math.inf

    def end(self) -> None:
        self.until, self._held_rounds = -math.inf, 0
