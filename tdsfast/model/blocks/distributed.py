"""The block that weighs the past of its input over a window."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ...diagnostics import warn
from ...kernels.arrays import Floats
from ...kernels.form.memory import LENGTH
from ..checks import matrix, real_array, real_scalar
from ..forms import spanning_rows
from ..memory import memory_row
from ..records import System, frozen, inheriting, new_system
from .operands import NO_DELAY

_SAMPLES, _MOST_TERMS = 129, 96  # of a kernel, and of its series; the terms between show the noise
_SMOOTH = 1e-13  # of an entry's peak: the most that those may be
_NEGLIGIBLE = 4e-16
_CHECKS = 2000  # even steps, in the middle of which the series must give the kernel ...
_FAITHFUL = 1e-10  # ... to this share of its peak, which is well above the sum of their noise
_NEAR_END = 0.01  # of the interval: a misfit that peaks so near an end comes from that end
_TINY = np.finfo(float).tiny  # a sample below it stands for the end at 0
_SPLIT = "Split the interval from start to stop there, and add the blocks."
_GRADE = (
    "Split the interval at distances from that end that grow tenfold, leave out the first sliver, "
    "and add the blocks. For an end at 0: sum(distributed_delay(kernel, a, b) for a, b in "
    "itertools.pairwise([1e-6, 1e-5, ..., 1, stop]))."
)


@functools.cache
def _conversions() -> tuple[Floats, Floats, Floats]:
    """Chebyshev points of [-1, 1]; from values there to Chebyshev terms; and on to Legendre's."""
    x = -np.cos(np.linspace(0, np.pi, _SAMPLES))
    to_terms = np.linalg.inv(chebyshev.chebvander(x, _SAMPLES - 1))
    to_legendre = np.linalg.solve(legendre.legvander(x, _SAMPLES - 1), np.linalg.inv(to_terms))
    return x, np.asarray(to_terms, float), np.triu(to_legendre)


@functools.cache
def _checks() -> tuple[Floats, Floats]:
    """Even points of [-1, 1], and the Legendre polynomials there."""
    x = (2 * np.arange(_CHECKS) + 1) / _CHECKS - 1
    return x, np.asarray(legendre.legvander(x, _SAMPLES - 1), float)


def _sampled(kernel: Callable[[float], Any], times: Floats) -> Floats:
    """The kernel's matrices at these times. Only a fault is worth checking them one by one."""
    with contextlib.suppress(ArithmeticError, TypeError, ValueError), np.errstate(all="ignore"):
        copies = [np.array(kernel(h)) for h in times.tolist()]  # it may fill one array each time
        given = real_array(np.array(copies), "kernel")
        return given.reshape(len(times), *matrix(given[0], "kernel", column=True).shape)
    values = []
    for h in times.tolist():
        place = f"{h:g}" if h > _TINY else "0"
        try:
            with np.errstate(all="ignore"):
                values.append(matrix(kernel(h), f"kernel({place})", column=True))
        except (ArithmeticError, ValueError) as error:
            raise ValueError(
                f"kernel has no finite real value at {place} ({str(error).rstrip('.')}). "
                f"{_GRADE if h in times[[0, -1]] else _SPLIT}"
            ) from error
    if len({value.shape for value in values}) > 1:
        raise ValueError("kernel must give matrices of one shape.")
    return np.array(values)


def _too_rough(start: float, stop: float, place: float) -> ValueError:
    """For a kernel that its series misses most at this place."""
    end = start if place - start < stop - place else stop
    if abs(place - end) < _NEAR_END * (stop - start):
        return ValueError(
            f"kernel is not smooth enough at the end {end:g}: it has a fractional power or a pole "
            f"there, or varies too quickly. {_GRADE}"
        )
    return ValueError(
        f"kernel is not smooth enough near {place:.4g}: it has a jump, a corner or a narrow bump, "
        f"or varies too quickly. {_SPLIT}"
    )


def _series(kernel: Callable[[float], Any], start: float, stop: float) -> Floats:
    """The Legendre coefficients of each entry, with zeros where only noise is left."""
    (nodes, to_terms, to_legendre), (checks, polynomials) = _conversions(), _checks()
    # The ends are taken from inside, so that an interval may end at a jump.
    inside = np.nextafter([start, stop], [stop, start])
    times = np.interp(np.concatenate([nodes[:-1], checks, nodes[-1:]]), [-1, 1], inside)
    samples = _sampled(kernel, times)
    values, between = samples.reshape(len(times), -1), slice(_SAMPLES - 1, -1)
    terms, peaks = to_terms @ np.delete(values, between, axis=0), abs(values).max(axis=0)
    noise = abs(terms[_MOST_TERMS:]).max(axis=0)
    tails = np.maximum.accumulate(abs(terms)[::-1])[::-1]
    misfit = abs(polynomials @ (to_legendre @ terms) - values[between])
    if (rough := (noise > _SMOOTH * peaks) | (misfit.max(axis=0) > _FAITHFUL * peaks)).any():
        raise _too_rough(start, stop, times[between][misfit[:, rough.argmax()].argmax()])
    if peaks.size and not peaks.any():
        warn(
            f"kernel is 0 at all {len(times)} samples from {start:g} to {stop:g}, so the block is "
            "0. If it has a narrow pulse, set start and stop to the ends of that."
        )
    series = to_legendre @ np.where(tails > np.maximum(3 * noise, _NEGLIGIBLE * peaks), terms, 0.0)
    return series.reshape(_SAMPLES, *samples.shape[1:])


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
        If `kernel` is not finite, or 96 polynomials do not give it to 13 digits. They are checked
        at 2000 even steps, so a feature that is narrower than one of those may go unseen.

    Warns
    -----
    UnconfirmedWarning
        If a function `kernel` is 0 at all samples.

    Examples
    --------
    >>> import tdsfast as tds
    >>> average = tds.distributed_delay(1 / 2, 0, 2)  # of the last two time units
    >>> tds.roots(tds.feedback(average * tds.tf([1], [1, 0])), -1).round(4)
    array([-0.3542+1.1215j, -0.3542-1.1215j])
    """
    start, stop = real_scalar(start, "start", minimum=0.0), real_scalar(stop, "stop")
    if not stop > start:
        raise ValueError(f"stop must be above start, but start={start:g} and stop={stop:g}.")
    if callable(kernel):
        series = _series(kernel, start, stop)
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
