"""Sample the characteristic function by inverting Delta, and step without missing a root.

With X = Delta(s)^-1 and M(t) = (Delta(s + t) - Delta(s)) X, f(s + t) = f(s) det(I + M). While
``|M|_F <= 0.95`` no root is reached, and arg det(I + M) is Im trace M to within 1.04.
"""

import math

import numpy as np

from ..arrays import Floats
from ..compiler.decorators import leaf, seldom, spend, stage
from ..compiler.lanes import (
    PAIRS,
    WIDTH,
    load,
    load_doubled,
    load_rest,
    magnitude,
    paired,
    spread,
    store,
    times,
    total,
)
from ..linalg.complex_numbers import delay_factor, modulus, norm1, reciprocal, scaled, squared
from ..linalg.elementary import cosine_and_sine, exponential
from ..linalg.lapack import invert_any_size, multiply
from ..rounding import EPS
from .inversion import (
    CIRCLE,
    COLUMN_SUMS,
    DELAYS,
    EQUILIBRIUM,
    FROM_H,
    FROM_L,
    INVERSE,
    LAG_IM,
    LAG_RE,
    NORM_DELTA,
    NORM_E,
    ROW_SUMS,
    SCALE,
    SLOPE,
    SPARE,
    SQUARES,
    UNSCALE,
    Inversion,
    Workspace,
)
from .inversion_distributed import add_kernels, differentiate_kernels
from .samples import (
    IMAGINARY,
    SPENT,
    TURN,
    Node,
    covered_step,
    is_worth_a_sample,
    phase_change,
    pseudo_angle,
)

# Two bounds of the proof. The phase errors of a step's two ends must add up to less than the 2.9
# that `phase_change` allows; these give 1.04 and 0.93 for each.
_REACH, _SERIES_REACH = 0.95, 0.8
_UNBALANCED = 30.0  # a balancing that promises so much smaller norms is worth forming them again
_CRAWLING = 0.01  # of the distance to the next root: with such a radius the series is cheaper
_BLURRED, _RIM = 0.2, 1e-4  # relative noise: too much for a series; and a sign of a root's blur
_PROBE, _WALK, _SERIES = 0, 1, 3  # slots of Workspace.traces; a walk alternates between 1 and 2


@leaf
def _set_lags(vectors: Floats, terms: int, s: complex) -> None:
    """Put exp(-s h) of each delay in the rows LAG_RE and LAG_IM."""
    for k in range(0, terms, WIDTH):
        h = load(vectors, DELAYS, k)
        weight, (cosine, sine) = exponential(h * -s.real), cosine_and_sine(h * -s.imag)
        store(vectors, LAG_RE, k, weight * cosine)
        store(vectors, LAG_IM, k, weight * sine)


@stage
def _lag(ch: Inversion, k: int) -> complex:
    return complex(ch.workspace.vectors[LAG_RE, k], ch.workspace.vectors[LAG_IM, k])


@stage
def _add_term(
    ch: Inversion, matrix: Floats, kind: int, k: int, s: complex, z: complex, kept: bool
) -> None:
    """Add a term of H (kind 0) or of L with the factor z, or else replace what the plane holds."""
    n, delta, sizes = len(matrix), ch.workspace.planes[INVERSE], ch.workspace.sizes
    rounding = 1.0 + 0.5 * ch.block.h[k] * norm1(s)
    for i in range(n):
        factor = -z if kind else (s * z if ch.block.order[i] else z)
        pair, size = paired(factor), norm1(factor) * rounding
        for j in range(0, n, PAIRS):
            before = load(delta, i, j) if kept else spread(0.0)
            store(delta, i, j, before + pair * load_doubled(matrix, i, j))
        for j in range(0, n, WIDTH):
            before = load(sizes, i, j) if kept else spread(0.0)
            store(sizes, i, j, before + size * magnitude(load_rest(matrix, i, j)))


@seldom
def _add_imaginary_terms(ch: Inversion, s: complex) -> None:
    for k in range(len(ch.block.h)):
        z = _lag(ch, k) * complex(0.0, ch.tally[IMAGINARY])
        for kind in range(2):
            if ch.present[k, kind]:
                _add_term(ch, ch.imaginary[2 * k + kind], kind, k, s, z, True)


@seldom
def _add_imaginary_products(ch: Inversion, k: int) -> None:
    """Complete H[k] X in the plane FROM_H, and L[k] X in FROM_L."""
    planes, reals = ch.workspace.planes, ch.workspace.real_planes
    for kind in range(0 if ch.present[k, 0] else 1, 2):
        multiply(ch.imaginary[2 * k + kind], ch.present[k, kind], reals[INVERSE], reals[SPARE])
        product, unit = planes[FROM_H + kind], complex(0.0, ch.tally[IMAGINARY])
        for i in range(len(product)):
            for j in range(0, len(product), PAIRS):
                store(product, i, j, times(load(planes[SPARE], i, j), unit, load(product, i, j)))


@leaf
def assemble(ch: Inversion, s: complex) -> None:
    """Put Delta(s) in the plane INVERSE, and the size of each entry's terms in `sizes`."""
    n, delta, sizes = len(ch.block.order), ch.workspace.planes[INVERSE], ch.workspace.sizes
    _set_lags(ch.workspace.vectors, len(ch.block.h), s)
    kept = False  # the first term replaces what the plane holds
    for k in range(len(ch.block.h)):
        for kind in range(2):
            if ch.present[k, kind] or (kind and not k):
                matrix = ch.block.L[k] if kind else ch.block.H[k]
                _add_term(ch, matrix, kind, k, s, _lag(ch, k), kept)
                kept = True
    if ch.tally[IMAGINARY]:
        _add_imaginary_terms(ch, s)
    for i in range(n):
        own = s if ch.block.order[i] else complex(1.0, 0.0)
        delta[i, i] += own
        # The pencil of transmission zeros cancels one unit entry exactly, by H[0, i, i] = -1.
        sizes[i, i] += norm1(own) * (1.0 + 2.0 * ch.block.H[0, i, i])
    if len(ch.block.distributed):
        add_kernels(ch, s)


@leaf
def _invert(ch: Inversion, s: complex) -> tuple[complex, float, float]:
    """Invert Delta(s): give det as (direction, log modulus), and its relative rounding error."""
    ch.tally[SPENT] += 1
    n, X, sizes, vectors = (
        len(ch.block.order),
        ch.workspace.planes[INVERSE],
        ch.workspace.sizes,
        ch.workspace.vectors,
    )
    spend(16 * ch.block.L.size)
    assemble(ch, s)
    product, logarithm = 1.0, 0.0
    for i in range(n):  # rows of one size keep the pivoting sound in a stiff system
        parts = spread(0.0)
        for j in range(0, n, WIDTH):
            parts += load(sizes, i, j)
        size = total(parts) + 1e-300
        vectors[EQUILIBRIUM, i], product = 1.0 / size, product * size
        if not 1e-100 < product < 1e100:
            product, logarithm = 1.0, logarithm + math.log(product)
        for j in range(0, n, PAIRS):
            store(X, i, j, load(X, i, j) * vectors[EQUILIBRIUM, i])
    direction, own = invert_any_size(X, ch.workspace.pivots, ch.workspace.planes[SLOPE])
    a = b = c = d = 0.0  # four sums need not wait for each other
    for j in range(0, n, PAIRS):
        units = load_doubled(vectors, EQUILIBRIUM, j)
        q, r, t = sizes[min(j + 1, n - 1)], sizes[min(j + 2, n - 1)], sizes[min(j + 3, n - 1)]
        for i in range(n):
            store(X, i, j, load(X, i, j) * units)
        for i in range(n):
            a, b = a + norm1(X[i, j]) * sizes[j, i], b + norm1(X[i, j + 1]) * q[i]
            c, d = c + norm1(X[i, j + 2]) * r[i], d + norm1(X[i, j + 3]) * t[i]
    return direction, logarithm + math.log(product) + own, 4 * EPS * (a + b + c + d)


@stage
def _add_to_slope(
    workspace: Workspace, plane: int, i: int, factor: complex, kept: bool, counts: float
) -> float:
    """Add a multiple of row i of a plane to Delta' X. Give its squared norm under the similarity.

    `counts` times the squares of its entries go to the sums of the columns.
    """
    source, slope, vectors, row = (
        workspace.planes[plane],
        workspace.planes[SLOPE],
        workspace.vectors,
        spread(0.0),
    )
    weight = squared(factor) * vectors[SCALE, i]
    for j in range(0, len(slope), PAIRS):
        entries = load(source, i, j)
        store(slope, i, j, times(entries, factor, load(slope, i, j) if kept else spread(0.0)))
        squares = entries * entries * (load_doubled(vectors, UNSCALE, j) * weight)
        store(vectors, SQUARES, 2 * j, load(vectors, SQUARES, 2 * j) + squares * counts)
        row += squares
    return total(row)


@leaf
def _differentiate(ch: Inversion, s: complex, slot: int) -> complex:
    """Form Delta' X and the norms and traces of each term; give trace(Delta'' X)."""
    n, workspace, vectors, planes = (
        len(ch.block.order),
        ch.workspace,
        ch.workspace.vectors,
        ch.workspace.planes,
    )
    curvature = complex(0.0, 0.0)
    for j in range(0, 2 * n, WIDTH):
        store(vectors, SQUARES, j, spread(0.0))
    for k in range(len(ch.block.h)):
        h, neutral, z = ch.block.h[k], k > 0 and ch.present[k, 0] != 0, _lag(ch, k)
        if k > 0:
            multiply(
                ch.block.L[k],
                ch.present[k, 1],
                workspace.real_planes[INVERSE],
                workspace.real_planes[FROM_L],
            )
        if neutral:
            multiply(
                ch.block.H[k],
                ch.present[k, 0],
                workspace.real_planes[INVERSE],
                workspace.real_planes[FROM_H],
            )
        if k > 0 and ch.tally[IMAGINARY]:
            _add_imaginary_products(ch, k)
        trace_E = trace_delta = complex(0.0, 0.0)
        norm_E = norm_delta = 0.0
        for i in range(n):
            own = float(ch.block.order[i])
            if k == 0:
                trace_E += scaled(planes[INVERSE, i, i], own)
                vectors[ROW_SUMS, i] = _add_to_slope(
                    workspace, INVERSE, i, complex(own, 0.0), False, 1.0
                )
                norm_E += vectors[ROW_SUMS, i]
                continue
            if neutral:
                power, lead, term = s if own else complex(1.0, 0.0), planes[FROM_H], planes[FROM_L]
                for j in range(0, n, PAIRS):
                    store(term, i, j, times(load(lead, i, j), -power, load(term, i, j)))
                trace_E += scaled(lead[i, i] * z, own)
                norm_E += _add_to_slope(workspace, FROM_H, i, scaled(z, own), True, 0.0)
            trace_delta -= planes[FROM_L, i, i] * z
            row = _add_to_slope(workspace, FROM_L, i, scaled(z, h), True, 1.0)
            vectors[ROW_SUMS, i], norm_delta = vectors[ROW_SUMS, i] + row, norm_delta + row
        workspace.traces[slot, k, 0], workspace.traces[slot, k, 1] = trace_E, trace_delta
        vectors[NORM_E, k] = math.sqrt(norm_E)
        vectors[NORM_DELTA, k] = math.sqrt(norm_delta) / h if k > 0 else 0.0
        curvature += scaled(trace_delta, h * h) - scaled(trace_E, 2.0 * h)
    for j in range(n):
        vectors[COLUMN_SUMS, j] = vectors[SQUARES, 2 * j] + vectors[SQUARES, 2 * j + 1]
    return curvature


@leaf
def _slope_sums(ch: Inversion) -> tuple[complex, complex, float]:
    """The trace of M' = Delta' X, that of its square, and its balanced Frobenius norm."""
    slope, vectors, norm = ch.workspace.planes[SLOPE], ch.workspace.vectors, spread(0.0)
    trace = square = complex(0.0, 0.0)
    for i in range(len(slope)):
        row, below = spread(0.0), complex(0.0, 0.0)
        for j in range(i):
            below += slope[i, j] * slope[j, i]
        for j in range(0, len(slope), PAIRS):
            entries = load(slope, i, j)
            row += entries * entries * load_doubled(vectors, UNSCALE, j)
        trace, square = trace + slope[i, i], square + below + below + slope[i, i] * slope[i, i]
        norm += row * vectors[SCALE, i]
    return trace, square, math.sqrt(total(norm))


@leaf
def _rebalance(ch: Inversion) -> float:
    """Improve the similarity under which norms are taken; give about how much they may fall."""
    vectors, now, then = ch.workspace.vectors, 0.0, 0.0
    for i in range(len(ch.block.order)):
        row, column = vectors[ROW_SUMS, i], vectors[COLUMN_SUMS, i]
        now, then = now + row, then + math.sqrt(row * column)
        if 0.0 < row < math.inf and 0.0 < column < math.inf:
            scale = vectors[SCALE, i] * math.sqrt(math.sqrt(column / row))
            vectors[SCALE, i] = min(max(scale, 1e-60), 1e60)
            vectors[UNSCALE, i] = 1.0 / vectors[SCALE, i]
    return now / then


@leaf
def _safe_radius(ch: Inversion, slope: float, kernel_slope: float, kernel_bend: float) -> float:
    """How far s may move up, down or right while |M|_F <= 0.95, by the better of two bounds.

    One is ``t |M'| + t**2 sum(h**2 |Delta_k X| / 2 + h |E_k X|)``. The other counts long delays by
    their amplitude, ``t sum |E_k X| + sum min(2, h t) |Delta_k X|``, and lets stiff steps grow.
    The trace of the rows with a kernel is taken as linear in t. They count threefold, so that this
    adds at most 0.32 to the error of the phase.
    """
    second, rate, spare = 3 * 0.5 * kernel_bend, 3 * 2.0 * kernel_slope, _REACH
    for k in range(len(ch.block.h)):
        h, lead, term = (
            ch.block.h[k],
            ch.workspace.vectors[NORM_E, k],
            ch.workspace.vectors[NORM_DELTA, k],
        )
        second, rate = second + h * (0.5 * h * term + lead), rate + lead + h * term
    radius, whole = 2 * _REACH / (slope + math.sqrt(slope * slope + 4 * _REACH * second)), rate
    for k in range(len(ch.block.h) - 1, 0, -1):
        rate -= ch.block.h[k] * ch.workspace.vectors[NORM_DELTA, k]
        spare -= 2.0 * ch.workspace.vectors[NORM_DELTA, k]
        radius = max(radius, spare / (abs(rate) + 4 * EPS * whole))
    return radius


@seldom
def _series_radius(ch: Inversion, s: complex, value: complex, level: float, guess: float) -> float:
    """A radius within which |f / f(s) - 1| < 0.8, from f's Taylor series; 0 if that is unclear.

    Beside a defective root the norms allow only tiny steps. The series comes from samples on a
    circle, and counts only if it has died out and its mean is f(s).
    """
    samples, largest, noise = ch.workspace.traces[_SERIES], 0.0, 0.0
    for k in range(CIRCLE):
        turn = delay_factor(complex(0.0, -TURN / CIRCLE), float(k))
        direction, logarithm, error = _invert(ch, s + scaled(turn, guess))
        size = math.exp(logarithm - level)
        samples[k, 0] = scaled(direction * reciprocal(value), size)
        largest, noise = max(largest, size), noise + size * error / CIRCLE
    for power in range(CIRCLE):
        mean = complex(-CIRCLE if power == 0 else 0.0, 0.0)
        for k in range(CIRCLE):
            mean += samples[k, 0] * delay_factor(complex(0.0, TURN / CIRCLE), float(k * power))
        samples[power, 1] = size = modulus(mean) / CIRCLE
        if (power == 0 or power >= CIRCLE - 3) and not size < min(1e-5 * largest + noise, 0.1):
            return 0.0
    fraction = 0.8
    while fraction > 0.01:
        change = 0.0
        for power in range(CIRCLE - 1, -1, -1):
            change = change * fraction + samples[power, 1].real
        if change < _SERIES_REACH:
            return fraction * guess
        fraction *= 0.8
    return 0.0


@leaf
def sample(ch: Inversion, s: complex, slot: int) -> Node:
    """The node at s; Node.bound is its safe radius."""
    value, level, noise = _invert(ch, s)
    if value == 0 or not noise < 1e100:
        noise = 1.0 if value == 0 else np.nan
        return Node(s, scaled(value, 0.0), 0j, 0j, noise, 0.0, 0.0, math.inf, 0.0, slot)
    g = second = complex(0.0, 0.0)
    radius = 0.0
    for _ in range(8):
        second = _differentiate(ch, s, slot)
        curvature, kernel_slope, kernel_bend = complex(0.0, 0.0), 0.0, 0.0
        if len(ch.block.distributed):
            curvature, kernel_slope, kernel_bend = differentiate_kernels(ch, s, slot)
        g, square, norm = _slope_sums(ch)
        second += curvature - square
        radius = _safe_radius(ch, norm, kernel_slope, kernel_bend)
        if not _rebalance(ch) > _UNBALANCED or slot == _PROBE:
            break
    distance = 1.0 / max(modulus(g), math.sqrt(modulus(second)), ch.longest, 0.1 / (1 + norm1(s)))
    if slot != _PROBE and radius < _CRAWLING * distance and noise < _BLURRED:
        wider = 0.0
        for _ in range(3):
            wider = _series_radius(ch, s, value, level, distance)
            if wider > radius:
                radius = wider
                for k in range(len(ch.block.h)):  # the phase now simply stays within 0.93
                    ch.workspace.traces[slot, k, 0] = ch.workspace.traces[slot, k, 1] = 0.0
            if wider > 0.0:
                break
            distance *= 0.3
        if wider == 0.0 and noise > _RIM:  # do not crawl along it
            noise = 1.0
    df, ddf = g * value, (second + g * g) * value
    return Node(s, value, df, ddf, noise, pseudo_angle(value), radius, math.inf, 0.0, slot)


def probe(ch: Inversion, s: complex) -> Node:
    return sample(ch, s, _PROBE)


def begin(ch: Inversion, s: complex) -> Node:
    return sample(ch, s, _WALK)


def first_step(ch: Inversion, node: Node, upward: bool) -> float:
    return 1.6 * node.bound


@leaf
def _turning(ch: Inversion, node: Node, move: complex) -> float:
    """Im trace M(move) for a node."""
    trace = complex(0.0, 0.0)
    _set_lags(ch.workspace.vectors, len(ch.block.h), move)
    for k in range(len(ch.block.h)):
        z = _lag(ch, k)
        of_E, of_delta = ch.workspace.traces[node.mode, k, 0], ch.workspace.traces[node.mode, k, 1]
        trace += move * z * of_E + (z - 1.0) * of_delta
    return trace.imag


def step(ch: Inversion, a: Node, s: complex) -> tuple[bool, Node, float, float]:
    """Try to go from a, up or to the right, to s: (accepted, node, phase change, next length)."""
    b = sample(ch, s, 3 - a.mode) if is_worth_a_sample(a, s) else a
    (share, following), move = covered_step(a, b, s), s - a.s
    if share < 0.0:
        return False, b, 0.0, following
    estimate = _turning(ch, a, scaled(move, share)) - _turning(ch, b, scaled(move, share - 1.0))
    return True, b, phase_change(a, b, estimate), following
