"""The characteristic matrix and the transfer functions of a system at one point, in NumPy."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..kernels.arrays import Complexes, Floats
from ..kernels.form.distributed import fill_rates
from .distributed import longest_window
from .records import System
from .terms import SUMS

_RESIDUAL = 1e-13  # the least relative change that callers allow for, so that it covers a residual
_LARGEST_EXPONENT = 600.0  # a zero term may have any delay, so its weight must stay finite


def channels_of(sys: System) -> list[str]:
    """The pairs of an output and an input that it has."""
    return [
        name for name in ("yu", "yw", "zu", "zw") if 0 not in getattr(sys, "D" + name).shape[1:]
    ]


def longest_delay(sys: System) -> float:
    """Of any term, and behind it a distributed delay."""
    return float(max(getattr(sys, "h" + k).max(initial=0.0) for k in SUMS) + longest_window(sys))


def leading(sys: System, points: Complexes) -> Complexes:
    """``s E`` at each point, with 1 / K(s) in the place of s for a distributed delay."""
    rates = np.repeat(np.asarray(points, complex)[:, None], len(sys.E), axis=1)
    if len(sys.distributed):
        fill_rates(sys.distributed, np.array(points, complex), rates)
    return np.asarray(rates[:, :, None] * sys.E)


def _sum_at(sys: System, name: str, s: complex) -> tuple[Any, Any]:
    """A sum of delayed terms, and the sum of their moduli."""
    terms, h = getattr(sys, name), getattr(sys, "h" + name)
    z = np.exp(np.minimum(-s.real * h, _LARGEST_EXPONENT) - 1j * s.imag * h)
    return (terms.T @ z).T, (abs(terms).T @ abs(z)).T


def characteristic_matrix(sys: System, s: complex, at: Any = None) -> tuple[Complexes, Floats]:
    """Delta(s), and the sum of the moduli of each entry's terms. Delays may be `at` another s."""
    first, at = leading(sys, np.array([s]))[0] if len(sys.distributed) else s * sys.E, at or s
    (A, size), (H, more) = _sum_at(sys, "A", at), _sum_at(sys, "H", at) if len(sys.hH) else (0, 0)
    return first + s * H - A, abs(first) + abs(s) * more + size


def response(sys: System, channels: Sequence[str], s: complex, at: Any = None) -> Complexes:
    """Three rows for the entries of these channels, such as "yu": the values at s, the sizes of
    their terms, and their largest change per relative change of the system's entries.
    At a root they are NaN.
    """
    delta, terms = characteristic_matrix(sys, s, at)
    try:
        inverse = np.linalg.inv(delta)
    except np.linalg.LinAlgError:
        inverse = np.full(delta.shape, np.nan)
    parts = []
    for output, source in map(tuple, channels):
        (B, b), (C, c), (D, d) = (
            _sum_at(sys, k, at or s) for k in ("B" + source, "C" + output, "D" + output + source)
        )
        x = inverse @ B
        x += inverse @ (B - delta @ x)  # so that small entries keep their digits
        size = c @ abs(x) + d
        change = size + abs(C @ inverse) @ (terms @ abs(x) + b + abs(B - delta @ x) / _RESIDUAL)
        parts.append(np.reshape([C @ x + D, size, change], (3, -1)))
    return np.hstack(parts)
