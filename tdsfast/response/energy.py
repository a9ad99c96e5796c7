"""The H2 norm, as the integral of the squared frequency response.

The ripple of the delays never dies out fast enough to follow it to the end. So a smooth step hands
the integrand f over to its mean in a Gaussian window, which is smooth up to infinite frequency:

    integral of f = integral of f (1 - step) + integral from W on of the window's mean of f,

where `step` is the integral of that window about W. This is exact for any window.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from ..diagnostics import warn
from ..kernels.arrays import Complexes, Floats
from ..model.checks import real_scalar, require_system
from ..model.forms import is_strictly_proper
from ..model.memory import longest_memory
from ..model.records import System
from ..stability.fallbacks import find_in_system, right_edge
from ..stability.verdict import judge_stability
from .channel import channel_name, channel_terms
from .curve import modes_of, total_delay
from .frequency import responder

Integrand = Callable[[Floats], Floats]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# The two highest Legendre coefficients of the samples on a panel, which estimate its error.
_TAIL = np.polynomial.legendre.legvander(_NODES, 11)[:, -2:] * _WEIGHTS[:, None] * 11
_REACH = 5.5  # widths of the window to each side; and its width, in radians of the shortest delay
_WIDEST = 100.0  # times that of the longest delay; slower beats are left to the panels
_SHARP = 0.02  # of the ripple's period: a root this near the axis gets panels of its own
_WORK = 3e9  # operations: a few seconds


class _Spent(Exception):
    pass


def _quadrature(f: Integrand, edges: Floats, tolerance: float, rest: float) -> tuple[float, float]:
    """Give the integral and its likely error, relative to which `rest` is added."""
    low, high, total, doubt, pending = edges[:-1], edges[1:], 0.0, 0.0, 0.0
    while len(low):
        half = (high - low) / 2
        try:
            values = f((low[:, None] + half[:, None] * (1 + _NODES)).ravel()).reshape(len(low), -1)
        except _Spent:
            return total + pending, math.inf
        parts, tails = half * (values @ _WEIGHTS), half * abs(values @ _TAIL).sum(axis=1)
        # Gauss's rule is exact to twice the degree, so a small tail counts about squared.
        errors = tails * np.minimum(1.0, 30 * tails / (abs(parts) + 1e-300))
        allowed = 0.3 * tolerance * (rest + total + parts.sum()) - doubt
        rough = (errors > allowed / (2 * len(low))) & (half > 1e-13 * abs(low))
        rough &= errors.sum() > allowed
        total, doubt = total + parts[~rough].sum(), doubt + errors[~rough].sum()
        low, half, pending = low[rough], half[rough], parts[rough].sum()
        low, high = np.append(low, low + half), np.append(low + half, high[rough])
    return total, doubt


def _window_means(
    f: Integrand, width: float, step: float, tolerance: float, centres: Floats
) -> Floats:
    """By the trapezoid rule, whose step is halved until the mean stays."""
    means, open_ = np.zeros(len(centres)), np.ones(len(centres), bool)
    for level in itertools.count():
        count = math.ceil(_REACH * width / step)
        offsets = step * (np.arange(-count, count + 1) + 0.5 * (level > 0))
        weights = np.exp(-0.5 * (offsets / width) ** 2) * (step / width / math.sqrt(2 * math.pi))
        new = f((centres[open_, None] + offsets).ravel()).reshape(-1, len(offsets)) @ weights
        if level:
            # A mean counts by about its frequency, against the lowest one's.
            matter = abs(new - means[open_]) * centres[open_] > tolerance * (means * centres).max()
            means[open_], step = (means[open_] + new) / 2, step / 2
            open_[open_] = matter
        else:
            means[:] = new
        if not open_.any():
            break
    return means


def _graded(poles: Complexes, least: float) -> Floats:
    """Frequencies at distances from each pole that grow fourfold."""
    widths = np.maximum(abs(poles.real), np.maximum(least, 1e-13 * abs(poles)))[:, None]
    distances = widths * 4.0 ** np.arange(24)
    distances[distances > np.maximum(widths, abs(poles.imag[:, None]) / 2)] = 0.0
    return (abs(poles.imag)[:, None] + np.hstack([distances, -distances])).ravel()


def _edges(marks: Floats, start: float, stop: float) -> Floats:
    """Panels between the marks, of which none spans more than a factor of 4."""
    marks = marks[(marks > start) & (marks < stop)]
    first = start or marks.min(initial=stop)
    steps = first * 4.0 ** np.arange(math.log(stop / first, 4))
    return np.unique(np.concatenate([[start, stop], marks, steps]))


def _narrow_roots(sys: System, delay: float, top: float) -> Complexes:
    """The roots whose peaks are so narrow that the samples could pass them by."""
    edge, line = right_edge(sys).root, -_SHARP * 2 * math.pi / delay
    if edge.real < line:
        return np.zeros(0, complex)
    return find_in_system(sys, (line, 0.0, 0.0, top)).values


def _squared_norm(sys: System, channel: str, tolerance: float) -> tuple[float, float]:
    """Give pi times the square of the norm, and its likely error."""
    respond, terms, left = responder(sys, channel), channel_terms(sys, channel), _WORK
    cost = 100 + len(sys.E) ** 2 * (len(sys.E) + 8 * terms.D.shape[2])

    def f(omega: Floats) -> Floats:
        nonlocal left
        if (left := left - cost * len(omega)) < 0 and len(omega) > 5000:
            raise _Spent
        T = respond(1j * omega).reshape(len(omega), -1).view(float)
        return np.asarray(np.einsum("ij,ij->i", T, T))

    poles = modes_of(sys)
    # A delay that a whole input or output shares makes no ripple.
    spreads = [h - h.min(initial=math.inf) for h in (terms.hB, terms.hC)]
    inner = [sys.hA, sys.hH, [longest_memory(sys), 0.0]]
    lags = np.unique(np.concatenate(inner + ([*terms[1::2]] if len(terms.hD) else spreads)))
    width, start, near, doubt = 0.0, 4 * abs(poles).max(initial=0.0) or 1.0, 0.0, 0.0
    if len(lags) > 1:
        from scipy.special import ndtr

        delay = (
            total_delay(sys, channel)
            if len(terms.hD)
            else sum(max([0, *h]) for h in spreads) + max(lags)
        )
        width = _REACH * min(1 / np.diff(lags).min(), _WIDEST / delay)
        start, top = 2 * _REACH * width, 3 * _REACH * width
        marks = _graded(np.append(poles, _narrow_roots(sys, delay, top)), 0.0)
        edges = _edges(np.append(marks, np.arange(0, top, 5 / delay)), 0.0, top)
        near, doubt = _quadrature(lambda w: f(w) * ndtr((start - w) / width), edges, tolerance, 0.0)
    else:
        near, doubt = _quadrature(f, _edges(_graded(poles, 0.0), 0.0, start), tolerance, 0.0)

    def tail(t: Floats) -> Floats:
        """In t = start / frequency."""
        means = (
            _window_means(f, width, 1.9 / delay, tolerance, start / t) if width else f(start / t)
        )
        return np.asarray(means * start / t**2)

    last = max(4 * abs(poles).max(initial=0.0), 2 * start)
    edges = np.append(0.0, start / _edges(_graded(poles, width), start, last)[::-1])
    far, more = _quadrature(tail, edges, tolerance, near)
    return near + far, doubt + more


def h2_norm(sys: System, *, channel: str | None = None, tolerance: float = 1e-6) -> float:
    """Give the H2 norm: the root of the energy in the impulse response.

    It is also the RMS output for white noise of unit intensity in each input.

    Parameters
    ----------
    sys : System
        A retarded, neutral or descriptor system with an input and an output.
    channel : {"zw", "yu", "yw", "zu"}, optional
        The output and the input. The default is "zw" where the system has it, else "yu".
    tolerance : float, optional
        The relative error allowed, at least 1e-10.

    Returns
    -------
    float
        inf if the system is not strongly stable, or passes a part of its input on without a lag.

    Warns
    -----
    UnconfirmedWarning
        If the integral did not reach the tolerance.

    Examples
    --------
    >>> import tdsfast as tds
    >>> round(tds.h2_norm(tds.system(-1, 1, Bu=1, Cy=1)), 6)  # x' = -x(t - 1) + u
    1.305416
    """
    channel = channel_name(require_system(sys), channel)
    tolerance = real_scalar(tolerance, "tolerance", minimum=1e-10)
    if not (judge_stability(sys, channel) and is_strictly_proper(sys, channel)):
        return math.inf
    square, doubt = _squared_norm(sys, channel, min(tolerance, 1e-3))
    norm = math.sqrt(max(square, 0.0) / math.pi)
    if doubt > 2 * tolerance * square:
        warn(
            f"The H2 norm {norm:.6g} could not be confirmed to the tolerance {tolerance:g}: the "
            "response has too many sharp ripples, or is what is left of terms that cancel. Raise "
            "tolerance."
        )
    return norm
