"""A symmetric, positive definite system with a narrow band. Numba has no such solver, and LAPACK's needs SciPy."""

from peerwatt.agent.solvers.exact.jit import kernel
from peerwatt.agent.solvers.exact.network import NODES_PER_SLOT
from peerwatt.arrays import Floats

WIDTH = NODES_PER_SLOT + 1
RIGHT_SIDE = WIDTH


@kernel
def solve_banded(band: Floats) -> None:
    """Row i holds entries (i, i) to (i, i + WIDTH - 1) and then its right side, which the solution replaces.

    WIDTH rows of zeros follow the last, so that no loop needs a bound of its own.
    """
    count = band.shape[0] - WIDTH
    for row in range(count):
        inverse = 1 / band[row, 0]
        for down in range(1, WIDTH):
            factor = band[row, down] * inverse
            if factor != 0:
                for column in range(down, WIDTH):
                    band[row + down, column - down] -= factor * band[row, column]
                band[row + down, RIGHT_SIDE] -= factor * band[row, RIGHT_SIDE]
    for row in range(count - 1, -1, -1):
        rest = band[row, RIGHT_SIDE]
        for right in range(1, WIDTH):
            rest -= band[row, right] * band[row + right, RIGHT_SIDE]
        band[row, RIGHT_SIDE] = rest / band[row, 0]
