"""Remove a known root from a system."""

from typing import Any

import numpy as np

from ..diagnostics import warn_of
from ..kernels.roots.deflated_abscissa import is_plain_root
from ..model.checks import complex_scalar, require_roots
from ..model.record import frozen, new_record
from ..model.records import System, dynamics, is_complex
from ..model.sparse.record import AnySystem, DeflatedSystem, as_sparse, entries, whole_of
from .characteristic_roots import backward_errors
from .damping import longest_state_delay
from .fallbacks import find_in_system
from .roots.deflation import square

_RADIUS = 1e-4  # of the scale of the slow roots: it holds all that rounding mixes up with one
_TYPED = 1e-5  # relative: how far the given root may be off
_TEN_DIGITS = 5e-10  # relative: how far an entry may be off
_ROUNDED = 1e6  # errors of a simple root: a bound on how far such entries move it
_SCATTERED = 25.0  # the same for a multiple root, whose error is the width of its blur
_LEAST, _MOST = 1e-9, 1e-3  # in that radius: that move's bounds, since an entry may have cancelled


def _radius(sys: AnySystem) -> float:
    """The slow roots have the scale of the longest delay, or of the entries if that is less."""
    A, E = (sys.A, sys.E) if isinstance(sys, System) else (entries(sys, "A").values, sys.E.data)
    rate = float(abs(A).max(initial=0.0)) / (float(abs(E).max(initial=0.0)) or 1e-300) or 1.0
    longest = longest_state_delay(sys)
    return _RADIUS * (min(rate, 1 / longest) if longest else _RADIUS * rate)


def _text(s: complex) -> str:
    return f"{s if s.imag else s.real:.10g}"


def _meant_root(sys: AnySystem | DeflatedSystem, given: complex, radius: float) -> complex:
    typed = _TYPED * abs(given)
    found = find_in_system(sys, square(given, (1 + _MOST) * radius + typed))
    values, errors = (each.repeat(found.multiplicities) for each in (found.values, found.errors))
    distances = abs(values - given)
    order = distances.argsort()
    # In a cluster, the given root is known better than any that can be computed.
    moved = errors * np.where(found.multiplicities > 1, _SCATTERED, _ROUNDED).repeat(
        found.multiplicities
    )
    blurred = np.count_nonzero(distances <= moved) > 1
    meant = distances.min(initial=np.inf) <= typed + _LEAST * radius
    if not meant and (blurred or distances.min(initial=np.inf) <= typed + _MOST * radius):
        # A quarter of the way, since the given root may be one that was removed before.
        between = np.array([0.75 * values[order[0]] + 0.25 * given], complex)
        meant = backward_errors(whole_of(sys), between)[0] <= 0.25 * _TEN_DIGITS
    if not meant:
        warn_of(found.doubts)
        nearest = f" The nearest is {_text(values[order[0]])}." if len(order) else ""
        raise ValueError(
            f"root {_text(given)} is no characteristic root of sys.{nearest} Take one from roots, "
            "with six digits or more."
        )
    k = order[0]
    scattered = blurred and abs(values[order[1]] - values[k]) > 0.1 * distances[k]
    value = given if scattered or distances[k] <= errors[k] else complex(values[k])
    real = abs(value.imag) <= errors[k] and not is_complex(whole_of(sys))
    return complex(value.real) if real else value


def deflate(sys: AnySystem | DeflatedSystem, root: Any = 0) -> DeflatedSystem:
    """Give the system without one of its roots, and with all the others.

    A symmetry leaves a root at 0, as in lasers, Pyragas control and consensus. Without that root,
    the abscissa tells whether the rest is stable. Another root may pass through the removed one.

    Parameters
    ----------
    sys : System, SparseSystem or DeflatedSystem
        A multiple root goes once with each call.
    root : complex, optional
        One of its roots, to six digits or more. A real system loses its conjugate too.

    Returns
    -------
    DeflatedSystem
        For the analyses of roots, also in maps, studies and `tune`.

    Raises
    ------
    ValueError
        If `root` is no root of `sys`, even with entries that are off in their tenth digit.

    Examples
    --------
    >>> import tdsfast as tds
    >>> sys = tds.system([0.5, -0.5], [0, 1])  # x' = (x - x(t - 1)) / 2
    >>> tds.spectral_abscissa(sys), round(tds.spectral_abscissa(tds.deflate(sys)), 6)
    (0.0, -1.256431)
    """
    sys, given = require_roots(sys), complex_scalar(root, "root")
    if isinstance(sys, DeflatedSystem):
        whole, removed, radius = sys.system, sys.removed.tolist(), sys.radius
    else:
        whole, removed, radius = sys, [], _radius(sys)
    others = [*removed, given.conjugate()] if given.imag else removed
    alone = all(abs(given - other) > 2 * radius + _TYPED * abs(given) for other in others)
    if not (
        alone
        and isinstance(dense := as_sparse(whole), System)
        and is_plain_root(*dynamics(dense), given)
    ):
        given = _meant_root(sys, given, radius)
    removed += [given, given.conjugate()] if given.imag and not is_complex(whole) else [given]
    radius = max(radius, _TYPED * _MOST * abs(given))
    fields = {"system": whole, "removed": frozen(removed, complex), "radius": radius}
    return new_record(DeflatedSystem, fields)
