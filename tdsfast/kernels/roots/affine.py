"""Systems whose numbers are ``plane[0] + x plane[1] + y plane[2]`` at a place ``x + 1j y``."""

import numpy as np

from ..arrays import Complexes, Floats
from ..compiler.decorators import inner, kernel
from ..compiler.views import frozen_part
from ..rounding import EPS
from .continuation import continue_modal_roots, continue_roots

ROUNDED = 16 * EPS  # of a number's terms: what rounding does in a build, and in fitting the plane


@inner
def _numbers_at(plane: Floats, place: complex) -> Floats:
    """What cancels is 0, so that no delay is negative by rounding."""
    numbers = np.empty(plane.shape[1])
    for k in range(len(numbers)):
        number = plane[0, k] + place.real * plane[1, k] + place.imag * plane[2, k]
        numbers[k] = number if abs(number) > ROUNDED * abs(plane[0, k]) else 0.0
    return numbers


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
    """For the numbers of `Dynamics`. The sizes are the lengths of their axes, all in a row."""
    numbers, n, k, m = _numbers_at(plane, place), sizes[0], sizes[2], sizes[6]
    at = n * n + k * n * n + k
    E, H = frozen_part(numbers, 0, (n, n)), frozen_part(numbers, n * n, (k, n, n))
    hH, A = frozen_part(numbers, at - k, (k,)), frozen_part(numbers, at, (m, n, n))
    hA = frozen_part(numbers, at + m * n * n, (m,))
    distributed = frozen_part(numbers, at + m * n * n + m, (sizes[10], sizes[11]))
    return continue_roots(E, H, hH, A, hA, distributed, starts, False)


@kernel
def continue_modal_on(
    plane: Floats, sizes: tuple[int, ...], place: complex, starts: Complexes, errors: tuple
) -> tuple[bool, tuple[Complexes, Floats]]:
    """The same for the first five `Fields`, as floats. The `errors` are the other three."""
    numbers, m, rows, columns = _numbers_at(plane, place), sizes[1], sizes[5], sizes[6]
    size = m * (1 + columns + rows)
    modes, rest = numbers[: 2 * size].view(np.complex128), numbers[2 * size :]
    B, C = modes[m : size - m * rows].reshape(m, columns), modes[size - m * rows :].reshape(rows, m)
    core, delays = rest[: rows * columns].reshape(rows, columns), rest[rows * columns :]
    fields = modes[:m], B, C, core, delays, errors[0], errors[1], errors[2]
    return continue_modal_roots(fields, starts, False)
