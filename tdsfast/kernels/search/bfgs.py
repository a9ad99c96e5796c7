"""BFGS with a weak Wolfe line search, for functions that are smooth almost everywhere.

The method is that of Lewis and Overton (2013). The inverse of its matrix is kept as
``factor @ factor.T``, so a step is ``factor @ u`` for a u of plain length (Brodlie, Gourlay and
Greenstadt, 1973). The caller evaluates the function, and these kernels say where to go next.
"""

import math

import numpy as np

from ..arrays import Floats
from ..compiler.decorators import kernel, leaf

# The state of a line search. A trial from CEILING up is refused, whatever its slope.
VALUE, SLOPE, LONGEST, STEP, CEILING, LOW, LOW_VALUE, HIGH, TRIALS = range(9)
# The vectors of `advance`.
POINT, GRADIENT, SIZES, U, DIRECTION, TRIAL, TRIAL_GRADIENT, LOW_GRADIENT = range(8)
STATE, VECTORS = 9, 8
SEARCHING, MOVED, STUCK = range(3)

_ARMIJO, _WOLFE = 1e-4, 0.5
_MOST_TRIALS = 32
_SHORTEST = 0.15  # of a refused step: the next one
_DAMPING = 0.2  # Powell's (1978): the least share of the expected curvature that an update keeps
_REACH = 2.0  # a step is at most this times 1 + |x|, in `SIZES`, which keeps trials from huge gains


@leaf
def _try(state: Floats, step: float) -> None:
    state[STEP], state[CEILING] = step, state[VALUE] + _ARMIJO * step * state[SLOPE]


@kernel
def begin(state: Floats, value: float, slope: float, longest: float) -> None:
    """Start a line search from this value and slope. The step to try is ``state[STEP]``."""
    state[VALUE], state[SLOPE], state[LONGEST] = value, slope, longest
    state[LOW], state[LOW_VALUE], state[HIGH], state[TRIALS] = 0.0, value, math.inf, 0.0
    _try(state, min(1.0, longest))


@kernel
def judge(state: Floats, value: float, slope: float) -> int:
    """Take the value and slope of a trial, and choose the next step.

    The search has MOVED to a step t with ``f(t) < f(0) + c1 t f'(0)`` and ``f'(t) > c2 f'(0)``. If
    it is STUCK, only the first holds at ``state[LOW]``, which may be 0.
    """
    step = state[STEP]
    state[TRIALS] += 1.0
    if value < state[CEILING]:
        state[LOW], state[LOW_VALUE] = step, value
        if step >= state[LONGEST] or slope > _WOLFE * state[SLOPE]:
            return MOVED
    else:
        state[HIGH] = step
    low, high = state[LOW], state[HIGH]
    if state[TRIALS] >= _MOST_TRIALS or not high - low > 1e-6 * low:
        return STUCK
    if high == math.inf:
        _try(state, min(2.0 * low, state[LONGEST]))
    elif low:
        _try(state, (low + high) / 2.0)
    elif value < math.inf:  # to the lowest point of a parabola
        share = 0.5 / (1.0 - (value - state[VALUE]) / (step * state[SLOPE]))
        _try(state, step * min(max(share, _SHORTEST), 0.5))
    else:  # far too long a step is cut faster than by halves
        _try(state, step / (2.0 if state[TRIALS] < 4 else 4.0))
    return SEARCHING


@leaf
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@leaf
def _times_factor(row: Floats, factor: Floats, product: Floats) -> None:
    for j in range(len(row)):
        product[j] = 0.0
    for i in range(len(row)):
        for j in range(len(row)):
            product[j] += row[i] * factor[i, j]


@kernel
def update(factor: Floats, u: Floats, y: Floats, damped: bool) -> None:
    """Learn from the step ``factor @ u``. y is the change of the gradient times `factor`."""
    length, curvature, share = _dot(u, u), _dot(u, y), 1.0
    if curvature < (_DAMPING if damped else 1e-12) * length:
        share, curvature = (1.0 - _DAMPING) * length / (length - curvature), _DAMPING * length
    if 0.0 < length * curvature < math.inf:
        of_y = share / curvature
        of_u = 1.0 / math.sqrt(length * curvature) - (1.0 - share) / curvature
        for i in range(len(u)):
            step = _dot(factor[i], u)
            for j in range(len(u)):
                factor[i, j] += step * (of_u * u[j] - of_y * y[j])


@leaf
def _learn(state: Floats, vectors: Floats, factor: Floats) -> None:
    """Update `factor` for the step to ``state[LOW]``."""
    u, y, change = vectors[U], vectors[DIRECTION], vectors[GRADIENT]
    for i in range(len(u)):
        u[i] *= state[LOW]
        change[i] = vectors[LOW_GRADIENT, i] - change[i]
    _times_factor(change, factor, y)
    update(factor, u, y, False)


@leaf
def _steepest(gradient: Floats, factor: Floats, u: Floats, step: Floats) -> None:
    """The step ``factor @ u`` down the gradient."""
    _times_factor(gradient, factor, u)
    for i in range(len(u)):
        u[i] = -u[i]
    for i in range(len(u)):
        step[i] = _dot(factor[i], u)


@kernel
def free_step(
    gaps: Floats, slopes: Floats, aims: int, top: int, factor: Floats, moves: Floats, u: Floats
) -> float:
    """Fill u with the step down row `top` of `slopes`; give how often `moves` has room for it.

    That is 0 if it closes the gap to another of the first `aims` rows, or to a constraint.
    """
    step, longest = np.zeros(len(u)), math.inf
    _steepest(slopes[top], factor, u, step)
    for k in range(len(gaps)):
        if k != top and not gaps[k] >= _dot(slopes[k], step) + (_dot(u, u) if k < aims else 0.0):
            return 0.0
    for i in range(len(u)):
        if step[i] != 0.0:
            longest = min(longest, moves[int(step[i] > 0.0), i] / step[i])
    return longest if math.isfinite(_dot(u, u)) else 0.0


@leaf
def _aim(state: Floats, vectors: Floats, factor: Floats) -> bool:
    """Begin a line search down the gradient, as `factor` measures it; False unless it descends."""
    u, place, length = vectors[U], 0.0, 0.0
    _steepest(vectors[GRADIENT], factor, u, vectors[DIRECTION])
    for i in range(len(u)):
        place += (vectors[POINT, i] / vectors[SIZES, i]) ** 2
        length += (vectors[DIRECTION, i] / vectors[SIZES, i]) ** 2
    longest = _REACH * (1.0 + math.sqrt(place)) / math.sqrt(length)
    begin(state, state[LOW_VALUE], -_dot(u, u), longest)
    return -math.inf < state[SLOPE] < 0.0


@kernel
def advance(state: Floats, vectors: Floats, factor: Floats, value: float) -> int:
    """Without constraints: take f and its gradient at ``vectors[TRIAL]``, and move that on.

    To begin, zero STEP and make the start the trial. After MOVED and STUCK, ``vectors[POINT]`` is
    the best point, and ``state[LOW_VALUE]`` its value.
    """
    n, first, status = len(factor), state[STEP] == 0.0, MOVED
    if first or value < state[CEILING]:
        for i in range(n):
            vectors[LOW_GRADIENT, i] = vectors[TRIAL_GRADIENT, i]
    if first:
        state[LOW_VALUE] = value
    else:
        status = judge(state, value, _dot(vectors[LOW_GRADIENT], vectors[DIRECTION]))
    if status == STUCK:
        for i in range(n):
            vectors[POINT, i] += state[LOW] * vectors[DIRECTION, i]
        return STUCK
    if status == MOVED:
        if not first:
            _learn(state, vectors, factor)
        for i in range(n):
            vectors[POINT, i], vectors[GRADIENT, i] = vectors[TRIAL, i], vectors[LOW_GRADIENT, i]
        if not _aim(state, vectors, factor):
            return STUCK
    for i in range(n):
        vectors[TRIAL, i] = vectors[POINT, i] + state[STEP] * vectors[DIRECTION, i]
    return status
