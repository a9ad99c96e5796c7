"""Systems whose numbers are ``plane[0] + x plane[1] + y plane[2]`` at a place ``x + 1j y``."""

import numpy as np

from ..arrays import Complexes, Floats
from ..compiler.decorators import kernel
from ..compiler.views import frozen_part
from ..rounding import EPS
from .continuation import continue_roots

ROUNDED = 16 * EPS  # of a number's terms: what rounding does in a build, and in fitting the plane


@kernel
def lies_on(plane: Floats, place: complex, numbers: Floats) -> bool:
    for k in range(len(numbers)):
        x, y = place.real * plane[1, k], place.imag * plane[2, k]
        size = abs(plane[0, k]) + abs(x) + abs(y)
        if not abs(plane[0, k] + x + y - numbers[k]) <= ROUNDED * size:
            return False
    return True


@kernel
def continue_on(
    plane: Floats, sizes: tuple[int, ...], place: complex, starts: Complexes
) -> tuple[Complexes, Floats]:
    """For the numbers of `Dynamics`. The sizes are the shapes of H, A and the kernels' table."""
    numbers = np.empty(plane.shape[1])
    for j in range(len(numbers)):
        numbers[j] = plane[0, j] + place.real * plane[1, j] + place.imag * plane[2, j]
    k, n, _, m, _, _, rows, columns = sizes
    of_A = n * n + k * n * n + k
    E, H = frozen_part(numbers, 0, (n, n)), frozen_part(numbers, n * n, (k, n, n))
    hH, A = frozen_part(numbers, of_A - k, (k,)), frozen_part(numbers, of_A, (m, n, n))
    hA = frozen_part(numbers, of_A + m * n * n, (m,))
    distributed = frozen_part(numbers, of_A + m * n * n + m, (rows, columns))
    return continue_roots(E, H, hH, A, hA, distributed, starts, False)
