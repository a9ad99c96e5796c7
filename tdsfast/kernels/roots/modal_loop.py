"""The modal form of the determinant: det Delta(s) = prod (s - poles) det N(s).

N is small. Its variables are the states of the border (see `tdsfast.model.modal`) and the signals
that enter the delays, where multiples of one signal are one variable. A *path* leaves a variable,
with or without a delay. So N = diag(s or 1) - sum G[:, path] exp(-s h[path]) e[variable]', with
G = D + C diag(1 / (s - poles)) B. An *entry* is a place in G that is not zero.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import inner, kernel, leaf, spend
from ..compiler.lanes import WIDTH
from ..linalg.complex_numbers import modulus, norm1, power_of_two_below
from ..linalg.elementary import padded
from ..rounding import EPS
from .samples import BUDGET, IMAGINARY, RESOLUTION, TALLY

# Rows of ModalLoop.modes, where u = 1 / (s - pole). PRESENT is 0 in the padding.
POLE_RE, POLE_IM, PRESENT, ERROR, U_RE, U_IM, U_ABS, WORK_RE, WORK_IM = range(9)
RE, IM, ABS = range(3)  # the rows of `factors` for each row of C, and then for each path of B
FIRST, END, VARIABLE, PATH = range(4)  # of `spans` and `entries`: the modes that matter, and where
# Rows of `bounds`: D and its modulus; sum |c b u|, and the same with u**3.
DIRECT_RE, DIRECT_IM, DIRECT, SIZE, BEND = range(5)
# Rows of `vectors`: the backward error and the real part of the border's diagonal; then workspace.
OWN_ERROR, DIAGONAL, EQUILIBRIUM, SCALE, FROM_B = range(5)
# Of a `Modal`: poles, B, C, the core of its rest, delays, errors, condition and dropped_delay.
# The core is complex if the system is.
Fields = tuple[Complexes, Complexes, Complexes, Floats, Floats, Floats, float, float]
_SAME = 4 * EPS  # relative: what rounding does to a multiple of a signal
_MOST_SAMPLES = 300_000


class ModalLoop(NamedTuple):
    """Its roots times `unit` are the system's."""

    modes: Floats
    factors: Floats
    spans: Ints  # of each row of C, and then of each path
    entries: Ints  # by path
    delays: Floats  # of each path
    lags: Complexes  # exp(-s h) of each path; then the traces of three nodes
    values: Complexes  # of each entry: G, G' and G''
    bounds: Floats  # [row, entry]
    planes: Complexes  # the size of N, with padded rows
    sizes: Floats  # likewise
    vectors: Floats  # [row, variable]
    pivots: Ints
    border: int  # states
    rounding: float  # of a residue, relative
    dropped_delay: float
    unit: float
    small: float  # as in a `Block`
    tally: Ints  # the budget is 0 if the form does not serve: N is large, or the system neutral
    longest: float
    chain_limit: float
    chain_scale: float


class Cut(NamedTuple):
    """The loop of a border and its channels, with the variable and the gain of each path."""

    C: Complexes  # [path, mode]
    B: Complexes  # likewise
    D: Floats
    variables: Ints  # -1 for a path that carries nothing
    gains: Floats
    width: int  # the number of variables


@leaf
def _multiple(C: Complexes, D: Floats, a: int, b: int) -> float:
    """The real factor that takes row b of [C, D] to row a; 0 if there is none."""
    factor, m = 0.0, C.shape[1]
    for j in range(m + len(D)):
        p, q = (C[a, j], C[b, j]) if j < m else (complex(D[a, j - m]), complex(D[b, j - m]))
        if factor == 0.0 and q != 0:
            factor = p.real / q.real if q.real else p.imag / q.imag
        off = max(abs(p.real - factor * q.real), abs(p.imag - factor * q.imag))
        if not off <= _SAME * norm1(p) or (factor == 0.0 and q != 0):
            return 0.0
    return factor


@inner
def _cut(C: Complexes, B: Complexes, D: Floats, border: int) -> Cut:
    """Give the paths whose rows of [C, D] are multiples one variable."""
    variables, gains, leaders = np.full(len(D), -1), np.ones(len(D)), np.zeros(len(D), np.int64)
    count = 0
    for path in range(len(D)):
        spend(C.shape[1] * count)
        fed = feeds = path < border
        for j in range(C.shape[1]):
            fed, feeds = fed or C[path, j] != 0, feeds or B[path, j] != 0
        for j in range(len(D)):
            fed, feeds = fed or D[path, j] != 0.0, feeds or D[j, path] != 0.0
        if not (fed and feeds):
            continue
        for variable in range(count - 1, border - 1, -1):
            factor = _multiple(C, D, path, leaders[variable])
            if factor != 0.0:
                variables[path], gains[path] = variable, factor
                break
        if variables[path] < 0:
            variables[path], leaders[count] = count, path
            count += 1
    return Cut(C, B, D, variables, gains, count)


@inner
def _narrowest(B: Complexes, C: Complexes, core: Floats, border: int, paths: int) -> Cut:
    """Cut the loop before the delays, or behind them, which is before those of its transpose."""
    sides = np.empty((2, paths, len(B)), np.complex128)
    D = np.empty((2, paths, paths), core.dtype)
    for i in range(paths):
        for j in range(len(B)):
            sides[0, i, j], sides[1, i, j] = C[i, j], B[j, i]
        for j in range(paths):
            D[0, i, j] = D[1, j, i] = core[i, j]
    before = _cut(sides[0], sides[1], D[0], border)
    behind = _cut(sides[1], sides[0], D[1], border)
    return behind if behind.width < before.width else before


@leaf
def _take(row: Complexes, gain: float, factors: Floats, spans: Ints, k: int) -> None:
    """Make a multiple of a row of C or B the k-th factor."""
    for j in range(len(row)):
        if row[j] != 0:
            x, y = gain * row[j].real, gain * row[j].imag
            factors[3 * k + RE, j], factors[3 * k + IM, j] = x, y
            factors[3 * k + ABS, j] = math.hypot(x, y) if y else abs(x)
            spans[k, FIRST] = spans[k, FIRST] if spans[k, END] else j & -WIDTH
            spans[k, END] = j + 1


@leaf
def _close(reach: Ints) -> None:
    """Warshall's algorithm (1962), for each bit of the entries."""
    for k in range(len(reach)):
        for i in range(len(reach)):
            for j in range(len(reach) if reach[i, k] else 0):
                reach[i, j] |= reach[i, k] & reach[k, j]


@leaf
def conjugate(ch: ModalLoop) -> None:
    """Turn it into the form of the system with conjugated coefficients, or back."""
    for j in range(ch.modes.shape[1]):
        ch.modes[POLE_IM, j] = -ch.modes[POLE_IM, j]
        for row in range(IM, len(ch.factors), 3):
            ch.factors[row, j] = -ch.factors[row, j]
    for k in range(len(ch.entries)):
        ch.bounds[DIRECT_IM, k] = -ch.bounds[DIRECT_IM, k]


@kernel
def prepare_loop(fields: Fields) -> ModalLoop:
    poles, B, C, core, delays, errors, condition, dropped_delay = fields
    m, n = len(poles), len(errors)
    border = n - m
    paths = border + len(delays)
    cut = _narrowest(B, C, core, border, paths)
    suited = cut.width <= max(4, n // 2)
    w, paths = (cut.width, paths) if suited else (0, 0)
    factors, spans = np.zeros((3 * (w + paths), padded(m))), np.zeros((w + paths, 4), np.int64)
    h, reach, norm, count = np.zeros(paths), np.zeros((w, w), np.int64), 0.0, 0
    for path in range(paths):
        h[path], variable = delays[path - border] if path >= border else 0.0, cut.variables[path]
        if variable == count:
            _take(cut.C[path], 1.0, factors, spans, count)
            spans[count, PATH], count = path, count + 1
        if variable >= 0:
            _take(cut.B[path], cut.gains[path], factors, spans, w + path)
            spans[w + path, VARIABLE] = variable
    entries, bounds = np.zeros((w * paths, 4), np.int64), np.zeros((BEND + 1, w * paths))
    vectors, count, work, longest = np.zeros((FROM_B + 1, w)), 0, m * (4.0 + w) + w**3, 0.0
    for path in range(paths):
        variable = cut.variables[path]
        for i in range(w if variable >= 0 else 0):
            first, end, direct = m, 0, cut.gains[path] * cut.D[spans[i, PATH], path]
            for j in range(spans[w + path, FIRST], spans[w + path, END]):
                if factors[3 * i + ABS, j] != 0.0 and factors[3 * (w + path) + ABS, j] != 0.0:
                    first, end = min(first, j & -WIDTH), j + 1
            if end or direct != 0.0:  # bit 1 is for any way, and bit 2 for one without a lag
                reach[i, variable] |= 3 if direct != 0.0 and min(i, path) >= border else 1
                entries[count, FIRST], entries[count, END] = first, end
                entries[count, VARIABLE], entries[count, PATH] = i, path
                bounds[DIRECT_RE, count], bounds[DIRECT_IM, count] = direct.real, direct.imag
                count += 1
                work += max(end - first, 0) + WIDTH
            if i == path < border:
                norm = max(norm, norm1(direct))
    _close(reach)
    for k in range(count):
        i, path = entries[k, VARIABLE], entries[k, PATH]
        suited &= not reach[i, i] & 2
        longest = max(longest, h[path] if reach[cut.variables[path], i] else 0.0)
    for j in range(m):
        norm = max(norm, modulus(poles[j]))
    rate = 1.0 / longest
    suited &= 1e-100 < norm < 1e100 and rate > 1e-100
    unit = power_of_two_below(min(rate, norm) / 0.7)
    modes, tally = np.zeros((WORK_IM + 1, padded(m))), np.zeros(TALLY, np.int64)
    for j in range(m):
        modes[POLE_RE, j], modes[POLE_IM, j] = poles[j].real / unit, poles[j].imag / unit
        modes[PRESENT, j] = 1.0
        modes[ERROR, j] = (errors[j] + EPS * norm1(poles[j])) / unit + RESOLUTION
    for k in range(w + paths):  # the rates: B, and the border's rows of C and D
        for j in range(spans[k, FIRST], spans[k, END] if k < border or k >= w else 0):
            for part in range(3):
                factors[3 * k + part, j] /= unit
    for k in range(count):
        i, path = entries[k, VARIABLE], entries[k, PATH]
        x, y = bounds[DIRECT_RE, k], bounds[DIRECT_IM, k]
        if i < border:
            x, y = x / unit, y / unit
        if i == path < border:  # it goes with s
            vectors[DIAGONAL, i], x = x, 0.0
        bounds[DIRECT_RE, k], bounds[DIRECT_IM, k] = x, y
        bounds[DIRECT, k] = math.hypot(x, y) if y else abs(x)
    for path in range(paths):
        h[path] *= unit
        if path < border:
            vectors[OWN_ERROR, path] = errors[m + path] / unit
    # A search that fails here is to cost less than the one on full matrices that follows.
    tally[BUDGET] = 3000 + int(min(150.0 * n**3 / (150 + work), _MOST_SAMPLES)) if suited else 0
    tally[IMAGINARY] = core.itemsize > 8
    return ModalLoop(
        modes,
        factors,
        spans,
        entries[:count],
        h,
        np.zeros(paths + 3, np.complex128),
        np.zeros((count, 3), np.complex128),
        bounds,
        np.zeros((4, w, padded(2 * w) // 2), np.complex128),
        np.zeros((2, w, w)),
        vectors,
        np.zeros(w, np.int64),
        border,
        (4.0 + condition) * EPS,
        dropped_delay * unit,
        unit,
        min(rate, 1e-4 * norm) / unit,
        tally,
        longest * unit,
        -math.inf,
        0.0,
    )
