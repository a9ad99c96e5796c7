"""Piecewise polynomials in the Legendre basis: values, projections and breakpoints.

On ``[mesh[q], mesh[q + 1])``, mapped to [-1, 1), signal j is ``sum_a series[q, j, a] P_a``.
The first and the last piece stretch without end.
"""

from math import comb, factorial

import numpy as np

from ..arrays import Floats
from ..compiler.decorators import kernel, leaf, spend

TERMS = 8
RUNNING, DONE, OVERFLOW = 0, 1, 2  # the status of a run
BLUR = 2.0**-42  # times this close, relatively, are one: sums of delays carry rounding

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(TERMS)
# P_a(1 + e) = sum_d _TAYLOR[d, a] e**d
_TAYLOR = np.array(
    [
        [comb(a, d) * factorial(a + d) / factorial(a) / factorial(d) / 2**d for a in range(TERMS)]
        for d in range(TERMS)
    ]
)
_RAISE = np.array([(2 * a - 1) / max(a, 1) for a in range(TERMS)])

Pieces = tuple[Floats, Floats]  # mesh and series
Window = tuple[float, float, float]  # (t, step, delay): the times from t to t + step, delayed


@leaf
def _legendre(x: float, basis: Floats, row: int) -> None:
    """basis[row, a] = P_a(x), with x held next to [-1, 1]."""
    x = min(max(x, -1.001), 1.001)
    older, old = 0.0, 1.0
    basis[row, 0] = old
    for a in range(1, TERMS):
        older, old = old, _RAISE[a] * (x * old - older) + older
        basis[row, a] = old


@leaf
def _locate(mesh: Floats, count: int, time: float) -> int:
    """The piece, of the first `count`, that holds `time`."""
    low, high = 0, count
    while high - low > 1:
        middle = (low + high) >> 1
        if mesh[middle] <= time:
            low = middle
        else:
            high = middle
    return low


@leaf
def _value(series: Floats, q: int, j: int, basis: Floats, row: int) -> float:
    total = 0.0
    for a in range(TERMS):
        total += series[q, j, a] * basis[row, a]
    return total


@kernel
def evaluate(
    mesh: Floats, series: Floats, times: Floats, delay: float, basis: Floats, values: Floats
) -> None:
    """values[i] = the right limit at times[i] - delay; `basis` is scratch."""
    for i in range(len(times)):
        q = _locate(mesh, len(series), times[i] - delay + BLUR * (times[i] + delay))
        _legendre(2 * ((times[i] - mesh[q]) - delay) / (mesh[q + 1] - mesh[q]) - 1, basis, 0)
        for j in range(series.shape[1]):
            values[i, j] = _value(series, q, j, basis, 0)


@leaf
def _span(mesh: Floats, count: int, t: float, step: float, delay: float) -> tuple[int, int]:
    """The first and last piece that the delayed step overlaps by more than rounding."""
    blur = BLUR * (t + step + delay)
    first = _locate(mesh, count, t - delay + blur)
    return first, max(first, _locate(mesh, count, t + step - delay - blur))


@leaf
def project(signal: Pieces, window: Window, basis: Floats, out: Floats) -> None:
    """Project w(. - delay) on the polynomials over [t, t + step], exactly, piece by piece.

    out[j, :TERMS] gets the coefficients; out[j, TERMS] and out[j, TERMS + 1] get the largest
    remainder and its integral.
    """
    (mesh, series), (t, step, delay) = signal, window
    for j in range(series.shape[1]):
        for a in range(TERMS + 2):
            out[j, a] = 0.0
    first, last = _span(mesh, len(series), t, step, delay)
    spend(500 * (last - first + 2) * (len(out) + 4))
    for sweep in range(1 if first == last else 2):
        for q in range(first, last + 1):
            start, stretch = (mesh[q] - t) + delay, 2 / (mesh[q + 1] - mesh[q])
            low = 0.0 if q == first else start
            half = 0.5 * ((step if q == last else (mesh[q + 1] - t) + delay) - low)
            for node in range(TERMS):
                offset, weight = low + half * (1 + _NODES[node]), half * _WEIGHTS[node]
                _legendre((offset - start) * stretch - 1, basis, 0)
                _legendre(2 * offset / step - 1, basis, 1)
                for j in range(series.shape[1]):
                    value = _value(series, q, j, basis, 0)
                    if sweep == 0:
                        value *= weight / step
                        for a in range(TERMS):
                            out[j, a] += (2 * a + 1) * basis[1, a] * value
                    else:
                        for a in range(TERMS):
                            value -= out[j, a] * basis[1, a]
                        out[j, TERMS] = max(out[j, TERMS], abs(value))
                        out[j, TERMS + 1] += weight * abs(value)


@leaf
def first_break(signal: Pieces, window: Window, j: int, size: float) -> float:
    """How far after t the delayed signal j first breaks by more than `size`; 0 if it does not.

    A break is sum_d |jump of derivative d| (step / 8)**d / d!.
    """
    (mesh, series), (t, step, delay) = signal, window
    first, last = _span(mesh, len(series), t, step, delay)
    for q in range(first + 1, last + 1):
        total, before, after = 0.0, 1.0, 1.0
        for d in range(TERMS):
            jump = 0.0
            for a in range(d, TERMS):
                right = series[q, j, a] * after * (1 - 2 * ((a + d) & 1))
                jump += _TAYLOR[d, a] * (right - series[q - 1, j, a] * before)
            total += abs(jump)
            before *= 0.25 * step / (mesh[q] - mesh[q - 1])
            after *= 0.25 * step / (mesh[q + 1] - mesh[q])
            if d > 0 and max(before, after) > 1e5:  # on a short piece the rest is rounding
                break
        if total > size:
            return (mesh[q] - t) + delay
    return 0.0
