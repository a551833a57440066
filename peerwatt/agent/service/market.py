"""One market that a home has open."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from peerwatt.agent.ledger import Pinned
from peerwatt.agent.model.feasibility import Notice
from peerwatt.agent.protocol.negotiation import RoundObserver
from peerwatt.agent.protocol.outcome import Outcome
from peerwatt.agent.protocol.records import Closed, Record
from peerwatt.agent.protocol.roster import Roster
from peerwatt.agent.protocol.selection import SelectionRule
from peerwatt.agent.protocol.trader import Phase, Trader
from peerwatt.agent.solvers.interface import SolverName
from peerwatt.agent.solvers.planner import Planner, SolverFactory
from peerwatt.errors import InputError

ALONE = ".alone"  # ends the id under which a home plans a market that it could not join


@dataclass(frozen=True)
class Toolkit:
    """What a driver may choose about how its home trades."""

    solver: SolverName | SolverFactory = "auto"
    report_residues: bool = False
    selection: SelectionRule | None = None
    observe: Callable[[Roster], RoundObserver] | None = None
    warm_start: bool = True
    secret: bytes | None = None  # seals contracts, so that peers can give them back after a backup is restored


class Market:
    """A driver hands messages to `trader`, and sets `wake_at` back when it should act on them."""

    def __init__(
        self,
        pinned: Pinned,
        records: Sequence[Record],
        previous: tuple[Roster, Closed] | None,
        toolkit: Toolkit,
        now: float,
        own_time: float,
        resumed: bool,
    ) -> None:
        self.roster = roster = pinned.roster
        self.id, self.home = roster.market_id, pinned.home
        self.is_single = math.isinf(pinned.gate_at)  # it belongs to no calendar
        self.is_alone = self.id.endswith(ALONE)
        self.outcome: Outcome | None = None
        self.error: InputError | None = None
        self.warnings: tuple[Notice, ...] = ()  # about its inputs
        self.wake_at = now
        self.told_version = 0
        self.told_phase: Phase | None = None
        # If the wall clock was set back meanwhile, no limit grows beyond its first length.
        lead_s = max(own_time, pinned.joined_at) - now
        self.trader = Trader(
            roster,
            Planner(self.home, roster.terms, [peer.id for peer in roster.peers], toolkit.solver),
            now,
            gate_at=pinned.gate_at - lead_s,
            window_end_at=pinned.window_end_at - lead_s,
            records=records,
            previous=previous,
            resumed=resumed,
            report_residues=toolkit.report_residues,
            selection=toolkit.selection,
            observer=toolkit.observe(roster) if toolkit.observe else None,
        )

    @property
    def is_over(self) -> bool:
        """Nothing is left to wait for. Results list a contract as unconfirmed only once the window has ended."""
        return self.outcome is not None and (self.trader.finished or bool(self.outcome.unconfirmed))

    def move_limits(self, gate_at: float, window_end_at: float) -> None:
        self.trader.move_limits(gate_at, window_end_at)
        self.wake_at = -math.inf
