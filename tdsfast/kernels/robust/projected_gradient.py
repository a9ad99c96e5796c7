"""Push one characteristic root to the right, as far as the set of perturbations allows nearby.

The method is a projected gradient ascent with Barzilai-Borwein steps. It follows its own root by
Newton's method, so that it also makes progress while another root is the rightmost.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats
from ..compiler.decorators import kernel, leaf
from ..linalg.complex_numbers import norm1, scaled, squared
from ..roots.null_vectors import Linearisation, linearise, new_linearisation
from . import perturbation
from .perturbation import COLUMNS, COMPLEX, ROWS, SPECTRAL, START, UncertainFamily, perturb, project

# Columns of a climb's measures: the root's rounding error; how far the perturbations move it, to
# first order; and epsilon times the derivative of its real part as the whole point is scaled.
ERROR, REACH, GROWTH = range(3)
_POINT, _TRIAL, _SLOPES, _GRADIENT, _MOVE = range(5)  # rows of _Workspace.vectors
Start = tuple[Complexes, complex, Floats]  # a point, a guess of a root, and room for measures
_LONGEST_STEP = 1e3
_MEMORY = 8  # a step must beat the lowest of this many values


class Effort(NamedTuple):
    """A climb ends after so many steps, or when one would gain less than `tolerance` of the reach.

    Unless `held` is -1, that delay stays at 0, where the clipping leaves a ridge.
    """

    iterations: int
    tolerance: float = 0.0
    held: int = -1


class _Workspace(NamedTuple):
    A: Complexes
    hA: Floats
    vectors: Complexes
    metric: Floats
    spare: Complexes
    recent: Floats
    work: Linearisation


@leaf
def _settle(
    family: UncertainFamily, workspace: _Workspace, s: complex, iterations: int
) -> tuple[complex, float]:
    """Converge to a root of the system in `workspace`; give it and its error, or inf if none."""
    for _ in range(iterations):
        system = family.E, family.A[:0], workspace.hA[:0], workspace.A, workspace.hA, family.E[:0]
        root, error = linearise(system, s, workspace.work)
        if error == math.inf or norm1(root - s) <= 1e-9 * norm1(root) + 8.0 * error:
            return root, error
        s = root
    return s, math.inf


@leaf
def _measure(
    family: UncertainFamily, epsilon: float, root: complex, workspace: _Workspace
) -> tuple[float, float]:
    """Take the gradient from the slopes, and give the reach and a new step's length.

    The metric is each group's expected curvature: its slope, times the radians through which it
    turns a delay's phase.
    """
    slopes, gradient, move = (
        workspace.vectors[_SLOPES],
        workspace.vectors[_GRADIENT],
        workspace.vectors[_MOVE],
    )
    first, reach = len(family.groups) - family.weights.shape[1], 0.0
    distance = bending = 0.0
    for g in range(len(family.groups)):
        group, radians = family.groups[g], 1.0
        for k in range(len(family.hA) if g >= first else 0):
            radians = max(radians, norm1(root) * epsilon * abs(family.weights[k, g - first]))
        size = perturbation.length(group, slopes)
        reach += size / radians
        for e in range(group[START], group[START] + group[ROWS] * group[COLUMNS]):
            steepest = complex(slopes[e].real, -slopes[e].imag if group[COMPLEX] else 0.0)
            bending += ((gradient[e] - steepest) * move[e].conjugate()).real
            gradient[e], workspace.metric[e] = steepest, max(size * radians, 1e-150)
            distance += workspace.metric[e] * squared(move[e])
    return reach, distance / bending if bending * _LONGEST_STEP > distance else _LONGEST_STEP


@leaf
def _hold_at_zero(family: UncertainFamily, epsilon: float, k: int, workspace: _Workspace) -> None:
    """Project the trial's delay parameters on the part of their box where delay k is just 0."""
    trial, weights = workspace.vectors[_TRIAL], family.weights[k]
    first, normal, largest = len(trial) - len(weights), workspace.vectors[_MOVE], 1e-300
    for j in range(len(weights)):
        normal[j] = weights[j] / workspace.metric[first + j]
        largest = max(largest, abs(normal[j].real))
    low, high, pull = -1e8 / largest, 1e8 / largest, 0.0
    for _ in range(80):  # the delay rises with the multiplier
        pull, delay = 0.5 * (low + high), family.hA[k]
        for j in range(len(weights)):
            parameter = trial[first + j].real + pull * normal[j].real
            delay += epsilon * weights[j] * min(max(parameter, -1.0), 1.0)
        low, high = (low, pull) if delay > 0.0 else (pull, high)
    for j in range(len(weights)):
        trial[first + j] += pull * normal[j].real


@leaf
def _aim(
    family: UncertainFamily, epsilon: float, step: float, held: int, workspace: _Workspace
) -> complex:
    """Fill the rows _TRIAL and _MOVE by a projected step; give the root's predicted change."""
    vectors, change = workspace.vectors, complex(0.0, 0.0)
    for e in range(len(workspace.metric)):
        stride = scaled(vectors[_GRADIENT, e], step / workspace.metric[e])
        vectors[_TRIAL, e] = vectors[_POINT, e] + stride
    if held >= 0:
        _hold_at_zero(family, epsilon, held, workspace)
    project(family, vectors[_TRIAL], workspace.spare)
    for e in range(len(workspace.metric)):
        vectors[_MOVE, e] = vectors[_TRIAL, e] - vectors[_POINT, e]
        change += vectors[_SLOPES, e] * vectors[_MOVE, e]
    return change


@leaf
def _climb(
    family: UncertainFamily, epsilon: float, start: Start, effort: Effort, workspace: _Workspace
) -> complex:
    """Climb from a point and a guess; leave the highest point in its place and give its root."""
    (best, root, measures), (iterations, tolerance, held), work = start, effort, workspace.work
    point, trial, move = (
        workspace.vectors[_POINT],
        workspace.vectors[_TRIAL],
        workspace.vectors[_MOVE],
    )
    project(family, best, workspace.spare)
    for e in range(len(best)):
        point[e], move[e] = best[e], 0.0
    perturb(family, epsilon, point, workspace.A, workspace.hA)
    root, error = _settle(family, workspace, root, 40)
    top = complex(-math.inf, 0.0)
    for k in range(_MEMORY):
        workspace.recent[k] = root.real
    for iteration in range(iterations + 1):
        if error == math.inf:
            break
        at = perturbation.Instance(point, workspace.A, workspace.hA, root, work.left, work.right)
        perturbation.differentiate(family, epsilon, at, workspace.vectors[_SLOPES])
        reach, step = _measure(family, epsilon, root, workspace)
        workspace.recent[iteration % _MEMORY] = root.real
        if root.real > top.real:
            top, measures[ERROR], measures[REACH], measures[GROWTH] = root, error, reach, 0.0
            for e in range(len(best)):
                best[e] = point[e]
                measures[GROWTH] += (workspace.vectors[_SLOPES, e] * point[e]).real
        if iteration == iterations or not reach < math.inf:
            break
        # Beside a defective root the reach is huge, and says nothing of what can be gained.
        least = tolerance * min(reach, norm1(root)) + error
        change = _aim(family, epsilon, step if iteration else 2.0, held, workspace)
        if not change.real > least:  # a short step or a flat start is not yet a summit
            change = _aim(family, epsilon, 2.0 if iteration else _LONGEST_STEP, held, workspace)
        floor, found = root.real, root
        for k in range(_MEMORY):
            floor = min(floor, workspace.recent[k])
        error = math.inf
        while change.real > least and error == math.inf:
            perturb(family, epsilon, trial, workspace.A, workspace.hA)
            guess = root + change if norm1(change) < 4.0 * norm1(root) else root + 0.3j * root
            found, error = _settle(family, workspace, guess, 12)
            if error == math.inf or not found.real > floor + 1e-4 * min(change.real, norm1(root)):
                error, change = math.inf, scaled(change, 0.25)
                for e in range(len(best)):
                    move[e] = scaled(move[e], 0.25)
                    trial[e] = point[e] + move[e]
        root = found
        for e in range(len(best)):
            point[e] = trial[e]
    return top


@kernel
def climb(
    family: UncertainFamily, epsilon: float, points: Complexes, roots: Complexes, effort: Effort
) -> Floats:
    """Climb from each point and guess of a root, in place; give each one's measures.

    A guess that leads to no root gets the real part -inf.
    """
    n, m, size, side = len(family.E), len(family.hA), points.shape[1], 0
    for group in family.groups:
        side = max(side, group[ROWS] * group[SPECTRAL], group[COLUMNS] * group[SPECTRAL])
    A, vectors = np.zeros((m, n, n), np.complex128), np.zeros((5, size), np.complex128)
    spare, measures = np.zeros((side, side), np.complex128), np.zeros((len(roots), 3))
    recent, work = np.zeros(_MEMORY), new_linearisation(n)
    workspace = _Workspace(A, np.zeros(m), vectors, np.zeros(size), spare, recent, work)
    for i in range(len(roots)):
        roots[i] = _climb(family, epsilon, (points[i], roots[i], measures[i]), effort, workspace)
    return measures
