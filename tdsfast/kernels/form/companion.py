"""The companion form of a quasi-polynomial, whose last row holds the coefficients."""

import math

import numpy as np

from ..arrays import Floats
from ..compiler.decorators import kernel, leaf
from ..compiler.views import frozen_part


@leaf
def _plain_lead(rows: Floats, delays: Floats) -> float:
    """The first coefficient of the only undelayed row; 0 without one, or if a delay is bad."""
    lead, undelayed = 0.0, 0
    for k in range(len(delays)):
        if not 0.0 <= delays[k] < math.inf:
            return 0.0
        if delays[k] == 0.0:
            lead, undelayed = rows[k, 0], undelayed + 1
    return lead if undelayed == 1 and abs(lead) < math.inf else 0.0


@kernel
def companion(rows: Floats, delays: Floats, lead: float) -> tuple[bool, tuple[Floats, ...]]:
    """Give whether all is finite, and the fields A, hA, H and hH.

    A `lead` of 0 is taken from the rows, which fails unless just one of them is undelayed.
    """
    m, n = len(delays), rows.shape[1] - 1
    lead, half = lead or _plain_lead(rows, delays), m * (n * n + 1)
    numbers, neutral, first, finite = np.zeros(2 * half), 0, True, lead != 0.0
    for k in range(m):
        start, numbers[m * n * n + k] = k * n * n, delays[k]
        for j in range(n):
            numbers[start + (n - 1) * n + j] = entry = 0.0 - rows[k, n - j] / lead
            finite &= abs(entry) < math.inf
        if delays[k] == 0.0 and first:
            first = False
            for i in range(n - 1):
                numbers[start + i * n + i + 1] = 1.0
        elif delays[k] != 0.0 and rows[k, 0] != 0.0:
            numbers[half + (neutral + 1) * n * n - 1] = entry = rows[k, 0] / lead
            numbers[half + m * n * n + neutral] = delays[k]
            neutral, finite = neutral + 1, finite and abs(entry) < math.inf
    A, hA = frozen_part(numbers, 0, (m, n, n)), frozen_part(numbers, m * n * n, (m,))
    H = frozen_part(numbers, half, (neutral, n, n))
    return finite, (A, hA, H, frozen_part(numbers, half + m * n * n, (neutral,)))
