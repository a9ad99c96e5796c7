"""The rightmost roots of a small real system, and the vectors of a root, each in one compiled call.

Both give nothing unless all is plain, as in `plain_roots`; `stability.leading_roots` has the
general way.
"""

import math

import numpy as np

from ..arrays import Complexes, Floats
from ..compiler.decorators import inner, kernel, leaf
from ..linalg.complex_numbers import modulus, scaled
from .null_vectors import null_vectors
from .root_table import IM, RE, arrange
from .status import DONE
from .system_abscissa import EXPANDED, strong_abscissa
from .system_roots import plain_count, plain_roots

SURPLUS = 30  # roots that cost less to find than another count would
OFF_ROUND = 0.3719  # so that no line meets a round root
EXACT, TYPED = 1e-9, 1e-3  # relative: how far from a root a computed one may be, and a typed one
_BESIDE = 0.05  # of the first step: few roots but the rightmost lie right of such a line
_MOST_LINES = 12


@inner
def _first_of(table: Floats, line: float, count: int) -> Complexes:
    """The first `count` roots of a table, and the mirror image of the last if it has one."""
    values, multiplicities, _ = arrange(table, (line, math.inf, -math.inf, math.inf), True)
    for multiplicity in multiplicities:
        if multiplicity > 1:
            return values[:0]
    if len(values) < count:
        return values[:0]
    return values[: count + (values[count - 1].imag > 0.0)]


@kernel
def plain_rightmost(
    E: Floats, H: Floats, hH: Floats, A: Floats, hA: Floats, distributed: Floats, count: int
) -> Complexes:
    """Move a line left from the abscissa until it has `count` roots on its right, and give them."""
    pair, longest = np.zeros(2, np.complex128), 0.0
    status, root, _ = strong_abscissa(E, H, hH, A, hA, distributed, pair[:0], EXPANDED, True)
    if status != DONE or not modulus(root) < math.inf or count > SURPLUS:
        return pair[:0]
    for h in hA:
        longest = max(longest, h)
    own, step = 2 if root.imag else 1, OFF_ROUND * min(modulus(root) or 1.0, 1.0 / longest)
    line = root.real - step * (_BESIDE if count <= own else 1.0)
    for _ in range(_MOST_LINES):
        half_plane = line, math.inf, 0.0, math.inf
        total = plain_count(E, H, hH, A, hA, distributed, half_plane)
        if total < own or total > count + SURPLUS:
            break
        if count <= total == own:
            pair[0], pair[1] = root, root.conjugate()
            return pair[:own]
        if total >= count:
            spent, table = plain_roots(E, H, hH, A, hA, distributed, half_plane)
            return _first_of(table, line, count) if spent >= 0 else pair[:0]
        step = min(2.0 * step, 2.0 / longest)
        line -= step
    return pair[:0]


@leaf
def _as_unit_column(vector: Complexes, mirrored: bool, column: Complexes) -> None:
    """Of length 1, with its largest entry positive."""
    at, largest, length = 0, 0.0, 0.0
    for i in range(len(vector)):
        if modulus(vector[i]) > largest:
            at, largest = i, modulus(vector[i])
    for entry in vector:
        length += (modulus(entry) / largest) ** 2
    turn = scaled(vector[at].conjugate(), 1.0 / largest)
    for i in range(len(vector)):
        entry = scaled(vector[i] * turn, 1.0 / (largest * math.sqrt(length)))
        column[i, 0] = entry.conjugate() if mirrored else entry
    column[at, 0] = column[at, 0].real


@kernel
def plain_vectors(
    E: Floats, H: Floats, hH: Floats, A: Floats, hA: Floats, distributed: Floats, given: complex
) -> tuple[bool, Complexes, Complexes]:
    """Give (found, right, left) as `eigenvectors` does, if just one root lies beside `given`."""
    right, left = np.zeros((len(E), 1), np.complex128), np.zeros((len(E), 1), np.complex128)
    x, y = given.real, abs(given.imag)
    for share in (EXACT, TYPED):
        half = share * modulus(given)
        box = x - half, x + half, max(y - half, 0.0), y + half
        spent, table = plain_roots(E, H, hH, A, hA, distributed, box)
        if spent < 0 or len(table) > 1:
            break
        if len(table):
            root = complex(table[0, RE], table[0, IM])
            row, column = null_vectors((E, H, hH, A, hA, distributed), root)
            _as_unit_column(column, given.imag < 0.0, right)
            _as_unit_column(row, given.imag >= 0.0, left)
            return modulus(right[0, 0] + left[0, 0]) < math.inf, right, left
    return False, right, left
