"""How many digits the response of a system with distributed delays keeps.

A kernel is known to a few roundings of its peak. Left of the axis exp(-s h) magnifies those where
the kernel has died out, and a predictor's loop cancels terms as large as its kernel.
"""

from typing import Any

import numpy as np

from ..diagnostics import Doubts, doubt
from ..kernels.arrays import Complexes, Floats
from ..kernels.form.distributed import COUNT, LENGTH, TOTAL, fill_rates
from ..kernels.response.entries import COLUMN, CONSTANT, ROW, SLOPE, TERM, SystemMatrix
from ..kernels.rounding import EPS
from ..model.distributed import LARGE_KERNEL, LONG_WINDOW

ACCURATE = 1e-6  # relative: a larger error gets a warning
_SERIES_NOISE = 4 * EPS  # of the sum of a kernel's coefficients
_SIDESTEP = 0.7139j  # over a window: a step that leads away from a zero or a pole
_ENTRIES = 2**18  # of the system matrices that are held at a time


def _first_order(matrix: SystemMatrix, s: Complexes) -> tuple[Floats, Floats]:
    """|T(s)| and its likely error, from the roundings of each kernel and of each term."""
    where, values, h, n, p, q, distributed, _ = matrix
    kept = np.flatnonzero(distributed[:, LENGTH])
    delayed = np.exp(-np.outer(s, h))[:, where[:, TERM]]
    terms = (values[:, CONSTANT] + np.outer(s, values[:, SLOPE])) * delayed
    M, sizes = np.zeros((len(s), n + q, n + p), complex), np.zeros((len(s), n + q, n + p))
    places: Any = slice(None), where[:, ROW], where[:, COLUMN]
    np.add.at(M, places, terms)
    np.add.at(sizes, places, abs(terms))
    rates = np.zeros((len(s), n), complex)
    fill_rates(distributed, s, rates)  # 1 / K
    delta = M[:, :n, :n] + rates[:, :, None] * np.eye(n)
    delta[np.linalg.slogdet(delta).sign == 0] = np.nan
    inverse = np.linalg.inv(delta)
    X, Y = -inverse @ M[:, :n, n:], M[:, n:, :n] @ inverse
    by_row = sizes[:, :, :n] @ abs(X) + sizes[:, :, n:]
    errors = EPS * (abs(Y) @ by_row[:, :n] + by_row[:, n:])
    length, count, total = distributed[kept][:, [LENGTH, COUNT, TOTAL]].T
    span = 1 / np.maximum(1 / length, abs(s.real[:, None]) + abs(s.imag[:, None]) / count)
    growth = np.exp(np.outer(np.maximum(-s.real, 0.0), length))
    shares = _SERIES_NOISE * total * span * growth * abs(rates[:, kept])  # of K
    # The loop round a kernel may hide an error that swamps K, and then first order fails.
    loops = abs(np.einsum("pij,pji->pi", M[:, kept, :n], inverse[:, :, kept]))
    shares /= np.maximum(1 - shares * loops, EPS)
    errors += (abs(Y[:, :, kept]) * (shares * abs(rates[:, kept]))[:, None]) @ abs(X[:, kept])
    return abs(M[:, n:, :n] @ X + M[:, n:, n:]), errors


def _relative_errors(matrix: SystemMatrix, s: Complexes) -> Floats:
    """Near a zero, the error counts against the gain nearby. A pole is judged by its side."""
    gains, errors = _first_order(matrix, s)
    shares = np.zeros(len(s))
    if (doubted := ~(errors <= ACCURATE * gains).all(axis=(1, 2))).any():
        s, gains, errors = s[doubted], gains[doubted], errors[doubted]
        step = _SIDESTEP / matrix.distributed[:, LENGTH].max()
        beside, its_errors = _first_order(matrix, s + step)
        gains = np.fmax(np.fmax(gains, beside), _first_order(matrix, s.real + step)[0])
        gains = np.maximum(gains, EPS * gains.max(axis=(1, 2), keepdims=True))
        shares[doubted] = (np.where(np.isnan(errors), its_errors, errors) / gains).max(axis=(1, 2))
    return shares


def lost_digits(matrix: SystemMatrix, s: Complexes) -> Doubts:
    """Name the points at which the response of a system with kernels is inaccurate."""
    size = len(matrix.where) + (matrix.n + matrix.q) * (matrix.n + matrix.p)
    with np.errstate(all="ignore"):
        parts = np.array_split(s, 1 + len(s) * size // _ENTRIES)
        errors = np.concatenate([_relative_errors(matrix, part) for part in parts])
    if (lost := errors > ACCURATE).any():
        worst = np.nanargmax(errors)
        amount = f"a relative {errors[worst]:.0e}" if errors[worst] < 0.1 else "all its digits"
        far_left = -s[worst].real * matrix.distributed[:, LENGTH].max() > 1
        return doubt(
            f"The transfer function is inaccurate at {lost.sum()} of {len(s)} points: at s = "
            f"{s[worst]:.6g} it may be off by {amount}. {LONG_WINDOW if far_left else LARGE_KERNEL}"
        )
    return ()
