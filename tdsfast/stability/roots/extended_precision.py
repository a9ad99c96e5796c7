"""Recompute ill-conditioned roots from the system's own numbers, in 60-digit arithmetic.

A designed loop has a nearly multiple root, of which double precision gives only a few digits.
Exact samples of det Delta on a small circle give a local polynomial that is well conditioned.
"""

import decimal
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from ...kernels.arrays import Complexes, Floats
from ...kernels.form.partition import Block
from ...kernels.roots.root_store import Box
from ...kernels.roots.root_table import ACCURACY, BLUR, ERROR, IM, MULTIPLICITY, RE
from ...kernels.roots.system_abscissa import MAGNIFIED, ON_AXIS
from ...kernels.rounding import EPS
from ...model.records import System, is_complex
from .counted_search import SearchResult

Pair = tuple[Any, Any]  # real and imaginary part: decimals, or arrays of them

_CONTEXT = decimal.Context(prec=60, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)
_MOST_OPERATIONS = 3e6  # about two seconds
_SPARE_POINTS = 20  # on a circle, beyond one for each root
_DRIFTS = 20.0  # two trials of rounding show an error to within so many times
_decimals = np.frompyfunc(Decimal, 1, 1)


def _times(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def _exp(z: Pair) -> Pair:
    """exp(z), by halving z, summing the series and squaring."""
    halvings = 8 + int(abs(z[0]) + abs(z[1])).bit_length()
    z, total = (z[0] / 2**halvings, z[1] / 2**halvings), (Decimal(1), Decimal(0))
    for k in range(18, 0, -1):
        real, imaginary = _times(total, z)
        total = 1 + real / k, imaginary / k
    for _ in range(halvings):
        total = _times(total, total)
    return total


def _determinant(real: np.ndarray, imaginary: np.ndarray) -> Pair:
    total = Decimal(1), Decimal(0)
    while len(real):
        p = int(np.argmax(abs(real[:, 0]) + abs(imaginary[:, 0])))
        pivot, size = (real[p, 0], imaginary[p, 0]), real[p, 0] ** 2 + imaginary[p, 0] ** 2
        total = _times(total, (-pivot[0], -pivot[1]) if p % 2 else pivot)
        if not size:
            break
        rest = np.arange(len(real)) != p
        column = _times((real[rest, :1], imaginary[rest, :1]), (pivot[0] / size, -pivot[1] / size))
        update = _times(column, (real[p, 1:], imaginary[p, 1:]))
        real, imaginary = real[rest, 1:] - update[0], imaginary[rest, 1:] - update[1]
    return total


def _sampler(sys: System, seed: int = 0) -> Callable[[complex, Complexes], Complexes]:
    """A function that gives det Delta(centre + offsets), up to a common positive factor.

    With a seed, each entry and delay gets a random error of the size of its rounding.
    """
    terms = np.concatenate([sys.E[None], sys.H, -sys.A])
    stack = _decimals(np.concatenate([terms.real, terms.imag]) if is_complex(sys) else terms)
    delays, leading = _decimals(np.concatenate([[0.0], sys.hH, sys.hA])), 1 + len(sys.hH)
    for numbers in (stack, delays) if seed else ():
        errors = np.random.default_rng([seed, numbers.size]).normal(0, EPS, numbers.shape)
        with decimal.localcontext(_CONTEXT):
            numbers *= 1 + _decimals(errors)

    def at(s: Pair) -> Pair:
        factors = [_exp((-s[0] * h, -s[1] * h)) for h in delays]
        parts = np.array([_times(z, s) if k < leading else z for k, z in enumerate(factors)]).T
        if is_complex(sys):
            parts = np.hstack([parts, [-parts[1], parts[0]]])  # the factors times i
        return _determinant(*np.tensordot(parts, stack, 1))

    def sample(centre: complex, offsets: Complexes) -> Complexes:
        with decimal.localcontext(_CONTEXT):
            x, y = Decimal(centre.real), Decimal(centre.imag)
            values = [at((x + Decimal(d.real), y + Decimal(d.imag))) for d in offsets.tolist()]
            scale = max(abs(real) + abs(imaginary) for real, imaginary in values) or 1
            return np.array([complex(x / scale, y / scale) for x, y in values])

    return sample


class _Disc(NamedTuple):
    centre: complex
    radius: float
    inside: np.ndarray
    mirrored: bool


def _disc(places: Complexes, errors: Floats, inside: np.ndarray, mirrored: bool) -> _Disc:
    """A disc that holds these roots and all that rounding could mix up with them, with a clear rim.

    If the roots are mirrored, one that reaches the real axis is centred on it.
    """
    while True:
        centre = complex(places[inside].mean())
        if mirrored and abs(centre.imag) < 1.5 * (np.abs(places - centre) + errors)[inside].max():
            centre = complex(centre.real)
        radius = 1.5 * float((np.abs(places - centre) + errors)[inside].max())
        reached = np.abs(places - centre) < radius + errors
        if not (reached & ~inside).any():
            return _Disc(centre, radius, inside, mirrored)
        inside = inside | reached


def _discs(places: Complexes, errors: Floats, wanted: np.ndarray, mirrored: bool) -> list[_Disc]:
    """Discs around the wanted roots, of which no two share a root."""
    discs: list[_Disc] = []
    for k in np.flatnonzero(wanted):
        if any(other.inside[k] for other in discs):
            continue
        disc = _disc(places, errors, np.arange(len(places)) == k, mirrored)
        while shared := [other.inside for other in discs if (other.inside & disc.inside).any()]:
            discs = [other for other in discs if not (other.inside & disc.inside).any()]
            disc = _disc(places, errors, np.any([disc.inside, *shared], axis=0), mirrored)
        discs.append(disc)
    return discs


def _local_roots(values: Complexes, disc: _Disc) -> tuple[Complexes, Floats]:
    """The roots in a disc, and their errors, from samples on its rim."""
    polynomial = np.fft.fft(values)[::-1] / len(values)
    noise = 1e-15 + 10 * np.abs(polynomial[:3]).max()
    polynomial = polynomial[np.argmax(np.abs(polynomial) > noise) :]
    roots = np.roots(polynomial if disc.centre.imag or not disc.mirrored else polynomial.real)
    roots = roots[np.abs(roots) < 1].astype(complex)
    with np.errstate(divide="ignore"):
        errors = noise / np.abs(np.polyval(np.polyder(polynomial), roots))
    return disc.centre + disc.radius * roots, disc.radius * errors


def _roots_in(
    sample: Callable[[complex, Complexes], Complexes], disc: _Disc, unit: float, count: int
) -> tuple[Complexes, Floats]:
    """The roots in a disc that holds about `count`, and their errors."""
    points = count + _SPARE_POINTS
    circle = disc.radius * unit * np.exp(2j * np.pi * np.arange(points) / points)
    return _local_roots(sample(disc.centre * unit, np.asarray(circle, complex)), disc)


def _operations(sys: System, count: int) -> float:
    """The work of `_roots_in`."""
    n = len(sys.E)
    return (count + _SPARE_POINTS) * ((len(sys.hA) + len(sys.hH) + 1) * (n * n + 200) + n**3)


def _counted(roots: Complexes, count: int, box: Box, mirrored: bool) -> np.ndarray | None:
    """Pick the `count` roots that a search of the box met; None unless the rest lie outside it."""
    x, y = roots.real, abs(roots.imag) if mirrored else roots.imag
    outside = np.max([box[0] - x, x - box[1], (box[2] or -math.inf) - y, y - box[3]], axis=0)
    order = np.argsort(outside)
    return order[:count] if len(roots) >= count and (outside[order[count:]] > 0).all() else None


def sharpen(
    sys: System | None, block: Block, found: SearchResult, right_of: float = -math.inf
) -> tuple[Floats, float]:
    """Give a block's table with poor roots recomputed, and the largest error of those left poor.

    Only roots that may lie right of `right_of` count. Recomputed roots keep their ERROR, which is
    then how far a rounding of the system's entries could move them.
    """
    table = found.table
    doubts = np.where(table[:, MULTIPLICITY] > 1, table[:, BLUR], table[:, ERROR])
    limits = ACCURACY * np.maximum(np.hypot(table[:, RE], table[:, IM]), max(block.small, 1e-20))
    poor = (doubts > limits) & (table[:, RE] + table[:, ERROR] >= right_of)
    if sys is None or len(sys.distributed) or not poor.any():
        return table, float(doubts[poor].max(initial=0.0))
    mirrored = np.flatnonzero((table[:, IM] > 0) & block.mirrored)
    rows = np.concatenate([np.arange(len(table)), mirrored])
    places = table[rows, RE] + 1j * np.append(table[:, IM], -table[mirrored, IM])
    kept, parts, left, operations = np.ones(len(table), bool), [], 0.0, 0.0
    sample = None
    for disc in _discs(places, table[rows, ERROR], poor, block.mirrored):
        own, members = poor & disc.inside[: len(table)], rows[disc.inside]
        count, chosen = int(table[members, MULTIPLICITY].sum()), None
        operations += _operations(sys, count)
        if operations < _MOST_OPERATIONS:
            sample = sample or _sampler(sys)
            values, errors = _roots_in(sample, disc, block.unit, count)
            chosen = _counted(values, count, found.box, block.mirrored)
        if chosen is None or errors[chosen].max() > 0.1 * limits[own].min():
            left = max(left, float(doubts[own].max()))
            continue
        values, spread = values[chosen], table[members, ERROR].max()
        if (abs(values.real) <= spread).any():  # the entries' rounding could cross the axis
            left = max(left, float(spread))
        new = [values.real, values.imag, np.ones(count), np.full(count, spread), errors[chosen]]
        parts.append(np.column_stack(new)[(values.imag >= 0) | (not block.mirrored)])
        kept[members] = False
    return np.concatenate([table[kept], *parts]), left


def settle_signs(sys: System | None, block: Block, table: Floats) -> tuple[Floats, float]:
    """Give a table in which clusters beside the axis are on the side that the entries put them.

    Their errors reach across the axis, yet the real part of a cluster's mean is often far better
    known. Also gives the radius of a cluster whose mean is stable, while some of its roots are not.
    """
    real, sizes = abs(table[:, RE]), np.maximum(abs(table[:, IM]), 1.0)
    wanted = (real > ON_AXIS * sizes) & (table[:, ERROR] > np.maximum(real / 4, MAGNIFIED * sizes))
    if sys is None or len(sys.distributed) or not wanted.any():
        return table, 0.0
    table, doubt, operations = table.copy(), 0.0, 0.0
    for k in np.flatnonzero(wanted):
        row, count = table[k], int(table[k, MULTIPLICITY])
        if (operations := operations + 3 * _operations(sys, count)) > _MOST_OPERATIONS:
            break
        disc = _Disc(complex(row[RE], row[IM]), 1.5 * row[ERROR], wanted, block.mirrored)
        trials = [_roots_in(_sampler(sys, seed), disc, block.unit, count) for seed in range(3)]
        if any(len(roots) != count for roots, _ in trials):
            continue
        mean, *others = (roots.real.mean() for roots, _ in trials)
        if abs(mean) > (drift := _DRIFTS * abs(others - mean).max()) + ON_AXIS * sizes[k]:
            row[RE], row[BLUR] = mean, min(row[BLUR], drift)
            if mean < 0 <= trials[0][0].real.max():
                doubt = max(doubt, float(row[ERROR]))
    return table, doubt
