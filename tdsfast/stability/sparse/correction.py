"""From an estimate to a root, its vectors and its multiplicity."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from ...kernels.arrays import Complexes
from ...kernels.rounding import EPS
from .factors import Factors
from .matrix import SparseDelta, length

_CONVERGED = 1e-9  # of a root's scale: the vectors' residual, whose square is the root's error
_DIGITS = 1e3  # the last step of the root itself must be so much smaller
_HOPELESS = 1e-3  # of that scale: a larger error means no root
_MOST_FACTORS, _MOST_SOLVES = 25, 12  # a defective root gains half a digit with each factorisation
_SLOW = 0.3  # a residual that falls by less is worth new factors
_LIKE_A_POWER = 0.1  # the misfit of log det on a circle, with which roots lie within CLUSTER of it
CLUSTER = 0.2
_CIRCLES = 1e-3, 1e-4, 1e-5  # of a root's scale: the largest with no other root is the most exact
_POINTS = 16  # on such a circle


class SparseRoot(NamedTuple):
    """A `SparseDelta.folded` root."""

    value: complex
    error: float
    multiplicity: int = 1  # at least
    radius: float = 0.0  # of the circle on which that was measured, if it was


def _rayleigh(delta: SparseDelta, left: Any, right: Any, s: complex) -> tuple[complex, float]:
    """The root near s of ``left^H Delta(s) right``, and how far rounding can move it.

    Each term is summed by itself, so that a stiff diagonal does not swallow the digits of s.
    """
    rate, gain = ((left.conj() * (term @ right)).sum() for term in (delta.E, delta.A))
    lagged, slope = delta.between(left, right), rate
    for _ in range(30):
        terms = lagged * delta.lags(s)
        slope = rate + terms @ delta.delays
        step = (s * rate - gain - terms.sum()) / slope
        s -= step / max(1.0, abs(step) * delta.longest)
        if not abs(step) > 1e-13 * delta.scale(s):
            break
    sizes = abs(right)
    terms = delta.undelayed_moduli(s, sizes)
    terms += (1 + abs(s) * delta.longest) * (delta.moduli(s.real) @ sizes)
    roundings = 1 + math.sqrt(len(delta.entries.rows) / delta.n) / 2  # of a row's sum
    return np.asarray(s).item(), roundings * EPS * (abs(left) @ terms) / abs(slope)


def secant(delta: SparseDelta, a: complex, b: complex) -> Any:
    """The delayed part of ``(Delta(a) - Delta(b)) / (a - b)``."""
    ratios = np.expm1((a - b) * delta.delays) / (a - b) if a != b else delta.delays
    return delta.delayed(delta.lags(a) * ratios)


def inverse_step(delta: SparseDelta, factors: Factors, lagged: Any, right: Any, left: Any) -> Any:
    """One step of inverse iteration on both sides, with the `secant` from the factors' point."""
    right = factors.solve(delta.E @ right + lagged @ right)
    return right, factors.solve((delta.E.T @ left.conj() + lagged.T @ left.conj()).conj(), "H")


def corrected(delta: SparseDelta, s: complex, generator: np.random.Generator) -> SparseRoot | None:
    """Two-sided residual inverse iteration. A real start stays real."""
    right, left = generator.standard_normal((2, delta.n))
    for attempt in range(_MOST_FACTORS):
        centre, factors = delta.factor_near(s)
        if factors is None:
            return None
        if isinstance(s := centre, complex):
            right, left = right.astype(complex), left.astype(complex)
        elif np.iscomplexobj(right):
            right, left = generator.standard_normal((2, delta.n))
        residual = math.inf
        for step in range(_MOST_SOLVES):
            old, before = right, residual
            right, left = inverse_step(delta, factors, secant(delta, centre, s), right, left)
            residual = length(old - (centre - s) * right) / (size := length(right))
            right, left, last = right / size, left / length(left), s
            if not step:
                continue
            s, error = _rayleigh(delta, left, right, s)
            if not cmath.isfinite(s):
                return None
            aim = _CONVERGED * delta.scale(s)
            if residual <= max(aim, 4 * error) and abs(s - last) <= max(aim / _DIGITS, 4 * error):
                return _root(delta, complex(s), error + attempt * abs(s - last))
            if step > 2 and residual > _SLOW * before:
                break
    return None


def _root(delta: SparseDelta, s: complex, error: float) -> SparseRoot | None:
    if not error < _HOPELESS * delta.scale(s):
        return None
    real = delta.mirrored and abs(s.imag) <= max(4 * error, 1e-12 * delta.scale(s))
    return SparseRoot(complex(s.real if real else delta.folded(s)), float(error))


def _log_determinant(delta: SparseDelta, s: complex) -> complex:
    factors = delta.factor(delta.data(complex(s)))
    return factors.log_determinant() if factors else complex(math.nan)


def passing_root(delta: SparseDelta, removed: Complexes) -> tuple[complex, float]:
    """The one further root of a cluster, and its error, which is inf if no circle shows it.

    On a circle round them, ``log(det / prod (s - removed) / (s - centre))`` has the Laurent term
    ``(centre - root) / (s - centre)`` (Delves and Lyness, 1967).
    """
    centre, turns = complex(removed.mean()), np.exp(2j * np.pi * np.arange(_POINTS) / _POINTS)
    best = centre, math.inf
    for radius in np.multiply(_CIRCLES, delta.scale(centre)).tolist():
        circle = centre + radius * turns
        logs = np.array([_log_determinant(delta, s) for s in circle.tolist()])
        logs -= np.log(circle[:, None] - np.append(removed, centre)).sum(axis=1)
        terms = np.fft.fft(logs.real - logs[0].real + 1j * np.unwrap(logs.imag)) / _POINTS
        # The highest terms show the rounding, and any other root in or near the circle.
        misfit = 10 * abs(terms[_POINTS // 2 - 2 : _POINTS // 2 + 3]).max()
        if misfit < _LIKE_A_POWER and (error := radius * (misfit + EPS)) < best[1]:
            root = centre - radius * terms[-1]
            best = root.real if delta.mirrored and not centre.imag else root, error
    return complex(best[0]), float(best[1] + 2 * EPS * abs(centre))


def _principal(logarithm: complex) -> complex:
    return complex(logarithm.real, math.remainder(logarithm.imag, 2 * math.pi))


def with_multiplicity(delta: SparseDelta, root: SparseRoot, share: float) -> SparseRoot:
    """Find a circle, from this share of the scale up, on which det Delta is a plain power."""
    least = max(share * delta.scale(root.value), 30 * root.error)
    for radius in least * 10.0 ** np.arange(4):
        offset = 2 * radius * cmath.exp(2j)
        near, far = (_log_determinant(delta, root.value + each) for each in (radius, offset))
        power = (far - near).real / math.log(2)
        if not power > 0.5:
            continue
        misfit = _principal(far - near - round(power) * cmath.log(offset / radius))
        if abs(misfit) >= _LIKE_A_POWER:  # many far roots add a slope, which a third point shows
            back = _log_determinant(delta, root.value - radius) - near - round(power) * math.pi * 1j
            misfit += _principal(back) * (offset / radius - 1) / 2
        if abs(misfit) < _LIKE_A_POWER:
            real = delta.mirrored and root.value.imag <= radius
            value = complex(root.value.real) if real else root.value
            return SparseRoot(value, root.error, round(power), radius)
    return root._replace(radius=max(root.radius, share * delta.scale(root.value)))
