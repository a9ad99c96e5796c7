"""The rightmost roots of a stack of systems, and their numbers of unstable roots.

Each loop fills its array from `start` up to the first system that needs `stability.fallbacks`, and
gives that system's index. Of E, H, hH, A and hA, a stack of length 1 serves every system.
"""

import math

from ..arrays import Complexes, Floats
from ..compiler.decorators import inner, kernel, leaf, seldom_inner
from ..form.lowering import is_complex
from ..linalg.complex_numbers import modulus
from .leading import OFF_ROUND
from .root_store import Box
from .root_table import BLUR, ERROR, IM, RE
from .status import DONE
from .system_abscissa import EITHER, strong_abscissa
from .system_roots import ENDLESS, plain_count, plain_roots

Terms = tuple[Floats, Floats, Floats, Floats, Floats]
_BEHIND_THE_AXIS = 0.01 * OFF_ROUND  # over the longest delay: few stable roots lie right of it


@inner
def _member(stacks: Terms, i: int) -> Terms:
    E, H, hH, A, hA = stacks
    return (
        E[min(i, len(E) - 1)],
        H[min(i, len(H) - 1)],
        hH[min(i, len(hH) - 1)],
        A[min(i, len(A) - 1)],
        hA[min(i, len(hA) - 1)],
    )


@leaf
def _half_plane(line: float, A: Floats) -> Box:
    return line, math.inf, -math.inf if is_complex(A) else 0.0, math.inf


@kernel
def rightmost_of_stack(stacks: Terms, start: int, roots: Complexes, guess: Complexes) -> int:
    """guess[0] carries each root on to the next system."""
    for i in range(start, len(roots)):
        E, H, hH, A, hA = _member(stacks, i)
        status, root, _ = strong_abscissa(E, H, hH, A, hA, stacks[4][:0], guess, EITHER, True)
        if status != DONE:
            return i
        roots[i], guess[0] = root, root if root.imag < math.inf else complex(math.nan, 0.0)
    return len(roots)


@seldom_inner
def _count_with_axis(terms: Terms, none: Floats, rightmost: complex) -> int:
    """A root on the axis blocks a count there, so go left of it. Gives -1 if that fails."""
    (E, H, hH, A, hA), longest, total = terms, 0.0, 0
    for h in hA:
        longest = max(longest, h)
    line = -_BEHIND_THE_AXIS * (1.0 / longest if longest else modulus(rightmost) or 1.0)
    plane, pair = _half_plane(line, A), 1 if is_complex(A) else 2
    own = pair if rightmost.imag else 1
    if rightmost.real == 0.0 and plain_count(E, H, hH, A, hA, none, plane) == own:
        return own
    spent, table = plain_roots(E, H, hH, A, hA, none, plane)
    for k in range(len(table)):
        if table[k, RE] >= -min(table[k, BLUR], 2.0 * table[k, ERROR]):  # as in `arrange`
            total += pair if table[k, IM] > 0.0 else 1
    return total if spent >= 0 else -1


@kernel
def unstable_of_stack(stacks: Terms, start: int, roots: Complexes, counts: Floats) -> int:
    """The roots with Re s >= 0, given the rightmost ones."""
    for i in range(start, len(roots)):
        root = roots[i]
        if not root.real >= 0.0:
            counts[i] = 0.0 if root.real < 0.0 else math.nan
            continue
        E, H, hH, A, hA = terms = _member(stacks, i)
        total = ENDLESS if root.imag == math.inf else -1
        if total != ENDLESS and root.real > 0.0:
            total = plain_count(E, H, hH, A, hA, stacks[4][:0], _half_plane(0.0, A))
        if total == -1:
            total = _count_with_axis(terms, stacks[4][:0], root)
        if total != ENDLESS and total < 1:
            return i
        counts[i] = math.inf if total == ENDLESS else float(total)
    return len(roots)
