"""gamma(r) and C_D of the difference equation x(t) + sum_k H[k] x(t - h[k]) = 0.

For C_D, Newton's method follows the highest peak to gamma = 1. The search is then repeated there,
in case another peak has overtaken it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...diagnostics import warn
from ...kernels.arrays import Floats, Ints
from ...kernels.difference.spectral_radius import (
    HARMLESS,
    SAME_HEIGHT,
    ascend_radius,
    grid_peaks,
    scalar_radius,
)
from ...kernels.form.compress import compress, drop_inert, take_block, weigh
from ...kernels.form.partition import label_blocks
from ...kernels.rounding import EPS
from ...model.checks import integer, real_scalar, require_dense
from ...model.forms import with_channels_apart
from ...model.lowering import lower
from ...model.records import System, has_identity
from ...model.sparse.record import whole_of

MAX_GRID = 10**7
_GRID_POINTS = {2: 32, 3: 16, 4: 10}  # by number of delays
_GRID_ASCENTS = 16
_BATCH, _MAX_BATCHES, _ENOUGH_HITS = 32, 8, 6  # ascents from scattered phases
_DOUBTFUL = 1e-5  # error bound on log(gamma); the error itself is about 100 times smaller
_LN2 = math.log(2.0)


class Chain(NamedTuple):
    """An irreducible block: H (m, d, d), its delays, and their places in the reduced stack."""

    H: Floats
    h: Floats
    terms: Ints


class _Chains(list[Chain]):
    """The blocks of a stack of `size` terms, some of which may be in no block."""

    size = 0


class _Summit(NamedTuple):
    """log(radius) at `theta`, its error bound, its derivative by r, and the ascents that met."""

    height: float
    error: float
    slope: float
    theta: Floats
    hits: int


def generic_phases(count: int) -> Floats:
    """A phase for each term, of which no combination is special: multiples of the golden angle."""
    return 2.399963229728653 * np.arange(1.0, count + 1) ** 2


def _real_parts(H: Any) -> list[Floats]:
    """Real stacks with the same gamma as a complex one, which the phase of a term does not change.

    [[Re, -Im], [Im, Re]] has the eigenvalues of H and of its conjugate. The `generic_phases` keep
    those apart, however nearly real H is.
    """
    count, labels = label_blocks(abs(H), abs(H))
    parts = []
    for label in range(count):
        own = H[:, labels == label][:, :, labels == label]
        G = own * np.exp(1j * generic_phases(len(H)))[:, None, None]
        parts.append(
            abs(own) if own.shape[1] == 1 else np.block([[G.real, -G.imag], [G.imag, G.real]])
        )
    return parts


def reduce(H: Floats, h: Floats) -> list[Chain]:
    """Give the smallest blocks that together have the nonzero eigenvalues of any sum of H[k].

    The list is empty if the system is essentially retarded.
    """
    chains = _Chains()
    chains.size = len(h)
    if not np.count_nonzero(H):
        return chains
    h = np.array(h, float)
    stacks = _real_parts(H) if H.dtype == complex else [H]
    pending = [(np.array(G, float, order="C"), np.arange(len(h), dtype=np.int64)) for G in stacks]
    while pending:
        stack, places = pending.pop()
        count, labels = label_blocks(stack, stack)
        for label in range(count):
            block, terms = take_block(stack, places, labels, label)
            if not len(terms):  # a state on no cycle
                continue
            delays, d = h[terms], block.shape[1]
            if d > 1:
                block, exponent = weigh(block, delays, 0.0)
                block = np.ldexp(block, int(exponent))
                if drop_inert(block):
                    pending.append((block, terms))
                    continue
                smaller = compress(block)
                if smaller.shape[1] == d:
                    smaller = compress(smaller)
                if smaller.shape[1] < d:
                    pending.append((smaller, terms))
                    continue
            chains.append(Chain(block, delays, terms))
    return chains


def _search(G: Floats, h: Floats, points: int | None) -> _Summit:
    """Look for the highest summit of the whole torus."""
    m, d, _ = G.shape
    if m == 1:
        return _Summit(*ascend_radius(G, h, np.zeros((1, 1)), 0.0))
    found = []
    usual = _GRID_POINTS.get(m, 0) * (2 if m == 2 and d > 4 else 1)
    for grid in sorted({usual, points or 0} - {0}):
        if grid ** (m - 1) > MAX_GRID:
            raise ValueError(
                f"points={grid} with {m} coupled delays makes a grid of more than {MAX_GRID:.0e} "
                "phases. Lower points, or leave it out for a search that needs no grid."
            )
        starts = grid_peaks(G, grid, _GRID_ASCENTS)
        found.append(_Summit(*ascend_radius(G, h, starts, math.pi / grid)))
    if m not in _GRID_POINTS:
        found.append(_scatter(G, h))
    return max(found, key=lambda summit: summit.height)


def _scatter(G: Floats, h: Floats) -> _Summit:
    """Ascend from seeded random phases until several ascents agree on the highest summit."""
    generator = np.random.default_rng(0)
    best, hits = _Summit(*ascend_radius(G, h, np.zeros((1, len(h))), math.pi)), 0
    for _ in range(_MAX_BATCHES):
        starts = generator.uniform(0, 2 * math.pi, (_BATCH, len(h)))
        found = _Summit(*ascend_radius(G, h, starts, math.pi))
        if found.height > best.height + SAME_HEIGHT:
            hits = 0
        if found.height > best.height - SAME_HEIGHT:
            hits += found.hits
        if not found.height - found.error <= best.height - best.error:
            best = found
        if hits >= _ENOUGH_HITS:
            break
    return best


def _summit(chain: Chain, r: float, points: int | None, near: Floats | None = None) -> _Summit:
    """The highest summit of a matrix block at r, or the one next to the phases `near`."""
    G, exponent = weigh(chain.H, chain.h, r)
    h = chain.h
    found = _search(G, h, points) if near is None else ascend_radius(G, h, near[None], 0.5)
    height, error, slope, theta, hits = found
    if math.isnan(height):
        raise np.linalg.LinAlgError("The eigenvalues of the difference equation did not converge.")
    return _Summit(height + exponent * _LN2, error, slope, theta, hits)


def _is_one(height: float, error: float, chain: Chain) -> bool:
    """Whether a radius with this logarithm is 1 to rounding."""
    return abs(height) <= min(error, HARMLESS) + EPS * (4 + len(chain.h))


def _warn_sensitive() -> None:
    warn(
        "The eigenvalues of the difference equation are so sensitive to rounding that gamma and "
        "C_D may be inaccurate. Use states in which its matrices are block triangular, with exact "
        "zeros, if they have such a form."
    )


def _spread(chains: list[Chain], chain: Chain | None, theta: Floats | None) -> Floats:
    """The phases of one block among all terms. None stands for those of a scalar block."""
    if isinstance(chains, _Chains):
        phases = np.zeros(chains.size)
    else:
        phases = np.zeros(max((int(each.terms[-1]) + 1 for each in chains), default=0))
    if chain is not None:
        phases[chain.terms] = np.arctan2(0.0, -chain.H[:, 0, 0]) if theta is None else theta
    return phases


def peak_radius(chains: list[Chain], r: float, points: int | None = None) -> tuple[float, Floats]:
    """Give gamma(r), and phases that give sum H[k] exp(-r h[k] + 1j theta[k]) eigenvalue -gamma.

    There is one phase for each term of the stack that `reduce` was given.
    """
    best, doubt, winner, phases = -math.inf, -math.inf, None, None
    for chain in chains:
        if chain.H.shape[1] == 1:
            height, error, theta = scalar_radius(chain.H, chain.h, float(r), False)[1], 0.0, None
        else:
            height, error, _, theta, _ = _summit(chain, float(r), points)
        if r == 0 and _is_one(height, error, chain):
            height = 0.0
        if error > _DOUBTFUL:
            doubt = max(doubt, height + error if error < 1 else math.inf)
        if height > best:
            best, winner, phases = height, chain, theta
    if doubt > best:
        _warn_sensitive()
    return math.exp(best) if best < 1024 * _LN2 else math.inf, _spread(chains, winner, phases)


def _crossing(chain: Chain, points: int | None) -> tuple[float, Floats, bool]:
    """Solve gamma(r) = 1 for a matrix block: give r, the phases, and whether r can be trusted.

    log gamma(r) is convex, with a slope between -max(h) and -min(h). Newton's method follows one
    summit to height 0; a new search then confirms that no other is higher there.
    """
    r, summit, delays = 0.0, _summit(chain, 0.0, points), chain.h.tolist()
    if _is_one(summit.height, summit.error, chain):
        return 0.0, summit.theta, summit.error <= _DOUBTFUL
    if len(delays) == 1:
        return summit.height / delays[0], summit.theta, summit.error <= _DOUBTFUL
    shortest, longest = min(delays), max(delays)
    low, high = -math.inf, math.inf
    for _ in range(500):
        # Where rounding hides the radius it may be above 1, so the search turns back to the right.
        lost = summit.error > 0.1
        if summit.height > 0 or lost:
            low = r
        else:
            high = r
        step = summit.height / (-summit.slope if -summit.slope > shortest else shortest)
        if lost:
            step = max(1 / longest, abs(r))
        arrived = abs(summit.height) <= max(summit.error, 8 * EPS) and not lost
        if arrived or min(abs(step), high - low) <= 8 * EPS * abs(r):
            rival = _summit(chain, r, points)
            margin = 8 * (summit.error + EPS * abs(r) * longest) + rival.error
            if rival.height <= max(summit.height, 0.0) + margin:
                trusted = max(summit.error, rival.error) <= _DOUBTFUL
                return min(max(r + step, low), high), summit.theta, trusted
            summit, high = rival, math.inf
            continue
        # A long step to the left would let the longest delay drown the other terms in rounding.
        r += max(step, -max(8 / longest, abs(r)))
        if not low < r < high:
            r = 0.5 * (low + high)
        summit = _summit(chain, r, points, summit.theta)
    return r, summit.theta, False


def chain_abscissa(chains: list[Chain], points: int | None = None) -> tuple[float, Floats]:
    """Give C_D, and the phases of `peak_radius` at r = C_D."""
    best, winner, phases, reliable = -math.inf, None, None, True
    for chain in chains:
        theta, trusted = None, True
        if chain.H.shape[1] > 1:
            r, theta, trusted = _crossing(chain, points)
        elif _is_one(scalar_radius(chain.H, chain.h, 0.0, False)[1], 0.0, chain):
            r = 0.0
        else:
            r = scalar_radius(chain.H, chain.h, 0.0, True)[0]
        if r >= best:
            best, winner, phases, reliable = r, chain, theta, trusted
    if not reliable:
        _warn_sensitive()
    return best, _spread(chains, winner, phases)


def _checked(sys: System, points: int | None) -> tuple[list[Chain], int | None]:
    lowered = lower(with_channels_apart(sys := require_dense(whole_of(sys))) or sys)
    points = None if points is None else integer(points, "points", minimum=2)
    return reduce(lowered.H, lowered.h), points


def chain_of_equal_delays(sys: System) -> float:
    """C_D, if blocks have equal delays, which its terms have merged; else -inf."""
    if sys.lft is None or has_identity(sys) or not (apart := with_channels_apart(sys)):
        return -math.inf
    lowered = lower(apart)
    return chain_abscissa(reduce(lowered.H, lowered.h))[0]


def gamma(sys: System, r: float = 0.0, *, points: int | None = None) -> float:
    """Compute gamma(r), the largest spectral radius of the difference equation over all phases.

    For ``x(t) + sum H[k] x(t - h[k]) = 0`` it is the maximum over ``theta`` of the spectral radius
    of ``sum H[k] exp(-r h[k]) exp(1j theta[k])``. Strong stability needs ``gamma(0) < 1``. If
    ``gamma(r) < 1``, finitely many roots have ``Re s >= r``, even if the delays change slightly.

    Parameters
    ----------
    sys : System
        A retarded, neutral or descriptor system.
    r : float, optional
        The real part at which the terms are weighed.
    points : int, optional
        Points for each phase of a grid that is searched as well as the default one.

    Returns
    -------
    float
        gamma(r); 0 if the system is essentially retarded.

    Notes
    -----
    The maximum is exact for blocks that reduce to one state or one delay. For other blocks it is
    the highest of many local maxima, found from a grid or, past four delays, from scattered phases.

    The default grid has 32, 16 or 10 points per phase for 2, 3 or 4 delays. A grid for m delays has
    ``points**(m - 1)`` points, and more than 10 million are refused. If gamma(0) is 1 within
    rounding, it is exactly 1. Eigenvalues that rounding has split, within about 1e-6 of the
    matrix's norm, are replaced by their mean.

    Examples
    --------
    >>> import tdsfast as tds
    >>> sys = tds.system(-1.0, H=[-0.75, 0.5], hH=[1, 2])
    >>> round(tds.gamma(sys), 12)
    1.25
    """
    r = real_scalar(r, "r")
    chains, points = _checked(sys, points)
    return peak_radius(chains, r, points)[0]


def difference_abscissa(sys: System, *, points: int | None = None) -> float:
    """Compute C_D, the strong spectral abscissa of the difference equation.

    It solves ``gamma(sys, r) = 1``. Arbitrarily small changes of the delays can move chains of
    roots up to ``Re s = C_D``, and no further.

    Parameters
    ----------
    sys : System
        A retarded, neutral or descriptor system.
    points : int, optional
        Grid points for each phase, as in `gamma`.

    Returns
    -------
    float
        C_D; ``-inf`` if the system is essentially retarded, and 0 if gamma(0) is 1 to rounding.

    Examples
    --------
    >>> import tdsfast as tds
    >>> sys = tds.system(-1.0, H=[-0.75, 0.5], hH=[1, 2])
    >>> round(tds.difference_abscissa(sys), 6)
    0.1616
    """
    chains, points = _checked(sys, points)
    return chain_abscissa(chains, points)[0]
