"""Get rid of E: solve a core for its derivatives, and eliminate its algebraic variables."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..diagnostics import IllPosedError
from ..kernels.arrays import Floats, Ints
from ..kernels.form.channels import NEUTRAL, OPERATOR, POINT
from ..kernels.form.lowering import row_echelon
from .forms import exact_product
from .lft import LFT, state_space, strong_components
from .record import frozen, identity
from .records import System, has_identity


def _ties(lft: LFT) -> Any:
    """Entry [i, j] says that the equation of state i holds a delayed derivative of state j."""
    n = lft.sizes[0]
    neutral = n + np.flatnonzero(lft.channels[:, OPERATOR] == NEUTRAL)
    return (lft.core[:n, neutral] != 0) @ (lft.core[neutral, :n] != 0)


@functools.lru_cache(maxsize=64)
def _all_smooth(n: int) -> Ints:
    return np.ones(n, np.int64)


def smooth_states(lft: LFT) -> Ints:
    """Mark the states whose rows of the core are their derivatives."""
    if lft.E is None:
        return _all_smooth(lft.sizes[0])
    tied = _ties(lft) | (lft.E != np.eye(len(lft.E)))
    return np.asarray(~tied.any(axis=0) & ~tied.any(axis=1), np.int64)


def with_explicit_rates(lft: LFT) -> LFT:
    """Solve for the derivatives where E allows it. A delayed one is then a plain delayed signal."""
    n, core, E, channels = lft.sizes[0], lft.core.copy(), np.array(lft.E), lft.channels.copy()
    tied = _ties(lft) | (E != 0)
    groups = strong_components(tied | tied.T)
    for x in (np.flatnonzero(groups == label) for label in np.unique(groups)):
        inverse, pivots = row_echelon(E[x[:, None], x])
        if (pivots >= 0).all():
            core[x[pivots]], E[x[:, None], x] = inverse @ core[x], np.eye(len(x))
            for k in np.flatnonzero(channels[:, OPERATOR] == NEUTRAL):
                if core[n + k, x].any():
                    core[n + k], channels[k, OPERATOR] = core[n + k, x] @ core[x], POINT
    plain = (E == np.eye(n)).all() and NEUTRAL not in channels[:, OPERATOR]
    return lft._replace(
        core=frozen(core), channels=frozen(channels), E=None if plain else frozen(E)
    )


def explicit_form(lft: LFT) -> tuple[LFT, Floats]:
    """Eliminate the algebraic variables. Also gives the new states in terms of the old."""
    if lft.E is None or (lft := with_explicit_rates(lft)).E is None:
        return lft, identity(lft.sizes[0])
    (n, r, y, u), E = lft.sizes, np.array(lft.E)
    left, pivots = row_echelon(E.copy())
    moving, core = pivots >= 0, np.vstack([exact_product(left, lft.core[:n]), lft.core[n:]])
    states, free = exact_product(left, E)[moving], np.setdiff1d(np.arange(n), pivots)
    if NEUTRAL in lft.channels[:, OPERATOR]:
        raise ValueError(
            "A periodic system cannot have both algebraic variables and delayed derivatives. Solve "
            "its algebraic equations by hand."
        )
    # The columns become those of the new states, the channels and inputs, and the free variables.
    along = np.eye(n)[:, free]
    along[pivots[moving]] = -states[:, free]
    kept = core[:, np.append(pivots[moving], np.arange(n, core.shape[1]))]
    coupling, algebraic = exact_product(core[:, :n], along), np.flatnonzero(~moving)
    inverse, order = row_echelon(coupling[algebraic])
    if (order < 0).any():
        raise IllPosedError(
            "The algebraic equations of the system do not determine their variables by their "
            "constant, undelayed terms. Solve them by hand, or put a lag into the loop."
        )
    solved = -exact_product(inverse[np.argsort(order)], kept[algebraic])
    core = exact_product(np.hstack([kept, coupling]), np.vstack([np.eye(kept.shape[1]), solved]))
    core = frozen(np.delete(core, algebraic, axis=0))
    return lft._replace(core=core, E=None, sizes=(len(states), r, y, u)), states


def state_matrices(
    sys: System, weight: Callable[[Floats], Floats] = np.ones_like
) -> tuple[Floats, Floats, Floats, Floats]:
    """A, B, C and D from u to y, with the number ``weight(h)`` in the place of each delay h.

    Delayed derivatives are left out.
    """
    A, B, C, D = (
        exact_product(getattr(sys, name).T, weight(getattr(sys, "h" + name))).T
        for name in ("A", "Bu", "Cy", "Dyu")
    )
    if has_identity(sys):
        return A, B, C, D
    E = sys.E + sys.H[sys.hH == 0].sum(axis=0)
    core, _, (n, _, _, _), *_ = explicit_form(state_space(A, B, C, D)._replace(E=E))[0]
    return core[:n, :n], core[:n, n:], core[n:, :n], core[n:, n:]
