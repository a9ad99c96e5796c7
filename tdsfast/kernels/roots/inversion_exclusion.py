"""Regions in which the inverted form has no roots, so that a walk can end there.

Perron roots of entrywise moduli ignore the scaling. Spectral norms see signs and symmetry.
"""

import math

from ..arrays import Floats
from ..compiler.decorators import leaf, seldom, stage
from ..compiler.lanes import PAIRS, WIDTH, load, load_rest, magnitude, spread, store, times, total
from ..linalg.complex_numbers import modulus, reciprocal
from ..linalg.nonnegative import is_contractive
from .inversion import INVERSE, Inversion
from .inversion_distributed import add_kernel_sizes
from .inversion_steps import assemble
from .samples import IMAGINARY, Node


@stage
def _entry(ch: Inversion, kind: int, k: int, i: int, j: int) -> complex:
    """Of H (kind 0) or L."""
    real, side = ch.block.L[k, i, j] if kind else ch.block.H[k, i, j], ch.tally[IMAGINARY]
    return complex(real, side * ch.imaginary[2 * k + kind, i, j] if side else 0.0)


@seldom
def _add_complex_row(ch: Inversion, k: int, i: int, weight: float, inverse: float) -> None:
    a = _entry(ch, 1, 0, i, i)
    for j in range(len(ch.block.order)):
        lead = _entry(ch, 0, k, i, j)
        rest = a * lead - _entry(ch, 1, k, i, j)
        ch.workspace.sizes[i, j] += weight * (modulus(lead) + modulus(rest) * inverse)


@stage
def _bound_entries(ch: Inversion, s: complex) -> bool:
    """Put the bounds of |M| in `sizes`; False if D may be singular."""
    H, L, h, n, sizes = ch.block.H, ch.block.L, ch.block.h, len(ch.block.order), ch.workspace.sizes
    for k in range(len(h)):
        weight = math.exp(-s.real * h[k])
        for i in range(n):
            a = _entry(ch, 1, 0, i, i)
            distance = modulus(complex(max(s.real - a.real, 0.0), max(s.imag - a.imag, 0.0)))
            inverse = 1.0 / distance if ch.block.order[i] else 0.0
            if not inverse < math.inf:
                return False
            for j in range(0, n, WIDTH):
                size = load(sizes, i, j) if k > 0 else spread(0.0)
                if not ch.tally[IMAGINARY]:
                    lead = load_rest(H[k], i, j)
                    rest = lead * a.real - load_rest(L[k], i, j)
                    size += (magnitude(lead) + magnitude(rest) * inverse) * weight
                store(sizes, i, j, size)
            if ch.tally[IMAGINARY]:
                _add_complex_row(ch, k, i, weight, inverse)
            if k == 0:
                sizes[i, i] = 0.0
    return True


@stage
def _has_small_row(sizes: Floats) -> bool:
    """The Perron root is no less than the least sum of a row."""
    for i in range(len(sizes)):
        row = spread(0.0)
        for j in range(0, len(sizes), WIDTH):
            row += load(sizes, i, j)
        if total(row) < 1.0:
            return True
    return False


@leaf
def is_beyond_roots(ch: Inversion, s: complex) -> bool:
    """Whether Delta = D (I + M) with |M| contractive everywhere right of and above s.

    D holds s - a, with a the undelayed diagonal, so a stiff diagonal does no harm.
    """
    if not (_bound_entries(ch, s) and _has_small_row(ch.workspace.sizes)):
        return False
    if len(ch.block.distributed):
        add_kernel_sizes(ch, s, ch.workspace.sizes)
    return is_contractive(ch.workspace.sizes, len(ch.block.order))


@leaf
def phase_beyond_roots(ch: Inversion, s: complex) -> float:
    """The phase of det Delta(s), followed from the far end of the real axis.

    Where `is_beyond_roots` holds, every pivot of I + M has a positive real part. Above
    `definite_height`, every pivot of Delta has a positive imaginary part. Either way their phases
    add up without wrapping, however large the matrix.
    """
    assemble(ch, s)
    delta, order = ch.workspace.planes[INVERSE], ch.block.order
    n, phase = len(order), 0.0
    for k in range(n):
        diagonal = s - _entry(ch, 1, 0, k, k) if order[k] else complex(1.0, 0.0)
        pivot, inverse = delta[k, k] * reciprocal(diagonal), reciprocal(delta[k, k])
        phase += math.atan2(diagonal.imag, diagonal.real) + math.atan2(pivot.imag, pivot.real)
        for i in range(k + 1, n):
            if delta[i, k] != 0:
                factor = delta[i, k] * inverse
                for j in range(k & -PAIRS, n, PAIRS):  # the columns before k are done with
                    store(delta, i, j, times(load(delta, k, j), -factor, load(delta, i, j)))
    return phase


@leaf
def definite_height(norms: Floats, h: Floats, x: float) -> float:
    """A height above which (Delta - Delta*) / 2i is positive definite, for all Re s >= x."""
    height = 1e-6 * abs(x)
    for k in range(len(h)):
        height += norms[k] * math.exp(-x * h[k])
    return 1.02 * height


def exclusion_step(ch: Inversion, a: Node, top: float) -> tuple[bool, Node, float, float]:
    """Go from a straight to infinity if no root can lie beyond it; see `expansion_exclusion`."""
    if top < math.inf:
        return False, a, 0.0, math.inf
    height = definite_height(ch.workspace.norms, ch.block.h, a.s.real)
    if not (a.s.imag > height or is_beyond_roots(ch, a.s)):
        return False, a, 0.0, height if height < 1.2 * a.s.imag else 1.2 * a.s.imag
    return True, a, -phase_beyond_roots(ch, a.s), math.inf
