"""Show that an uncertainty of any size leaves a stable system stable.

For one uncertain delay the crossings of `delay_margin` decide. For several the small-gain theorem
is tried, which can fail to show it.
"""

import itertools

import numpy as np

from ..kernels.arrays import Complexes
from ..kernels.form.lowering import merge_terms
from ..kernels.form.partition import label_blocks
from ..kernels.robust.perturbation import UncertainFamily
from ..kernels.rounding import EPS
from ..model.construct import system
from ..model.forms import low_rank
from ..model.record import frozen
from ..model.records import nonzero_terms
from ..response.peak_search import strong_norm
from ..stability.delays.margins import all_crossings
from ..stability.fallbacks import find_rightmost

_ANGLES = 0.4, 1.3  # of the points at which transfer functions are tested for zero
_MOST_POINTS = 8


def blocks_close_no_loop(family: UncertainFamily, roots: Complexes) -> bool:
    """Whether no signal leads from a block back to itself, so that the blocks move no root.

    A path counts as absent if it cancels to rounding at the size of each of the nominal `roots`,
    with unrelated phases for the delays.
    """
    sizes = np.unique(abs(roots[np.isfinite(roots)]))
    if not (len(sizes) and len(family.G)):
        return not len(family.G)
    sizes = sizes[np.linspace(0, len(sizes) - 1, min(len(sizes), _MOST_POINTS)).astype(int)]
    linked = np.zeros((1, len(family.G), len(family.G)))
    for size, angle in itertools.product(sizes, _ANGLES):
        phases = np.exp(1j * angle * np.sqrt(np.arange(2, len(family.A) + 2)))
        delta = size * np.exp(1j * angle) * family.E - np.tensordot(phases, family.A, 1)
        terms = size * abs(family.E) + abs(family.A).sum(axis=0)
        inverse = np.linalg.inv(delta)
        left, right = (family.H @ inverse)[:, None], inverse @ family.G
        noise = abs(left) @ terms @ abs(right)
        noise += abs(family.H)[:, None] @ abs(inverse) @ abs(family.G)
        linked[0] += (abs(left @ family.G) > 8 * EPS * noise).any(axis=(2, 3))
    return not linked[0].diagonal().any() and label_blocks(linked, linked)[0] == len(family.G)


def stable_for_all_delays(family: UncertainFamily) -> bool:
    """Whether the stable nominal system is shown to stay so for all values of its uncertain delays.

    For one delay the test is exact. For several it is the small-gain theorem, which suffices.
    """
    varied = nonzero_terms(family.A) & family.weights.any(axis=1)
    if varied.sum() == 1:
        try:
            nominal = system(family.A, family.hA, E=family.E)
            found = all_crossings(nominal, int(varied.argmax()))
            return found is not None and not len(found)
        except RuntimeError:  # out of work
            return False
    if not varied.any():
        return True
    rest = system(family.A * ~varied[:, None, None], family.hA, E=family.E)
    rightmost = find_rightmost(rest)
    if not rightmost.root.real + rightmost.error < 0:
        return False
    merged, now = merge_terms(rest.E, rest.H, rest.hH, rest.A, rest.hA), frozen([0.0])
    factors = [low_rank(term) for term in family.A[varied]]
    gains = np.empty((len(factors), len(factors)))
    for (i, (_, V)), (j, (U, _)) in itertools.product(enumerate(factors), repeat=2):
        none = np.zeros((0, len(V), U.shape[1]))
        gains[i, j] = strong_norm(merged, (U[None], now, V[None], now, none, now[:0])).bound
    return bool(np.isfinite(gains).all() and abs(np.linalg.eigvals(gains)).max() < 1)
