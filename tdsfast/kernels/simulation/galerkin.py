"""Adaptive discontinuous Galerkin steps for the standard form, driven by inputs.

With w_k the state or the input delayed by ``delays[k]``, the equations are

    x = v + sum_k direct[k] w_k,        v' = sum_k rate[k] w_k,

and v is zero in the algebraic rows. Term 0 is the undelayed state. Without delays the scheme has
the stability function of Radau IIA with TERMS stages. Delayed signals are projected exactly, so a
step sees every jump and pulse that it spans, and a delay shorter than the step joins the unknowns.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compiler.decorators import kernel, leaf, spend
from .piecewise_legendre import BLUR, DONE, OVERFLOW, RUNNING, TERMS, Pieces, first_break, project

ROUNDING = 2.0**-46
# Work.clock: the steps to try, wished for and that the matrix is factored for; and its uses so far.
_NEXT, _WISH, _FACTORED, _USES = range(4)
_POWER = -1 / TERMS  # a step's error grows with its length to the power TERMS


def _integration_matrix() -> Floats:
    """Integrates a Legendre series over a unit step; P_TERMS is folded into the last term."""
    J = np.polynomial.legendre.legint(np.eye(TERMS), lbnd=-1, scl=0.5)
    J[TERMS - 1] += J[TERMS]
    return np.where(abs(J[:TERMS]) > 1e-12, J[:TERMS], 0.0)


_J = _integration_matrix()


class GalerkinProblem(NamedTuple):
    """The equations. The first `state_terms` terms read the state, the others the input."""

    direct: Floats
    rate: Floats
    delays: Floats
    state_terms: int
    order: Ints
    inputs: Pieces
    input_size: Floats
    longest_step: float


class Work(NamedTuple):
    """What one run keeps between calls of `advance`, and its scratch."""

    v: Floats
    size: Floats
    clock: Floats
    matrix: Floats
    indices: Ints  # pivots, and the end of each row
    reach: Ints
    delayed: Floats
    sums: Floats
    allowed: Floats
    solution: Floats
    basis: Floats
    unit_mesh: Floats
    unit_series: Floats
    shift: Floats


def new_work(problem: GalerkinProblem, v: Floats, size: Floats, step: float) -> Work:
    """Start a run from `v`, with errors judged against at least `size`."""
    terms, n, width = problem.rate.shape
    return Work(
        v.copy(),
        size.copy(),
        np.array([step, step, 0.0, 0.0]),
        np.empty((n * TERMS, n * TERMS)),
        np.empty((2, n * TERMS), np.int64),
        np.empty((n, n), np.int64),
        np.zeros((terms, width, TERMS + 2)),
        np.empty((2, n, TERMS)),
        np.empty((2, n)),
        np.empty(n * TERMS),
        np.empty((2, TERMS)),
        np.empty(3),
        np.array([np.zeros((TERMS, TERMS)), np.eye(TERMS)]),
        np.empty((TERMS, TERMS + 2)),
    )


@leaf
def _assemble(problem: GalerkinProblem, work: Work, t: float, step: float) -> None:
    """matrix = I - sum_k (S_k (x) direct[k] + step J S_k (x) rate[k]), where S_k delays a step."""
    M, reach, shift, n = work.matrix, work.reach, work.shift, len(work.v)
    for i in range(len(M)):
        for j in range(len(M)):
            M[i, j] = 0.0
        M[i, i] = 1.0
    for i in range(n):
        for j in range(n):
            reach[i, j] = i == j
    work.unit_mesh[0], work.unit_mesh[1], work.unit_mesh[2] = t - step, t, t + step
    for k in range(problem.state_terms):
        if problem.delays[k] >= step:
            continue
        if k > 0:
            window = t, step, problem.delays[k]
            project((work.unit_mesh, work.unit_series), window, work.basis, shift)
        spend(TERMS * TERMS * 4 * n * n)
        for a in range(TERMS):
            for b in range(TERMS):
                plain, integral = 0.0, _J[a, b]
                if k > 0:
                    plain, integral = shift[b, a], 0.0
                    for c in range(max(a - 1, 0), min(a + 2, TERMS)):
                        integral += _J[a, c] * shift[b, c]
                if plain != 0.0 or integral != 0.0:
                    for i in range(n):
                        for j in range(n):
                            entry = plain * problem.direct[k, i, j]
                            entry += step * integral * problem.rate[k, i, j]
                            M[a * n + i, b * n + j] -= entry
                            reach[i, j] |= entry != 0.0
    for c in range(n):
        for i in range(n):
            for j in range(n):
                reach[i, j] |= reach[i, c] & reach[c, j]


@leaf
def _factor(M: Floats, indices: Ints, reach: Ints, size: Floats) -> None:
    """LU in place, skipping the zeros of a block tridiagonal matrix.

    Only rows of states that drive each other are swapped, so a state at rest stays exactly zero.
    """
    n, total = len(size), len(M)
    for i in range(total):
        end = total
        while end > i + 1 and M[i, end - 1] == 0.0:
            end -= 1
        indices[1, i] = end
    for k in range(total):
        p, largest, own = k, 0.0, k % n
        for a in range(k // n, TERMS):
            for j in range(n):
                i = a * n + j
                if i >= k and M[i, k] != 0.0 and reach[own, j] & reach[j, own]:
                    weight = abs(M[i, k]) / (size[j] + 1e-150)
                    if weight > largest:
                        p, largest = i, weight
        indices[0, k], end = p, indices[1, p]
        spend(2 * n * (end - k) + total)
        for j in range(max(end, indices[1, k]) if p != k else 0):
            M[k, j], M[p, j] = M[p, j], M[k, j]
        indices[1, p], indices[1, k] = indices[1, k], end
        M[k, k] = inverse = 1.0 / M[k, k]
        for i in range(k + 1, total):
            if M[i, k] != 0.0:
                M[i, k] = factor = M[i, k] * inverse
                for j in range(np.uint64(k + 1), np.uint64(end)):
                    M[i, j] -= factor * M[k, j]
                indices[1, i] = max(indices[1, i], end)


@leaf
def _dot(M: Floats, row: int, x: Floats, start: int, stop: int) -> float:
    """M[row, start:stop] @ x[start:stop], in four sums that do not wait for each other."""
    a = b = c = d = 0.0
    entries, values = M[row, start:stop], x[start:stop]  # whose indices cannot be negative
    for k in range(len(values) // 4):
        a, b = a + entries[4 * k] * values[4 * k], b + entries[4 * k + 1] * values[4 * k + 1]
        c, d = (
            c + entries[4 * k + 2] * values[4 * k + 2],
            d + entries[4 * k + 3] * values[4 * k + 3],
        )
    for j in range(len(values) & 3):
        a += entries[len(values) - 1 - j] * values[len(values) - 1 - j]
    return (a + b) + (c + d)


@leaf
def _solve(M: Floats, indices: Ints, x: Floats) -> None:
    for k in range(len(x)):
        p = indices[0, k]
        x[k], x[p] = x[p], x[k]
        x[k] -= _dot(M, k, x, 0, k)
    for k in range(len(x) - 1, -1, -1):
        x[k] = (x[k] - _dot(M, k, x, k + 1, max(indices[1, k], k + 1))) * M[k, k]


@leaf
def _add_terms(problem: GalerkinProblem, work: Work) -> None:
    """sums = the series of sum_k direct[k] w_k and sum_k rate[k] w_k, without term 0."""
    sums, delayed = work.sums, work.delayed
    for i in range(len(work.v)):
        for a in range(TERMS):
            sums[0, i, a] = sums[1, i, a] = 0.0
        for k in range(1, len(delayed)):
            for j in range(delayed.shape[1]):
                direct, rate = problem.direct[k, i, j], problem.rate[k, i, j]
                if direct != 0.0 or rate != 0.0:
                    for a in range(TERMS):
                        sums[0, i, a] += direct * delayed[k, j, a]
                        sums[1, i, a] += rate * delayed[k, j, a]


@leaf
def _remainder_error(
    problem: GalerkinProblem, work: Work, step: float, tolerance: float
) -> tuple[float, int, int]:
    """Fill allowed[0]; give the projections' error against it, and the term and signal at fault."""
    error, largest, term, signal = 0.0, 0.0, 0, 0
    for i in range(len(work.v)):
        memory = step / (1 + step * abs(problem.rate[0, i, i]))
        drive, total, own, own_term, own_signal = 0.0, 0.0, 0.0, 0, 0
        for k in range(len(work.delayed)):
            size = work.size if k < problem.state_terms else problem.input_size
            for j in range(len(size)):
                direct, rate = abs(problem.direct[k, i, j]), abs(problem.rate[k, i, j])
                drive += (direct + memory * rate) * size[j]
                peak, area = work.delayed[k, j, TERMS], work.delayed[k, j, TERMS + 1]
                part = 2 * (direct * peak + rate * min(area, memory * peak))
                total += part
                if part > own:
                    own, own_term, own_signal = part, k, j
        allowed = tolerance * max(work.size[i], work.allowed[1, i]) + ROUNDING * drive + 1e-300
        work.allowed[0, i] = allowed
        error = max(error, total / allowed)
        if own / allowed > largest:
            largest, term, signal = own / allowed, own_term, own_signal
    return error, term, signal


@leaf
def _ends(series: Floats, q: int, i: int) -> tuple[float, float]:
    even, odd = 0.0, 0.0
    for a in range(0, TERMS, 2):
        even += series[q, i, a]
        odd += series[q, i, a + 1]
    return even - odd, even + odd


@leaf
def _solve_step(problem: GalerkinProblem, work: Work, series: Floats, q: int, step: float) -> bool:
    """Fill series[q], and allowed[1] with its magnitudes. False on overflow."""
    n, x, finite = len(work.v), work.solution, True
    for i in range(n):
        for a in range(TERMS):
            value = work.sums[0, i, a] + (work.v[i] if a == 0 else 0.0)
            for b in range(max(a - 1, 0), min(a + 2, TERMS)):
                value += step * _J[a, b] * work.sums[1, i, b]
            x[a * n + i] = value
    _solve(work.matrix, work.indices, x)
    for i in range(n):
        for a in range(TERMS):
            series[q, i, a] = x[a * n + i]
        left, right = _ends(series, q, i)
        work.allowed[1, i] = max(abs(x[i]), abs(right))
        finite &= abs(left) + abs(right) < 1e290
    return finite


@leaf
def _round_down(step: float) -> float:
    """Keep three bits, so that times add exactly and one LU serves many steps."""
    unit = 2.0 ** np.floor(math.log2(step) - 2)
    return np.floor(step / unit) * unit


@leaf
def _attempt(
    problem: GalerkinProblem, work: Work, states: Pieces, tolerance: float, forced: bool
) -> tuple[float, bool]:
    """Solve for the last piece of `states`. Gives the projections' error and whether it is finite.

    An error above 1 refuses a step that is not `forced`, and sets a shorter one.
    """
    (mesh, series), clock, delays, finite = states, work.clock, problem.delays, True
    t, step, rough = mesh[len(series) - 1], mesh[len(series)] - mesh[len(series) - 1], 0.0
    for i in range(len(work.v)):
        work.allowed[1, i] = 0.0
        for a in range(TERMS):
            series[-1, i, a] = 0.0
    for stage in range(2):  # stage 0 sees only the past, and often refuses the step unsolved
        for k in range(1, len(delays)):
            own = k < problem.state_terms
            short, signal = own and delays[k] < step, states if own else problem.inputs
            if stage == 0 or short:
                project(signal, (t, step, delays[k]), work.basis, work.delayed[k])
            for j in range(len(work.v) if stage == 0 and short else 0):
                work.delayed[k, j, TERMS] = 0.0
        rough, k, j = _remainder_error(problem, work, step, tolerance)
        if rough > 1 and not forced:
            signal = states if k < problem.state_terms else problem.inputs
            size = work.delayed[k, j, TERMS] / math.sqrt(rough)
            cut = first_break(signal, (t, step, delays[k]), j, size)
            shorter = _round_down(step * max(0.1, 0.8 * rough**_POWER))
            clock[_NEXT] = cut if 0 < cut < step else shorter
            break
        _add_terms(problem, work)
        if stage == 0:
            if abs(step - clock[_FACTORED]) > 1e-4 * tolerance * step:
                _assemble(problem, work, t, step)
                _factor(work.matrix, work.indices, work.reach, work.size)
                clock[_FACTORED], clock[_USES] = step, 0.0
            finite = _solve_step(problem, work, series, len(series) - 1, step)
    return rough, finite


@leaf
def _plan_next(clock: Floats, step: float, factor: float, rough: float, n: int) -> float:
    """The length of the next step, after one that its own error would stretch by `factor`."""
    wish = step * min(factor, max(0.9 * (rough + 1e-30) ** _POWER, 1.0))
    if step < clock[_WISH] and factor > 2:  # a breakpoint ended this step early
        wish = max(wish, 0.5 * clock[_WISH])
    clock[_USES] += 1
    cheap = n <= 8 or clock[_USES] >= 2 * n  # an LU costs some n solves
    same = step < wish < 2 * step and abs(step - clock[_WISH]) < 0.01 * step
    return clock[_WISH] if same and not cheap else wish


@kernel
def advance(
    problem: GalerkinProblem, work: Work, room: Pieces, count: int, end: float, tolerance: float
) -> tuple[int, int]:
    """Add pieces to the first `count`, until `end` or the end of the arrays; give (status, count).

    With tolerance 0 the step stays as it is.
    """
    (mesh, series), n, clock = room, len(work.v), work.clock
    while count < len(series) and mesh[count] < end:
        spend(500 * (n + 1) ** 2)
        t, longest = mesh[count], problem.longest_step if tolerance > 0 else np.inf
        shortest = 8 * BLUR * t + 1e-40 * end
        mesh[count + 1] = t + max(min(clock[_NEXT], end - t, longest), shortest)
        step, jump = mesh[count + 1] - t, 0.0
        forced = tolerance == 0.0 or step < 2 * shortest
        rough, finite = _attempt(problem, work, (mesh, series[: count + 1]), tolerance, forced)
        if rough > 1 and not forced:
            continue
        if not finite and forced:
            return OVERFLOW, count
        for i in range(n):  # v should be continuous: its jump at the start measures the error
            gap = _ends(series, count, i)[0] - _ends(work.sums, 0, i)[0] - work.v[i]
            work.solution[i] = gap = gap * problem.order[i]
            jump = max(jump, 2 * abs(gap) / work.allowed[0, i])
        factor = min(max(0.85 * (jump + 1e-30) ** _POWER, 0.1), 8.0) if finite else 0.1
        if not forced and (jump > 1 or not finite):
            clock[_NEXT] = clock[_WISH] = _round_down(step * factor)
            continue
        for i in range(n):
            work.v[i] = (_ends(series, count, i)[1] - _ends(work.sums, 0, i)[1]) * problem.order[i]
            if tolerance > 0:
                work.size[i] = max(work.size[i], work.allowed[1, i])
                series[count, i, TERMS - 1] += 0.5 * work.solution[i]  # closes the jump
                series[count, i, TERMS - 2] -= 0.5 * work.solution[i]
        count += 1
        if tolerance > 0:
            wish = _plan_next(clock, step, factor, rough, n)
            clock[_NEXT] = clock[_WISH] = _round_down(2 * wish if forced else wish)
    return DONE if mesh[count] >= end else RUNNING, count
