"""The core of a digital controller between its holds."""

import math

import numpy as np

from ..arrays import Floats
from ..compiler.decorators import kernel, spend
from ..compiler.views import frozen_part
from ..linalg.lu import invert
from ..rounding import CANCELLED


@kernel
def sampled_core(controller: Floats, n: int, period: float, delayed: bool) -> Floats:
    """For the channels: a shift of each state, a hold of each input, and maybe the outputs' delay.

    `controller` is [[A, B], [C, D]]. With a period it is continuous, and Tustin's rule (1947)
    converts it; the result is empty if that fails.
    """
    y, u = len(controller) - n, controller.shape[1] - n
    r = n + u + y * delayed
    flat = np.zeros((r + y) * (r + u))
    core, M, out = flat.reshape((r + y, r + u)), np.zeros((n, n), np.complex128), n + u
    for i in range(n + y):
        for j in range(n + u):
            core[i + u * (i >= n), j] = controller[i, j]
            if i < n and j < n:
                M[i, j] = (i == j) - 0.5 * period * controller[i, j]
    if period and n:
        singular = invert(M, np.zeros(n, np.int64))[0] == 0
        for i in range(n):
            singular |= CANCELLED * abs(M[i, i].real) > 1.0
        if singular:
            return frozen_part(flat, 0, (0, 0))
        for j in range(n + u):  # (2 M - I, M B period), and (C M, D + C M B period / 2)
            spend(n * (n + u + y))
            for i in range(n):
                core[i, j] = period * M[i, 0].real * controller[0, j] if j >= n else M[i, j].real
                for k in range(1, n if j >= n else 0):
                    core[i, j] += period * M[i, k].real * controller[k, j]
            for i in range(y):
                core[out + i, j] *= j >= n
                for k in range(n):
                    core[out + i, j] += controller[n + i, k] * core[k, j] * (0.5 if j >= n else 1.0)
            for i in range(n if j < n else 0):
                core[i, j] = 2.0 * core[i, j] - (i == j)
    for k in range(u):
        core[n + k, r + k] = 1.0
    for k in range(y if delayed else 0):
        core[r + k, out + k] = 1.0
    for value in flat:
        if not abs(value) < math.inf:
            return frozen_part(flat, 0, (0, 0))
    return frozen_part(flat, 0, (r + y, r + u))
