"""Sample the characteristic function by inverting Delta, and step without missing a root.

With X = Delta(s)^-1 and M(t) = (Delta(s + t) - Delta(s)) X, f(s + t) = f(s) det(I + M). While
``|M|_F <= 0.95`` no root is reached, and arg det(I + M) is Im trace M to within 1.04.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import kernel, leaf, spend, summing_leaf
from ..form.lowering import is_zero
from ..form.partition import Block
from ..linalg.complex_numbers import modulus, norm1, reciprocal, scaled, squared
from ..linalg.lapack import invert_any_size, multiply
from ..rounding import EPS
from . import inversion_leaps
from .samples import BUDGET, SPENT, TURN, Node, is_clear, phase_change, pseudo_angle

_REACH = 0.95
_MOST_OPERATIONS = 4e10
_CIRCLE = 16  # samples of f for a Taylor series
# Planes of Inversion.planes, and rows of Inversion.vectors.
INVERSE, _SLOPE, _FROM_H, _FROM_L = range(4)
_EQUILIBRIUM, _SCALE, _UNSCALE, _ROW_SUMS, _COLUMN_SUMS, _NORM_E, _NORM_DELTA = range(7)


class Room(NamedTuple):
    planes: Complexes
    real_planes: Floats  # the same memory
    sizes: Floats
    vectors: Floats
    traces: Complexes  # [Node.mode, k]: of E_k X z_k and of Delta_k X; then the Taylor samples
    norms: Floats  # for `definite_height`
    pivots: Ints


class Inversion(NamedTuple):
    """A block, with room to invert its characteristic matrix."""

    block: Block
    present: Ints  # [k, 0] if H[k] is nonzero, [k, 1] if L[k] is
    room: Room
    tally: Ints
    longest: float
    chain_limit: float  # an upper bound of C_D
    chain_scale: float  # 0, since the bound is not C_D itself


@kernel
def prepare_inversion(block: Block) -> Inversion:
    m, n = len(block.h), len(block.order)
    present, tally = np.zeros((m, 2), np.int64), np.zeros(2, np.int64)
    vectors, sizes, planes = np.zeros((7, max(m, n))), np.zeros((n, n)), np.zeros((4, n, 2 * n))
    for k in range(m):
        present[k, 0], present[k, 1] = not is_zero(block.H[k]), not is_zero(block.L[k])
    for i in range(n):
        vectors[_SCALE, i] = vectors[_UNSCALE, i] = 1.0
    tally[BUDGET] = 3000 + int(_MOST_OPERATIONS / ((m + 1) * (n + 12.0) ** 3))
    traces, pivots = np.zeros((4, max(m, _CIRCLE), 4)).view(np.complex128), np.zeros(n, np.int64)
    norms = inversion_leaps.range_norms(block)
    room = Room(planes.view(np.complex128), planes, sizes, vectors, traces, norms, pivots)
    limit = inversion_leaps.perron_chain_limit(block.H, block.h, sizes)
    return Inversion(block, present, room, tally, block.h[m - 1], limit, 0.0)


@leaf
def _delayed(s: complex, h: float) -> complex:
    weight = math.exp(-h * s.real)
    return complex(weight * math.cos(h * s.imag), -weight * math.sin(h * s.imag))


@leaf
def assemble(ch: Inversion, s: complex) -> None:
    """Put Delta(s) in the plane INVERSE, and the size of each entry's terms in `sizes`."""
    n, delta, sizes = len(ch.block.order), ch.room.planes[INVERSE], ch.room.sizes
    for i in range(n):
        for j in range(n):
            delta[i, j], sizes[i, j] = 0.0, 0.0
        delta[i, i] = s if ch.block.order[i] else 1.0
        # The pencil of transmission zeros cancels one unit entry exactly, by H[0, i, i] = -1.
        sizes[i, i] = norm1(delta[i, i]) * (1.0 + 2.0 * ch.block.H[0, i, i])
    for k in range(len(ch.block.h)):
        z = _delayed(s, ch.block.h[k])
        for kind in range(2):
            if ch.present[k, kind]:
                matrix = ch.block.L[k] if kind else ch.block.H[k]
                for i in range(n):
                    factor = -z if kind else (s * z if ch.block.order[i] else z)
                    size = norm1(factor) * (1.0 + 0.5 * ch.block.h[k] * norm1(s))
                    for j in range(n):
                        delta[i, j] += scaled(factor, matrix[i, j])
                        sizes[i, j] += size * abs(matrix[i, j])


@summing_leaf
def _invert(ch: Inversion, s: complex) -> tuple[complex, float, float]:
    """Invert Delta(s): give det as (direction, log modulus), and its relative rounding error."""
    ch.tally[SPENT] += 1
    n, X, weights = len(ch.block.order), ch.room.planes[INVERSE], ch.room.vectors[_EQUILIBRIUM]
    spend(16 * ch.block.L.size)
    assemble(ch, s)
    product, logarithm = 1.0, 0.0
    for i in range(n):  # rows of one size keep the pivoting sound in a stiff system
        total = 1e-300
        for j in range(n):
            total += ch.room.sizes[i, j]
        weights[i], product = 1.0 / total, product * total
        if not 1e-100 < product < 1e100:
            product, logarithm = 1.0, logarithm + math.log(product)
        for j in range(n):
            X[i, j] = scaled(X[i, j], weights[i])
    direction, own = invert_any_size(X, ch.room.pivots, ch.room.planes[_SLOPE])
    condition = 0.0
    for i in range(n):
        for j in range(n):
            X[i, j] = scaled(X[i, j], weights[j])
            condition += norm1(X[i, j]) * ch.room.sizes[j, i]
    return direction, logarithm + math.log(product) + own, 4 * EPS * condition


@summing_leaf
def _differentiate(ch: Inversion, s: complex, slot: int) -> complex:
    """Form Delta' X and the norms and traces of each term; give trace(Delta'' X)."""
    n, vectors, planes = len(ch.block.order), ch.room.vectors, ch.room.planes
    X, slope, curvature = planes[INVERSE], planes[_SLOPE], complex(0.0, 0.0)
    unscale, columns = vectors[_UNSCALE], vectors[_COLUMN_SUMS]
    for j in range(n):
        columns[j] = vectors[_ROW_SUMS, j] = 0.0
    for k in range(len(ch.block.h)):
        h, neutral, z = ch.block.h[k], k > 0 and ch.present[k, 0] != 0, _delayed(s, ch.block.h[k])
        if k > 0:
            multiply(ch.block.L[k], ch.room.real_planes[INVERSE], ch.room.real_planes[_FROM_L])
        if neutral:
            multiply(ch.block.H[k], ch.room.real_planes[INVERSE], ch.room.real_planes[_FROM_H])
        trace_E = trace_delta = complex(0.0, 0.0)
        norm_E = norm_delta = 0.0
        for i in range(n):
            row_E = row_delta = 0.0
            scale, term, own = vectors[_SCALE, i], planes[_FROM_L, i], float(ch.block.order[i])
            if k == 0:
                trace_E += scaled(X[i, i], own)
                for j in range(n):
                    slope[i, j] = scaled(X[i, j], own)
                    size = squared(slope[i, j]) * unscale[j] * scale
                    row_E, columns[j] = row_E + size, columns[j] + size
            else:
                if neutral:
                    lead, power = planes[_FROM_H, i], s if ch.block.order[i] else complex(1.0, 0.0)
                    trace_E += scaled(lead[i] * z, own)
                    for j in range(n):
                        term[j] -= power * lead[j]
                        entry = scaled(lead[j] * z, own)
                        slope[i, j] += entry
                        row_E += squared(entry) * unscale[j] * scale
                trace_delta -= term[i] * z
                factor, weight = scaled(z, h), squared(z) * h * h * scale
                for j in range(n):
                    slope[i, j] += factor * term[j]
                    size = squared(term[j]) * unscale[j] * weight
                    row_delta, columns[j] = row_delta + size, columns[j] + size
            vectors[_ROW_SUMS, i] += row_delta if k > 0 else row_E
            norm_E, norm_delta = norm_E + row_E, norm_delta + row_delta
        ch.room.traces[slot, k, 0], ch.room.traces[slot, k, 1] = trace_E, trace_delta
        vectors[_NORM_E, k] = math.sqrt(norm_E)
        vectors[_NORM_DELTA, k] = math.sqrt(norm_delta) / h if k > 0 else 0.0
        curvature += scaled(trace_delta, h * h) - scaled(trace_E, 2.0 * h)
    return curvature


@summing_leaf
def _slope_sums(ch: Inversion) -> tuple[complex, complex, float]:
    """The trace of M' = Delta' X, that of its square, and its balanced Frobenius norm."""
    slope, unscale = ch.room.planes[_SLOPE], ch.room.vectors[_UNSCALE]
    trace = square = complex(0.0, 0.0)
    norm = 0.0
    for i in range(len(slope)):
        row, below = 0.0, complex(0.0, 0.0)
        for j in range(i):
            below += slope[i, j] * slope[j, i]
        for j in range(len(slope)):
            row += squared(slope[i, j]) * unscale[j]
        trace, square = trace + slope[i, i], square + below + below + slope[i, i] * slope[i, i]
        norm += row * ch.room.vectors[_SCALE, i]
    return trace, square, math.sqrt(norm)


@leaf
def _rebalance(ch: Inversion) -> float:
    """Improve the similarity under which norms are taken; give about how much they may fall."""
    vectors, now, then = ch.room.vectors, 0.0, 0.0
    for i in range(len(ch.block.order)):
        row, column = vectors[_ROW_SUMS, i], vectors[_COLUMN_SUMS, i]
        now, then = now + row, then + math.sqrt(row * column)
        if 0.0 < row < math.inf and 0.0 < column < math.inf:
            scale = vectors[_SCALE, i] * math.sqrt(math.sqrt(column / row))
            vectors[_SCALE, i] = min(max(scale, 1e-60), 1e60)
            vectors[_UNSCALE, i] = 1.0 / vectors[_SCALE, i]
    return now / then


@leaf
def _safe_radius(ch: Inversion, slope: float) -> float:
    """How far s may move up, down or right while |M|_F <= 0.95, by the better of two bounds.

    One is ``t |M'| + t**2 sum(h**2 |Delta_k X| / 2 + h |E_k X|)``. The other counts long delays by
    their amplitude, ``t sum |E_k X| + sum min(2, h t) |Delta_k X|``, and lets stiff steps grow.
    """
    second, rate, room = 0.0, 0.0, _REACH
    for k in range(len(ch.block.h)):
        h, lead, term = ch.block.h[k], ch.room.vectors[_NORM_E, k], ch.room.vectors[_NORM_DELTA, k]
        second, rate = second + h * (0.5 * h * term + lead), rate + lead + h * term
    radius, whole = 2 * _REACH / (slope + math.sqrt(slope * slope + 4 * _REACH * second)), rate
    for k in range(len(ch.block.h) - 1, 0, -1):
        rate -= ch.block.h[k] * ch.room.vectors[_NORM_DELTA, k]
        room -= 2.0 * ch.room.vectors[_NORM_DELTA, k]
        radius = max(radius, room / (abs(rate) + 4 * EPS * whole))
    return radius


@leaf
def _series_radius(ch: Inversion, s: complex, value: complex, level: float, guess: float) -> float:
    """A radius within which |f / f(s) - 1| < 0.8, from f's Taylor series; 0 if that is unclear.

    Beside a defective root the norms allow only tiny steps. The series comes from samples on a
    circle, and counts only if it has died out and its mean is f(s).
    """
    samples, largest, noise = ch.room.traces[3], 0.0, 0.0
    for k in range(_CIRCLE):
        turn = _delayed(complex(0.0, -TURN / _CIRCLE), float(k))
        direction, logarithm, error = _invert(ch, s + scaled(turn, guess))
        size = math.exp(logarithm - level)
        samples[k, 0] = scaled(direction * reciprocal(value), size)
        largest, noise = max(largest, size), noise + size * error / _CIRCLE
    for power in range(_CIRCLE):
        total = complex(-_CIRCLE if power == 0 else 0.0, 0.0)
        for k in range(_CIRCLE):
            total += samples[k, 0] * _delayed(complex(0.0, TURN / _CIRCLE), float(k * power))
        samples[power, 1] = size = modulus(total) / _CIRCLE
        if (power == 0 or power >= _CIRCLE - 3) and not size < min(1e-5 * largest + noise, 0.1):
            return 0.0
    fraction = 0.8
    while fraction > 0.01:
        change = 0.0
        for power in range(_CIRCLE - 1, -1, -1):
            change = change * fraction + samples[power, 1].real
        if change < 0.8:
            return fraction * guess
        fraction *= 0.8
    return 0.0


@leaf
def sample(ch: Inversion, s: complex, slot: int) -> Node:
    """The node at s; Node.bound is its safe radius. Slots 1 and 2 alternate along a walk."""
    value, level, noise = _invert(ch, s)
    if value == 0 or not noise < 1e100:
        noise = 1.0 if value == 0 else np.nan
        return Node(s, scaled(value, 0.0), 0j, 0j, noise, 0.0, 0.0, 0.0, slot)
    g = second = complex(0.0, 0.0)
    radius = 0.0
    for _ in range(8):
        second = _differentiate(ch, s, slot)
        g, square, norm = _slope_sums(ch)
        second, radius = second - square, _safe_radius(ch, norm)
        if not _rebalance(ch) > 30.0 or slot == 0:
            break
    distance = 1.0 / max(modulus(g), math.sqrt(modulus(second)), ch.longest, 0.1 / (1 + norm1(s)))
    if slot > 0 and radius < 0.01 * distance and noise < 0.2:
        wider = 0.0
        for _ in range(3):
            wider = _series_radius(ch, s, value, level, distance)
            if wider > radius:
                radius = wider
                for k in range(len(ch.block.h)):  # the phase now simply stays within 0.93
                    ch.room.traces[slot, k, 0] = ch.room.traces[slot, k, 1] = 0.0
            if wider > 0.0:
                break
            distance *= 0.3
        if wider == 0.0 and noise > 1e-4:  # at the rim of a blurred root: do not crawl along it
            noise = 1.0
    df, ddf = g * value, (second + g * g) * value
    return Node(s, value, df, ddf, noise, pseudo_angle(value), radius, 0.0, slot)


def probe(ch: Inversion, s: complex) -> Node:
    return sample(ch, s, 0)


def begin(ch: Inversion, s: complex) -> Node:
    return sample(ch, s, 1)


def first_step(ch: Inversion, node: Node) -> float:
    return 1.6 * node.bound


@leaf
def _turning(ch: Inversion, node: Node, move: complex) -> float:
    """Im trace M(move) for a node."""
    total = complex(0.0, 0.0)
    for k in range(len(ch.block.h)):
        z = _delayed(move, ch.block.h[k]) if k > 0 else complex(1.0, 0.0)
        of_E, of_delta = ch.room.traces[node.mode, k, 0], ch.room.traces[node.mode, k, 1]
        total += move * z * of_E + (z - 1.0) * of_delta
    return total.imag


def step(ch: Inversion, a: Node, s: complex) -> tuple[bool, Node, float, float]:
    """Try to go from a, up or to the right, to s: (accepted, node, phase change, next length).

    The safe radii of the two ends must cover the step. To the left the exponentials grow, so a
    level step rests on its left end alone.
    """
    move = s - a.s
    length, level = norm1(move), move.real != 0.0
    if level and length > a.bound:
        return False, a, 0.0, 0.9 * a.bound
    b = sample(ch, s, 3 - a.mode)
    if not is_clear(b):
        return False, b, 0.0, 0.6 * length
    trend = min(max((b.bound - a.bound) / length, -1.0), 0.6)
    if length > a.bound + b.bound:
        return False, b, 0.0, max(0.9 * a.bound, min(1.7 * a.bound / (1 - trend), 0.8 * length))
    share = 1.0 if level else a.bound / (a.bound + b.bound)
    estimate = _turning(ch, a, scaled(move, share)) - _turning(ch, b, scaled(move, share - 1.0))
    following = 0.9 * b.bound if level else 1.8 * b.bound / (1 - min(trend, 0.8 * trend))
    return True, b, phase_change(a, b, estimate), following


def leap(ch: Inversion, a: Node, top: float) -> tuple[bool, Node, float, float]:
    """Go from a straight to infinity if no root can lie beyond it; see `expansion_leaps.leap`."""
    if top < math.inf:
        return False, a, 0.0, math.inf
    height = inversion_leaps.definite_height(ch.room.norms, ch.block.h, a.s.real)
    if not (a.s.imag > height or inversion_leaps.is_beyond_roots(ch.block, a.s, ch.room.sizes)):
        return False, a, 0.0, height if height < 1.2 * a.s.imag else 1.2 * a.s.imag
    assemble(ch, a.s)
    phase = inversion_leaps.phase_beyond_roots(
        ch.room.planes[INVERSE], ch.block.L, ch.block.order, a.s
    )
    return True, a, -phase, math.inf
