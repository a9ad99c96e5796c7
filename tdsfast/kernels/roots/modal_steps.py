"""Sample the modal form, and step without missing a root.

With X = N(s)^-1, det N(s + t) = det N(s) det(I + M), and M = t X N' + a remainder. For Re t >= 0
the residues bound that entry by entry, as |t|**2 R. While |M|_F <= 0.9 in some scaling, no root is
reached, and arg det(I + M) is Im trace M to within 0.83. A node's f has only the phase of det N,
and `centred` holds that of the poles' factors. Its derivatives are those of the whole.
"""

import math

from ..arrays import Complexes
from ..compiler.decorators import leaf, spend, stage
from ..compiler.lanes import (
    PAIRS,
    WIDTH,
    if_positive,
    lane,
    larger,
    load,
    magnitude,
    root_of,
    spread,
    store,
    times,
    total,
    totals,
)
from ..linalg.complex_numbers import delay_factor, modulus, norm1, scaled, squared
from ..linalg.lu import invert
from ..rounding import EPS
from .modal_loop import (
    ABS,
    BEND,
    DIAGONAL,
    DIRECT,
    DIRECT_IM,
    DIRECT_RE,
    END,
    EQUILIBRIUM,
    ERROR,
    FIRST,
    FROM_B,
    IM,
    OWN_ERROR,
    PATH,
    POLE_IM,
    POLE_RE,
    PRESENT,
    RE,
    SCALE,
    SIZE,
    U_ABS,
    U_IM,
    U_RE,
    VARIABLE,
    WORK_IM,
    WORK_RE,
    ModalLoop,
)
from .samples import SPENT, TURN, Node, covered_step, is_worth_a_sample, phase_change, pseudo_angle

# Bounds of the proof: of |M|_F, and of the remainder's trace. Each end of a step then gets the
# phase to 0.83 + 0.6, and `phase_change` allows 2.9 for both.
_REACH, _TRACE = 0.9, 0.6
TO_A_POLE = 0.6  # of the distance to the nearest: the longest step
_OFF_POLE = 1e-60  # keeps u finite; the noise is then huge
# The arctangent on [-1, 1] to 1e-5 (Hastings, 1955). These errors cancel along a path.
_ATAN = 0.9998660, -0.3302995, 0.1801410, -0.0851330, 0.0208351
INVERSE, _FIRST, _SECOND, _PRODUCT = range(4)  # the planes: N or X, N', N'' and X N'
_PROBE, _WALK = 0, 1  # slots of the traces; a walk alternates between 1 and 2


@leaf
def set_modes(ch: ModalLoop, s: complex) -> tuple[float, complex, complex, float, float]:
    """Put u in its rows. Give the sums of arg(s - pole), u, u**2 and error |u|; and max |u|.

    The argument lies between -pi / 2 and 3 pi / 2, so that it has no jump on a vertical line.
    """
    modes = ch.modes
    angle = re = im = re2 = im2 = noise = largest = spread(0.0)
    for j in range(0, modes.shape[1], WIDTH):
        x, y = (s.real - load(modes, POLE_RE, j)) + _OFF_POLE, s.imag - load(modes, POLE_IM, j)
        distance, present = root_of(x * x + y * y), load(modes, PRESENT, j)
        size, t = present / distance, y / (distance + magnitude(x))
        a, b, q = x * size * size, 0.0 - y * size * size, t * t
        store(modes, U_RE, j, a)
        store(modes, U_IM, j, b)
        store(modes, U_ABS, j, size)
        own = 2.0 * t * (_ATAN[0] + q * (_ATAN[1] + q * (_ATAN[2] + q * (_ATAN[3] + q * _ATAN[4]))))
        angle += present * if_positive(x, own, math.pi - own)
        re, im, re2, im2 = re + a, im + b, re2 + (a * a - b * b), im2 + 2.0 * a * b
        noise, largest = noise + size * load(modes, ERROR, j), larger(largest, size)
    nearest = 0.0
    for k in range(WIDTH):
        nearest = max(nearest, lane(largest, k))
    return total(angle), totals(re, im), totals(re2, im2), total(noise), nearest


@leaf
def set_entries(ch: ModalLoop, s: complex) -> None:
    """After `set_modes`, fill in the lags, and the values and bounds of the entries."""
    modes, factors, w = ch.modes, ch.factors, len(ch.pivots)
    ch.tally[SPENT] += 1
    spend(factors.size + 8 * w**3)
    for path in range(len(ch.delays)):
        ch.lags[path] = delay_factor(s, ch.delays[path]) if ch.delays[path] else complex(1.0, 0.0)
    for k in range(len(ch.entries)):
        c, b = 3 * ch.entries[k, VARIABLE], 3 * (w + ch.entries[k, PATH])
        re1 = im1 = re2 = im2 = re3 = im3 = size = bend = spread(0.0)
        for j in range(ch.entries[k, FIRST], ch.entries[k, END], WIDTH):
            p, q = load(factors, c + RE, j), load(factors, c + IM, j)
            x, y = load(factors, b + RE, j), load(factors, b + IM, j)
            p, q = p * x - q * y, p * y + q * x
            x, y, u = load(modes, U_RE, j), load(modes, U_IM, j), load(modes, U_ABS, j)
            p, q = p * x - q * y, p * y + q * x
            re1, im1 = re1 + p, im1 + q
            p, q = p * x - q * y, p * y + q * x
            re2, im2 = re2 + p, im2 + q
            re3, im3 = re3 + (p * x - q * y), im3 + (p * y + q * x)
            own = load(factors, c + ABS, j) * load(factors, b + ABS, j) * u
            size, bend = size + own, bend + own * u * u
        ch.values[k, 0] = totals(re1, im1) + complex(
            ch.bounds[DIRECT_RE, k], ch.bounds[DIRECT_IM, k]
        )
        ch.values[k, 1], ch.values[k, 2] = -totals(re2, im2), scaled(totals(re3, im3), 2.0)
        ch.bounds[SIZE, k], ch.bounds[BEND, k] = total(size), total(bend)


@leaf
def diagonal(ch: ModalLoop, i: int, s: complex) -> complex:
    return s - ch.vectors[DIAGONAL, i] if i < ch.border else complex(1.0, 0.0)


@leaf
def assemble(ch: ModalLoop, s: complex) -> None:
    """After `set_entries`, form N and two derivatives; and in sizes[0], the rounding of N."""
    planes, sizes, w = ch.planes, ch.sizes[0], len(ch.pivots)
    for i in range(w):
        for j in range(0, w, PAIRS):
            for plane in range(_PRODUCT):
                store(planes[plane], i, j, spread(0.0))
        for j in range(w):
            sizes[i, j] = 0.0
        planes[INVERSE, i, i], planes[_FIRST, i, i] = (
            diagonal(ch, i, s),
            1.0 if i < ch.border else 0.0,
        )
        sizes[i, i] = 4 * EPS * (norm1(s) + abs(ch.vectors[DIAGONAL, i]) if i < ch.border else 1.0)
    for k in range(len(ch.entries)):
        i, path = ch.entries[k, VARIABLE], ch.entries[k, PATH]
        j, z, h = ch.spans[w + path, VARIABLE], ch.lags[path], ch.delays[path]
        value, slope, bend = ch.values[k, 0], ch.values[k, 1], ch.values[k, 2]
        planes[INVERSE, i, j] -= z * value
        planes[_FIRST, i, j] -= z * (slope - scaled(value, h))
        planes[_SECOND, i, j] -= z * (bend - scaled(slope, 2.0 * h) + scaled(value, h * h))
        own = 4 * EPS * (ch.bounds[DIRECT, k] + 0.5 * h * norm1(s) * norm1(value))
        sizes[i, j] += norm1(z) * (own + ch.rounding * ch.bounds[SIZE, k])


@stage
def _invert(ch: ModalLoop) -> tuple[complex, float]:
    """Invert N. Give the direction of its determinant, and the relative rounding error."""
    X, sizes, rows, w = ch.planes[INVERSE], ch.sizes[0], ch.vectors[EQUILIBRIUM], len(ch.pivots)
    for i in range(w):  # rows of one size keep the pivoting sound
        size = 1e-300
        for j in range(w):
            size += sizes[i, j]
        rows[i] = EPS / size
        for j in range(0, w, PAIRS):
            store(X, i, j, load(X, i, j) * rows[i])
    value, noise = invert(X, ch.pivots)[0], 0.0
    for i in range(w):
        for j in range(w):
            X[i, j] = scaled(X[i, j], rows[j])
            noise += norm1(X[i, j]) * sizes[j, i]
    return scaled(value, 1.0 / max(norm1(value), 1e-300)), noise


@stage
def _traces(planes: Complexes) -> tuple[complex, complex]:
    """Form X N', and give two derivatives of log det N."""
    X, product, w = planes[INVERSE], planes[_PRODUCT], planes.shape[1]
    for i in range(w):
        for j in range(0, w, PAIRS):
            row = spread(0.0)
            for k in range(w):
                row = times(load(planes[_FIRST], k, j), X[i, k], row)
            store(product, i, j, row)
    first = second = complex(0.0, 0.0)
    for i in range(w):
        first += product[i, i]
        for j in range(w):
            second += X[i, j] * planes[_SECOND, j, i] - product[i, j] * product[j, i]
    return first, second


@stage
def _row_at_modes(ch: ModalLoop, i: int) -> float:
    """Put |X C| |u|**3 for row i of X in WORK_RE, and give the sum of error |X C u|**2."""
    modes, factors, X, weighted = ch.modes, ch.factors, ch.planes[INVERSE], spread(0.0)
    for j in range(0, modes.shape[1], WIDTH):
        store(modes, WORK_RE, j, spread(0.0))
        store(modes, WORK_IM, j, spread(0.0))
    for k in range(len(X)):
        a, b = X[i, k].real, X[i, k].imag
        for j in range(ch.spans[k, FIRST], ch.spans[k, END], WIDTH):
            x, y = load(factors, 3 * k + RE, j), load(factors, 3 * k + IM, j)
            store(modes, WORK_RE, j, load(modes, WORK_RE, j) + (a * x - b * y))
            store(modes, WORK_IM, j, load(modes, WORK_IM, j) + (a * y + b * x))
    for j in range(0, modes.shape[1], WIDTH):
        x, y, u = load(modes, WORK_RE, j), load(modes, WORK_IM, j), load(modes, U_ABS, j)
        square = (x * x + y * y) * u * u
        weighted += square * load(modes, ERROR, j)
        store(modes, WORK_RE, j, root_of(square) * u * u)
    return total(weighted)


@stage
def _remainder_row(ch: ModalLoop, i: int, growth: float) -> None:
    """Row i of R, in sizes[0]. `growth` bounds 1 / |1 + t u|.

    Of G(s + t) exp(-t h), the terms beyond the first order are at most |t|**2 times
    |G| h**2 / 2 + |G'| h + sum |c b u**3 / (1 + t u)|.
    """
    X, R, w, k = ch.planes[INVERSE], ch.sizes[0], len(ch.pivots), 0
    for j in range(w):
        R[i, j] = 0.0
    for path in range(len(ch.delays)):
        h, span, own = ch.delays[path], w + path, spread(0.0)
        value = slope = complex(0.0, 0.0)
        while k < len(ch.entries) and ch.entries[k, PATH] == path:
            factor = X[i, ch.entries[k, VARIABLE]]
            value, slope = value + factor * ch.values[k, 0], slope + factor * ch.values[k, 1]
            k += 1
        for j in range(ch.spans[span, FIRST], ch.spans[span, END], WIDTH):
            own += load(ch.modes, WORK_RE, j) * load(ch.factors, 3 * span + ABS, j)
        size = growth * total(own) + h * (0.5 * h * modulus(value) + modulus(slope))
        R[i, ch.spans[span, VARIABLE]] += size * modulus(ch.lags[path])


@stage
def _through_modes(ch: ModalLoop, growth: float) -> float:
    """Bound what the backward error F does to log f through the loop; with a `growth`, form R.

    That is the trace of F [u B z; I] X [C u, I], and the Cauchy-Schwarz inequality splits it.
    """
    X, vectors, w, noise = ch.planes[INVERSE], ch.vectors, len(ch.pivots), 0.0
    for i in range(w):
        vectors[FROM_B, i] = math.sqrt(vectors[OWN_ERROR, i])
    for path in range(len(ch.delays) if w else 0):  # an open loop has no variable
        span, own = w + path, spread(0.0)
        for j in range(ch.spans[span, FIRST], ch.spans[span, END], WIDTH):
            size = load(ch.factors, 3 * span + ABS, j) * load(ch.modes, U_ABS, j)
            own += size * size * load(ch.modes, ERROR, j)
        vectors[FROM_B, ch.spans[span, VARIABLE]] += math.sqrt(total(own) * squared(ch.lags[path]))
    for i in range(w):
        square = _row_at_modes(ch, i)
        for j in range(ch.border):
            square += vectors[OWN_ERROR, j] * squared(X[i, j])
        noise += vectors[FROM_B, i] * math.sqrt(square)
        if growth:
            _remainder_row(ch, i, growth)
    return noise


@stage
def _radius(ch: ModalLoop, most: float) -> float:
    """The largest |t| up to `most` that keeps the bounds, in the scaling of Osborne (1960)."""
    P, R, sizes, scale = ch.planes[_PRODUCT], ch.sizes[0], ch.sizes[1], ch.vectors[SCALE]
    w, trace = len(scale), 1e-300
    for i in range(w):
        trace, scale[i] = trace + R[i, i], 1.0
    most = min(most, math.sqrt(_TRACE / trace))
    for i in range(w):
        for j in range(w):
            sizes[i, j] = (most * (modulus(P[i, j]) + most * R[i, j])) ** 2 if i != j else 0.0
    for _ in range(40):
        settled = True
        for i in range(w):
            row = column = 0.01 / w  # what is smaller does not matter
            for j in range(w):
                row, column = (
                    row + sizes[i, j] * scale[j] / scale[i],
                    column + sizes[j, i] * scale[i] / scale[j],
                )
            scale[i] *= math.sqrt(row / column)
            settled &= 0.4 * row < column < 2.5 * row
        if settled:
            break
    first = second = 0.0
    for i in range(w):
        for j in range(w):
            ratio = scale[j] / scale[i]
            first, second = first + squared(P[i, j]) * ratio, second + R[i, j] ** 2 * ratio
    radius = 2 * _REACH / (math.sqrt(first) + math.sqrt(first + 4 * _REACH * math.sqrt(second)))
    return most if radius > most else radius if radius > 0.0 else 0.0


@leaf
def error_growth(ch: ModalLoop, x: float) -> float:
    """By how much the backward errors are larger on this line; see `Modal.dropped_delay`."""
    return math.exp(-x * ch.dropped_delay) if x * ch.dropped_delay < 0.0 else 1.0


@leaf
def sample(ch: ModalLoop, s: complex, slot: int) -> Node:
    """The node at s; Node.bound is its safe radius."""
    angle, pull, bend, blur, nearest = set_modes(ch, s)
    set_entries(ch, s)
    assemble(ch, s)
    value, noise = _invert(ch)
    if value == 0 or not noise < 1e100:
        noise = 1.0 if value == 0 else math.nan
        return Node(s, scaled(value, 0.0), 0j, 0j, noise, 0.0, 0.0, angle, 0.0, slot)
    first, second = _traces(ch.planes)
    ch.lags[len(ch.delays) + slot], most = first, TO_A_POLE / nearest
    for i in range(len(ch.pivots)):
        most = min(most, _REACH / modulus(ch.planes[_PRODUCT, i, i]))
    blur += _through_modes(ch, 0.0 if slot == _PROBE else 1.0 / (1.0 - most * nearest))
    noise += blur * error_growth(ch, s.real)
    radius, g = 0.0 if slot == _PROBE else _radius(ch, most), first + pull
    df, ddf = g * value, (second - bend + g * g) * value
    return Node(s, value, df, ddf, noise, pseudo_angle(value), radius, angle, 0.0, slot)


def probe(ch: ModalLoop, s: complex) -> Node:
    return sample(ch, s, _PROBE)


def begin(ch: ModalLoop, s: complex) -> Node:
    return sample(ch, s, _WALK)


def first_step(ch: ModalLoop, node: Node, upward: bool) -> float:
    return (1.6 if upward else 0.9) * node.bound


def step(ch: ModalLoop, a: Node, s: complex) -> tuple[bool, Node, float, float]:
    b = sample(ch, s, 3 - a.mode) if is_worth_a_sample(a, s) else a
    (share, following), move, traces = covered_step(a, b, s), s - a.s, ch.lags[len(ch.delays) :]
    if share < 0.0:
        return False, b, 0.0, following
    estimate = (move * (scaled(traces[a.mode], share) + scaled(traces[b.mode], 1.0 - share))).imag
    change = phase_change(a, b, estimate) + b.centred - a.centred
    for j in range(ch.modes.shape[1] if move.real else 0):  # the jump below a pole
        x, below = ch.modes[POLE_RE, j], s.imag < ch.modes[POLE_IM, j]
        if below and (a.s.real - x) + _OFF_POLE <= 0.0 < (s.real - x) + _OFF_POLE:
            change += TURN * ch.modes[PRESENT, j]
    return True, b, change, following
