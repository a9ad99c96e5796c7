"""Realise quasi-polynomials and their ratios: in companion form, or if long as sections."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.arrays import Floats
from ...kernels.form.channels import CHANNEL
from ...kernels.form.companion import companion
from ...kernels.rounding import EPS, SAME_DELAY
from ..checks import delay_vector, is_cell, plain_floats, real_array, real_vector
from ..construct import system
from ..lft import substituted
from ..record import frozen
from ..records import (
    System,
    joined_system,
    new_complex_system,
    new_system,
    nonzero_terms,
    with_terms,
)
from ..terms import split_terms
from .sections import SHORT, needs_sections, over_one_denominator

Rows = list[list[float]]


def _rows(value: Any, count: int, name: str, real: bool = True) -> Rows:
    """Give one list of coefficients for each delay; short rows get leading zeros."""
    try:
        array = real_array(value, name, real)
    except ValueError:
        if not (isinstance(value, list | tuple) or is_cell(value)):
            raise
        array = None
    if array is None or (array.ndim > 2 and is_cell(value)):
        items = value.flat if is_cell(value) else value
        rows = [real_vector(item, name, real).tolist() for item in items]
        width = max(map(len, rows))
        array = np.array([[0.0] * (width - len(row)) + row for row in rows])
    if array.ndim < 2:
        array = array.reshape((1, array.size) if count == 1 else (array.size, 1))
    if array.ndim > 2 or len(array) != count or array.size == 0:
        raise ValueError(
            f"{name} must have one row of coefficients for each of the {count} delays, "
            f"but its shape is {array.shape}."
        )
    return array.tolist()


def _total(values: list[float]) -> float:
    """The sum, which is exactly zero if it cancels to rounding."""
    total = sum(values)
    return total if abs(total) > 2 * EPS * max(map(abs, values), default=0.0) else 0.0


def _trimmed(rows: Rows, delays: list[float]) -> Rows:
    """Clear what cancels between equal delays, and drop the leading columns that are zero."""
    cleared = []
    for row, h in zip(rows, delays, strict=True):
        same = [rows[k] for k, other in enumerate(delays) if abs(other - h) <= SAME_DELAY * h]
        cleared.append([p if _total([r[j] for r in same]) else 0.0 for j, p in enumerate(row)])
    first = next((j for j, column in enumerate(zip(*cleared, strict=True)) if any(column)), None)
    return [[] if first is None else row[first:] for row in cleared]


def _shifted(delays: list[float], shift: float) -> list[float]:
    return [h - shift if h > shift * (1 + SAME_DELAY) else 0.0 for h in delays]


def _normalised(rows: Rows, delays: list[float], name: str) -> tuple[Rows, float, float]:
    """Give the rows without leading zeros, their common delay and their leading coefficient."""
    leading = [row[0] for row, h in zip(rows, delays, strict=True) if h == 0]
    lead = leading[0] if len(leading) == 1 else _total(leading)
    if lead:
        return rows, 0.0, lead
    rows = _trimmed(rows, delays)
    if not rows[0]:
        raise ValueError(f"{name} is zero for every s, so it describes no system.")
    shift = min(h for row, h in zip(rows, delays, strict=True) if any(row))
    lead = _total([row[0] for row, h in zip(rows, _shifted(delays, shift), strict=True) if h == 0])
    if not lead:
        raise ValueError(
            f"{name} describes an advanced system: the highest power of s must also appear "
            "with the smallest delay. Rows hold the highest power first."
        )
    return rows, shift, lead


def _overflow(name: str) -> ValueError:
    return ValueError(f"{name} overflows when divided by its leading entry: rescale time.")


def _companion(rows: Rows, delays: Floats, lead: float, name: str) -> dict[str, Floats]:
    """The fields of the state equation whose last row holds the coefficients."""
    if len(rows[0]) == 1:
        return {"E": frozen([[0.0]]), "A": frozen(-np.array(rows)[:, None]), "hA": delays}
    finite, (A, hA, H, hH) = companion(np.array(rows), delays.copy(), lead)
    if not finite:
        raise _overflow(name)
    return {"A": A, "hA": hA} | ({"H": H, "hH": hH} if len(hH) else {})


@np.errstate(all="ignore")
def _complex_companion(rows: Rows, delays: Floats, lead: float) -> System:
    table, n = np.array(rows) / lead, len(rows[0]) - 1
    if not np.isfinite(table).all():
        raise _overflow("coefficients")
    if not n:
        return system(-table[:, None], delays, E=0)
    A, H = np.zeros((2, len(rows), n, n), complex)
    A[delays.argmin()] = np.eye(n, k=1)
    A[:, -1], H[:, -1, -1] = 0.0 - table[:, :0:-1], table[:, 0]
    neutral = (delays > 0) & (table[:, 0] != 0)
    return new_complex_system(
        {"A": A, "hA": delays, "H": H[neutral], "hH": frozen(delays[neutral])}, n
    )


def _principal(rows: Rows, delays: Floats) -> int:
    """The undelayed row with the largest leading coefficient."""
    return max(np.flatnonzero(delays == 0).tolist(), key=lambda k: abs(rows[k][0]))


def _is_long(rows: Rows, delays: Floats) -> bool:
    return len(rows[0]) > SHORT + 1 and needs_sections(rows[_principal(rows, delays)])


def _in_sections(above: Rows, below: Rows, delays: Floats, name: str) -> tuple[Floats, Floats]:
    """Give A and B of ``y = (P u - (Q - q) y) / q``, where q is the principal row of Q.

    The last variable is y, and its equation is algebraic.
    """
    m, n, own = len(below), len(below[0]) - 1, _principal(below, delays)
    with np.errstate(all="ignore"):
        core = over_one_denominator(below + above, below[own], name).core
    if not np.isfinite(core).all():
        raise _overflow(name)
    A, inputs = np.zeros((m, n + 1, n + 1)), core[:, n:].T
    A[:, :, n], A[own, :, :n] = 0.0 - inputs[:m], core[:, :n]
    return A, inputs[m:, :, None]


def _long_characteristic(rows: Rows, delays: Floats) -> System:
    A, own = _in_sections([], rows, delays, "coefficients")[0], _principal(rows, delays)
    n = A.shape[1] - 1
    if np.count_nonzero(A[:, n, n]) > 1:
        return system(A, delays, E=np.diag(np.arange(n + 1) < n))
    return system(A[:, :n, :n] + A[:, :n, n:] * A[own, n, :n], delays)


def from_quasipolynomial(coefficients: Any, delays: ArrayLike) -> System:
    """Make a system whose roots are the zeros of ``sum p_k(s) exp(-s delays[k])``.

    Term k of its `A` comes from row k. A delay common to all rows is divided out.

    Parameters
    ----------
    coefficients : array_like
        One row for each polynomial ``p_k``, highest power first. Rows may differ in length,
        and may be complex.
    delays : array_like
        One delay for each row, in any order.

    Returns
    -------
    System
        Retarded, neutral, or for degree 0 a difference equation. It is in companion form, unless
        that would be ill-conditioned; a neutral one then gets an algebraic variable.

    Raises
    ------
    ValueError
        If the quasi-polynomial is zero or advanced: the highest power must appear with the
        smallest delay.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.from_quasipolynomial([[1, 0, 4], [-3]], [0, 0.1])  # s^2 + 4 - 3 exp(-0.1 s)
    <System: retarded, x: 2, hA=[0, 0.1]>
    """
    table, lags = plain_floats(coefficients), plain_floats(delays)
    if table is not None and lags is not None and table.ndim == 2 == lags.ndim + 1:
        count, width = table.shape
        if count == len(lags) and 1 < width <= SHORT + 1:  # as in maps; the kernel checks the rest
            table = table if table.flags.carray else table.copy()
            finite, (A, hA, H, hH) = companion(
                table, lags if lags.flags.carray else lags.copy(), 0.0
            )
            if finite:
                return new_system({"A": A, "hA": hA, "H": H, "hH": hH}, width - 1)
    h = delay_vector(delays, "delays")
    rows = _rows(coefficients, len(h), "coefficients", real=False)
    rows, shift, lead = _normalised(rows, h.tolist(), "coefficients")
    if shift:
        h = frozen(_shifted(h.tolist(), shift))
    if isinstance(lead, complex):
        return _complex_companion(rows, h, lead)
    if _is_long(rows, h):
        return _long_characteristic(rows, h)
    return new_system(_companion(rows, h, lead, "coefficients"), len(rows[0]) - 1 or 1)


def _nonzero(name: str, stack: Floats, delays: Floats) -> dict[str, Floats]:
    """The arguments for a sum without its zero terms; one term stays, to show its shape."""
    keep = nonzero_terms(stack)
    keep[delays.argmin()] |= not keep.any()
    return {name: stack[keep], "h" + name: delays[keep]}


def from_transfer_function(P: Any, Q: Any, delays: ArrayLike, *, D: Any = None) -> System:
    """Make a system with the transfer function ``P(s) / Q(s) + D(s)`` from u to y.

    Each of the three is a quasi-polynomial, ``sum p_k(s) exp(-s delays[k])``. Common factors of
    `P` and `Q` are not cancelled, apart from a delay.

    Parameters
    ----------
    P, Q : array_like
        One row of coefficients for each delay, highest power first. Rows may differ in length.
    delays : array_like
        The delays, in any order.
    D : array_like, optional
        One feedthrough gain for each delay.

    Returns
    -------
    System
        Retarded, neutral or, if it is both neutral and biproper, descriptor.

    Raises
    ------
    ValueError
        If the ratio is improper, advanced or not causal; or if its only delay is common to `P`
        and `Q`, and so would cancel. `tf` takes a dead time.

    Examples
    --------
    >>> import tdsfast as tds
    >>> tds.from_transfer_function([[0], [2]], [[5, 1], [0]], [0, 3])  # 2 exp(-3 s) / (5 s + 1)
    <System: retarded, x: 1, u: 1, y: 1, hA=[0], hBu=[3], hCy=[0]>
    """
    given = delay_vector(delays, "delays")
    listed, m = given.tolist(), len(given)
    above = _trimmed(_rows(P, m, "P"), listed)
    below, shift, lead = _normalised(_rows(Q, m, "Q"), listed, "Q")
    h, n, degree = frozen(_shifted(listed, shift)), len(below[0]) - 1, len(above[0]) - 1
    if degree > n:
        raise ValueError(f"P / Q is improper: P has degree {degree}, and Q only {n}.")
    if any(any(row) and d < shift * (1 - SAME_DELAY) for row, d in zip(above, listed, strict=True)):
        raise ValueError("P / Q is not causal: P has a smaller delay than any in Q.")
    if shift and not any(d and any(p + q) for d, p, q in zip(h, above, below, strict=True)):
        raise ValueError(
            f"P and Q both have the delay {shift:g}, so it would cancel. For a dead time, write "
            f"tf(P, Q, delay={shift:g}); for none, give the delay 0."
        )
    with_output = degree == n or n == 0  # y is one more variable
    if _is_long(below, h):
        A, B = _in_sections(above, below, h, "Q")
        fields, with_output = _nonzero("A", A, h) | _nonzero("Bu", B, h), True
    else:  # observer form, in which the highest power fixes y
        B = np.zeros((m, n + with_output, 1))
        B[:, : degree + 1, 0] = [[p / lead for p in reversed(row)] for row in above]
        state = _companion([[0.0] * with_output + row for row in below], h, lead, "Q")
        fields = _nonzero("A", state["A"].transpose(0, 2, 1), h) | _nonzero("Bu", B, h)
        fields |= {name: state[name] for name in ("H", "hH") if name in state}
    if D is not None:
        gains = real_vector(D, "D")
        if len(gains) != m:
            raise ValueError(f"D must hold one gain for each of the {m} delays, not {len(gains)}.")
        fields |= _nonzero("Dyu", gains[:, None, None], given) if gains.any() else {}
    if not np.isfinite(B).all():
        raise ValueError("P overflows when divided by the leading entry of Q: rescale time.")
    sys = system(**fields, Cy=np.eye(n + with_output)[-1])
    if not with_output:
        return sys
    sys = with_terms(sys, E=frozen(np.diag(np.arange(n + 1) < n)))
    if sys.A[sys.hA > 0, n, n].any():
        return sys
    # Each signal as a channel of its own, so that y is substituted along every path.
    lft = substituted(split_terms(vars(sys)), n)
    channels = lft.channels.copy()
    channels[:, CHANNEL] = np.arange(len(channels))
    return with_terms(joined_system(lft._replace(channels=frozen(channels), E=None)))
