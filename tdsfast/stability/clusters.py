"""Look inside a cluster of roots from a distance, where the characteristic function is clear.

Rounding scatters an m-fold root by the m-th root of the precision. But it hardly moves the power
sums of the m roots, which are contour integrals of s**k f'/f.
"""

import math

import numpy as np

from ..kernels.characteristic import Characteristic
from ..kernels.jit import Complexes, Floats
from ..kernels.newton import ERROR, IM, MARGIN, MULTIPLICITY, RE
from .forms import slopes


def _power_sums(
    ch: Characteristic, centre: complex, radius: float, count: int, sharp: Complexes
) -> tuple[Complexes, float] | None:
    """Sums of ((root - centre) / radius)**k up to k = count, and their error.

    The `sharp` roots are divided out. None if the circle does not then hold just `count` roots,
    well clear of it.
    """
    points = 64 + 2 * count
    circle = np.exp(2j * np.pi * (np.arange(points) + 0.5) / points)
    places = np.asarray(centre + radius * circle, complex)
    values, noise = slopes(ch, places)
    with np.errstate(all="ignore"):
        pulls = 1 / (places[:, None] - sharp[np.abs(sharp - centre) < 3 * radius])
        terms = (values - pulls.sum(axis=1)) * radius * circle
        sums = terms @ circle[:, None] ** np.arange(count + 1) / points
        rounding = noise.max() * radius * np.abs(values).max()
        rounding += 1e-15 * count * (1 + abs(centre) / radius)
    if not abs(sums[0] - count) <= min(2 * rounding, 0.01):
        return None
    return sums, rounding


def _rows(centre: complex, radius: float, sums: Complexes, rounding: float, blur: float) -> Floats:
    """One multiple root if the sums fit one, else the separate roots that they give."""
    count = len(sums) - 1
    sums = sums if centre.imag else sums.real.astype(complex)
    mean = sums[1] / count
    central = [
        sum(math.comb(k, i) * sums[i] * (-mean) ** (k - i) for i in range(k + 1))
        for k in range(count + 1)
    ]
    centre += radius * mean
    if np.abs(central[2:]).max() <= 4 * rounding or blur <= 1e-7 * abs(centre):
        return np.array([[centre.real, centre.imag, count, blur, radius * rounding]])
    polynomial = [1.0 + 0j]
    for k in range(1, count + 1):  # Newton's identities
        polynomial.append(-np.dot(polynomial[::-1], central[1 : k + 1]) / k)
    offsets = np.roots(polynomial if centre.imag else np.real(polynomial))
    with np.errstate(divide="ignore"):
        slope = np.abs(np.polyval(np.polyder(polynomial), offsets))
        errors = np.minimum(radius * rounding / count / slope, blur)
    values = centre + radius * offsets
    rows = np.column_stack([values.real, values.imag, np.ones(count), errors, 0.1 * errors])
    return rows[rows[:, IM] >= 0]


def resolve_clusters(ch: Characteristic, table: Floats) -> Floats:
    """Give the table with each cluster as a multiple root at its mean, or as separate roots.

    For a multiple root, MARGIN becomes the error of the mean.
    """
    places = table[:, RE] + 1j * table[:, IM]
    places, parts = np.concatenate([places, places.conj()]), [table[table[:, MULTIPLICITY] == 1]]
    errors = np.where(table[:, MULTIPLICITY] == 1, table[:, ERROR], math.inf)
    errors = np.concatenate([errors, np.where(table[:, IM] > 0, errors, math.nan)])
    for row in table[table[:, MULTIPLICITY] > 1]:
        centre, blur, rows = complex(row[RE], row[IM]), row[ERROR], row[None].copy()
        rows[0, MARGIN] = blur
        sharp, distances = (
            places[errors <= 1e-9 * blur],
            np.abs(places[errors > 1e-9 * blur] - centre),
        )
        room = 0.5 * np.min(distances[distances > 0], initial=math.inf)
        room = min(room, 2.0 / ch.longest if ch.longest else math.inf)
        # A narrow circle shows the highest power sums best, and a wide one the mean and the lowest.
        for radius in (min(room, 5.0 * blur), min(room, 1e5 * blur)):
            while radius > 0.3 * blur:
                found = _power_sums(ch, centre, radius, int(row[MULTIPLICITY]), sharp)
                if found is not None:
                    rows = _rows(centre, radius, *found, blur)
                    break
                radius *= 0.6
            if rows[0, MULTIPLICITY] == 1:
                break
        parts.append(rows)
    return np.concatenate(parts)
