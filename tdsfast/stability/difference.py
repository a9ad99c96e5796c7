"""gamma(r) and C_D of the difference equation x(t) + sum_k H[k] x(t - h[k]) = 0."""

import math
from typing import NamedTuple

import numpy as np

from ..diagnostics import warn
from ..kernels.blocks import compress, label_blocks, take_block, weigh
from ..kernels.jit import Floats, Ints
from ..kernels.lowering import CANCELLED, EPS
from ..kernels.torus import climb, grid_peaks, scalar_radius
from ..model.checks import integer, real_scalar, require_system
from ..model.lowering import lower
from ..model.records import System

__all__ = ["difference_abscissa", "gamma"]

MAX_GRID = 10**7
_GRID_POINTS = {2: 32, 3: 16, 4: 10}  # by number of delays
_GRID_ASCENTS = 16
_BATCH, _MAX_BATCHES, _ENOUGH_HITS = 32, 8, 6  # ascents from scattered phases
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
    """log(radius) at the phases `theta`, and its derivative by r."""

    height: float
    slope: float
    theta: Floats


def reduce(H: Floats, h: Floats) -> list[Chain]:
    """Give the smallest blocks that together have the nonzero eigenvalues of any sum of H[k].

    The list is empty if the system is essentially retarded.
    """
    chains = _Chains()
    chains.size = len(h)
    if not np.count_nonzero(H):
        return chains
    h = np.array(h, float)
    pending = [(np.array(H, float, order="C"), np.arange(len(h), dtype=np.int64))]
    while pending:
        stack, places = pending.pop()
        labels, count = label_blocks(stack)
        for label in range(count):
            block, terms = take_block(stack, places, labels, label)
            delays, d = h[terms], block.shape[1]
            if d > 1:
                block, exponent = weigh(block, delays, 0.0)
                block = np.ldexp(block, int(exponent))
                smaller = compress(block)
                if smaller.shape[1] == d:
                    smaller = compress(smaller)
                if d > 2 and smaller.shape[1] > 1 and _is_nilpotent(block, delays):
                    continue
                if smaller.shape[1] < d:
                    pending.append((smaller, terms))
                    continue
            chains.append(Chain(block, delays, terms))
    return chains


def _is_nilpotent(H: Floats, h: Floats) -> bool:
    """Whether every sum of H[k] is nilpotent, which they can be with no common null vector."""
    sizes = np.abs(H).max(axis=(1, 2))
    if (np.abs(H.trace(axis1=1, axis2=2)) > CANCELLED * sizes).any():
        return False
    generic = np.sqrt(np.arange(2.0, len(h) + 2))[None] * 1e3
    G = weigh(H, np.log(sizes), 1.0)[0]
    return climb(G, h, generic, 0.0)[0] == -math.inf


def _search(G: Floats, h: Floats, points: int | None) -> tuple[float, float, Floats, int]:
    """Look for the highest summit of the whole torus."""
    m, d, _ = G.shape
    if m == 1:
        return climb(G, h, np.zeros((1, 1)), 0.0)
    found = []
    grid = points or _GRID_POINTS.get(m)
    if grid:
        if grid ** (m - 1) > MAX_GRID:
            raise ValueError(
                f"points={grid} with {m} coupled delays makes a grid of more than {MAX_GRID:.0e} "
                "phases. Lower points, or leave it out for a search that needs no grid."
            )
        if points is None and m == 2 and d > 4:
            grid *= 2
        found.append(climb(G, h, grid_peaks(G, grid, _GRID_ASCENTS), math.pi / grid))
    if m not in _GRID_POINTS:
        found.append(_scatter(G, h))
    return max(found, key=lambda summit: summit[0])


def _scatter(G: Floats, h: Floats) -> tuple[float, float, Floats, int]:
    """Ascend from seeded random phases until several ascents agree on the highest summit."""
    generator = np.random.default_rng(0)
    best, hits = climb(G, h, np.zeros((1, len(h))), math.pi), 0
    for _ in range(_MAX_BATCHES):
        found = climb(G, h, generator.uniform(0, 2 * math.pi, (_BATCH, len(h))), math.pi)
        if found[0] > best[0] + 1e-9:
            hits = 0
        if found[0] > best[0] - 1e-9:
            hits += found[3]
        if not found[0] <= best[0]:
            best = found
        if hits >= _ENOUGH_HITS:
            break
    return best


def _summit(chain: Chain, r: float, points: int | None, near: Floats | None = None) -> _Summit:
    """The highest summit of a matrix block at r, or the one next to the phases `near`."""
    G, exponent = weigh(chain.H, chain.h, r)
    height, slope, theta, _ = (
        _search(G, chain.h, points) if near is None else climb(G, chain.h, near[None], 0.5)
    )
    if math.isnan(height):
        raise np.linalg.LinAlgError("The eigenvalues of the difference equation did not converge.")
    return _Summit(height + exponent * _LN2, slope, theta)


def _rounding(chain: Chain) -> float:
    """How far rounding can move log(gamma) from 0."""
    m, d, _ = chain.H.shape
    return EPS * (4 + m if d == 1 else 32 * d + m)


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
    best, winner, phases = -math.inf, None, None
    for chain in chains:
        if chain.H.shape[1] == 1:
            height, theta = scalar_radius(chain.H, chain.h, float(r), False)[1], None
        else:
            height, _, theta = _summit(chain, float(r), points)
        if r == 0 and abs(height) <= _rounding(chain):
            height = 0.0
        if height > best:
            best, winner, phases = height, chain, theta
    return math.exp(best) if best < 1024 * _LN2 else math.inf, _spread(chains, winner, phases)


def _crossing(chain: Chain, points: int | None) -> tuple[float, Floats]:
    """Solve gamma(r) = 1 for a matrix block.

    log gamma(r) is convex, with a slope between -max(h) and -min(h). Newton's method follows one
    summit to height 0; a new search then confirms that no other is higher there.
    """
    r, summit, rounding = 0.0, _summit(chain, 0.0, points), _rounding(chain)
    if abs(summit.height) <= rounding:
        return 0.0, summit.theta
    if len(chain.h) == 1:
        return summit.height / float(chain.h[0]), summit.theta
    delays = chain.h.tolist()
    shortest, longest = min(delays), max(delays)
    low, high = -math.inf, math.inf
    for _ in range(500):
        if summit.height > 0:
            low = r
        else:
            high = r
        step = summit.height / (-summit.slope if -summit.slope > shortest else shortest)
        if abs(summit.height) <= rounding or min(abs(step), high - low) <= 8 * EPS * abs(r):
            rival = _summit(chain, r, points)
            if rival.height <= max(summit.height, 0.0) + 8 * rounding:
                return min(max(r + step, low), high), summit.theta
            summit, high = rival, math.inf
            continue
        # A long step to the left would let the longest delay drown the other terms in rounding.
        r += max(step, -max(8 / longest, abs(r)))
        if not low < r < high:
            r = 0.5 * (low + high)
        summit = _summit(chain, r, points, summit.theta)
    warn(
        "C_D did not converge, because the eigenvalues of the difference equation are too "
        "sensitive to rounding. Check the result with gamma(sys, r), which is 1 at C_D."
    )
    return r, summit.theta


def chain_abscissa(chains: list[Chain], points: int | None = None) -> tuple[float, Floats]:
    """Give C_D, and the phases of `peak_radius` at r = C_D."""
    best, winner, phases = -math.inf, None, None
    for chain in chains:
        if chain.H.shape[1] > 1:
            r, theta = _crossing(chain, points)
        elif abs(scalar_radius(chain.H, chain.h, 0.0, False)[1]) <= _rounding(chain):
            r, theta = 0.0, None
        else:
            r, theta = scalar_radius(chain.H, chain.h, 0.0, True)[0], None
        if r > best:
            best, winner, phases = r, chain, theta
    return best, _spread(chains, winner, phases)


def _checked(sys: System, points: int | None) -> tuple[list[Chain], int | None]:
    lowered = lower(require_system(sys))
    points = None if points is None else integer(points, "points", minimum=2)
    return reduce(lowered.H, lowered.h), points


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
        Grid points for each phase. By default the search chooses.

    Returns
    -------
    float
        gamma(r); 0 if the system is essentially retarded.

    Notes
    -----
    The maximum is exact for blocks that reduce to one state or one delay. For other blocks it is
    the highest of many local maxima, found from a grid or, past four delays, from scattered phases.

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
