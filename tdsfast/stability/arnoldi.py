"""Guesses of the rightmost roots of a large system, by Arnoldi's method.

A step on the spectral discretisation costs n**2 operations, where a step of the count costs n**3.
A good guess spares the count from walking through a crowd of roots many times.
"""

import contextlib
from collections.abc import Callable

import numpy as np

from ..kernels.jit import Complexes, Floats
from ..kernels.partition import Block
from .forms import NO_GUESSES
from .spectral import integration_matrix

FEWEST_STATES = 48  # below this the count finds the root sooner by itself
_DEGREE = 9
_POLE = 0.5  # in the time unit of half the longest delay
_CHECKS = (20, 50, 80, 120, 170, 240)  # the numbers of steps after which it may stop
_SETTLED = 1e-3


def _shift_and_invert(block: Block) -> Callable[[Floats], Floats]:
    """The map c -> (Sigma - pole Pi)^-1 Pi c of `spectral`, with one inverse of size n."""
    n, half = len(block.order), 0.5 * block.h[-1]
    E, rows = np.array(block.H), block.order.astype(bool)[:, None]
    E[0] += np.eye(n)
    rates = E * rows
    shifted = np.where(rows, half * block.L, block.L - E) - _POLE * rates
    at_delays = np.polynomial.chebyshev.chebvander(1 - block.h / half, _DEGREE)
    integral = integration_matrix(_DEGREE)
    series = np.linalg.inv(np.eye(_DEGREE + 1) - _POLE * integral)
    free, forced = series[:, :1], series @ integral
    inverse = np.linalg.inv(np.tensordot(at_delays @ free[:, 0], shifted, 1))
    used = rates.any(axis=(1, 2))
    coupling = inverse @ np.hstack([*rates[used], *-shifted])
    samples = np.vstack([at_delays[used], at_delays @ forced])

    def apply(vector: Floats) -> Floats:
        c = vector.reshape(_DEGREE + 1, n)
        return (forced @ c + free * (coupling @ (samples @ c).ravel())).ravel()

    return apply


def _block_guesses(block: Block) -> Complexes:
    apply = _shift_and_invert(block)
    basis = np.empty((_CHECKS[-1] + 1, (_DEGREE + 1) * len(block.order)))
    hessenberg = np.zeros((_CHECKS[-1] + 1, _CHECKS[-1]))
    start = apply(np.random.default_rng(0).standard_normal(basis.shape[1]))
    basis[0] = start / np.linalg.norm(start)
    for steps in range(1, _CHECKS[-1] + 1):
        vector = apply(basis[steps - 1])
        for _ in range(2):
            shares = basis[:steps] @ vector
            vector -= shares @ basis[:steps]
            hessenberg[:steps, steps - 1] += shares
        hessenberg[steps, steps - 1] = rest = np.linalg.norm(vector)
        basis[steps] = vector / rest
        if steps in _CHECKS:
            inverses, vectors = np.linalg.eig(hessenberg[:steps, :steps])
            roots, errors = _POLE + 1 / inverses, rest * abs(vectors[-1] / inverses**2)
            resolved = np.flatnonzero(abs(roots) < 0.5 * _DEGREE)
            if not len(resolved):
                break
            k = resolved[np.argmax(roots.real[resolved])]
            if errors[k] < _SETTLED:
                return np.array([roots[k] * block.unit / (0.5 * block.h[-1])], complex)
    return NO_GUESSES


def rightmost_guesses(blocks: list[Block]) -> Complexes:
    """The rightmost root of low frequency in each large block, roughly, where one shows."""
    guesses = [NO_GUESSES]
    for block in blocks:
        if len(block.order) >= FEWEST_STATES and len(block.h) > 1:
            with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
                guesses.append(_block_guesses(block))
    return np.concatenate(guesses)
