"""Turn states whose rates are differences of far larger terms to a Schur basis.

In a skew basis, or a full one of a stiff plant, each rounding of ``A x`` moves the slow modes. Two
runs share much of that error, so they do not show it. Triangular terms with the quickest modes
first are free of it, if the change of basis is multiplied out in twice the precision.
"""

import numpy as np

from ..kernels.arrays import Floats
from ..kernels.rounding import EPS
from ..kernels.simulation.conditioning import suspect_groups
from ..model.balancing import balanced_sizes
from ..model.lowering import Lowered
from ..model.record import frozen
from ..model.records import System, joined_system, new_system
from ..response.channel import Channel
from .core import Basis

_SHARE = 0.1  # of the tolerance, for the estimate of what rounding does


def _halves(a: Floats) -> tuple[Floats, Floats, Floats]:
    """a, and two parts of 26 bits each, whose products are exact (Dekker, 1971)."""
    high = (large := a * (2.0**27 + 1)) - (large - a)
    return a, high, a - high


def _product(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """a @ b and its rounding error: Dot2 of Ogita, Rump and Oishi (2005)."""
    columns, rows, (total, rest) = _halves(a), _halves(b), np.zeros((2, *(a @ b).shape))
    for k in range(a.shape[-1]):
        x, x1, x2 = (part[..., k, None] for part in columns)
        y, y1, y2 = (part[..., k, None, :] for part in rows)
        before, term = total, x * y
        added = (total := before + term) - before
        rest += (before - (total - added)) + (term - added)
        rest += (x1 * y1 - term) + x1 * y2 + x2 * y1 + x2 * y2
    return total, rest


def _between(left: Floats, terms: Floats, right: Floats) -> Floats:
    """left @ terms @ right, with each entry rounded only once."""
    high, low = _product(terms, right)
    total, rest = _product(left, high)
    return total + (rest + left @ low)


def _graded_basis(A: Floats) -> tuple[Floats, Floats]:
    """The inverse and the basis of a Schur form, whose modes go down by octaves."""
    from scipy.linalg.lapack import dgees, dtrsen

    scale = balanced_sizes(abs(A))[:, None]
    T, _, real, imaginary, Q, *_ = dgees(lambda *_: None, A * scale.T / scale)
    for limit in 2.0 ** np.unique(np.frexp(np.hypot(real, imaginary))[1])[:-1]:
        T, Q, real, imaginary, *_ = dtrsen(np.hypot(real, imaginary) >= limit, T, Q, job="N")
    return (Q / scale).T, Q * scale


def _turns(A: Floats, end: float) -> float:
    """The most radians for which a mode lasts, in a run up to `end`."""
    poles = np.linalg.eigvals(A)
    return 1 + float((poles.imag / (1 / end - poles.real.clip(max=0.0))).max())


def in_schur_basis(
    sys: System, terms: Channel, form: Lowered | None, end: float, tolerance: float
) -> tuple[System, Channel, Basis] | None:
    """A state equation and its ports; None if those of `sys` will do. No `form` means retarded."""
    n, L, h, sizes, most = len(sys.E), sys.A, sys.hA, abs(sys.A), _SHARE * tolerance / EPS
    if form:  # only the differential variables are turned
        L, h, rows, columns = form.L, frozen(form.h), form.left, form.right
        if form.transposed:
            L, rows, columns = L.swapaxes(1, 2), columns.T, rows.T
        L, sizes = frozen(L), abs(rows) @ sizes @ abs(columns) * (form.order * form.order[:, None])
    labels, conditions = suspect_groups(L, h, sizes, end or 1e-100, most)
    turned = []
    for label in conditions.nonzero()[0]:
        own = np.ix_(labels == label, labels == label)
        A = np.tensordot(np.exp(-h / end), L, 1)[own]
        if not conditions[label] * _turns(A, end) <= most:
            turned.append((own, _graded_basis(A)))
    if not turned:
        return None
    left, right = np.tile(np.eye(n), (2, 1, 1))
    for own, pair in turned:
        left[own], right[own] = pair
    back = left
    if form:
        left, right = left @ rows, columns @ right
        back = np.linalg.inv(right)
    B, C = (np.add(*_product(*pair)) for pair in ((left, terms.B), (terms.C, right)))
    if not form and (lft := sys.lft) and lft.sizes[0] == n:  # its delayed terms keep their rank
        rows, columns = (np.eye(size) for size in lft.core.shape)
        rows[:n, :n], columns[:n, :n] = left, right
        new = joined_system(lft._replace(core=frozen(_between(rows, lft.core, columns))))
    else:
        E, H, A = sys.E, sys.H, _between(left, sys.A, right)
        if form:  # eliminate the derivatives that rounding has left in the algebraic equations
            E, H = _between(left, E, right), _between(left, H, right)
            step = np.eye(n) - E * np.outer(1 - form.order, form.order)
            kept = form.order if form.transposed else form.order[:, None]
            E, H, A, B = step @ E * kept, step @ H * kept, step @ A, step @ B
        fields = {"E": E, "H": H, "hH": sys.hH, "A": A, "hA": sys.hA}
        new = new_system({name: frozen(value) for name, value in fields.items()}, n)
    return new, terms._replace(B=frozen(B), C=frozen(C)), Basis(right, back, np.zeros((n, n)))
