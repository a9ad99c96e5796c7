"""Guesses of the roots of a large system, by Arnoldi's method.

A step on the spectral discretisation costs n**2 operations, where a step of the count costs n**3.
A good guess spares the count from walking through a crowd of roots many times.
"""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from ...kernels.arrays import Complexes, Floats
from ...kernels.form.partition import Block
from ..blocks import NO_GUESSES
from .discretisation import Numbers, integration_matrix

FEWEST_STATES = 48  # below this the count finds the root sooner by itself
_DEGREE = 9
_POLE = 0.5  # in the time unit of half the longest delay
_CHECKS = (20, 50, 80, 120, 170, 240)  # the numbers of steps after which it may stop
SETTLED, _NEAR = 1e-3, 0.03
_BESIDE_A_CROWD = 0.3  # over the longest delay: a pole that sees many roots of its edge


def _shift_and_invert(block: Block, pole: complex, degree: int) -> Callable[[Numbers], Numbers]:
    """The map c -> (Sigma - pole Pi)^-1 Pi c of the discretisation, by one n x n inverse."""
    n, half = len(block.order), 0.5 * block.h[-1]
    E, rows = np.array(block.H), block.order.astype(bool)[:, None]
    E[0] += np.eye(n)
    rates = E * rows
    shifted = np.where(rows, half * block.L, block.L - E) - pole * rates
    at_delays = np.polynomial.chebyshev.chebvander(1 - block.h / half, degree)
    integral = integration_matrix(degree)
    series = np.linalg.inv(np.eye(degree + 1) - pole * integral)
    free, forced = series[:, :1], series @ integral
    inverse = np.linalg.inv(np.tensordot(at_delays @ free[:, 0], shifted, 1))
    used = rates.any(axis=(1, 2))
    coupling = inverse @ np.hstack([*rates[used], *-shifted])
    samples = np.vstack([at_delays[used], at_delays @ forced])

    def apply(vector: Numbers) -> Numbers:
        c = vector.reshape(degree + 1, n)
        return (forced @ c + free * (coupling @ (samples @ c).ravel())).ravel()

    return apply


def ritz_values(
    block: Block, pole: complex | None = None, degree: int = _DEGREE
) -> Iterator[tuple[Complexes, Floats]]:
    """Yield ever better estimates of the roots of low frequency, with their errors.

    Those near `pole` settle first. All are in the block's unit, and errors are relative to the
    reciprocal of half its longest delay.
    """
    half = 0.5 * float(block.h[-1])
    shift = _POLE if pole is None else pole * half
    checks = [steps for steps in _CHECKS if steps <= 30 + 1.5 * len(block.order)]
    with contextlib.suppress(np.linalg.LinAlgError):  # a pole on a root, or a breakdown
        apply = _shift_and_invert(block, shift, degree)
        start = apply(np.random.default_rng(0).standard_normal((degree + 1) * len(block.order)))
        basis = np.empty((checks[-1] + 1, len(start)), start.dtype)
        hessenberg = np.zeros((checks[-1] + 1, checks[-1]), start.dtype)
        basis[0] = start / np.linalg.norm(start)
        for steps in range(1, checks[-1] + 1):
            vector = apply(basis[steps - 1])
            for _ in range(2):
                shares = (basis[:steps] @ vector.conj()).conj()
                vector -= shares @ basis[:steps]
                hessenberg[:steps, steps - 1] += shares
            hessenberg[steps, steps - 1] = rest = np.linalg.norm(vector)
            basis[steps] = vector / rest
            if steps in checks:
                inverses, vectors = np.linalg.eig(hessenberg[:steps, :steps])
                roots, errors = shift + 1 / inverses, rest * abs(vectors[-1] / inverses**2)
                resolved = abs(roots) < 0.5 * degree
                yield np.asarray(roots[resolved] / half, complex), errors[resolved]


@np.errstate(all="ignore")
def _block_guesses(block: Block, removed: Complexes) -> Complexes:
    guess, pole = NO_GUESSES, None
    for _ in range(2):
        for roots, errors in ritz_values(block, pole):
            for root in removed[: len(roots)].tolist():
                kept = np.arange(len(roots)) != abs(roots - root).argmin()
                roots, errors = roots[kept], errors[kept]
            if not len(roots):
                return guess
            k = np.argmax(roots.real)
            guess = roots[k : k + 1]
            if errors[k] < SETTLED:
                return guess
        if len(guess):  # roots crowd there, and only a pole beside them tells them apart
            pole = complex(guess[0]) + 0.05 / float(block.h[-1])
    return guess


@np.errstate(all="ignore")
def leading_estimates(block: Block, count: int) -> Complexes:
    """Of about so many of the rightmost roots of low frequency, and their neighbours."""
    found, pole = NO_GUESSES, None
    for _ in range(2):
        roots, errors = NO_GUESSES, np.zeros(0)
        for roots, errors in ritz_values(block, pole):
            if len(roots) > count and errors[np.argsort(-roots.real)[:count]].max() < SETTLED:
                return np.append(found, roots[errors < SETTLED])
        if len(roots):
            found = np.append(found, roots[errors < _NEAR])
            pole = complex(roots[roots.real.argmax()]) + _BESIDE_A_CROWD / float(block.h[-1])
    return found


def is_large(block: Block) -> bool:
    return len(block.order) >= FEWEST_STATES and len(block.h) > 1 and not len(block.distributed)


def rightmost_guesses(blocks: list[Block], removed: Complexes = NO_GUESSES) -> Complexes:
    """The rightmost root of low frequency in each large block, roughly, where one shows."""
    guesses = [_block_guesses(b, removed / b.unit) * b.unit for b in blocks if is_large(b)]
    return np.concatenate([NO_GUESSES, *guesses])
