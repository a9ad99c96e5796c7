"""Where the climbs start: nominal roots, samples of the set, and the neighbours of a summit."""

import math

import numpy as np

from ..kernels.arrays import Complexes, Floats, Ints
from ..kernels.robust.perturbation import COMPLEX, SPECTRAL, UncertainFamily
from ..kernels.robust.projected_gradient import REACH, Effort, climb
from .instances import Summit, origin, parts

_MOST_GUESSES = 64  # of each kind
_MOST_HOPS = 12  # in each direction


def distinct(roots: Complexes, resolution: float) -> Ints:
    """The indices of the finite roots, rightmost first, without repeats and conjugates."""
    order = np.argsort(-roots.real, kind="stable")[: np.count_nonzero(roots.real > -math.inf)]
    upper = roots.real[order] + 1j * np.abs(roots.imag[order])
    repeats = np.abs(upper[1:] - upper[:-1]) <= resolution * np.abs(upper[1:])
    return np.concatenate([order[:1], order[1:][~repeats]])


def nominal_roots(family: UncertainFamily, rightmost: complex) -> tuple[Complexes, Floats]:
    """Give the rightmost roots, and how far each moves for each unit of epsilon.

    A root is an eigenvalue of the matrix in which the exponentials are frozen at their values, so
    a few such matrices show where each mode lies, however far left. Chains get a row of guesses.
    """
    longest, delayed = family.hA.max(initial=0.0), family.hA > 0
    weights = np.exp(np.minimum(-rightmost.real * family.hA, 30.0))
    signs = np.where(delayed, np.array([[0.0], [1.0], [-1.0]])[: 3 if longest else 1], 1.0)
    matrices = np.linalg.solve(family.E, np.einsum("sk,kij->sij", signs * weights, family.A))
    modes = np.linalg.eigvals(matrices).ravel()
    modes = modes[modes.imag >= 0]
    guesses = [[rightmost], modes[np.argsort(-modes.real, kind="stable")[: 3 * _MOST_GUESSES]]]
    if longest:
        count = min(modes.imag.max() * longest / math.pi + 5, _MOST_GUESSES)
        guesses.append(rightmost.real + 1j * math.pi / longest * np.arange(0.5, count))
    roots = np.concatenate(guesses).astype(complex)
    measures = climb(family, 1e-30, np.tile(origin(family), (len(roots), 1)), roots, Effort(0))
    kept = distinct(roots, 1e-7)
    return roots[kept], 1e30 * np.fmin(measures[kept, REACH], 1e100)


def count_lobes(family: UncertainFamily, epsilon: float, frequency: float) -> float:
    """About how many times the delays' intervals turn a root's phase full circle."""
    spans = np.abs(family.weights).max(axis=0, initial=0.0)
    return epsilon * abs(frequency) * spans.sum() / math.pi


def samples(family: UncertainFamily, count: int, seed: int) -> Complexes:
    """Seeded points: up to half are corners, and the rest spread each group's size evenly."""
    rng, places = np.random.default_rng(seed), parts(family)
    corners = min(2 ** len(places), count // 2) if len(places) > 1 else 2
    noise = rng.random((2, count, len(places)))
    sizes = 2 * (noise[0].argsort(axis=0) + noise[1]) / count - 1  # a Latin hypercube
    if corners == 2 ** len(places):
        bits = np.arange(corners)[:, None] >> np.arange(len(places)) & 1
        sizes = np.vstack([2.0 * bits - 1, sizes])
    else:
        sizes = np.vstack([np.sign(noise[1, :corners] - 0.5), sizes])
    points = np.zeros((len(sizes), places[-1].stop), complex)
    for g, (place, group) in enumerate(zip(places, family.groups.tolist(), strict=True)):
        width = place.stop - place.start
        if width == 1 and not group[COMPLEX]:
            points[:, place.start] = sizes[:, g]
            continue
        real, imaginary = rng.standard_normal((2, len(sizes), width))
        block = real + 1j * imaginary * group[COMPLEX]
        # The worst of such blocks lie on the boundary, so most samples do too.
        norms = np.linalg.norm(block, axis=1)
        if group[SPECTRAL]:
            norms = np.linalg.norm(block.reshape(len(sizes), group[1], -1), 2, axis=(1, 2))
        points[:, place] = block * (np.clip(3 * sizes[:, g], -1, 1) / norms)[:, None]
    return points


def _spread(first: int, last: int) -> list[int]:
    """Whole numbers from first to last but 0: all, or the near, the far and some between."""
    if last - first <= 2 * _MOST_HOPS:
        return [hop for hop in range(first, last + 1) if hop]
    some = {-2, -1, 1, 2, first + 1, last - 1}
    some |= set(np.linspace(first, last, _MOST_HOPS).round().tolist())
    return sorted(int(hop) for hop in some if hop and first <= hop <= last)


def _directions(weights: Floats) -> list[Floats]:
    """Changes of the parameters that each lengthen one delay by 1.

    One parameter may do it alone. Shared ones can also do it together and spare the other delays.
    """
    axes, acting = np.eye(weights.shape[1]), weights != 0
    directions = [axes[j] / weights[k, j] for k, j in zip(*acting.nonzero(), strict=True)]
    if acting.sum(axis=0).max(initial=0) > 1 and len(axes) > 1:
        uncertain = weights[acting.any(axis=1)]
        together = zip(uncertain, np.linalg.pinv(uncertain).T, strict=True)
        directions += [move / (row @ move) for row, move in together if row @ move > 0.1]
    return directions


def neighbours(family: UncertainFamily, summit: Summit) -> tuple[list[Complexes], list[complex]]:
    """Starts beyond the valleys around a summit.

    They are: each group reversed; the other lobes of each delay, where the root's phase is the
    same; and the next roots along its chain.
    """
    point, root, epsilon = summit.point, summit.root, summit.epsilon
    points = []
    for place in parts(family):
        points.append(point.copy())
        points[-1][place] *= -1
    parameters = family.weights.shape[1]
    for direction in _directions(family.weights):
        lead = int(np.abs(direction).argmax())
        pace = direction[lead]  # of the leading parameter, for each unit of delay
        turns = min(abs(root.imag) * epsilon / abs(pace) / (2 * math.pi), 1e15)
        here = point[lead - parameters].real * turns
        for hop in _spread(math.ceil(-turns - here - 0.5), math.floor(turns - here + 0.5)):
            points.append(point.copy())
            points[-1][-parameters:] += hop / turns / pace * direction
    guesses = [root] * len(points)
    delays = family.hA + epsilon * family.weights @ point[len(point) - parameters :].real
    for delay in sorted({delay for delay in delays.tolist() if delay > 0}):
        points += [point, point]
        guesses += [root + 2j * math.pi / delay, root - 2j * math.pi / delay]
    return points, guesses
