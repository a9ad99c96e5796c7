"""Follow the local peaks of a gain while the system changes a little.

The system is ``[[A, B], [C, D]] = sum_k terms[k] z_k`` with ``Delta = s sum_k leading[k] z_k - A``
and ``z_k = exp(-s h[k])``. No other peak is looked for, so the result is a lower bound of the norm.
"""

import math

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import kernel, leaf
from ..linalg.complex_numbers import delay_factor, scaled, squared
from ..linalg.lapack import invert_any_size
from ..linalg.singular_values import orthogonalize_rows

FREQUENCY, BEND, HEIGHT = range(3)  # columns of a table of peaks; BEND is -gain'' / gain
Loop = tuple[Floats, Floats, Floats]  # the terms that s multiplies, the others, and their delays
Sides = tuple[Complexes, Complexes]  # left and right, as `_gain` fills them
Asymptote = tuple[float, Complexes]  # a far frequency, and the delay factors to take there
Work = tuple[Complexes, Complexes, Complexes, Ints]
_CLIMBS = 30


@leaf
def _solve(leading: Floats, terms: Floats, s: complex, z: Complexes, work: Work) -> bool:
    """Leave Delta^-1 in planes[0], and [[., Delta^-1 B], [C, T]] in M[0]. False at a pole."""
    planes, M, _, pivots = work
    n, rows, columns = len(pivots), terms.shape[1], terms.shape[2]
    for i in range(rows):
        for j in range(columns):
            total = complex(0.0, 0.0)
            for k in range(len(z)):
                total += scaled(z[k], terms[k, i, j])
            M[0, i, j] = M[1, i, j] = total
    for i in range(n):
        for j in range(n):
            total = complex(0.0, 0.0)
            for k in range(len(z)):
                total += scaled(z[k], leading[k, i, j])
            planes[0, i, j] = s * total - M[0, i, j]
    if invert_any_size(planes[0], pivots, planes[1])[0] == 0:
        return False
    for i in range(rows):
        for j in range(n, columns):
            total = complex(0.0, 0.0) if i < n else M[1, i, j]
            for k in range(n):
                total += planes[0, i, k] * M[1, k, j] if i < n else M[1, i, k] * M[0, k, j]
            M[0, i, j] = total
    return True


@leaf
def _gain(loop: Loop, s: complex, z: Complexes, work: Work, sides: Sides) -> float:
    """The largest singular value u' T v, with left = u' [C Delta^-1, I], right = [Delta^-1 B; I] v.

    A change of the terms moves it by ``Re left @ change @ right``.
    """
    (leading, terms, _), (left, right) = loop, sides
    if not _solve(leading, terms, s, z, work):
        return math.inf
    planes, M, W, pivots = work
    n, (short, long) = len(pivots), W.shape
    wide = short == len(left) - n
    for i in range(short):
        for j in range(long):
            W[i, j] = M[0, n + i, n + j] if wide else M[0, n + j, n + i]
    orthogonalize_rows(W)
    gain, top = 0.0, 0
    for i in range(short):
        size = 0.0
        for j in range(long):
            size += squared(W[i, j])
        if not math.sqrt(size) <= gain:
            gain, top = math.sqrt(size), i
    known, other = (right, left) if wide else (left, right)
    shrink = 1.0 / gain if gain > 0.0 else 0.0
    for j in range(long):
        known[n + j] = scaled(W[top, j].conjugate(), shrink)
    for i in range(short):
        total = complex(0.0, 0.0)
        for j in range(long):
            total += known[n + j] * (M[0, n + i, n + j] if wide else M[0, n + j, n + i])
        other[n + i] = scaled(total.conjugate(), shrink)
    for i in range(n):
        right[i] = planes[1, 0, i] = 0.0
        for j in range(n, len(right)):
            right[i] += M[0, i, j] * right[j]
        for j in range(n, len(left)):
            planes[1, 0, i] += left[j] * M[0, j, i]
    for i in range(n):
        left[i] = 0.0
        for j in range(n):
            left[i] += planes[1, 0, j] * planes[0, j, i]
    return gain


@leaf
def _slope(loop: Loop, s: complex, z: Complexes, sides: Sides) -> float:
    """The derivative of the gain by the frequency."""
    (leading, terms, h), (left, right) = loop, sides
    n, total = leading.shape[1], complex(0.0, 0.0)
    for k in range(len(h)):
        for i in range(len(left)):
            for j in range(len(right)):
                lead = leading[k, i, j] if max(i, j) < n else 0.0
                if lead != 0.0 or terms[k, i, j] * h[k] != 0.0:
                    entry = scaled(s, h[k] * lead) - (h[k] * terms[k, i, j] + lead)
                    total += z[k] * left[i] * entry * right[j]
    return -total.imag


@leaf
def _climb(
    loop: Loop, peak: Floats, level: float, ceiling: float, z: Complexes, work: Work, sides: Sides
) -> None:
    """Newton's method with secant curvature, cut short if the peak stays well below `level`."""
    h = loop[2]
    here, height, slope, trial = peak[FREQUENCY], -1.0, 0.0, peak[FREQUENCY]
    bend = peak[BEND] if peak[BEND] > 0.0 else 1.0 / (1e-3 * here) ** 2
    for _ in range(_CLIMBS):
        s = complex(0.0, trial)
        for k in range(len(h)):
            z[k] = delay_factor(s, h[k])
        gain = _gain(loop, s, z, work, sides)
        rise = _slope(loop, s, z, sides) / gain
        if height >= 0.0:
            secant = (slope - rise) / (trial - here)
            bend = max(secant, 0.1 * bend if gain >= height else 2.0 * bend)
        if not gain < height:
            here, height, slope = trial, gain, rise
        hope = slope * slope / bend
        if not hope > 1e-12 or height > ceiling or height * (1 + 5 * hope) < level - 0.01 * level:
            break
        trial = min(max(here + slope / bend, 0.5 * here), 2.0 * here)
    peak[FREQUENCY], peak[BEND], peak[HEIGHT] = here, bend, height


@kernel
def highest_peak(
    loop: Loop, peaks: Floats, asymptote: Asymptote, ceiling: float, z: Complexes, sides: Sides
) -> float:
    """Move `peaks` to their summits, and give the highest gain with its z and `sides`.

    The gain of the `asymptote` competes with them. Unused rows of `peaks` have a negative
    frequency. Above `ceiling` it stops, and changes no peak.
    """
    (leading, _, h), (far, limit), (left, right) = loop, asymptote, sides
    n, (q, p) = leading.shape[1], (len(left) - leading.shape[1], len(right) - leading.shape[1])
    planes, M = np.zeros((2, n, n), np.complex128), np.zeros((2, n + q, n + p), np.complex128)
    work = planes, M, np.zeros((min(p, q), max(p, q)), np.complex128), np.zeros(n, np.int64)
    moved, best = np.zeros((len(peaks), 3)), -1
    level = _gain(loop, complex(0.0, far), limit, work, sides)
    for k in range(len(peaks)):
        for column in range(3):
            moved[k, column] = peaks[k, column]
        if peaks[k, FREQUENCY] >= 0.0:
            _climb(loop, moved[k], level, ceiling, z, work, sides)
            if not moved[k, HEIGHT] <= level:
                level, best = moved[k, HEIGHT], k
            if not level <= ceiling:
                return level
    for k in range(len(peaks)):
        for column in range(3):
            peaks[k, column] = moved[k, column]
    s = complex(0.0, far if best < 0 else peaks[best, FREQUENCY])
    for k in range(len(h)):
        z[k] = limit[k] if best < 0 else delay_factor(s, h[k])
    return _gain(loop, s, z, work, sides)
