"""BFGS with a weak Wolfe line search, for functions that are smooth almost everywhere.

The method is that of Lewis and Overton, "Nonsmooth optimization via quasi-Newton methods". It runs
by reverse communication: the caller evaluates f at ``vectors[TRIAL]``, and `advance` moves on.
"""

import math

from ..arrays import Floats
from ..compiler.decorators import kernel, leaf

POINT, GRADIENT, DIRECTION, TRIAL, TRIAL_GRADIENT, BEST_GRADIENT, SPARE = range(7)  # vectors
# The state. A trial above CEILING is rejected, so its exact value and gradient do not matter.
VALUE, CEILING, SLOPE, STEP, LOW, HIGH, LONGEST, LOW_VALUE, TRIALS, UPDATES = range(10)
VECTORS, STATE = 7, 10
SEARCHING, MOVED, STUCK = range(3)

_ARMIJO, _WOLFE = 1e-4, 0.5
_MOST_TRIALS = 32
_REACH = 2.0  # a step is at most this times 1 + |x|, which keeps trials from huge gains


@leaf
def _dot(vectors: Floats, first: int, second: int) -> float:
    total = 0.0
    for i in range(vectors.shape[1]):
        total += vectors[first, i] * vectors[second, i]
    return total


@leaf
def _propose(state: Floats, vectors: Floats, step: float) -> None:
    state[STEP], state[CEILING] = step, state[VALUE] + _ARMIJO * step * state[SLOPE]
    for i in range(vectors.shape[1]):
        vectors[TRIAL, i] = vectors[POINT, i] + step * vectors[DIRECTION, i]


@leaf
def _aim(state: Floats, vectors: Floats, inverse: Floats) -> bool:
    """Start a line search along -inverse @ gradient; False unless that descends."""
    for i in range(len(inverse)):
        total = 0.0
        for j in range(len(inverse)):
            total -= inverse[i, j] * vectors[GRADIENT, j]
        vectors[DIRECTION, i] = total
    state[SLOPE] = _dot(vectors, GRADIENT, DIRECTION)
    reach = _REACH * (1.0 + math.sqrt(_dot(vectors, POINT, POINT)))
    state[LONGEST] = reach / math.sqrt(_dot(vectors, DIRECTION, DIRECTION))
    state[LOW], state[HIGH], state[TRIALS] = 0.0, math.inf, 0.0
    _propose(state, vectors, min(1.0, state[LONGEST]))
    return -math.inf < state[SLOPE] < 0.0


@leaf
def _update(state: Floats, vectors: Floats, inverse: Floats) -> None:
    """inverse = (I - s y'/s'y) inverse (I - y s'/s'y) + s s'/s'y; y replaces the gradient."""
    n = len(inverse)
    for i in range(n):
        vectors[DIRECTION, i] *= state[LOW]
        vectors[GRADIENT, i] = vectors[BEST_GRADIENT, i] - vectors[GRADIENT, i]
    curvature = _dot(vectors, DIRECTION, GRADIENT)
    if not curvature > 0.0:
        return
    for i in range(n):
        if state[UPDATES] == 0.0:
            inverse[i, i] = curvature / _dot(vectors, GRADIENT, GRADIENT)
        total = 0.0
        for j in range(n):
            total += inverse[i, j] * vectors[GRADIENT, j]
        vectors[SPARE, i] = total / curvature
    weight = 0.5 * (1.0 + _dot(vectors, SPARE, GRADIENT)) / curvature
    for i in range(n):
        vectors[SPARE, i] = weight * vectors[DIRECTION, i] - vectors[SPARE, i]
    for i in range(n):
        for j in range(n):
            inverse[i, j] += vectors[SPARE, i] * vectors[DIRECTION, j]
            inverse[i, j] += vectors[DIRECTION, i] * vectors[SPARE, j]
    state[UPDATES] += 1.0


@kernel
def advance(state: Floats, vectors: Floats, inverse: Floats, value: float) -> int:
    """Take f and ``vectors[TRIAL_GRADIENT]`` at the trial point, and propose the next trial.

    A step t along d is taken if ``f(x + t d) < f(x) + c1 t g'd`` and ``g(x + t d)'d > c2 g'd``;
    t is doubled or bisected until both hold. To begin, zero the state and put the start in
    ``vectors[TRIAL]``; zeroing only STEP keeps `inverse`. After MOVED and STUCK,
    ``vectors[POINT]`` is the best point.
    """
    n, first = len(inverse), state[STEP] == 0.0
    state[TRIALS] += 1.0
    settled = first
    if first or value < state[CEILING]:
        state[LOW], state[LOW_VALUE] = state[STEP], value
        for i in range(n):
            vectors[BEST_GRADIENT, i] = vectors[TRIAL_GRADIENT, i]
        flatter = _dot(vectors, BEST_GRADIENT, DIRECTION) > _WOLFE * state[SLOPE]
        settled = first or state[STEP] >= state[LONGEST] or flatter
    else:
        state[HIGH] = state[STEP]
    low, high = state[LOW], state[HIGH]
    if not settled and state[TRIALS] < _MOST_TRIALS and high - low > 1e-6 * low:
        if high == math.inf:
            _propose(state, vectors, min(2.0 * low, state[LONGEST]))
        else:  # far too long a step is cut faster than by halves
            _propose(state, vectors, (low + high) / (2.0 if low or state[TRIALS] < 4 else 4.0))
        return SEARCHING
    if low == 0.0 and not first:
        return STUCK
    for i in range(n):
        lowest = vectors[POINT, i] + low * vectors[DIRECTION, i]
        vectors[POINT, i] = vectors[TRIAL, i] if settled else lowest
    if first and state[UPDATES] == 0.0:
        size = 0.1 / math.sqrt(_dot(vectors, BEST_GRADIENT, BEST_GRADIENT))
        for i in range(n):
            for j in range(n):
                inverse[i, j] = size if i == j else 0.0
    elif settled and not first:
        _update(state, vectors, inverse)
    state[VALUE] = state[LOW_VALUE]
    for i in range(n):
        vectors[GRADIENT, i] = vectors[BEST_GRADIENT, i]
    return MOVED if settled and _aim(state, vectors, inverse) else STUCK
