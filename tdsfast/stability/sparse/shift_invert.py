"""Estimates of the roots around a point, from one factorisation, by Arnoldi's method.

The operator is that of `stability/roots/arnoldi.py`: shift and invert on Chebyshev series of the
past. Here each series is kept as small coefficients over one shared basis of states, since its
terms span only one more direction with each step. That needs no more memory than without delays.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.sparse import csr_array

from ...kernels.arrays import Complexes, Floats
from ..roots.discretisation import integration_matrix
from .matrix import SparseDelta, length

_DEGREE, _RESOLVED = 20, 7.0  # the series follow exp(s t) up to this |s| times half the delay
_HARMLESS_DECAY = 5.0  # over the longest delay
_FADED = 60.0  # Re s times a delay, from which its term no longer matters
_CHECKS = 10, 16, 24, 36, 54  # the numbers of steps after which it may stop
_SETTLED = 1e-3  # an estimate's error, against its distance from the centre
_APART, _EXACT = 0.05, 1e-9  # and against the gap to the next, unless it is as good as exact


class View(NamedTuple):
    """`SparseDelta.folded` estimates. Within `radius` of the centre, no other root is likely."""

    centre: complex
    radius: float
    places: Complexes
    errors: Floats
    settled: Any  # marks those that stand for one root each


def _coupling(delta: SparseDelta, s: complex, half: float, integral: Floats) -> tuple[Any, Floats]:
    """Give (M, S) with ``M @ (S @ series).ravel() = D g - E f(0)``, where g integrates f from 0."""
    past, mass, n = delta.past, delta.mass, delta.n
    at_delays = chebvander(np.maximum(1 - delta.delays / half, -1.0), len(integral) - 1)
    values = past.values * delta.lags(s)[delta.which]
    if len(delta.delays) <= len(integral):
        rows, columns = past.rows, past.columns + n * (1 + delta.which)
        samples = at_delays @ integral
    else:
        rows, samples = past.rows.repeat(len(integral)), integral
        columns = (past.columns[:, None] + n * np.arange(1, len(integral) + 1)).ravel()
        values = (values[:, None] * at_delays[delta.which]).ravel()
    places = np.append(mass.rows, rows), np.append(mass.columns, columns)
    matrix = csr_array((np.append(-mass.values, values), places), (n, n * (len(samples) + 1)))
    return matrix, np.vstack([np.ones(len(integral)), samples])


def _orthogonalise(vector: Any, basis: Any) -> tuple[Any, float]:
    """Take the rows of `basis` out of `vector`; give their shares, and the length of the rest."""
    shares, before = np.zeros(len(basis), vector.dtype), length(vector)
    for _ in range(3):
        part = (basis @ vector.conj()).conj()
        vector -= part @ basis
        shares, rest = shares + part, length(vector)
        if rest > 0.01 * before:
            return shares, rest
        before = rest
    return shares, 0.0


def _view(delta: SparseDelta, centre: complex, hessenberg: Any, half: float) -> View:
    inverses, vectors = np.linalg.eig(hessenberg[:-1])
    distances = abs(1 / inverses)
    errors = abs(hessenberg[-1, -1] * vectors[-1]) * distances**2
    places = centre + 1 / inverses
    # The past of a root on the left outweighs its present, whose error the residual then hides.
    errors *= np.exp((2 * half * (centre - places).real - _HARMLESS_DECAY).clip(0, 50))
    valid = _RESOLVED / half if half else math.inf
    gaps = (abs(places[:, None] - places) + np.diag(distances)).min(axis=1)
    settled = errors <= np.clip(_APART * gaps, _EXACT * distances, _SETTLED * distances)
    radius = min(valid, 0.9 * distances[~settled].min(initial=math.inf), 2 * distances.max())
    # Beside the axis, an estimate may lie below it; further down, its mirror image is nearer.
    upper = places.imag >= (-errors if centre.imag else 0.0) - 1e-9 * distances
    keep = (distances < valid) & (upper | (not delta.mirrored))
    return View(centre, radius, delta.folded(places[keep]), errors[keep], settled[keep])


def views(delta: SparseDelta, centre: complex, generator: np.random.Generator) -> Iterator[View]:
    """Yield ever better views around a point."""
    centre, factors = delta.factor_near(centre)
    if factors is None:
        return
    half = 0.5 * min(delta.longest, _FADED / max(centre.real, 1e-300))
    integral = half * integration_matrix(_DEGREE if half else 0)
    integral[0] = -integral.sum(axis=0)
    coupling, samples = _coupling(delta, centre, half or 1.0, integral)
    kind, most = coupling.dtype if half else type(centre), _CHECKS[-1] + 1
    states = np.empty((most, delta.n), kind)
    series = np.zeros((most, len(integral), most), kind)
    hessenberg, flat = np.zeros((most, most - 1), kind), series.reshape(most, -1)
    start = factors.solve(delta.E @ generator.standard_normal(delta.n))
    states[0], series[0, 0, 0], rank = start / length(start), 1.0, 1
    for step in range(1, most):
        last = series[step - 1, :, :rank]
        state = factors.solve(coupling @ (samples @ last @ states[:rank]).ravel())
        shares, rest = _orthogonalise(state, states[:rank])
        series[step, :, :rank] = integral @ last
        series[step, 0, :rank] += shares
        if rest and rank < delta.n:
            states[rank], series[step, 0, rank], rank = state / rest, rest, rank + 1
        shares, rest = _orthogonalise(flat[step], flat[:step])
        if not rest < math.inf:
            return
        hessenberg[:step, step - 1], hessenberg[step, step - 1] = shares, rest
        if step in _CHECKS or not rest:
            yield _view(delta, centre, hessenberg[: step + 1, :step], half)
        if not rest:
            return
        series[step] /= rest
