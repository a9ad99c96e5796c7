"""Neutral and stiff systems of some tens of states: small modes, mixed by a dense basis.

Each mode has one or two states, so its answers come from the expanded determinant, which the root
families check against closed forms. The whole system takes another way.
"""

import numpy as np
from scipy.linalg import block_diag

import tdsfast as tds

from .judge import Check, close_to


def _mode(rng, rate, delayed, neutral):
    """The terms A and H of one real mode, or of one resonance."""
    resonance = rng.random() < 0.3

    def entry(z):
        return [[z.real, z.imag], [-z.imag, z.real]] if resonance else [[z.real]]

    pole = -rate + 1j * rate * rng.uniform(0, 3) * resonance
    gains = rng.uniform(-1, 1, len(delayed)) * delayed
    H = rng.uniform(-1, 1, len(neutral)) * neutral
    return np.array([entry(z) for z in (pole, *gains)]), np.array([entry(z) for z in H])


def _checks(rng, modes, hA, hH):
    unit = 10 ** (rng.uniform(-8, 8) * rng.integers(2))

    def system(A, H):
        return tds.system(A / unit, hA * unit, **{"H": H, "hH": hH * unit} if len(hH) else {})

    small = [system(*mode) for mode in modes]
    A, H = (
        [block_diag(*terms) for terms in zip(*part, strict=True)]
        for part in zip(*modes, strict=True)
    )
    n = len(A[0])
    T = (
        np.linalg.qr(rng.normal(size=(n, n)))[0]
        * rng.uniform(0.5, 2, n)
        * 10 ** rng.uniform(-3, 3, (n, 1))
    )
    inverse = np.linalg.inv(T)
    whole = system(T @ A @ inverse, T @ H @ inverse if len(hH) else H)
    abscissa = max(map(tds.strong_spectral_abscissa, small))
    yield Check(
        "abscissa",
        lambda: tds.strong_spectral_abscissa(whole),
        close_to(abscissa, scale=max(abs(abscissa), 1 / unit)),
    )
    yield Check("verdict", lambda: tds.is_stable(whole), close_to(float(abscissa < 0)))
    line = max(abscissa - 1e-3 / unit, tds.difference_abscissa(whole) + 3e-3 / unit)
    count = sum(tds.count_roots(sys, line) for sys in small)
    if count < 200:
        yield Check("count", lambda: tds.count_roots(whole, line), close_to(count))
        yield Check("roots", lambda: len(tds.roots(whole, line)), close_to(count))


def _delays(rng, count):
    commensurate = rng.random() < 0.3
    return np.arange(1.0, count + 1) / count if commensurate else rng.uniform(0.3, 1.5, count)


def large_neutral(rng):
    count, stiffness = rng.integers(1, 4), 10 ** rng.uniform(0, 4)
    hH = _delays(rng, count)
    hA = np.array([0.0, hH[0] if rng.random() < 0.7 else rng.uniform(0.3, 1.5)])
    rates = 2 * np.geomspace(1, stiffness, rng.integers(9, 22))
    modes = [_mode(rng, rate, np.ones(1), np.full(count, 0.9 / count)) for rate in rates]
    yield from _checks(rng, modes, hA, hH)


def large_stiff(rng):
    """The delayed terms are as stiff as the undelayed one."""
    count = rng.integers(1, 3)
    rates = np.geomspace(1, 10 ** rng.uniform(2, 5), rng.integers(9, 28))
    modes = [_mode(rng, rate, np.full(count, rate / count), np.zeros(0)) for rate in rates]
    yield from _checks(rng, modes, np.append(0.0, _delays(rng, count)), np.zeros(0))


FAMILIES = {family.__name__: family for family in (large_neutral, large_stiff)}
