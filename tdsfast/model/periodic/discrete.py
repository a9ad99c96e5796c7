"""Realise discrete transfer functions. Unlike continuous ones, long ones want a shift register."""

import itertools
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from ...kernels.arrays import Complexes
from ..blocks.diagram import stacked
from ..conversion.lti import factors_of, foreign_lft, fractions_of
from ..conversion.polynomials import Polynomial
from ..conversion.sections import SHORT, cascade
from ..conversion.transfer_matrix import matrix_lft
from ..lft import LFT, state_space
from ..record import frozen

_CANCELLATION = 1e4  # of a denominator's terms beside its roots, up to which its coefficients serve
_SAME_POLE = 1e-6


def direct_form(above: Polynomial, below: Polynomial) -> LFT:
    if len(above) > len(below):
        raise ValueError("controller needs future samples: its numerator has the higher degree.")
    b, a = np.pad(above, (len(below) - len(above), 0)) / below[0], np.divide(below, below[0])
    A, C = np.eye(len(a) - 1, k=1), np.eye(1, len(a) - 1)
    return state_space(A - a[1:, None] * C, (b - b[0] * a)[1:, None], C, b[None, :1])


def tustin(above: Polynomial, below: Polynomial, period: float) -> LFT:
    """Of a fraction in ``s = (2 / period) (z - 1) / (z + 1)``, which may be improper."""
    degree = max(len(above), len(below)) - 1
    powers = [
        (2 / period) ** k * polynomial.polyfromroots([1] * k + [-1] * (degree - k))[::-1]
        for k in range(degree + 1)
    ]
    above, below = (tuple(np.dot(p[::-1], powers[: len(p)]).tolist()) for p in (above, below))
    return direct_form(above, below)


def _multiplied_out(roots: Complexes) -> Polynomial:
    """Each next root is the furthest from those before (Leja's order), so that nothing cancels."""
    left, product, distances = roots.tolist(), np.ones(1), abs(roots)
    while left:
        root = left.pop(k := int(distances.argmax()))
        product = np.convolve(product, [1, -root])
        distances = np.delete(distances, k) * abs(np.array(left) - root)
        distances /= distances.max(initial=1e-300)
    return tuple(product.real.tolist())


def _from_factors(zeros: Complexes, poles: Complexes, gain: float) -> LFT:
    """Fast sampling crowds the poles round 1. Those need sections, in powers of z - 1."""
    moving, above = poles[poles != 0], tuple(gain * each for each in _multiplied_out(zeros))
    gaps = abs(moving[:, None] - moving)
    beside = moving + 0.3j * gaps.min(axis=1, where=gaps > 0, initial=1.0)
    terms = np.polyval(np.abs(_multiplied_out(moving)), abs(beside))
    well_apart = (terms <= _CANCELLATION * abs(beside[:, None] - moving).prod(1)).all()
    if well_apart or len(zeros) > len(poles):
        return direct_form(above, _multiplied_out(poles))
    lft = cascade(zeros - 1, poles - 1, gain)
    return lft._replace(core=frozen(lft.core + np.diag([1.0] * len(poles) + [0.0])))


def discrete_lft(lti: Any, name: str) -> LFT:
    """The matrices of a model of python-control or scipy.signal, whatever its `dt`."""
    if factors := factors_of(lti, name):
        return _from_factors(*factors)
    if (rows := fractions_of(lti, name)) is None:
        return foreign_lft(lti, name, discrete=True)
    blocks = [list(itertools.starmap(direct_form, row)) for row in rows]
    if len(rows) * len(rows[0]) > 1 and max(len(p) for row in rows for _, p in row) <= SHORT + 1:
        return matrix_lft(rows, np.zeros((len(rows), len(rows[0]))).tolist(), name)
    for line in (*rows, *zip(*rows, strict=True)):
        poles = [np.roots(below) for above, below in line if any(above) and len(line) > 1]
        for one, other in itertools.combinations(poles, 2):
            if (abs(one[abs(one) > 1 - _SAME_POLE, None] - other) < _SAME_POLE).any():
                raise ValueError(
                    f"{name} is a matrix of high order whose entries share a pole that does not "
                    "decay. A spare copy would make every loop unstable: give it in state space."
                )
    return stacked(blocks)
