"""Look inside a cluster of roots from a distance, where the characteristic function is clear.

Rounding scatters an m-fold root by the m-th root of the precision. But it hardly moves the power
sums of the m roots, which are contour integrals of s**k f'/f.
"""

import math

import numpy as np

from ...kernels.arrays import Complexes, Floats
from ...kernels.roots.characteristic import Characteristic
from ...kernels.roots.root_table import ERROR, IM, MULTIPLICITY, RE
from ...kernels.roots.samples import IMAGINARY
from ..blocks import slopes

_NEGLIGIBLE = 3e-7  # a cluster this narrow for its modulus is one root


def _power_sums(
    ch: Characteristic, centre: complex, radius: float, count: int, sharp: Complexes
) -> tuple[Complexes, float]:
    """Sums of ((root - centre) / radius)**k up to k = count, and their error.

    The `sharp` roots are divided out. The error is inf if the circle does not then hold just
    `count` roots, well clear of it.
    """
    points = 80 + 2 * count
    circle = np.exp(2j * np.pi * np.arange(points) / points)
    places = np.asarray(centre + radius * circle, complex)
    values, noise = slopes(ch, places)
    with np.errstate(all="ignore"):
        pulls = 1 / (places[:, None] - sharp[np.abs(sharp - centre) < 3 * radius])
        sums = np.fft.ifft((values - pulls.sum(axis=1)) * radius * circle)
        error = noise.max() * radius * np.abs(values).max()
        # f'/f can be far noisier than f. Its highest harmonics show by how much.
        error += 3 * np.abs(sums[points // 2 - 6 : points // 2 + 6]).max()
        error += 1e-15 * count * (1 + abs(centre) / radius)
    return sums[: count + 1], error if abs(sums[0] - count) <= 2 * error < 0.1 else math.inf


def _best_sums(
    ch: Characteristic,
    centre: complex,
    blur: float,
    separation: float,
    count: int,
    sharp: Complexes,
) -> tuple[Complexes, Floats]:
    """Sums of ((root - centre) / blur)**k and their errors, each from the circle that suits it.

    A wide circle shows the lowest powers best, and a narrow one the highest.
    """
    sums, errors = np.zeros(count + 1, complex), np.full(count + 1, math.inf)
    ratio, narrow, useful = min(separation, 1e4 * blur) / blur, blur <= _NEGLIGIBLE * abs(centre), 0
    while ratio > 0.3 and not (narrow and useful):
        own, error = _power_sums(ch, centre, ratio * blur, count, sharp)
        with np.errstate(over="ignore", invalid="ignore"):
            scales = ratio ** np.arange(count + 1.0)
            better = error * scales < errors
            sums[better], errors[better] = (own * scales)[better], error * scales[better]
        useful += error < 1e-3
        if ratio < 4 and useful:
            break
        ratio = min(0.55 * ratio, 3.9 if useful > 2 else math.inf)
    return (sums if centre.imag or ch.tally[IMAGINARY] else sums.real.astype(complex)), errors


def _rows(centre: complex, blur: float, sums: Complexes, errors: Floats, mirrored: bool) -> Floats:
    """One multiple root if the sums fit one, else the separate roots that they give."""
    count = len(sums) - 1
    if errors[1] == math.inf:
        return np.array([[centre.real, centre.imag, count, blur, blur]])
    mean, sums[0], errors[0] = sums[1] / count, count, 0.0
    ks = range(count + 1)
    shift = np.array([[math.comb(k, i) * (-mean) ** max(k - i, 0) for i in ks] for k in ks])
    with np.errstate(invalid="ignore", over="ignore"):  # the highest powers may be unknown
        central, doubts = shift @ sums, np.abs(shift) @ errors
    centre += blur * mean
    if blur <= _NEGLIGIBLE * abs(centre):
        return np.array([[centre.real, centre.imag, count, blur, 0.2 * blur]])
    if (np.abs(central[2:]) <= 4 * doubts[2:]).all():
        return np.array([[centre.real, centre.imag, count, blur, blur * errors[1]]])
    polynomial = [1.0 + 0j]
    for k in range(1, count + 1):  # Newton's identities
        polynomial.append(-np.dot(polynomial[::-1], central[1 : k + 1]) / k)
    offsets = np.roots(polynomial if centre.imag or not mirrored else np.real(polynomial))
    with np.errstate(all="ignore"):
        slope = np.abs(np.polyval(np.polyder(polynomial), offsets))
        moved = blur * np.fmin(np.polyval(doubts, np.abs(offsets)) / slope, 1.0)
    values = centre + blur * offsets
    rows = np.column_stack([values.real, values.imag, np.ones(count), moved, 0.1 * moved])
    return rows[rows[:, IM] >= 0] if mirrored else rows


def cluster_rows(
    ch: Characteristic, centre: complex, blur: float, others: Floats, count: int, sharp: Complexes
) -> Floats:
    """The `count` roots within `blur` of the centre, but for the `sharp` ones.

    `others` are the distances of further roots.
    """
    separation = 0.5 * np.min(others, initial=4.0 / (ch.longest or 1e-300))
    sums = _best_sums(ch, centre, blur, separation, count, sharp)
    return _rows(centre, blur, *sums, not ch.tally[IMAGINARY])


def resolve_clusters(ch: Characteristic, table: Floats) -> Floats:
    """Give the table with each cluster as a multiple root at its mean, or as separate roots.

    For a multiple root, BLUR becomes the error of the mean.
    """
    places = table[:, RE] + 1j * table[:, IM]
    errors = np.where(table[:, MULTIPLICITY] == 1, table[:, ERROR], math.inf)
    paired = (table[:, IM] > 0) & (not ch.tally[IMAGINARY])
    places, errors = np.append(places, places[paired].conj()), np.append(errors, errors[paired])
    parts = [table[table[:, MULTIPLICITY] == 1]]
    for row in table[table[:, MULTIPLICITY] > 1]:
        centre, blur = complex(row[RE], row[IM]), float(row[ERROR])
        sharp = errors <= 1e-9 * blur
        distances = np.abs(places[~sharp] - centre)
        others, count = distances[distances > 0], int(row[MULTIPLICITY])
        parts.append(cluster_rows(ch, centre, blur, others, count, places[sharp]))
    return np.concatenate(parts)
