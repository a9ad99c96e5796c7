"""Maximise the spectral radius of M(theta) = sum_k G[k] exp(1j theta[k]) over the phases."""

import math

import numpy as np

from ..arrays import Complexes, Floats
from ..compiler.decorators import kernel, leaf
from ..linalg.complex_numbers import modulus, squared
from ..linalg.schur import dominant, triangularise
from ..rounding import EPS
from . import phase_search

HARMLESS = 1e-10  # a larger relative error counts against a point, lest the ascent climb noise
SAME_HEIGHT = 1e-9


@kernel
def scalar_radius(H: Floats, h: Floats, r: float, solve: bool) -> tuple[float, float]:
    """Give (r, log sum_k |H[k]| exp(-r h[k])) for 1x1 matrices; `solve` first moves r to its zero.

    The function is convex and falls, so Newton's method rises to the zero from any point before it.
    """
    if solve:
        r = -np.inf
        for k in range(len(h)):
            r = max(r, math.log(abs(H[k, 0, 0])) / h[k])
    while True:
        top, lead, rest, slope = -np.inf, 0, 0.0, 0.0
        for k in range(len(h)):
            size = math.log(abs(H[k, 0, 0])) - r * h[k]
            if size > top:
                top, lead = size, k
        if abs(top) == np.inf:
            return r, top
        for k in range(len(h)):
            if k != lead:
                weight = math.exp(math.log(abs(H[k, 0, 0])) - r * h[k] - top)
                rest, slope = rest + weight, slope + weight * h[k]
        value = top + math.log1p(rest)
        step = value * (1.0 + rest) / (h[lead] + slope)
        if not (solve and step > EPS * abs(r) and value > EPS * abs(top)):
            return r, value
        r += step


@leaf
def _assemble(G: Floats | Complexes, theta: Floats, factors: Complexes, M: Complexes) -> None:
    for k in range(len(G)):
        factors[k] = complex(math.cos(theta[k]), math.sin(theta[k]))
    for i in range(len(M)):
        for j in range(len(M)):
            total = 0j
            for k in range(len(G)):
                total += G[k, i, j] * factors[k]
            M[i, j] = total


@kernel
def grid_peaks(G: Floats, points: int, most: int) -> Floats:
    """Give the phases of the highest local maxima of a grid, at `most` that many.

    theta[0] is 0, and the others are 2 pi (j + 1/2) / points: that avoids the real matrices, which
    are always stationary. M(-theta) is the conjugate of M(theta), so half of the grid is enough.
    """
    m, d, _ = G.shape
    total, theta = points ** (m - 1), np.zeros(m)
    M, factors = np.empty((d, d), np.complex128), np.empty(m, np.complex128)
    radii, peaks, starts = np.zeros(total), np.zeros((total + 1) // 2), np.zeros((most, m))
    for index in range(len(peaks)):
        phase_search.grid_point(index, m - 1, points, 0.5, theta[1:])
        _assemble(G, theta, factors, M)
        triangularise(M, M[:0])
        for i in range(d):
            radii[index] = max(radii[index], squared(M[i, i]))
        radii[total - 1 - index] = radii[index]
    for index in range(len(peaks)):
        summit, _ = phase_search.grid_shape(radii, index, m - 1, points)
        peaks[index] = radii[index] if summit else -1.0
    for count in range(most):
        highest = 0
        for index in range(len(peaks)):
            highest = index if peaks[index] > peaks[highest] else highest
        if peaks[highest] < 0.0 and count > 0:
            return starts[:count]
        phase_search.grid_point(highest, m - 1, points, 0.5, starts[count, 1:])
        peaks[highest] = -1.0
    return starts


@leaf
def _shares(G: Floats | Complexes, P: Complexes, shares: Complexes) -> None:
    """Turn the phase factors in `shares` into d log(eigenvalue) / d log(weight of term k).

    The eigenvalue is homogeneous of degree 1 in the weights, so the shares add up to 1.
    """
    total = 0j
    for k in range(len(G)):
        part = 0j
        for i in range(len(P)):
            for j in range(len(P)):
                part += G[k, i, j] * P[i, j]
        shares[k] *= part
        total += shares[k]
    total = total.conjugate() * (1.0 / squared(total))
    for k in range(len(G)):
        shares[k] *= total


@kernel
def ascend_radius(
    G: Floats | Complexes, h: Floats, starts: Floats, reach: float
) -> tuple[float, float, float, Floats, int]:
    """Ascend from each row of `starts`, by steps of at most `reach` in each phase.

    Gives, for the highest summit: log(radius); its error bound; its derivative by r, if G[k] is
    proportional to exp(-r h[k]); phases that make the dominant eigenvalue negative; and how many
    ascents ended there. The first is NaN if no eigenvalue could be computed.
    """
    m, d, _ = G.shape
    T, Z = np.empty((d, d), np.complex128), np.empty((d, d), np.complex128)
    P, pending = np.empty((d, d), np.complex128), np.zeros(d)
    ascent, rule = phase_search.new_ascent(m), phase_search.Rule(m, reach, EPS)
    shares = np.empty(m, np.complex128)
    summit, best, best_error, slope, hits = np.zeros(m), np.nan, 0.0, 0.0, 0
    for start in range(len(starts)):
        progress, error, angle = phase_search.start_at(ascent, starts[start], m), 0.0, 0.0
        for _ in range(400 + 4 * m):
            _assemble(G, ascent.trial, shares, T)
            eigenvalue, bound = dominant(T, Z, P, pending)
            radius = modulus(eigenvalue)
            bound = bound / radius if bound < radius else 1.0
            value = math.log(radius) - max(bound - HARMLESS, 0.0)
            if phase_search.is_higher(progress, value):
                _shares(G, P, shares)
                progress = phase_search.advance(ascent, rule, progress, value, shares)
                error, angle = bound, math.atan2(eigenvalue.imag, eigenvalue.real)
            else:
                progress = phase_search.retreat(ascent, rule, progress)
            if not progress.gain:
                break
        height = progress.height
        if height > best + SAME_HEIGHT:
            hits = 0
        if not height < best - SAME_HEIGHT:
            hits += 1
        if height > best or best != best:
            best, best_error, slope = height, error, 0.0
            for k in range(m):
                summit[k] = (ascent.theta[k] + np.pi - angle) % (2 * np.pi)
                slope -= h[k] * ascent.shares[k].real
    return best + max(best_error - HARMLESS, 0.0), best_error, slope, summit, hits
