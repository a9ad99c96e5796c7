"""Whether a root plainly shows in a transfer function, which then grows towards it like 1 / s."""

import math

import numpy as np

from ..arrays import Complexes, Dynamics, Floats
from ..compiler.decorators import kernel, leaf
from ..form.channels import DELAY, OPERATOR, POINT
from ..linalg.complex_numbers import delay_factor, modulus, norm1, scaled
from ..linalg.lapack import invert_any_size
from .null_vectors import assemble_with_slope

ROUNDING = 1e-13  # of each term of the system
_DISTANCES, _WAY = (1e-4, 1e-6), 0.6 + 0.8j  # from the root, relative to its scale
_AS_A_POLE = 30.0  # the growth between them


@kernel
def scale_of(root: complex, longest: float, fastest: float) -> float:
    """The distance over which a transfer function changes beside a root."""
    if longest:
        return min(modulus(root) or math.inf, 1.0 / longest)
    return modulus(root) or fastest or 1.0


@leaf
def _gain(
    M: Complexes, X: Complexes, sizes: Floats, b: Complexes, c: Complexes, x: Complexes
) -> tuple[float, float]:
    """|c X b| for X = M^-1, and how much of it may come from rounding M, b, c or X."""
    n, value, error = len(X), complex(0.0, 0.0), 0.0
    for i in range(n):
        x[i] = 0.0
        for j in range(n):
            x[i] += X[i, j] * b[j]
    for i in range(n):
        left, residual, size = complex(0.0, 0.0), b[i], norm1(b[i])
        for j in range(n):
            left, residual = left + c[j] * X[j, i], residual - M[i, j] * x[j]
            size += sizes[i, j] * norm1(x[j])
        value += c[i] * x[i]
        error += norm1(left) * (ROUNDING * size + norm1(residual)) + ROUNDING * norm1(c[i] * x[i])
    return modulus(value), error


@leaf
def _weight(k: int) -> float:
    """Ports are summed with weights that no model has, so that one gain shows a pole of any."""
    return 1.0 + (0.6180339887498949 * k) % 1.0


@kernel
def shows_in_core(core: Floats, channels: Floats, n: int, root: complex) -> bool:
    """For the core of a system from blocks, with n states. False unless all delays are points."""
    m, longest, fastest = n + len(channels), 0.0, 0.0
    for k in range(len(channels)):
        if channels[k, OPERATOR] != POINT:
            return False
        longest = max(longest, channels[k, DELAY])
    planes, sizes = np.zeros((3, m, m), np.complex128), np.zeros((m, m))
    ports, pivots, far = np.zeros((3, m), np.complex128), np.zeros(m, np.int64), 0.0
    for i in range(m):
        fastest = max(fastest, abs(core[i, i]))
        for j in range(m, core.shape[1]):
            ports[0, i] += _weight(j) * core[i, j]
        for j in range(m, len(core)):
            ports[1, i] += _weight(j) * core[j, i]
    for distance in _DISTANCES:
        s = root + scaled(_WAY, distance * scale_of(root, longest, fastest))
        for i in range(m):
            own = s if i < n else delay_factor(-s, channels[i - n, DELAY])
            for j in range(m):
                planes[0, i, j] = planes[1, i, j] = (own if i == j else 0j) - core[i, j]
                sizes[i, j] = abs(core[i, j])
            sizes[i, i] += norm1(own)
        if invert_any_size(planes[1], pivots, planes[2])[0] == 0:
            return False
        gain, error = _gain(planes[0], planes[1], sizes, ports[0], ports[1], ports[2])
        if distance == _DISTANCES[1]:
            return gain > _AS_A_POLE * far + error
        far = gain
    return False


@kernel
def shows_in_terms(
    system: Dynamics, B: Floats, hB: Floats, C: Floats, hC: Floats, root: complex, scale: float
) -> bool:
    """For sums of delayed terms."""
    n, far = len(system[0]), 0.0
    planes, sizes = np.zeros((3, n, n), np.complex128), np.zeros((2, n, n))
    ports, pivots = np.zeros((3, n), np.complex128), np.zeros(n, np.int64)
    for distance in _DISTANCES:
        s = root + scaled(_WAY, distance * scale)
        assemble_with_slope(system, s, planes, sizes)
        for i in range(n):
            ports[0, i] = ports[1, i] = 0.0
            for j in range(n):
                planes[1, i, j] = planes[0, i, j]
            for k in range(len(hB)):
                for j in range(B.shape[2]):
                    ports[0, i] += scaled(delay_factor(s, hB[k]), _weight(j) * B[k, i, j])
            for k in range(len(hC)):
                for j in range(C.shape[1]):
                    ports[1, i] += scaled(delay_factor(s, hC[k]), _weight(j) * C[k, j, i])
        if invert_any_size(planes[1], pivots, planes[2])[0] == 0:
            return False
        gain, error = _gain(planes[0], planes[1], sizes[0], ports[0], ports[1], ports[2])
        if distance == _DISTANCES[1]:
            return gain > _AS_A_POLE * far + error
        far = gain
    return False
