"""The exact solver as the negotiator sees it."""

import logging
from collections.abc import Sequence

import numba
import numpy as np

from peerwatt.agent.model.home import Home
from peerwatt.agent.model.plan import Schedule
from peerwatt.agent.model.problem import compile_home
from peerwatt.agent.model.terms import Terms
from peerwatt.agent.solvers.exact import any_devices, one_storage
from peerwatt.agent.solvers.interface import LocalSolver
from peerwatt.arrays import Floats

log = logging.getLogger(__name__)


def supports(home: Home) -> bool:
    """Every home that the files can describe. A load of negative value would make the problem non-convex."""
    return not numba.config.DISABLE_JIT and (home.flexible is None or bool((home.value >= 0).all()))


def warm_up() -> None:
    """Loads the machine code, compiling it first if no process has."""
    if not numba.config.DISABLE_JIT:
        one_storage.compiled()
        any_devices.compiled()


class ExactSolver:
    """A `LocalSolver` for a possible home whose `sell` never exceeds its `buy`."""

    def __init__(self, home: Home, terms: Terms, peer_ids: Sequence[str]) -> None:
        self._home, self._terms, self._shape = home, terms, (len(peer_ids), home.load_kw.size)
        fees = np.array([terms.beta + home.surcharge.get(peer, 0.0) for peer in peer_ids], dtype=float)
        problem = compile_home(home, terms)
        self._method: one_storage.OneStorage | any_devices.AnyDevices
        if one_storage.covers(problem):
            self._method = one_storage.OneStorage(problem, terms, fees, home.load_kw)
        else:
            self._method = any_devices.AnyDevices(problem, terms, fees)
        self._peer_ids = peer_ids
        self._general: LocalSolver | None = None
        self._general_solved_last = False

    def solve(self, linear: Floats, penalty: Floats, lower_kw: Floats, upper_kw: Floats) -> Floats:
        shape = self._shape
        # The kernels check no index.
        if not (linear.shape == lower_kw.shape == upper_kw.shape == shape and len(penalty) == shape[0]):
            raise ValueError(f"expected arrays for {shape[0]} peers and {shape[1]} slots")
        trades = self._method.solve(linear, penalty, lower_kw, upper_kw)
        self._general_solved_last = trades is None
        return self._general_solver().solve(linear, penalty, lower_kw, upper_kw) if trades is None else trades

    def schedule(self) -> Schedule:
        return (self._general_solver() if self._general_solved_last else self._method).schedule()

    def _general_solver(self) -> LocalSolver:
        if self._general is None:
            from peerwatt.agent.solvers.general import GeneralSolver

            log.info("home %s: Clarabel takes the solves on which the interior-point method stalls", self._home.id)
            self._general = GeneralSolver(self._home, self._terms, self._peer_ids)
        return self._general
