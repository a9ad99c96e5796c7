"""Which root at one value of a parameter becomes which at the next, from their tangents."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import kernel, leaf, spend
from ..linalg.complex_numbers import modulus, reciprocal, scaled, squared
from .root_store import Box

_CLEAR, _APPROACH = 3.0, 0.1  # paths stay so many errors apart, and this share of their distance
_BEND = 0.3  # of a root's move: a larger error of its tangents halves the step
_STILL = 1e-3  # of the largest root, or of a smaller region: a smaller error does not
_CROSSING = 1e-4  # relative: roots this close, whose paths are straight, pass through each other
_SAME = 1e-7  # relative: roots this close at both ends are one multiple root
_FOLDING = 0.25  # of two roots' squared distance: with a larger change they are followed as a pair
_FITTING = 0.01  # of a root's move or separation: a cubic that misses it by more is of no use
_TANGENT = 0.7  # of a step: a parabola stays within half of its tangents
_START, _END, _MISS_AHEAD, _MISS_BEHIND = range(4)  # columns of a table of paths


class Forecast(NamedTuple):
    roots: Complexes
    places: Complexes  # where they go
    partners: Ints  # the number of the root that each meets; its own if it meets none


@leaf
def _nearest(roots: Complexes, k: int) -> int:
    nearest, least = k, math.inf
    for j in range(len(roots)):
        if j != k and squared(roots[j] - roots[k]) < least:
            nearest, least = j, squared(roots[j] - roots[k])
    return nearest


@kernel
def forecast(
    roots: Complexes, speeds: Complexes, step: float, paired: bool
) -> tuple[Complexes, Ints]:
    """The places and partners of a `Forecast`.

    Two roots that meet on the real axis move as square roots do, and no tangent follows that.
    Their mean and their squared distance stay smooth, so those are followed if `paired`.
    """
    places, partners = np.empty(len(roots), np.complex128), np.empty(len(roots), np.int64)
    for k in range(len(roots)):
        places[k], partners[k] = roots[k] + scaled(speeds[k], step), k
        j = _nearest(roots, k) if paired else k
        mean, half = scaled(roots[k] + roots[j], 0.5), scaled(roots[k] - roots[j], 0.5)
        square, change = (half * half).real, step * (half * (speeds[k] - speeds[j])).real
        folding = abs(change) > _FOLDING * abs(square) and mean.imag == 0.0
        if folding and half.real * half.imag == 0.0 and _nearest(roots, j) == k:
            arm = math.copysign(math.sqrt(abs(square + change)), half.real + half.imag)
            middle = mean.real + 0.5 * step * (speeds[k] + speeds[j]).real
            places[k] = complex(middle + arm, 0.0) if square + change > 0 else complex(middle, arm)
            partners[k] = j
    return places, partners


@leaf
def _polynomial(
    roots: Complexes, k: int, others: Complexes, speeds: Complexes
) -> tuple[complex, complex]:
    """At root k: the polynomial of `others` and its speed, over the slope of that of `roots`."""
    value, speed = complex(1.0, 0.0), complex(0.0, 0.0)
    for j in range(len(roots)):
        scale = reciprocal(roots[k] - roots[j]) if j != k else complex(1.0, 0.0)
        factor = roots[k] - others[j]
        value, speed = value * factor * scale, (speed * factor - value * speeds[j]) * scale
    return value, speed


@kernel
def speeds_between(
    roots: Complexes,
    before: tuple[Complexes, Complexes],
    after: tuple[Complexes, Complexes],
    step: float,
) -> tuple[Complexes, bool]:
    """The speeds of roots in the middle of a step, from the roots and speeds at its ends.

    The polynomial that has these roots changes smoothly even where they collide, so Hermite's cubic
    gives its derivative. Also tell whether that cubic does have the roots.
    """
    speeds = np.zeros(len(roots), np.complex128)
    for k in range(len(roots)):
        spend(40 * len(roots))
        p, v = _polynomial(roots, k, before[0], before[1])
        q, w = _polynomial(roots, k, after[0], after[1])
        speed = scaled(v + w, 0.25) - scaled(q - p, 1.5 / step)
        miss = scaled(p + q, 0.5) + scaled(v - w, step / 8.0)
        move = modulus(speed) * abs(step) + _SAME * _STILL * modulus(roots[k])
        apart = modulus(roots[_nearest(roots, k)] - roots[k]) if len(roots) > 1 else math.inf
        if not (modulus(miss) <= _FITTING * min(move, apart) and move < math.inf):
            return speeds, False
        speeds[k] = speed if roots[k].imag else speed.real
    return speeds, True


@leaf
def _depth(s: complex, region: Box) -> float:
    """How far inside the region; 0 outside."""
    x0, x1, y0, y1 = region
    return max(min(min(s.real - x0, x1 - s.real), min(s.imag - y0, y1 - s.imag)), 0.0)


@leaf
def _slack(a: Complexes, b: Complexes, region: Box) -> float:
    size = 0.0
    for k in range(len(a) + len(b)):
        size = max(size, modulus(a[k] if k < len(a) else b[k - len(a)]))
    return _STILL * min(size, math.hypot(region[1] - region[0], region[3] - region[2]))


@leaf
def _cost(a: Forecast, b: Forecast, k: int, j: int, slack: float, region: Box) -> float:
    """At most 0 if two roots are better joined than left alone.

    With squared distances, a shift that all share does not change the cheapest pairs. To stay alone
    costs how far the tangent ends from the border, and less for a path that may run along that.
    """
    move = math.sqrt(squared(a.places[k] - a.roots[k]))
    alone = _depth(a.places[k], region) + _BEND * move + slack
    misses = squared(a.places[k] - b.roots[j]) + squared(a.roots[k] - b.places[j])
    return 0.5 * misses - alone**2 - _depth(b.places[j], region) ** 2


@kernel
def pairing_costs(a: Forecast, b: Forecast, region: Box) -> Floats:
    """For each root of a and each of b."""
    costs, slack = np.empty((len(a.roots), len(b.roots))), _slack(a.roots, b.roots, region)
    for j in range(len(b.roots)):
        spend(30 * len(a.roots))
        # If every column is assigned, this changes nothing but that rows do not compete for one.
        offset = _depth(b.places[j], region) ** 2 if len(a.roots) >= len(b.roots) else 0.0
        for k in range(len(a.roots)):
            costs[k, j] = min(_cost(a, b, k, j, slack, region), 0.0) + offset
    return costs


@leaf
def _stay_apart(paths: Complexes, p: int, q: int, error: float, meeting: bool) -> bool:
    """Whether two straight paths cannot have changed places. A pair may meet where expected."""
    first, last = paths[p, _START] - paths[q, _START], paths[p, _END] - paths[q, _END]
    farthest, change = math.sqrt(max(squared(first), squared(last))), last - first
    when = min(max(-(first * change.conjugate()).real / (squared(change) + 1e-300), 0.0), 1.0)
    if squared(first + scaled(change, when)) >= max(_APPROACH * farthest, _CLEAR * error) ** 2:
        return True
    if meeting and (first.imag == 0.0) != (last.imag == 0.0):  # either may go on as either
        return True
    size = min(modulus(paths[p, _START]), modulus(paths[q, _START]))
    crossing = farthest <= _CROSSING * size and error <= _APPROACH * modulus(change)
    return crossing or farthest <= _SAME * size or (meeting and error <= _BEND * farthest)


@leaf
def _keep_their_sides(paths: Complexes, p: int, q: int) -> bool:
    """Whether one path, with its tangents, is seen from the other within a narrow angle.

    That holds at any distance, so it lets two roots close in on each other in one step.
    """
    first, last = paths[p, _START] - paths[q, _START], paths[p, _END] - paths[q, _END]
    ahead = last - first + paths[p, _MISS_AHEAD] - paths[q, _MISS_AHEAD]
    behind = last - first + paths[p, _MISS_BEHIND] - paths[q, _MISS_BEHIND]
    corners = first, first + scaled(ahead, _TANGENT), last - scaled(behind, _TANGENT), last
    for k in range(4):
        for j in range(k):
            if not (corners[k] * corners[j].conjugate()).real > 0.0:
                return False
    return True


@kernel
def judge_pairs(
    a: Forecast, b: Forecast, rows: Ints, columns: Ints, region: Box
) -> tuple[Ints, bool]:
    """For each root of b its place in a, or -1 if it is new; and whether that is beyond doubt.

    `rows` and `columns` are the cheapest assignment. The paths are those of a, then the new ones.
    """
    count, size, sure = len(a.roots), len(a.roots), True
    origins, targets = np.full(len(b.roots), -1), np.full(count + len(b.roots), -1)
    paths, doubts = np.zeros((len(targets), 4), np.complex128), np.zeros((len(targets), 2))
    slack = _slack(a.roots, b.roots, region)
    for k in range(len(rows)):
        if _cost(a, b, rows[k], columns[k], slack, region) <= 0.0:
            origins[columns[k]], targets[rows[k]] = rows[k], columns[k]
    for k in range(count):
        j = targets[k]
        paths[k, _START], paths[k, _END] = a.roots[k], a.places[k] if j < 0 else b.roots[j]
        doubts[k, 0] = _depth(a.places[k], region)
        if j >= 0:
            ahead, behind = a.places[k] - b.roots[j], a.roots[k] - b.places[j]
            paths[k, _MISS_AHEAD], paths[k, _MISS_BEHIND] = ahead, behind
            doubts[k, 0] = max(modulus(ahead), modulus(behind))
    for j in range(len(b.roots)):
        if origins[j] < 0:
            paths[size, _START], paths[size, _END] = b.places[j], b.roots[j]
            doubts[size, 0], size = _depth(b.places[j], region), size + 1
    for k in range(size):
        move = modulus(paths[k, _END] - paths[k, _START])
        # Beside the border, one root may have left while another that is not known has come in.
        depth = min(_depth(paths[k, _START], region), _depth(paths[k, _END], region))
        still = min(max(depth / _CLEAR, _STILL * slack), slack) if targets[k] >= 0 else slack
        sure &= doubts[k, 0] <= _BEND * move + still
        doubts[k, 0] += 0.1 * move if targets[k] < 0 else 0.0
        q = a.partners[k] if targets[k] >= 0 else k
        if q != k and targets[q] == b.partners[targets[k]]:
            # Where a pair meets, its paths leave the straight lines by a third of its distance.
            first, last = paths[k, _START] - paths[q, _START], paths[k, _END] - paths[q, _END]
            doubts[k, 1] = min(modulus(first), modulus(last)) / (3.0 * _CLEAR)
    for p in range(size if sure else 0):
        spend(30 * p)
        for q in range(p):
            error, meeting = doubts[p, 0] + doubts[q, 0], False
            if min(targets[p], targets[q]) >= 0:  # a bend that they share brings them no closer
                error = modulus(paths[p, _MISS_AHEAD] - paths[q, _MISS_AHEAD])
                error += modulus(paths[p, _MISS_BEHIND] - paths[q, _MISS_BEHIND])
                meeting = a.partners[p] == q and b.partners[targets[p]] == targets[q]
                if doubts[p, 1] + doubts[q, 1] == 0.0 and _keep_their_sides(paths, p, q):
                    continue
            error += 0.0 if meeting else doubts[p, 1] + doubts[q, 1]
            if not _stay_apart(paths, p, q, error, meeting):
                return origins, False
    return origins, sure
