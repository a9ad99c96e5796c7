"""Maximise the spectral radius of M(theta) = sum_k G[k] exp(1j theta[k]) over the phases."""

import math

import numpy as np

from .jit import Complexes, Floats, kernel, leaf
from .lowering import EPS
from .schur import dominant, square, triangularise

MEMORY = 8  # steps that the quasi-Newton ascent remembers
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
def _assemble(G: Floats | Complexes, phases: Complexes, M: Complexes) -> None:
    for i in range(len(M)):
        for j in range(len(M)):
            total = 0j
            for k in range(len(G)):
                total += G[k, i, j] * phases[k]
            M[i, j] = total


@kernel
def grid_peaks(G: Floats, points: int, most: int) -> Floats:
    """Give the phases of the highest local maxima of a grid, at `most` that many.

    theta[0] is 0, and the others are 2 pi (j + 1/2) / points: that avoids the real matrices, which
    are always stationary. M(-theta) is the conjugate of M(theta), so half of the grid is enough.
    """
    m, d, _ = G.shape
    total = 1
    for _ in range(m - 1):
        total *= points
    M, phases = np.empty((d, d), np.complex128), np.empty(m, np.complex128)
    radii, starts, heights = np.zeros(total), np.zeros((most + 1, m)), np.zeros(most + 1)
    half, step, count = (total + 1) // 2, 2 * np.pi / points, 0
    phases[0] = 1.0
    for index in range(half):
        rest = index
        for k in range(1, m):
            angle = step * (rest % points + 0.5)
            phases[k], rest = complex(math.cos(angle), math.sin(angle)), rest // points
        _assemble(G, phases, M)
        triangularise(M, M[:0])
        for i in range(d):
            radii[index] = max(radii[index], square(M[i, i]))
        radii[total - 1 - index] = radii[index]
    for index in range(half):
        stride, peak = 1, True
        for k in range(1, m):
            digit = index // stride % points
            starts[count, k] = step * (digit + 0.5)
            for move in (1, points - 1):
                if radii[index + ((digit + move) % points - digit) * stride] > radii[index]:
                    peak = False
            stride *= points
        if peak:
            heights[count], place = radii[index], count
            while place > 0 and heights[place] > heights[place - 1]:
                heights[place], heights[place - 1] = heights[place - 1], heights[place]
                for k in range(m):
                    starts[place, k], starts[place - 1, k] = starts[place - 1, k], starts[place, k]
                place -= 1
            count = min(count + 1, most)
    return starts[:count]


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
    total = total.conjugate() * (1.0 / square(total))
    for k in range(len(G)):
        shares[k] *= total


@leaf
def _direction(
    shares: Complexes, steps: Floats, changes: Floats, stored: int, reach: float, move: Floats
) -> float:
    """Fill `move` with a step uphill, and give the gain in log(radius) that it promises.

    The gradient is -Im(shares), and the Hessian is close to -diag(|shares|), which starts L-BFGS.
    With nothing stored, the step turns every share to the positive axis: it also leaves a saddle.
    The last column of `steps` and `changes` holds 1 / (step . change) and a coefficient.
    """
    m, gain, oldest = len(shares), 0.0, max(stored - MEMORY, 0)
    if stored == 0:
        for k in range(m):
            move[k] = min(max(-math.atan2(shares[k].imag, shares[k].real), -reach), reach)
            gain += math.sqrt(square(shares[k])) * 0.5 * move[k] * move[k]
        return gain
    for k in range(m):
        move[k] = -shares[k].imag
    for age in range(stored - 1, oldest - 1, -1):
        i, dot = age % MEMORY, 0.0
        for k in range(m):
            dot += steps[i, k] * move[k]
        changes[i, m] = dot * steps[i, m]
        for k in range(m):
            move[k] -= changes[i, m] * changes[i, k]
    for k in range(m):
        move[k] /= math.sqrt(square(shares[k])) + EPS
    for age in range(oldest, stored):
        i, dot = age % MEMORY, 0.0
        for k in range(m):
            dot += changes[i, k] * move[k]
        for k in range(m):
            move[k] += (changes[i, m] - dot * steps[i, m]) * steps[i, k]
    for k in range(m):
        move[k] = min(max(move[k], -reach), reach)
        gain -= shares[k].imag * move[k]
    return gain


@kernel
def climb(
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
    shares, trial = np.empty(m, np.complex128), np.empty(m, np.complex128)
    theta, move, summit = np.zeros(m), np.zeros(m), np.zeros(m)
    steps, changes = np.zeros((MEMORY, m + 1)), np.zeros((MEMORY, m + 1))
    best, best_error, slope, hits = np.nan, 0.0, 0.0, 0
    for start in range(len(starts)):
        for k in range(m):
            theta[k], move[k], shares[k] = starts[start, k], 0.0, 0.0
        height, error, angle, gain, length, stored = np.nan, 0.0, 0.0, 0.0, 1.0, 0
        for evaluation in range(400 + 4 * m):
            for k in range(m):
                phase = theta[k] + length * move[k]
                trial[k] = complex(math.cos(phase), math.sin(phase))
            _assemble(G, trial, T)
            eigenvalue, bound = dominant(T, Z, P, pending)
            radius = math.sqrt(square(eigenvalue))
            bound = bound / radius if bound < radius else 1.0
            value = math.log(radius) - max(bound - HARMLESS, 0.0)
            if evaluation == 0 or value > height + 0.01 * length * gain:
                _shares(G, P, trial)
                i, curvature = stored % MEMORY, 0.0
                for k in range(m):
                    steps[i, k], changes[i, k] = length * move[k], trial[k].imag - shares[k].imag
                    curvature += steps[i, k] * changes[i, k]
                    theta[k], shares[k] = theta[k] + steps[i, k], trial[k]
                steps[i, m], stored = 1.0 / curvature, stored + 1 if curvature > 0.0 else 0
                height, error, angle = value, bound, math.atan2(eigenvalue.imag, eigenvalue.real)
            elif length * gain > 4 * EPS and length > 1e-6:
                length *= 0.25
                continue
            elif stored == 0:
                break
            else:
                stored = 0
            gain, length = _direction(shares, steps, changes, stored, reach, move), 1.0
            if stored > 0 and not gain > EPS:
                stored = 0
                gain = _direction(shares, steps, changes, stored, reach, move)
            if not gain > EPS:
                break
        if height > best + SAME_HEIGHT:
            hits = 0
        if not height < best - SAME_HEIGHT:
            hits += 1
        if height > best or best != best:
            best, best_error, slope = height, error, 0.0
            for k in range(m):
                summit[k] = (theta[k] + np.pi - angle) % (2 * np.pi)
                slope -= h[k] * shares[k].real
    return best + max(best_error - HARMLESS, 0.0), best_error, slope, summit, hits
