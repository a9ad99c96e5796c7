"""The block that weighs the past of its input over a window."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ...kernels.arrays import Floats
from ...kernels.form.memory import LENGTH
from ..checks import matrix, real_scalar
from ..forms import spanning_rows
from ..memory import memory_row
from ..records import System, frozen, inheriting, new_system
from .operands import NO_DELAY

_SAMPLES, _MOST_TERMS = 129, 96  # of a kernel, and of its series; the terms between show the noise
_SMOOTH = 1e-13  # of an entry's peak: the most that those may be
_NEGLIGIBLE = 4e-16


@functools.cache
def _conversions() -> tuple[Floats, Floats, Floats]:
    """Chebyshev points of [-1, 1]; from values there to Chebyshev terms; and on to Legendre's."""
    x = -np.cos(np.linspace(0, np.pi, _SAMPLES))
    to_terms = np.linalg.inv(chebyshev.chebvander(x, _SAMPLES - 1))
    to_legendre = np.linalg.solve(legendre.legvander(x, _SAMPLES - 1), np.linalg.inv(to_terms))
    return x, np.asarray(to_terms, float), np.triu(to_legendre)


def _sampled(kernel: Callable[[float], Any], times: Floats) -> Floats:
    values = []
    for h in times.tolist():
        try:
            with np.errstate(all="ignore"):
                values.append(matrix(kernel(h), f"kernel({h:g})", column=True))
        except (ArithmeticError, ValueError) as error:
            raise ValueError(
                f"kernel has no finite real value at {h:g} ({str(error).rstrip('.')}). Split the "
                "interval from start to stop into parts on which it is smooth, and add the blocks."
            ) from error
    if len({value.shape for value in values}) > 1:
        raise ValueError("kernel must give matrices of one shape.")
    return np.array(values)


def _series(values: Floats) -> Floats:
    """The Legendre coefficients of each column of samples, with zeros where only noise is left."""
    _, to_terms, to_legendre = _conversions()
    terms, peaks = to_terms @ values, abs(values).max(axis=0)
    noise = abs(terms[_MOST_TERMS:]).max(axis=0)
    if (noise > _SMOOTH * peaks).any():
        raise ValueError(
            "kernel is not smooth enough on this interval: it has a jump or a corner, or varies "
            "too quickly. Split the interval there, and add the blocks."
        )
    tails = np.maximum.accumulate(abs(terms)[::-1])[::-1]
    return to_legendre @ np.where(tails > np.maximum(3 * noise, _NEGLIGIBLE * peaks), terms, 0.0)


def _states(series: Floats) -> tuple[list[Floats], Floats, Floats]:
    """Give the kernels k, and B and C, such that series[:, i, j] = sum_r C[i, r] k[r] B[r, j]."""
    _, outputs, inputs = series.shape
    kernels, B, C = list[Floats](), list[Floats](), list[Floats]()
    for j in range(inputs):
        entries = series[:, :, j].T
        units = abs(entries).sum(axis=1, keepdims=True)
        entries = entries / np.where(units > 0, units, 1.0)
        if kept := spanning_rows(entries, _SMOOTH / 10):
            weights = np.linalg.lstsq(entries[kept].T, entries.T)[0]
            weights[:, kept] = np.eye(len(kept))
            kernels += [np.trim_zeros(row, "b") for row in entries[kept]]
            B, C = [*B, *[np.eye(inputs)[j]] * len(kept)], [*C, *weights * units.T]
    return kernels, np.reshape(B, (-1, inputs)), np.reshape(C, (-1, outputs)).T


_UNIFORM = functools.cache(lambda: memory_row(np.ones(1)))


def distributed_delay(kernel: Any, start: float, stop: float) -> System:
    """Make the block ``y(t) = integral of kernel(h) u(t - h) dh`` over ``start <= h <= stop``.

    It adds no root of its own and no neutral chain.

    Parameters
    ----------
    kernel : float, array_like or callable
        A number, a matrix, or a smooth function of one `h` that gives either. A vector is a column.
    start, stop : float
        The shortest and the longest delay.

    Returns
    -------
    System
        From u to y. It holds each integral as a state that looks like an integrator in `A`, so its
        matrices alone do not describe it.

    Raises
    ------
    ValueError
        If `kernel` is not finite, or 96 polynomials do not give it to 13 digits.

    Examples
    --------
    >>> import tdsfast as tds
    >>> average = tds.distributed_delay(1 / 2, 0, 2)  # of the last two time units
    >>> tds.roots(tds.feedback(average * tds.tf([1], [1, 0])), -1).round(4)
    array([-0.3542+1.1215j, -0.3542-1.1215j])
    """
    start, stop = real_scalar(start, "start", minimum=0.0), real_scalar(stop, "stop")
    if not stop > start:
        raise ValueError(f"stop must be above start, but they are {stop:g} and {start:g}.")
    if callable(kernel):
        times = np.interp(_conversions()[0], [-1, 1], [start, stop])
        values = _sampled(kernel, times)
        series = _series(values.reshape(_SAMPLES, -1)).reshape(values.shape)
    else:
        series = matrix(kernel, "kernel", column=True)[None]
    if not series.size:
        raise ValueError("kernel is empty: it needs at least one entry.")
    if series.size == 1:
        rows, B, C = [_UNIFORM().copy()], np.ones((1, 1)), series[0]
    else:
        kernels, B, C = _states(series)
        rows = list(map(memory_row, kernels))
    for row in rows:
        row[LENGTH] = stop - start
    fields = {"A": frozen(np.zeros((1, len(B), len(B)))), "hA": NO_DELAY}
    fields |= {
        "Bu": frozen(B[None]),
        "hBu": frozen([start]),
        "Cy": frozen(C[None]),
        "hCy": NO_DELAY,
    }
    block = new_system(fields, len(B), u=B.shape[1], y=len(C))
    return inheriting(block, memories=dict(enumerate(rows)))
