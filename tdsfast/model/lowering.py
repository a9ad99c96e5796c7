"""Lower a system to the standard form of `tdsfast.kernels.form.lowering`."""

from typing import NamedTuple

from ..diagnostics import IllPosedError
from ..kernels.arrays import Floats, Ints
from ..kernels.form.lowering import ADVANCED, TRANSPOSED, merge_terms, standard_form
from .records import System


class Lowered(NamedTuple):
    """``diag(s**order) (I + sum H[k] z_k) - sum L[k] z_k``, with ``z_k = exp(-s h[k])``.

    It equals ``left @ Delta(s) @ right``, or ``left @ Delta(s).T @ right`` if `transposed`.
    """

    H: Floats
    L: Floats
    h: Floats
    order: Ints
    left: Floats
    right: Floats
    transposed: bool


def lower(sys: System) -> Lowered:
    """Give the standard form of `sys`, or raise ValueError if it is advanced or singular."""
    Es, As, h = merge_terms(sys.E, sys.H, sys.hH, sys.A, sys.hA)
    status, H, L, order, left, right = standard_form(Es, As)
    if status == ADVANCED:
        raise IllPosedError(
            "E, H and A describe an advanced or singular system: E is singular, and the "
            "undelayed part of A does not determine the algebraic variables (the index is "
            "above 1). Remove redundant equations, or differentiate the constraints."
        )
    return Lowered(H, L, h, order, left, right, status == TRANSPOSED)
