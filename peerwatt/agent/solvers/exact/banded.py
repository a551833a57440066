"""A symmetric, positive definite system with a narrow band. Numba has no such solver, and LAPACK's needs SciPy.

Row i of `band` holds the entries (i, i) to (i, i + width − 1). As many rows of zeros as the band is wide follow the
last, and as many zeros follow the right side, so that no loop needs a bound of its own. Indices are unsigned, which
spares Numba's test for negative ones.
"""

from numba import uint64

from peerwatt.agent.solvers.exact.jit import kernel
from peerwatt.arrays import Floats


@kernel
def factorise(band: Floats) -> None:
    """Into L·D·Lᵀ, in place: each row gets the inverse of its pivot, and then its multipliers."""
    one, width = uint64(1), uint64(band.shape[1])
    for row in range(uint64(band.shape[0] - band.shape[1])):
        inverse = band[row, 0] = 1 / band[row, 0]
        for down in range(one, width):
            factor = band[row, down] * inverse
            if factor != 0:
                for column in range(down, width):
                    band[row + down, column - down] -= factor * band[row, column]
            band[row, down] = factor


@kernel
def substitute(band: Floats, side: Floats) -> None:
    """Replaces the right side by the solution."""
    one, width, count = uint64(1), uint64(band.shape[1]), uint64(band.shape[0] - band.shape[1])
    for row in range(count):
        known = side[row]
        for down in range(one, width):
            side[row + down] -= band[row, down] * known
    for done in range(count):
        row = count - one - done
        rest = side[row] * band[row, 0]
        for nearer in range(one, width):  # the neighbour, which has only just been found, comes last
            rest -= band[row, width - nearer] * side[row + width - nearer]
        side[row] = rest
