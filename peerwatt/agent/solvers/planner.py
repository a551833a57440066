"""One home's solver for a market, and its real schedules around fixed contracts."""

import importlib
import logging
from collections.abc import Sequence
from functools import cache, cached_property
from types import ModuleType

import numpy as np

from peerwatt.agent.model.home import Home
from peerwatt.agent.model.plan import Plan
from peerwatt.agent.model.stand_in import choose_stand_in
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.solvers.choices import Chooser, Options, Shrinker
from peerwatt.agent.solvers.directions import unbacked_kw
from peerwatt.agent.solvers.interface import LocalSolver, SolverName
from peerwatt.agent.solvers.new_trades import SolverFactory as SolverFactory
from peerwatt.agent.solvers.new_trades import Solvers, positions
from peerwatt.agent.solvers.pinned import Pinned
from peerwatt.arrays import Floats

SLACK_KW = 1e-4  # rounding may take a home this far past a [grid] limit or its backing

log = logging.getLogger(__name__)


class Planner:
    """`solver` is a name, or a class such as a subclass of `GeneralSolver`. Each part is built on first use."""

    def __init__(
        self, home: Home, terms: Terms, peer_ids: Sequence[str], solver: SolverName | SolverFactory = "auto"
    ) -> None:
        self.home, self.terms = home, terms
        self._peer_ids = tuple(peer_ids)
        self._factory, self._is_standard = solver_factory(home, solver), not callable(solver)
        self._held_kw = positions(home, terms, peer_ids)
        self._surcharge = np.array([home.surcharge.get(peer, 0.0) for peer in peer_ids], float)

    @cached_property
    def convex_home(self) -> Home:
        """The home itself, or its stand-in where feed-in pays more than imports cost."""
        return choose_stand_in(self.home, self._plan_alone_as)

    @cached_property
    def solvers(self) -> Solvers:
        return Solvers(self._factory, self.convex_home, self.terms)

    @cached_property
    def options(self) -> Options:
        return Options(self.solvers, self.home)

    @cached_property
    def solver(self) -> Chooser:
        """For the negotiation. It sees this market's slots and new trades only."""
        return Chooser(self.options, self._peer_ids)

    def choose(self, balanced: bool) -> bool:
        """To be called after each round. Returns whether discrete choices are still open or have just changed."""
        return self.solver.choose(balanced)

    def commit(self) -> None:
        """Ends the choosing, before the last offers. Under [sharing] these then have one sign in each slot."""
        self.solver.commit()

    def reopen(self) -> None:
        """Chooses afresh, as when a peer has come late."""
        self.solver.reopen()

    def solver_for(self, draft_kw: Floats) -> LocalSolver:
        """For trimming these drafts. Its choices follow from them alone, so a restart changes nothing."""
        if not self.options.exist:
            return self.solver
        return Shrinker(self.options, self._peer_ids, self._pinned.choices(draft_kw.sum(axis=0)))

    @cached_property
    def alone(self) -> Plan:
        return self._pinned.plan(np.zeros(self.terms.slots))

    def plan(self, net_export_kw: Floats) -> Plan:
        """The best real schedule with this market's contracts fixed at that net export."""
        return self._pinned.plan(net_export_kw) if net_export_kw.any() else self.alone

    def honours(self, plan: Plan) -> bool:
        """Whether the plan keeps its contracts within the [grid] limits and, under [sharing], backs them."""
        backed = not self.terms.sharing or unbacked_kw(plan.schedule) <= SLACK_KW
        return backed and plan.grid_excess_kw <= self.alone.grid_excess_kw + SLACK_KW

    def fees(self, export_kw: Floats) -> tuple[float, float]:
        """The fees billed and the surcharges felt for new trades: what they add to those on the pairs' positions."""
        terms, held = self.terms, self._held_kw
        volume = (np.abs(held + export_kw) - np.abs(held)).sum(axis=1)
        fees = terms.beta * volume.sum()
        if not terms.sharing:
            fees += terms.alpha * np.vdot(export_kw, export_kw + 2 * held)
        return float(terms.slot_hours * fees), float(terms.slot_hours * (self._surcharge @ volume))

    @cached_property
    def _pinned(self) -> Pinned:
        return Pinned(self.solvers, self.home, self._is_standard)

    def _plan_alone_as(self, convex_home: Home) -> Plan:
        pinned = Pinned(Solvers(self._factory, convex_home, self.terms), self.home, self._is_standard)
        return pinned.plan(np.zeros(self.terms.slots))


def solver_factory(home: Home, solver: SolverName | SolverFactory = "auto") -> SolverFactory:
    if callable(solver):
        return solver
    if solver not in ("auto", "clarabel"):
        raise ValueError(f"solver must be 'auto', 'clarabel' or a solver class, not {solver!r}")
    exact = _exact_module() if solver == "auto" else None
    factory: SolverFactory = exact.ExactSolver if exact and exact.supports(home) else _general_module().GeneralSolver
    return factory


def preload(solver: SolverName | SolverFactory = "auto") -> None:
    """Imports and compiles ahead of time, so that forked agents share the result."""
    if solver == "auto" and (exact := _exact_module()):
        exact.warm_up()
    elif not callable(solver):
        _general_module()


@cache
def _exact_module() -> ModuleType | None:
    try:
        exact = importlib.import_module("peerwatt.agent.solvers.exact")
    except ImportError as error:
        log.info("using Clarabel, because the exact solver is unavailable: %s", error)
        return None
    return exact if hasattr(exact, "ExactSolver") else None


def _general_module() -> ModuleType:
    return importlib.import_module("peerwatt.agent.solvers.general")
