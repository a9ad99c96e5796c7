"""Where a root moves towards the line from both ends of an edge, from the motions at those ends."""

import numpy as np

from ..arrays import Complexes, Ints
from ..compiler.decorators import kernel, leaf
from ..linalg.complex_numbers import norm1, reciprocal, squared
from .motion import PLACE, VELOCITY

_FARTHEST = 3.0  # of what the velocities at both ends cover: a root further off is another one
_NEARER = 4.0  # a root that is so much more like a third one has come from that


@leaf
def _meets(a: Complexes, k: int, b: Complexes, column: int, step: float, up: complex) -> bool:
    """Whether ``Re(up * root)`` rises from a, and at b rises too or rests lower.

    Root k may have become any root of b that it can reach, unless another is far more like that.
    """
    place = a[k, PLACE]
    for j in range(len(b) if (up * a[k, column]).real * step > 0.0 else 0):
        other, moves = b[j, PLACE], (norm1(a[k, column]) + norm1(b[j, column])) * abs(step)
        rise = -(up * b[j, column]).real * step
        meets = rise > 0.0 or (rise == 0.0 and (up * (place - other)).real >= 0.0)
        meets &= (place.real < 0.0) == (other.real < 0.0)
        meets &= norm1(place - other) < _FARTHEST * moves
        for i in range(len(a) if meets else 0):
            unlike = norm1(a[i, PLACE] - other) + norm1(a[i, column] - b[j, column]) * abs(step)
            meets &= _NEARER * unlike >= norm1(place - other)
        if meets:
            return True
    return False


@leaf
def _fall(motion: Complexes, dx: float, dy: float) -> float:
    """The share by which the product of the roots may fall. It stays smooth as they collide."""
    x, y = 0.0, 0.0
    for k in range(len(motion)):
        share = reciprocal(motion[k, PLACE]) * (2.0 if motion[k, PLACE].imag else 1.0)
        x, y = x + (share * motion[k, VELOCITY]).real, y + (share * motion[k, VELOCITY + 2]).real
    return max(-x * dx, 0.0) + max(-y * dy, 0.0)


@kernel
def find_ridges(
    first: Complexes, second: Complexes, third: Complexes, fourth: Complexes, size: complex
) -> tuple[Ints, complex]:
    """For the motions at a cell's corners, anticlockwise, give rows (corner, axis, root, imag).

    They are the ends of ridges at which a root is not known to slow down. A stable pair also comes
    to the line by way of the real axis, where it splits, so `imag` marks a ridge towards that. Also
    give the axes of those on which a pair may reach the line.
    """
    corners, count, x, y = (first, second, third, fourth), 0, 0.0, 0.0
    rows = np.empty((4 * (len(first) + len(second) + len(third) + len(fourth)), 4), np.int64)
    for corner in range(4):
        a = corners[corner]
        dx, dy = size.real * (-1 if corner % 3 else 1), size.imag * (1 if corner < 2 else -1)
        for axis in range(2):
            b, column = corners[3 - corner if axis else corner ^ 1], VELOCITY + 2 * axis
            step = dy if axis else dx
            for k in range(len(a)):
                place = a[k, PLACE]
                for imag in range(2 if place.real < 0.0 and place.imag != 0.0 else 1):
                    up = 1j * np.sign(place.imag) if imag else complex(-np.sign(place.real))
                    if not _meets(a, k, b, column, step, up):
                        continue
                    if (up * a[k, column + 1]).real >= 0.0:
                        rows[count, 0], rows[count, 1], rows[count, 2] = corner, axis, k
                        rows[count, 3], count = imag, count + 1
                    sinks = max((up * a[k, VELOCITY]).real * dx, 0.0)
                    sinks += max((up * a[k, VELOCITY + 2]).real * dy, 0.0)
                    reaches = 2.0 * abs(place.imag) * sinks > squared(place)
                    # The product must rise again towards b, or else the nodes show where it ends.
                    back = _fall(b, 0.0, -dy) if axis else _fall(b, -dx, 0.0)
                    if imag and reaches and _fall(a, dx, dy) > 1.0 and back > 0.0:
                        x, y = (x, 1.0) if axis else (1.0, y)
    return rows[:count], complex(x, y)
