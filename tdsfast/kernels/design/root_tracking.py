"""Follow a set of characteristic roots while the system changes a little.

The Ehrlich-Aberth iteration corrects them together: root k takes the step
``-1 / (trace(Delta^-1 Delta') - sum_j 1 / (s_k - s_j))``, so no two end on the same simple root.
Nothing is counted, so the result is only a lower bound of the abscissa.
"""

import math

import numpy as np

from ..arrays import Complexes, Dynamics, Ints
from ..compiler.decorators import kernel, leaf
from ..linalg.complex_numbers import norm1, reciprocal, scaled
from ..linalg.lapack import invert_any_size
from ..roots.null_vectors import assemble_with_slope

_SWEEPS = 24
_ALONE, _MIRRORED = -1, -2  # else a root's entry of `twins` is the place of its conjugate


@leaf
def _log_derivative(system: Dynamics, s: complex, planes: Complexes, pivots: Ints) -> complex:
    """trace(Delta^-1 Delta'); huge where Delta is exactly singular."""
    n = len(pivots)
    assemble_with_slope(system, s, planes, None)
    if invert_any_size(planes[0], pivots, planes[2])[0] == 0:
        return complex(1e300, 0.0)
    total = complex(0.0, 0.0)
    for i in range(n):
        for j in range(n):
            total += planes[0, i, j] * planes[1, j, i]
    return total


@leaf
def _pair_up(roots: Complexes, twins: Ints) -> None:
    for k in range(len(twins)):
        twins[k] = _ALONE
    for k in range(len(twins)):
        for j in range(len(twins) if roots[k].imag > 0.0 else 0):
            if twins[j] == _ALONE and norm1(roots[j] - roots[k].conjugate()) < 0.05 * roots[k].imag:
                twins[k], twins[j] = j, _MIRRORED
                break


@kernel
def follow(system: Dynamics, roots: Complexes, rate: float, ceiling: float) -> tuple[complex, bool]:
    """Correct `roots`; give the rightmost, and whether all were found. Lost ones become NaN.

    Only the rightmost is made exact. If one lies right of `ceiling` it is given at once, and
    `roots` are left as they were. `rate` is a distance over which the delays matter.
    """
    count, n = len(roots), len(system[0])
    planes, pivots = np.zeros((3, n, n), np.complex128), np.zeros(n, np.int64)
    moved, twins, steps = np.zeros(count, np.complex128), np.zeros(count, np.int64), np.zeros(count)
    for k in range(count):
        moved[k], steps[k] = roots[k], math.inf if norm1(roots[k]) < math.inf else math.nan
    _pair_up(roots, twins)
    best, level, busy = complex(-math.inf, 0.0), -math.inf, False
    for sweep in range(_SWEEPS):
        busy = False
        for k in range(count):
            s = moved[k]
            if twins[k] == _MIRRORED or not steps[k] > min(0.1 * (level - s.real), 0.02 * rate):
                continue
            if steps[k] == 0.0:
                continue
            busy, pull = True, _log_derivative(system, s, planes, pivots)
            for j in range(count):
                if steps[j] >= 0.0 and moved[j] != s:
                    pull -= reciprocal(s - moved[j])
            step, scale = reciprocal(pull), norm1(s) + rate
            size, last = norm1(step), steps[k]
            s -= scaled(step, min(1.0, 0.5 * scale / size))
            if twins[k] >= 0 and size > 0.4 * s.imag:  # the pair may be about to turn real
                steps[twins[k]], twins[twins[k]], twins[k] = size, _ALONE, _ALONE
            if twins[k] == _ALONE and sweep % 4 == 2 and size > 0.2 * last:
                s += complex(0.2 * size, 0.5 * size)  # symmetry would keep real roots real
            settled = size < 1e-10 * scale or 0.7 * last < size < 1e-7 * scale
            moved[k], steps[k] = s, 0.0 if settled else size
            if twins[k] >= 0:
                moved[twins[k]], steps[twins[k]] = s.conjugate(), steps[k]
            if settled or (size < 0.1 * last < math.inf):
                level = max(level, s.real - 2.0 * size)
                if level > ceiling:
                    return s, True
            if settled and s.real > best.real:
                best = s
        if not busy:
            break
    complete = True
    for k in range(count):
        found = steps[k] == 0.0 or steps[k] <= min(0.1 * (level - moved[k].real), 0.02 * rate)
        complete &= found or not norm1(roots[k]) < math.inf
        roots[k] = moved[k] if found else complex(math.nan, 0.0)
    return complex(best.real, abs(best.imag)), complete


@kernel
def adopt(roots: Complexes, root: complex) -> None:
    """Put a root and its conjugate in the place of lost roots, or else of the leftmost."""
    for side in range(2 if root.imag != 0.0 else 1):
        place = 0
        for k in range(len(roots)):
            if roots[place].real == roots[place].real and not roots[k].real >= roots[place].real:
                place = k
        roots[place] = root.conjugate() if side else root
