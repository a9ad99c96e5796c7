"""The entries of a system matrix that hold partial fractions, ``sum residue / (s - pole)``.

They stand for the modes of `tdsfast.model.modal`, so that only the channels and the border are
variables, and a sample or a series costs a few operations for each mode and entry.

The table `SystemMatrix.modes` has a column for each mode, padded to fill the lanes, and then the
columns OWN_ERROR and NORM. Its rows are the two parts of the poles; their backward errors; the
squared moduli of C for each row of the system matrix, and of B for each column; and the two parts
and the modulus of the residues for each of the last entries.
"""

import math

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import kernel, leaf, seldom, spend, stage
from ..compiler.lanes import WIDTH, clipped, larger, load, root_of, spread, store, total, totals
from ..linalg.complex_numbers import modulus, scaled, squared
from ..linalg.lu import invert
from ..rounding import SAME_DELAY
from .entries import COLUMN, CONSTANT, DIFFERENTIAL, ROW, SLOPE, TERM, Band, Indices, SystemMatrix

REAL, IMAGINARY, ERROR, SIDES = range(4)  # the first rows of the table
OWN_ERROR, NORM = -2, -1  # the backward error of a state of the border; the norm of B or C
FARTHEST = 1.02  # |t| up to which the tail of a series is bounded


@leaf
def fraction_count(modes: Floats, sides: int) -> int:
    """How many entries have fractions, if the system matrix has so many rows and columns in all."""
    return (len(modes) - SIDES - sides) // 3 if len(modes) else 0


@leaf
def slowest_mode(modes: Floats) -> float:
    slowest = np.inf
    for i in range(modes.shape[1] - 2 if len(modes) else 0):
        slowest = min(slowest, abs(modes[REAL, i]) + abs(modes[IMAGINARY, i]))
    return slowest


@stage
def _fill_errors(
    modes: Floats, core: Floats, B: Complexes, C: Complexes, errors: Floats, rounding: float
) -> None:
    """`errors` has those of the modes, and then of the border; B and C have this `rounding`."""
    (rows, columns), count = core.shape, len(B)
    modes[ERROR, NORM] = rounding
    for i in range(count):
        modes[ERROR, i] = errors[i]
    for side in range(rows + columns):
        line, j, size = modes[SIDES + side], side - rows, 0.0
        for i in range(count):
            line[i] = squared(C[side, i] if side < rows else B[i, j])
            size += line[i]
        own = side if side < rows else j
        line[OWN_ERROR] = errors[count + own] if count + own < len(errors) else 0.0
        for k in range(len(errors) - count if line[OWN_ERROR] == 0.0 else 0):
            if errors[count + k] > 0.0:  # a state whose coordinates have changed
                size += (core[side, k] if side < rows else core[k, j]) ** 2
        line[NORM] = math.sqrt(size)


@kernel
def modal_matrix(
    poles: Complexes,
    B: Complexes,
    C: Complexes,
    core: Floats,
    delays: Floats,
    errors: Floats,
    rounding: float,
) -> SystemMatrix:
    """The system matrix of the fields of a `Modal`, whose variables are the border and q."""
    (rows, columns), count = core.shape, len(poles)
    border = len(errors) - count
    n, h, terms, used = border + len(delays), np.zeros(len(delays) + 1), np.zeros(columns), 1
    for j in range(border, n):
        k = 0
        while k < used and abs(h[k] - delays[j - border]) > SAME_DELAY * h[k]:
            k += 1
        if k == used:
            h[k], used = delays[j - border], used + 1
        terms[j] = k
    rational, fractions = np.zeros((rows, columns), np.bool_), 0
    for i in range(rows):
        for j in range(columns):
            for mode in range(count):
                if C[i, mode] != 0 and B[mode, j] != 0:
                    rational[i, j], fractions = True, fractions + 1
                    break
    where, values = np.zeros((n + core.size, 4), np.uint32), np.zeros((n + core.size, 2))
    line, padded = SIDES + rows + columns, (count + WIDTH - 1) // WIDTH * WIDTH
    modes, e = np.zeros((line + 3 * fractions, padded + 2)), n
    for mode in range(padded):
        pole = poles[min(mode, count - 1)]
        modes[REAL, mode], modes[IMAGINARY, mode] = pole.real, pole.imag
    _fill_errors(modes, core, B, C, errors, rounding)
    for i in range(n):
        where[i, ROW], where[i, COLUMN], where[i, DIFFERENTIAL] = i, i, i < border
        values[i, SLOPE if i < border else CONSTANT] = 1.0
    for place in range(2 * core.size):  # first the entries without fractions
        last, j, i = place >= core.size, place % core.size // rows, place % rows
        if rational[i, j] != last or not (last or core[i, j] != 0.0):
            continue
        sign = -1.0 if i < n else 1.0
        where[e, ROW], where[e, COLUMN], where[e, TERM] = i, j, terms[j]
        where[e, DIFFERENTIAL], values[e, CONSTANT] = i < border, sign * core[i, j]
        for mode in range(count if last else 0):
            residue = scaled(C[i, mode] * B[mode, j], sign)
            modes[line, mode], modes[line + 1, mode] = residue.real, residue.imag
            modes[line + 2, mode] = modulus(residue)
        e, line = e + 1, line + 3 * last
    return SystemMatrix(
        where[:e], values[:e], h[:used], n, columns - n, rows - n, values[:0], modes
    )


@leaf
def _weighted_sum(modes: Floats, line: int, weights: Floats, row: int) -> complex:
    """Of the residues from this line of the table on, times two rows of complex weights."""
    real = imaginary = spread(0.0)
    for i in range(0, modes.shape[1] - 2, WIDTH):
        a, b = load(modes, line, i), load(modes, line + 1, i)
        x, y = load(weights, row, i), load(weights, row + 1, i)
        real, imaginary = real + (a * x - b * y), imaginary + (a * y + b * x)
    return totals(real, imaginary)


@seldom
def sample_fractions(modes: Floats, s: complex, lags: Floats, sums: Complexes) -> None:
    """Fill `sums` for the last entries. `lags` gets the parts and the square of 1 / (s - pole)."""
    for i in range(0, modes.shape[1] - 2, WIDTH):
        x, y = s.real - load(modes, REAL, i), load(modes, IMAGINARY, i) - s.imag
        square = 1.0 / (x * x + y * y)
        store(lags, 0, i, x * square)
        store(lags, 1, i, y * square)
        store(lags, 2, i, square)
    for e in range(len(sums)):
        sums[e] = _weighted_sum(modes, len(modes) - 3 * (len(sums) - e), lags, 0)


@seldom
def reduction_errors(
    modes: Floats, M: Complexes, lags: Floats, R: Complexes, pivots: Ints, errors: Floats
) -> float:
    """What the reduction may have changed in T, to first order, after `sample_fractions` made M.

    With the solution x and the adjoint y in modal coordinates, that is y F x + y dB + dC x. Schur's
    test bounds the first by the sums of |F|. ``errors[:q, :p]`` gets each entry, for |exp(-s h)| of
    1 or less; the rows below are scratch, as is R. Gives their Frobenius norm.
    """
    (rows, columns), n = M.shape, len(R)
    p, q = columns - n, rows - n
    for i in range(n):
        for j in range(n):
            R[i, j] = M[i, j]
    invertible = invert(R, pivots)[0] != 0
    # Three norms for each row and column: of its states, weighted by F and plain, and of C or B.
    for side in range(rows + columns):
        weighted = plain = spread(0.0)
        for i in range(0, modes.shape[1] - 2, WIDTH):
            square = load(modes, SIDES + side, i) * load(lags, 2, i)
            weighted, plain = weighted + square * load(modes, ERROR, i), plain + square
        own = modes[SIDES + side, OWN_ERROR]
        errors[q, side] = math.sqrt(total(weighted) + own)
        errors[q + 1, side] = math.sqrt(total(plain) + (own > 0.0))
        errors[q + 2, side] = modes[SIDES + side, NORM]
    for port in range(q + p):  # the same for all that an output sees, or an input drives
        first, own = (0, n + port) if port < q else (rows, n + port - q)
        for k in range(n):
            value = 0j
            for j in range(n):
                value += M[own, j] * R[j, k] if port < q else R[k, j] * M[j, own]
            for kind in range(q, q + 3):
                errors[kind, first + own] += modulus(value) * errors[kind, first + k]
    squares = 0.0
    for i in range(q):
        for j in range(p):
            y, x = n + i, rows + n + j
            ports = errors[q + 1, y] * errors[q + 2, x] + errors[q + 2, y] * errors[q + 1, x]
            error = errors[q, y] * errors[q, x] + modes[ERROR, NORM] * ports
            errors[i, j] = error if invertible and error < np.inf else np.inf
            squares += errors[i, j] ** 2
    return math.sqrt(squares)


@stage
def _expand_lags(modes: Floats, band: Band, discs: bool, powers: Floats) -> None:
    """Each lag is ``first + second t / (1 - ratio t)``: give its series, and then its tail."""
    centre, radius, order = band.centre, band.radius, band.order
    for i in range(0, modes.shape[1] - 2, WIDTH):
        a, b = load(modes, REAL, i), load(modes, IMAGINARY, i)
        x, y = (0.0 - a * centre, b * centre - 1.0) if band.inverse else (0.0 - a, b - centre)
        square = 1.0 / (x * x + y * y)
        x, y = x * square, y * square  # 1 / (j - pole centre), or 1 / (j centre - pole)
        u, v, top = y * radius, x * -radius, 1.0
        real, imaginary = x * u - y * v, x * v + y * u
        if band.inverse:
            u, v, top = (a * x - b * y) * radius, (a * y + b * x) * radius, centre
            real, imaginary = 0.0 - real, 0.0 - imaginary
        store(powers, 0, i, x * top)
        store(powers, 1, i, y * top)
        for k in range(1, order):
            store(powers, 2 * k, i, real)
            store(powers, 2 * k + 1, i, imaginary)
            real, imaginary = real * u - imaginary * v, real * v + imaginary * u
        ratio = u * u + v * v
        if discs:
            gap = larger(1.0 - root_of(ratio) * FARTHEST, spread(0.0))
            gap = gap * gap
        else:  # the least |1 - ratio t|^2 for a real t
            t = clipped(u / (ratio + 1e-300), FARTHEST)
            gap = (1.0 - u * t) * (1.0 - u * t) + (v * t) * (v * t)
        store(powers, 2 * order, i, root_of((real * real + imaginary * imaginary) / gap))


@seldom
def expand_fractions(
    modes: Floats,
    where: Indices,
    rate: Floats,
    band: Band,
    discs: bool,
    series: Complexes,
    powers: Floats,
) -> None:
    """Give each entry of `where` the series of its fractions times exp(-j rate t).

    ``series[e, order]`` bounds the rest over |t|^order, for real t up to FARTHEST. With `discs` it
    is finite only if no complex t of that size is a pole.
    """
    order = band.order
    spend(modes.size * order)
    _expand_lags(modes, band, discs, powers)
    for e in range(len(series)):
        line, F, tails = len(modes) - 3 * (len(series) - e), series[e], spread(0.0)
        for k in range(order):
            F[k] = _weighted_sum(modes, line, powers, 2 * k)
        for i in range(0, modes.shape[1] - 2, WIDTH):
            tails = tails + load(modes, line + 2, i) * load(powers, 2 * order, i)
        tail, turn, lost = total(tails), rate[where[e, TERM]], 0.0
        if band.inverse and where[e, DIFFERENTIAL]:  # the row is divided by s
            tail = tail * (band.centre + FARTHEST * band.radius)
            tail += modulus(F[order - 1]) * band.radius
            for k in range(order - 1, -1, -1):
                value = scaled(F[k], band.centre) + (scaled(F[k - 1], band.radius) if k else 0j)
                F[k] = complex(value.imag, -value.real)
        for k in range(order if turn != 0.0 else 0):
            lost = (lost + modulus(F[k])) * (abs(turn) / (order - k))
        for k in range(order - 1 if turn != 0.0 else 0, 0, -1):
            value = F[0]
            for j in range(1, k + 1):  # Horner's rule for the sum of F[j] (-j rate)^i / i!
                value = F[j] + scaled(complex(value.imag, -value.real), turn / (k - j + 1))
            F[k] = value
        F[order] = tail + lost if tail < np.inf else np.inf
