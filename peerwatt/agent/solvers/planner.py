"""One home's solver for a market, and its real schedules around fixed contracts."""

import importlib
import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property
from types import ModuleType

import numpy as np

from peerwatt.agent.model.home import Home
from peerwatt.agent.model.overlap import real_plan
from peerwatt.agent.model.plan import Plan
from peerwatt.agent.model.stand_in import choose_stand_in
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.solvers.interface import LocalSolver, SolverName
from peerwatt.agent.solvers.interface import SolverFactory as SolverFactory
from peerwatt.agent.solvers.new_trades import NewTrades, positions, resized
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
        self._factory = solver_factory(home, solver)
        self._horizon = replace(terms, slots=home.load_kw.size)
        self._held_kw = positions(home, terms, peer_ids)
        self._surcharge = np.array([home.surcharge.get(peer, 0.0) for peer in peer_ids], float)

    @cached_property
    def convex_home(self) -> Home:
        """The home itself, or its stand-in where feed-in pays more than imports cost."""
        home = self.home
        if home.committed_kw is not None:
            home = replace(home, committed_kw=resized(home.committed_kw, self._horizon.slots))
        return choose_stand_in(home, self._plan_alone_as)

    @cached_property
    def solver(self) -> LocalSolver:
        """For the negotiation. It sees this market's slots and new trades only."""
        return NewTrades(self._factory, self.convex_home, self.terms, self._peer_ids)

    def choose(self, balanced: bool) -> bool:
        """To be called after each round. Returns whether discrete choices are still open or have just changed."""
        return False

    def commit(self) -> None:
        """Ends the choosing, before the last offers."""

    def reopen(self) -> None:
        """Chooses afresh, as when a peer has come late."""

    def solver_for(self, draft_kw: Floats) -> LocalSolver:
        """For trimming these drafts."""
        return self.solver

    def honours(self, plan: Plan) -> bool:
        """Whether the plan's contracts keep within the [grid] limits."""
        return plan.grid_excess_kw <= self.alone.grid_excess_kw + SLACK_KW

    def fees(self, export_kw: Floats) -> tuple[float, float]:
        """The fees billed and the surcharges felt for new trades: what they add to those on the pairs' positions."""
        terms, held = self.terms, self._held_kw
        volume = (np.abs(held + export_kw) - np.abs(held)).sum(axis=1)
        fees = terms.beta * volume.sum() + terms.alpha * np.vdot(export_kw, export_kw + 2 * held)
        return float(terms.slot_hours * fees), float(terms.slot_hours * (self._surcharge @ volume))

    @cached_property
    def alone(self) -> Plan:
        return self._plan_with(self._pinned_solver, np.zeros(self.terms.slots))

    def plan(self, net_export_kw: Floats) -> Plan:
        """The best real schedule with this market's contracts fixed at that net export."""
        return self._plan_with(self._pinned_solver, net_export_kw) if net_export_kw.any() else self.alone

    @cached_property
    def _pinned_solver(self) -> LocalSolver:
        return self._with_one_peer(self.convex_home)

    def _with_one_peer(self, convex_home: Home) -> LocalSolver:
        """One nameless peer stands for all contracts, so planning does not grow with the roster."""
        return self._factory(convex_home, self._horizon, ("",))

    def _plan_alone_as(self, convex_home: Home) -> Plan:
        return self._plan_with(self._with_one_peer(convex_home), np.zeros(self.terms.slots))

    def _plan_with(self, solver: LocalSolver, net_export_kw: Floats) -> Plan:
        pinned = resized(net_export_kw, self._horizon.slots)[None]
        solver.solve(np.zeros_like(pinned), np.array([self.terms.opening_price], dtype=float), pinned, pinned)
        plan = real_plan(self.home, self._horizon, solver.schedule())
        if extra_cost_value := getattr(solver, "extra_cost_value", None):
            return replace(plan, cost=plan.cost + extra_cost_value())
        return plan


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
