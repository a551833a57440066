"""The structured solver. It needs Numba; docs/solver.md explains the method."""

from peerwatt.agent.solvers.exact.solver import ExactSolver, supports, warm_up

__all__ = ["ExactSolver", "supports", "warm_up"]
