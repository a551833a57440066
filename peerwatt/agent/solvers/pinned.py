"""The schedule around fixed contracts: solve the relaxed problem, narrow what it breaks, and solve again."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from peerwatt.agent.model.costs import value_schedule
from peerwatt.agent.model.home import Home
from peerwatt.agent.model.overlap import netted, one_way
from peerwatt.agent.model.plan import Plan, Schedule
from peerwatt.agent.model.problem import HomeProblem, padded
from peerwatt.agent.solvers.choices import Choices
from peerwatt.agent.solvers.curtailment import store_free_energy
from peerwatt.agent.solvers.directions import directed
from peerwatt.agent.solvers.interface import LocalSolver
from peerwatt.agent.solvers.new_trades import Solvers, extra_cost
from peerwatt.agent.solvers.switches import has_switches, rounded
from peerwatt.arrays import Floats, Ints
from peerwatt.errors import PeerwattError


class Pinned:
    """A plan depends on its contracts alone. `home` has the true prices.

    Only the `standard` model's schedules are touched after the solve, since a user's own constraints are unknown.
    """

    def __init__(self, solvers: Solvers, home: Home, standard: bool) -> None:
        self._solvers, self._home, self._terms, self._standard = solvers, home, solvers.terms, standard
        self._relaxed: tuple[Ints, HomeProblem, LocalSolver] | None = None  # for the last directions

    def choices(self, net_export_kw: Floats) -> Choices:
        """Those that the plan around these contracts makes."""
        problem, solver = self._relaxation(net_export_kw)
        switched = self._solvers.problem
        if has_switches(problem):
            problem = self._switch(problem, self._solve(solver, net_export_kw))
            switched = replace(switched, reservoirs=problem.reservoirs, export_kw=problem.export_kw)
        return Choices(switched, self._direction(net_export_kw))

    def plan(self, net_export_kw: Floats) -> Plan:
        problem, solver = self._relaxation(net_export_kw)
        schedule = self._solve(solver, net_export_kw)
        if (narrower := self._switch(problem, schedule)) is not problem:
            problem, solver = narrower, self._with_one_peer(narrower)
            schedule = self._solve(solver, net_export_kw)
        with suppress(PeerwattError):  # added constraints may leave no such schedule, and netting then has to do
            while (real := one_way(problem, schedule)) is not None:
                schedule = self._solve(other := self._with_one_peer(real), net_export_kw)
                problem, solver = real, other
        schedule = netted(problem, schedule)
        if self._standard:
            schedule = store_free_energy(problem, schedule)
        plan = value_schedule(self._home, self._terms, schedule)
        return replace(plan, cost=plan.cost + extra_cost(solver))

    def _direction(self, net_export_kw: Floats) -> Ints:
        """Only slots with contracts need one."""
        return np.sign(net_export_kw).astype(np.int64) * bool(self._terms.sharing)

    def _relaxation(self, net_export_kw: Floats) -> tuple[HomeProblem, LocalSolver]:
        direction = self._direction(net_export_kw)
        if self._relaxed is None or (self._relaxed[0] != direction).any():
            problem = directed(self._solvers.problem, self._home, direction)
            self._relaxed = direction, problem, self._with_one_peer(problem)
        return self._relaxed[1:]

    def _switch(self, problem: HomeProblem, relaxed: Schedule) -> HomeProblem:
        return rounded(problem, relaxed, self._terms.opening_price)[0]

    def _with_one_peer(self, problem: HomeProblem) -> LocalSolver:
        """One nameless peer stands for all contracts, so planning does not grow with the roster."""
        return self._solvers.make(problem, ("",))

    def _solve(self, solver: LocalSolver, net_export_kw: Floats) -> Schedule:
        pinned = padded(net_export_kw, self._solvers.problem.slots)[None]
        solver.solve(np.zeros_like(pinned), np.array([self._terms.opening_price], dtype=float), pinned, pinned)
        return solver.schedule()
