"""Find where roots cross the imaginary axis as one delay varies."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Complexes, Floats, Ints
from .frequency_search import FixedRoot, Pencil, eigenvalues, is_singular, suspects


class Crossing(NamedTuple):
    """A root lies at j `frequency` for the delays ``(phase + 2 pi k) / frequency``.

    As the delay grows it moves right (`direction` 1) or left (-1), or only touches the axis (0).
    `error` is the likely relative effect of rounding on those delays.
    """

    frequency: float
    phase: float
    direction: int
    error: float


class _Path(NamedTuple):
    """One eigenvalue at the frequencies omega - radius, omega and omega + radius."""

    omega: float
    radius: float
    before: complex
    middle: complex
    after: complex
    noise: float


def _on_sphere(values: Complexes) -> Floats:
    """Put the results of `eigenvalues` on the Riemann sphere, where z = inf is a single point.

    In the plane, rounding scatters it over a whole circle.
    """
    near, far = abs(values), 2 - abs(values)
    point = np.array([2 * far * values.real, 2 * far * values.imag, near**2 - far**2])
    return (point / (near**2 + far**2)).T


def _branches(before: Complexes, middle: Complexes, after: Complexes) -> tuple[Ints, Ints]:
    """For each eigenvalue before, its index in the middle and after: paths are nearly straight."""
    if len(before) == 1:
        return np.zeros(1, np.int64), np.zeros(1, np.int64)
    from scipy.optimize import linear_sum_assignment

    a, m, b = (_on_sphere(values) for values in (before, middle, after))
    bend = np.linalg.norm(0.5 * (a[:, None] + b)[:, :, None] - m, axis=3)
    length = np.linalg.norm(a[:, None] - b, axis=2)
    last = linear_sum_assignment(bend.min(axis=2) + 0.01 * length)[1]
    return bend[np.arange(len(last)), last].argmin(axis=1), last


def _zeros(a: float, m: float, b: float, noise: float) -> list[tuple[float, int]]:
    """The zeros and their slopes' signs, for the parabola through (-1, a), (0, m) and (1, b)."""
    slope, bend = 0.5 * (b - a), 0.5 * (a + b) - m
    crosses = (a < 0) != (b < 0)
    if not crosses:
        if abs(slope) >= 2.1 * abs(bend):
            return []
        vertex = -0.5 * slope / bend
        if abs(m + 0.5 * slope * vertex) <= noise:
            return [(vertex, 0)]
    square = slope * slope - 4 * bend * m
    if square < 0 and not crosses:
        return []
    q = -0.5 * (slope + np.copysign(max(square, 0.0) ** 0.5, slope))
    near, far = m / q if q else 0.0, q / bend if bend else np.inf
    if crosses:
        return [(min(max(near, -1.0), 1.0), 1 if a < 0 else -1)]
    side = 1 if a < 0 else -1
    return [(min(near, far), side), (max(near, far), -side)] if abs(far) < 1 else []


def _lingers(pencil: Pencil, omega: float, z: complex) -> bool:
    """Whether this eigenvalue stays on the circle all the way down to frequency 0.

    Such a point stands for an infinite delay, as for x' = -x - x(t - h).
    """
    values, noise = eigenvalues(pencil, omega * np.array([0.0, 0.4, 0.7]))
    nearest = np.arange(3), abs(values - z).argmin(axis=1)
    return bool((abs(abs(values[nearest]) - 1) <= 4 * noise[nearest]).all())


def _paths(pencil: Pencil, low: Floats, high: Floats) -> Iterator[_Path]:
    """Follow, over each short interval, the eigenvalues that come near the circle."""
    for start in range(0, len(low), 256):
        ends = low[start : start + 256], high[start : start + 256]
        omega = np.array([ends[0], 0.5 * (ends[0] + ends[1]), ends[1]]).T
        values, noise = eigenvalues(pencil, omega.ravel())
        values, noise = values.reshape(*omega.shape, -1), noise.reshape(*omega.shape, -1)
        gaps = np.sort(abs(values), axis=2) - 1
        reach = 2 * np.ptp(gaps, axis=1) + noise.max(axis=(1, 2))[:, None]
        for q in np.flatnonzero((abs(gaps).min(axis=1) <= reach).any(axis=1)):
            (before, middle, after), radius = values[q], 0.5 * (ends[1][q] - ends[0][q])
            for i, (j, k) in enumerate(zip(*_branches(before, middle, after), strict=True)):
                yield _Path(omega[q, 1], radius, before[i], middle[j], after[k], noise[q, 1, j])


def _crossing(path: _Path, x: float, direction: int) -> Crossing:
    """The crossing at the point x, from -1 to 1, of a path."""
    omega, radius, a, m, b, noise = path
    frequency, z = omega + x * radius, m + 0.5 * x * (b - a) + x * x * (0.5 * (a + b) - m)
    phase = 0.0 if abs(z - 1) <= 16 * noise else -np.angle(z) % (2 * np.pi)
    likely, bend = noise / 32, abs(a) + abs(b) - 2 * abs(m)  # `noise` is the worst case
    slope = abs(0.5 * (abs(b) - abs(a)) + x * bend) + (likely * abs(bend)) ** 0.5
    shift = likely / (slope + 1e-300)
    error = (likely + 0.5 * shift * abs(b - a)) / (phase or 2 * np.pi) + shift * radius / frequency
    return Crossing(float(frequency), float(phase), direction, float(error))


def crossings(pencil: Pencil, bound: float) -> list[Crossing]:
    """Give all crossings with a frequency in (0, bound], or raise FixedRoot."""
    values, noise = eigenvalues(pencil, np.zeros(1))
    if (abs(values - 1) <= 4 * noise).any() or is_singular(pencil, np.zeros(1)):
        raise FixedRoot
    marginal = (abs(abs(values) - 1) <= 4 * noise).any()
    found, flat = [], 0.0
    for path in _paths(pencil, *suspects(pencil, bound)):
        a, m, b = abs(path.before) - 1, abs(path.middle) - 1, abs(path.after) - 1
        for x, direction in _zeros(a, m, b, path.noise):
            frequency = path.omega + x * path.radius
            if marginal and abs(b - a) < 1e-8:
                if frequency <= flat or _lingers(pencil, frequency, path.middle):
                    flat = max(flat, frequency)
                    continue
            if frequency > 0:
                found.append(_crossing(path, x, direction))
    return found
