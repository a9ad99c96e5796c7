"""Regions in which the inverted form has no roots, so that a walk can end there.

Perron roots of entrywise moduli ignore the scaling. Spectral norms see signs and symmetry.
"""

import math

from ..arrays import Complexes, Floats, Ints
from ..compiler.decorators import leaf
from ..linalg.complex_numbers import modulus, reciprocal
from ..linalg.nonnegative import is_contractive
from .inversion import INVERSE, Inversion
from .inversion_distributed import add_kernel_sizes
from .inversion_steps import assemble
from .samples import Node


@leaf
def is_beyond_roots(ch: Inversion, s: complex) -> bool:
    """Whether Delta = D (I + M) with |M| contractive everywhere right of and above s.

    D holds s - a, with a the undelayed diagonal, so a stiff diagonal does no harm.
    """
    (H, L, h, order, _, _, _), n, sizes = ch.block, len(ch.block.order), ch.workspace.sizes
    for k in range(len(h)):
        weight = math.exp(-s.real * h[k])
        for i in range(n):
            a = L[0, i, i]
            inverse = 1.0 / modulus(complex(max(s.real - a, 0.0), s.imag)) if order[i] else 0.0
            if not inverse < math.inf:
                return False
            for j in range(n):
                size = abs(H[k, i, j]) + abs(a * H[k, i, j] - L[k, i, j]) * inverse
                sizes[i, j] = sizes[i, j] + weight * size if k > 0 else (size if i != j else 0.0)
    if len(ch.block.distributed):
        add_kernel_sizes(ch, s, sizes)
    return is_contractive(sizes, len(sizes))


@leaf
def phase_beyond_roots(delta: Complexes, L: Floats, order: Ints, s: complex) -> float:
    """The phase of det Delta(s), followed from the far end of the real axis. Destroys `delta`.

    Where `is_beyond_roots` holds, every pivot of I + M has a positive real part. Above
    `definite_height`, every pivot of Delta has a positive imaginary part. Either way their phases
    add up without wrapping, however large the matrix.
    """
    n, phase = len(order), 0.0
    for k in range(n):
        diagonal = s - L[0, k, k] if order[k] else complex(1.0, 0.0)
        pivot, inverse = delta[k, k] * reciprocal(diagonal), reciprocal(delta[k, k])
        phase += math.atan2(diagonal.imag, diagonal.real) + math.atan2(pivot.imag, pivot.real)
        for i in range(k + 1, n):
            if delta[i, k] != 0:
                factor = delta[i, k] * inverse
                for j in range(k + 1, n):
                    delta[i, j] -= factor * delta[k, j]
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
    assemble(ch, a.s)
    phase = phase_beyond_roots(ch.workspace.planes[INVERSE], ch.block.L, ch.block.order, a.s)
    return True, a, -phase, math.inf
