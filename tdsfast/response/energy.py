"""The H2 norm, as the integral of the squared frequency response f.

The ripple of the delays never dies out fast enough to follow it to the end. So the axis is divided:

1. Bounds for all phases of the delays find the *smooth* bands, in which no resonance can hide.
2. The other zones are *followed* by Taylor polynomials with true remainders.
3. On the smooth bands, the mean of f in a Gaussian window is integrated in its place. This is exact
   for any window, since the same window blurs the edges of the followed zones.
4. The tail beyond the last frequency is bounded.

A zone that cannot be followed within the budget is sampled, which leaves the norm unconfirmed.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from ..diagnostics import Doubts, doubt, warn_of
from ..kernels.arrays import Floats
from ..kernels.response.energy import followed_energy, in_unit_gain, smooth_bands
from ..kernels.response.entries import SystemMatrix
from ..kernels.response.phase_mean import blurred_means
from ..kernels.response.transfer import sweep, sweep_with_errors
from ..model.checks import real_scalar, require_any_system, require_system
from ..model.forms import is_strictly_proper
from ..model.modal import reusing_modes
from ..model.records import System
from ..model.sparse.record import (
    AnySystem,
    SparseSystem,
    as_sparse,
    is_small,
    ports,
    small_as_dense,
)
from ..stability.verdict import judge_stability
from .channel import channel_name
from .modes import as_loop, modes_for_search, search_matrix
from .norm import misfit, standard_matrix

Norm = tuple[float, Doubts]
Integrand = Callable[[Floats], Floats]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# The two highest Legendre coefficients of the samples on a panel, which estimate its error.
_HIGHEST = np.polynomial.legendre.legvander(_NODES, 7)[:, -2:] * _WEIGHTS[:, None] * 7
_COARSEST = 1e-4  # tolerance: the estimates need an integrand that is resolved
_FIRST_RIPPLES, _MOST_RIPPLES = 6.0, 8000.0  # in the beat that the first window spans, and the last
_MOST_PANELS = 40  # beyond them, a wider window is cheaper
_TAIL = 0.01  # of the tolerance: the share of the bounded tail
_EXPANSION = 10  # samples cost as much as one Taylor polynomial
_STEP = 1.9  # radians of the longest delay; in step with none of its harmonics
# Poles stay 0.4 of a smooth band's length from it, and one at the distance d leaves a ripple of
# exp(-d h) in a window. This many times -log(tolerance) / h makes that far less than the tolerance.
_CLEAR = 3.5
_LOWEST = 1e-12  # of a sampled zone's top: the frequencies below carry no energy that counts
_WORK = 2e10  # operations: a few seconds
_LOOP_FROM = 20  # states: fewer are integrated before they are rearranged
_BATCH = 2**18  # samples at a time, which bounds the memory


class _Squares:
    """The integrand, with an account of the work that is left."""

    def __init__(self, matrix: SystemMatrix) -> None:
        self.matrix, size = matrix, matrix.n + max(matrix.p, matrix.q)
        cost = 300 + size**2 * (size + 8 * matrix.p) + matrix.modes.size / 2
        self.left = max(_WORK / cost, 20_000)  # samples

    def __call__(self, omega: Floats) -> Floats:
        self.left -= omega.size
        T = np.empty((omega.size, self.matrix.q, self.matrix.p), complex)
        sweep(self.matrix, np.asarray(1j * omega.ravel(), complex), T, np.empty((omega.size, 0)))
        parts = T.reshape(*omega.shape, -1).view(float)
        return np.asarray(np.einsum("...i,...i", parts, parts))


def _window_means(
    f: _Squares,
    width: float,
    reach: float,
    step: float,
    allowed: tuple[float, float],
    centres: Floats,
) -> Floats:
    """By the trapezoid rule, whose step is halved until the means stay; NaN if that is too much.

    The `allowed` errors are a relative one, and an absolute one of the integral.
    """
    means, moving = np.zeros(len(centres)), np.arange(len(centres))
    while len(moving):
        count = math.ceil(reach * width / step)
        if (samples := (4 * count + 1) * len(moving)) > f.left:
            return np.full(len(centres), math.nan)
        offsets = np.arange(-2 * count, 2 * count + 1) * (step / width / 2)
        weights = np.exp(-0.5 * offsets**2) * (step / width / math.sqrt(2 * math.pi))
        coarse = np.empty(len(centres))
        for first in range(0, len(moving), rows := 1 + _BATCH * len(moving) // samples):
            part = moving[first : first + rows]
            values = f(centres[part, None] + width * offsets)
            means[part], coarse[part] = values @ weights / 2, values[:, ::2] @ weights[::2]
        # A mean counts by about its frequency.
        errors = abs(means[moving] - coarse[moving]) * centres[moving]
        moving, step = (
            moving[errors > allowed[0] * (means * centres).max() + allowed[1]],
            step / 2.3,
        )
    return means


def _means_of_one_delay(
    f: _Squares,
    smooth: Floats,
    width: float,
    allowed: tuple[float, float],
    sampled: Integrand,
    centres: Floats,
) -> Floats:
    """Where poles are far, a window leaves the mean over the delay's phase, which is quicker."""
    lengths = (smooth[:, 1] - smooth[:, 0])[smooth[:, 1].searchsorted(centres)]
    means = np.full(len(centres), math.nan)
    far = lengths * f.matrix.h[1] > -_CLEAR * math.log(allowed[0])
    means[far] = blurred_means(f.matrix, centres[far], width, allowed)
    f.left -= _EXPANSION * len(centres)
    if (left := np.isnan(means)).any():
        means[left] = sampled(centres[left])
    return means


def _quadrature(
    mean: Integrand, bands: Floats, tolerance: float, rest: float
) -> tuple[float, float]:
    """Integrate over the bands in 1 / frequency. Gives the integral, and its likely error.

    The tolerance is relative to the integral plus `rest`.
    """
    middle, half = (1 / bands[:, 0] + 1 / bands[:, 1]) / 2, (1 / bands[:, 0] - 1 / bands[:, 1]) / 2
    total, error, open_total, open_error = 0.0, 0.0, 0.0, math.inf
    left = _MOST_PANELS + 7 * len(bands)
    while (left := left - len(half)) >= 0:
        omega = 1 / (middle[:, None] + half[:, None] * _NODES)
        values = mean(omega.ravel()).reshape(omega.shape) * omega * (omega * half[:, None])
        parts, errors = values @ _WEIGHTS, abs(values @ _HIGHEST).sum(axis=1)
        if not errors.sum() < math.inf:
            break
        allowed = tolerance * (rest + total + parts.sum()) - error
        if errors.sum() <= allowed:
            return total + parts.sum(), error + errors.sum()
        rough = errors > allowed / (4 * len(half))
        total, error = total + parts[~rough].sum(), error + errors[~rough].sum()
        open_total, open_error = parts[rough].sum(), errors[rough].sum()
        middle, half = middle[rough], half[rough] / 2
        middle, half = np.append(middle - half, middle + half), np.append(half, half)
    return total + open_total, error + open_error


def _divided(smooth: Floats, overhang: float) -> tuple[list[list[float]], list[list[float]]]:
    """Give the bands of centres whose windows see only smooth bands, and the zones between."""
    runs: list[list[float]] = []
    for start, stop in smooth.tolist():
        if runs and runs[-1][-1] == start:
            runs[-1].append(stop)
        else:
            runs.append([start, stop])
    bands, zones, reached = [], [], -math.inf
    for run in runs:
        if (start := run[0] + overhang) + 2 * overhang < (stop := run[-1] - overhang):
            edges = [start, *(edge for edge in run if start < edge < stop), stop]
            bands += [edges[k : k + 2] for k in range(len(edges) - 1)]
            zones.append([reached, start])
            reached = stop
    return bands, zones


def _sampled_zone(
    f: _Squares, zone: list[float], width: float, overhang: float, tolerance: float
) -> tuple[float, float]:
    """The integral of `followed_energy` from samples, and its likely error; inf if too many."""
    from scipy.special import ndtr

    def shared(omega: Floats) -> Floats:
        inside = ndtr((omega - zone[0]) / width) - ndtr((omega - zone[1]) / width) if width else 1
        return f(omega) * inside

    start, stop = max(zone[0] - overhang, _LOWEST * zone[1]), zone[1] + overhang
    panels = math.ceil((stop - start) * f.matrix.h.max() / _STEP)
    if 2 * len(_NODES) * panels > f.left:
        return 0.0, math.inf
    octaves = np.geomspace(start, stop, math.ceil(math.log2(stop / start)) + 1)
    edges = np.union1d(octaves, np.linspace(start, stop, panels + 1))
    return _quadrature(shared, np.column_stack([edges[:-1], edges[1:]]), tolerance, 0.0)


class _Outcome(NamedTuple):
    value: float
    error: float  # relative
    sampled: bool = False  # whether the error is an estimate where it should be a bound


def _modal_noise(matrix: SystemMatrix, bands: Floats) -> float:
    """The energy of the error of the modes on smooth bands. On the last, it falls like T."""
    errors = sweep_with_errors(matrix, np.asarray(1j * bands[:, 0], complex))[1]
    lengths = np.minimum(bands[:, 1] - bands[:, 0], 2 * bands[:, 0])
    return float((errors**2).sum(axis=(1, 2)) @ lengths)


def _with_window(matrix: SystemMatrix, width: float, reach: float, tolerance: float) -> _Outcome:
    """Give the integral, for a window of this width, which may be 0."""
    f, overhang = _Squares(matrix), reach * width
    smooth, decay = smooth_bands(matrix, overhang, overhang or math.inf)
    (bands, zones), budget = _divided(smooth, overhang), int(f.left) // _EXPANSION
    near, error, noise, step = 0.0, 0.0, 0.0, _STEP / (matrix.h.max() or 1.0)
    sampled = False
    for zone in zones:
        part = followed_energy(matrix, np.array([*zone, width, overhang]), tolerance, budget)
        if part[1] == math.inf:  # it holds only the top of the zone
            whole, its_error = _sampled_zone(f, zone, width, overhang, tolerance)
            part, sampled = (whole or part[0], its_error, part[2], part[3]), True
        near, error, noise = near + part[0], error + part[1], noise + part[2]
        step = min(step, 3 * part[3])  # the peaks of a chain near the axis must not slip through
        if error == math.inf:
            return _Outcome(near, error)
    if decay < math.inf and near > noise:  # the rest of the axis is left to the bound
        bands[-1][1] = max(2 * bands[-1][0], overhang + decay**2 / (_TAIL * tolerance * near))
    error += decay**2 / (bands[-1][1] - overhang) if decay < math.inf else math.inf
    allowed = tolerance, tolerance * near + noise  # for the coarse rule; the fine one is far better
    mean = functools.partial(_window_means, f, width, reach, step, allowed) if width else f
    if len(matrix.h) == 2:
        mean = functools.partial(_means_of_one_delay, f, smooth, width, allowed, mean)
    far, more = _quadrature(mean, np.array(bands), tolerance, near + noise / tolerance)
    if len(matrix.modes):
        distant = _modal_noise(matrix, np.array(bands))
        if not noise + distant < (near + far) * (tolerance / 2) ** 2:
            return _Outcome(near + far, math.inf)
        more += 2 * math.sqrt(distant * abs(far))
    error = (error + more) / (near + far) if near + far > 4 * noise else 0.0
    return _Outcome(near + far, error, sampled)


def _norm(matrix: SystemMatrix, tolerance: float) -> _Outcome:
    unit, reach = in_unit_gain(matrix), math.sqrt(-2 * math.log(tolerance))
    delays = sorted(matrix.h.tolist())
    # The window should span the slowest beat between two delays; at first, if that is cheap.
    beat = min((b - a for a, b in itertools.pairwise(delays)), default=math.inf)
    width = reach / max(beat, delays[-1] / _FIRST_RIPPLES)
    outcomes = [_with_window(matrix, width, reach, tolerance)]
    while (
        2 * tolerance < outcomes[-1].error < math.inf
        and not outcomes[-1].sampled  # a wider window leaves more to follow
        and 0 < width * delays[-1] < reach * _MOST_RIPPLES / 4
    ):
        width = max(4 * width, reach / max(beat, delays[-1] / _MOST_RIPPLES))
        outcomes.append(_with_window(matrix, width, reach, tolerance))
    integral, error, sampled = min(outcomes, key=lambda outcome: outcome.error)
    return _Outcome(unit * math.sqrt(integral / math.pi), error / 2, sampled)


def _confirmed_norm(matrix: SystemMatrix, tolerance: float) -> float | None:
    norm, error, sampled = _norm(matrix, min(tolerance, _COARSEST))
    return norm if error <= tolerance and not sampled else None


def _modal_norm(sys: System, channel: str, tolerance: float) -> float | None:
    modal = modes_for_search(sys, channel)
    if not modal and len(sys.E) >= _LOOP_FROM and (loop := as_loop(sys, channel)):
        modal = modes_for_search(loop, "zw")
    return _confirmed_norm(search_matrix(modal, True), tolerance) if modal else None


def _projected_norm(sys: SparseSystem, channel: str, tolerance: float) -> Norm | None:
    """That of a stable system, from two small ones that must agree; None if it is in error."""
    from .projection import projections

    tolerance, norms, unsure = min(tolerance, _COARSEST), [], cast(Doubts, ())
    smaller, doubts = projections(sys, channel, tolerance)
    for small in smaller:
        norm, unsure = _dense_norm(small, "yu", tolerance / 2, project=False)
        if norm == math.inf:
            return norm, ()
        norms.append(norm)
    agreed = norms and abs(norms[0] - norms[-1]) <= tolerance * norms[-1] / 4
    return (norms[-1], doubts + unsure) if agreed else None


def _sparse_norm(sys: SparseSystem, channel: str, tolerance: float) -> Norm:
    from .projection import LIMITS

    small = is_small(sys.E.shape[0], 1)
    if (norm := _projected_norm(sys, channel, tolerance)) and not (small and norm[1]):
        return norm
    if not small:
        raise ValueError(
            "The H2 norm of a large sparse system is that of a small projection of it, and none "
            f"met the tolerance. That takes {LIMITS}. Pass a larger tolerance, or reduce the model."
        )
    return _dense_norm(require_system(sys), channel, tolerance, project=False)


def _full_norm(sys: System, channel: str, tolerance: float) -> Norm:
    """That of a stable, strictly proper system from its own matrices."""
    matrix = standard_matrix(sys, channel, gains_only=True)
    doubts = misfit(sys, channel, matrix, tolerance)
    norm, error, sampled = _norm(matrix, min(tolerance, _COARSEST))
    if error > tolerance:
        remedy = "It may be far off: simplify the model"
        if error < 0.1:
            remedy = f"It may be off by a relative {error:.0e}: pass tolerance={2 * error:.1g}"
        doubts += doubt(
            f"The H2 norm {norm:.6g} could not be confirmed to the tolerance {tolerance:g}: the "
            "response has too many sharp ripples, or is what is left of terms that cancel. "
            f"{remedy}."
        )
    elif sampled:
        doubts += doubt(
            f"The H2 norm {norm:.6g} rests on samples. They agree to the tolerance, but could miss "
            "a narrow resonance: bounds take too much work for so many states and ripples. Shorten "
            "the delays, or look for a resonance with plot.sigma."
        )
    return norm, doubts


def _dense_norm(sys: System, channel: str, tolerance: float, project: bool) -> Norm:
    """That of a stable system: from its modes, a projection, or its full matrices."""
    if not is_strictly_proper(sys, channel):
        return math.inf, ()
    if modal := _modal_norm(sys, channel, tolerance):
        return modal, ()
    if project and isinstance(sparse := as_sparse(sys), SparseSystem):
        if (norm := _projected_norm(sparse, channel, tolerance)) and norm[0] and not norm[1]:
            return norm
    return _full_norm(sys, channel, tolerance)


def h2_norm(sys: AnySystem, *, channel: str | None = None, tolerance: float = 1e-6) -> float:
    """Give the H2 norm: the root of the energy in the impulse response.

    It is also the RMS output for white noise of unit intensity in each input.

    Parameters
    ----------
    sys : System or SparseSystem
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
    sys = small_as_dense(require_any_system(sys))
    channel = channel_name(ports(sys) if isinstance(sys, SparseSystem) else sys, channel)
    tolerance = real_scalar(tolerance, "tolerance", minimum=1e-10)
    with reusing_modes():
        if not judge_stability(sys, channel):
            return math.inf
        if isinstance(sys, SparseSystem):
            norm, doubts = _sparse_norm(sys, channel, tolerance)
        else:
            norm, doubts = _dense_norm(sys, channel, tolerance, project=True)
    warn_of(doubts)
    return norm
