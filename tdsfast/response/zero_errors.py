"""What rounding does to zeros: compare them with those of a system matrix that is rounded anew.

The reduction of a full matrix magnifies its rounding, and a search of the reduced one cannot know.
"""

import math

import numpy as np

from ..kernels.arrays import Complexes, Floats
from ..kernels.form.partition import Block
from ..kernels.roots.newton import newton
from ..kernels.roots.root_table import BLUR, ERROR, IM, MULTIPLICITY, RE
from ..kernels.rounding import EPS
from ..stability.blocks import NO_ROOTS, forms_of, slopes
from .zero_dynamics import Terms, as_block, factors_of

DRIFTS = 100.0  # one trial of rounding shows an error to within so many times
_SCATTERED = 1e-10  # of its modulus: a zero that drifts less is no part of a multiple one
_POINTS, _FIRST_POINTS = 64, 3  # on a circle round a cluster; and for a first look
_WHOLE = 1e-3  # how near a count on it must be to an integer


def rounded_anew(matrix: Terms) -> list[Block]:
    """The blocks of the zeros, after a random change of each entry by a few roundings."""
    spread = np.random.default_rng(0).uniform(-4, 4, matrix.A.shape)  # equal changes could cancel
    jitter = (spread + np.sign(spread)) * EPS
    return list(map(as_block, factors_of(matrix._replace(A=matrix.A + jitter * abs(matrix.error)))))


def drifts_of(table: Floats, trial: list[Block]) -> Floats:
    """How far each simple zero is from one of the `trial`; inf if none is found."""
    drifts = np.where(table[:, MULTIPLICITY] == 1, math.inf, 0.0)
    for block in trial:
        ch = next(forms_of(block))
        for k in np.flatnonzero(drifts):
            place = complex(table[k, RE], table[k, IM]) / block.unit
            root = newton(ch, place, NO_ROOTS, 10)
            if root.error and not root.separation:  # the fast form alone may blur it
                root = newton(list(forms_of(block))[-1], place, NO_ROOTS, 10)
            blur = 0.0 if root.separation else root.error  # of a multiple root, whose mean stays
            drifts[k] = min(drifts[k], max(abs(root.value - place) - blur, 0.0) * block.unit)
    return drifts


def _power_sums(
    blocks: list[Block], centre: complex, radius: float, points: int = _POINTS
) -> Complexes:
    """Sums of ((zero - centre) / radius) ** k over a disc (Delves and Lyness, 1967)."""
    offsets = radius * np.exp(2j * np.pi * np.arange(points) / points)
    parts = [slopes(next(forms_of(b)), (centre + offsets) / b.unit)[0] / b.unit for b in blocks]
    return np.fft.ifft(np.sum(parts, axis=0) * offsets)


@np.errstate(all="ignore")
def _multiple_zero(
    blocks: list[Block], trial: list[Block], centre: complex, radius: float
) -> tuple[complex, int, float] | None:
    """The mean, the count and the mean's drift, if the zeros in a disc are one within rounding."""
    if abs(_power_sums(blocks, centre, radius, _FIRST_POINTS)[0] - 1) < _WHOLE:  # it is alone
        return None
    count = (sums := _power_sums(blocks, centre, radius))[0].real.round()
    if not (2 <= count < _POINTS / 2 and abs(sums[0] - count) < _WHOLE):
        return None
    mean = centre + radius * sums[1] / count
    mean = mean if centre.imag else complex(mean.real)
    own, other = (_power_sums(each, mean, radius)[: int(count) + 1] for each in (blocks, trial))
    changes = abs(own - other)
    # The trial may leave one sum as it is, but not all.
    if changes[0] < _WHOLE and abs(own[2:]).max() <= DRIFTS * changes[2:].max():
        return mean, int(count), radius * (changes[1] + abs(own[1])) / count
    return None


def with_multiple_zeros(
    table: Floats, drifts: Floats, blocks: list[Block], trial: list[Block]
) -> tuple[Floats, Floats, np.ndarray]:
    """Put together the multiple zeros that rounding has scattered; also mark the rows that stay."""
    table, drifts, kept = table.copy(), drifts.copy(), np.ones(len(table), bool)
    places = table[:, RE] + 1j * table[:, IM]
    blurs = np.where(drifts < math.inf, drifts, 0.0) + table[:, ERROR]
    for k in np.flatnonzero((blurs > _SCATTERED * abs(places)) & (table[:, MULTIPLICITY] == 1)):
        for radius in blurs[k] * DRIFTS * np.array([0.1, 1, 10]) if kept[k] else ():
            centre = complex(places[k].real) if places[k].imag < radius / 2 else places[k]
            if found := _multiple_zero(blocks, trial, centre, radius):
                mean, count, drifts[k] = found
                kept &= abs(places - centre) >= radius
                kept[k], table[k, RE], table[k, IM] = True, mean.real, mean.imag
                table[k, MULTIPLICITY], table[k, BLUR] = count, drifts[k]
                table[k, ERROR] = abs(places[k] - mean) + blurs[k]
                break
    return table[kept], drifts[kept], kept
