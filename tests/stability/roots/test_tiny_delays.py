"""Neutral systems whose delays are far shorter than their time constants."""

import numpy as np
import pytest

import tdsfast as tds

A = np.array([[[-0.004, 1], [-1, -0.003]], [[0, 0.1], [0, 0]]])
TERMS = {
    "diagonal": [0.3 * np.eye(2)],
    "triangular": [[[0.3, 0.2], [0, 0.1]]],
    "two": [[[0.3, 0.2], [0, 0.3]], [[0.1, 0], [-0.1, 0.1]]],
}


@pytest.mark.parametrize("h", [1e-14, 1e-20, 1e-25, 1e-29, 1e-60, 1e-150, 1e-300])
@pytest.mark.parametrize("H", TERMS.values(), ids=TERMS)
def test_the_slow_roots_are_those_without_delays(H, h):
    sys = tds.system(A, [0, h], H=H, hH=h * np.array([1.3, 1])[: len(H)])
    roots = np.linalg.eigvals(np.linalg.solve(np.eye(2) + np.sum(H, axis=0), A.sum(axis=0)))
    assert tds.strong_spectral_abscissa(sys) == pytest.approx(roots[0].real, rel=1e-9)
    assert tds.is_stable(sys) == (roots[0].real < 0)
    assert tds.roots(sys, -1) == pytest.approx(roots, rel=1e-9)
    assert tds.spectral_abscissa(tds.system(-0.00525, H=0.5, hH=h)) == pytest.approx(-0.0035)


@pytest.mark.parametrize("rate", [1e-17, 1e-100, 1e-300])
def test_the_chains_are_still_found_beside_negligible_rates(rate):
    sys = tds.system(rate * A, [0, 1], H=np.diag([0.3, 0.5]), hH=1)
    chains = [np.log(gain) + 1j * np.pi * k for gain in (0.5, 0.3) for k in (1, 3)]
    assert tds.roots(sys, (-4, 1, 1, 10)) == pytest.approx(chains)
    assert tds.count_roots(sys, (-4, 1, -10, 10)) == 10


@pytest.mark.parametrize("gain", [1.0, 1.3])
def test_a_chain_that_is_not_stable_still_gives_the_abscissa(gain):
    sys = tds.system(-1.0, H=gain, hH=1e-227)
    assert tds.spectral_abscissa(sys) * 1e-227 == pytest.approx(np.log(gain), abs=1e-7)
