"""Large systems, whose guesses and root-free heights come from other means than small ones'."""

import numpy as np
import pytest

import tdsfast as tds
from tdsfast.kernels.roots.inversion import prepare_inversion
from tdsfast.kernels.roots.inversion_exclusion import definite_height
from tdsfast.stability.blocks import blocks_of
from tdsfast.stability.roots.arnoldi import rightmost_guesses
from tests import reference
from tests.campaign.roots import lambert


def rotation(n):
    return np.linalg.qr(np.random.default_rng(n).normal(size=(n, n)))[0]


def crowd(n, unit=1.0):
    """A system with n roots in a disc, and the rightmost of them."""
    A = np.random.default_rng(n).normal(size=(n, n)) / np.sqrt(n)
    known = np.concatenate([lambert(-1, b, 1, -0.3) for b in np.linalg.eigvals(0.8 * A)])
    sys = tds.system([-np.eye(n) / unit, 0.8 * A / unit], [0, unit])
    return sys, known[np.argmax(known.real)] / unit


@pytest.mark.parametrize("unit", [1e-7, 1.0, 300.0])
@pytest.mark.parametrize("form", ["retarded", "neutral", "descriptor"])
def test_arnoldi_finds_the_rightmost_of_a_crowd(form, unit):
    sys, root = crowd(60, unit)
    if form == "neutral":  # multiplied by 1 + 0.01 exp(-s h)
        A = [sys.A[0], sys.A[1] + 0.01 * sys.A[0], 0.01 * sys.A[1]]
        sys = tds.system(A, [0, unit, 2 * unit], H=0.01 * np.eye(60), hH=unit)
    if form == "descriptor":  # with y = x
        Z, eye = np.zeros((60, 60)), np.eye(60)
        A = [np.block([[sys.A[0], Z], [eye, -eye]]), np.block([[Z, sys.A[1]], [Z, Z]])]
        sys = tds.system(A, [0, unit], E=np.block([[eye, Z], [Z, Z]]))
    (guess,) = rightmost_guesses(blocks_of(sys))
    assert min(abs(guess - root), abs(guess - root.conjugate())) < 5e-3 / unit
    assert tds.strong_spectral_abscissa(sys) == pytest.approx(root.real, rel=1e-9)


def test_rightmost_root_too_high_for_arnoldi():
    n, Q = 50, rotation(50)
    A = np.diag(np.linspace(-3, -1, n))
    A[:2, :2] = [[-0.5, 90], [-90, -0.5]]
    known = np.concatenate([lambert(a, 0.3, 1, -1) for a in np.linalg.eigvals(A)])
    assert abs(known[np.argmax(known.real)].imag) > 80
    sys = tds.system([Q @ A @ Q.T, 0.3 * np.eye(n)], [0, 1])
    assert tds.spectral_abscissa(sys) == pytest.approx(known.real.max(), rel=1e-9)


def test_arnoldi_may_break_down():
    n = 50  # the complete graph has two distinct eigenvalues
    sys = tds.system([-np.eye(n), np.full((n, n), 2 / n)], [0, 1])
    assert tds.spectral_abscissa(sys) == pytest.approx(lambert(-1, 2, 1, 0).real.max(), rel=1e-9)


@pytest.mark.parametrize("stiffness", [1e2, 1e5, 1e7])
@pytest.mark.parametrize("sign", [-1, 1])
def test_stiff_symmetric_system_in_a_dense_basis(stiffness, sign):
    rates, Q = -np.geomspace(0.5, stiffness, 30), rotation(30)
    rates[-1] *= -sign
    slow = np.concatenate([lambert(a, -20, 1, 0) for a in rates if abs(a) < 21])
    sys = tds.system([Q @ np.diag(rates) @ Q.T, -20 * np.eye(30)], [0, 1])
    assert tds.count_roots(sys, 0) == (slow.real >= 0).sum() + (rates[-1] > 0)


@pytest.mark.parametrize("seed", range(20))
def test_imaginary_part_is_definite_above_its_height(seed):
    rng = np.random.default_rng(seed)
    n, x = rng.integers(2, 30), rng.uniform(-1, 1)
    A = rng.normal(size=(3, n, n)) * rng.uniform(0, 2, (3, 1, 1))
    A[1] = np.outer(A[1, 0], A[1, 0]) if seed % 2 else A[1]
    (block,) = blocks_of(tds.system(A, [0, 0.4, 1.3]))
    exact = np.linalg.norm([(block.L[0] - block.L[0].T) / 2, *block.L[1:]], 2, axis=(1, 2))
    norms = prepare_inversion(block).workspace.norms
    assert (exact * (1 - 1e-12) <= norms).all() and (norms <= 1.25 * exact).all()
    balanced, height = tds.system(block.L, block.h), definite_height.py_func(norms, block.h, x)
    for s in x + 1j * height + rng.exponential(0.1, 20) + 1j * rng.exponential(1, 20):
        delta = reference.characteristic_matrix(balanced, s)
        assert np.linalg.eigvalsh((delta - delta.conj().T) / 2j).min() > 0


def second_difference(n):
    return (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)) * (n + 1) ** 2


@pytest.mark.parametrize("region", [-0.25, (-0.3, 1.0, -0.4, 0.7), (-0.3, 1.0, 0.1, 0.7), 0.0])
def test_regions_of_a_crowd(region):
    sys, _ = crowd(60)
    known = np.concatenate([lambert(-1, b, 1, -0.3) for b in np.linalg.eigvals(sys.A[1])])
    x0, x1, y0, y1 = region if np.ndim(region) else (region, np.inf, -np.inf, np.inf)
    known = known[(x0 <= known.real) & (known.real <= x1) & (y0 <= known.imag) & (known.imag <= y1)]
    found = tds.spectrum(sys, region)
    assert found.complete and len(found.roots) == len(known)
    assert all(abs(found.roots - root).min() < 1e-10 for root in known)


def test_estimates_spare_most_evaluations():
    sys, root = crowd(100)
    found = tds.spectrum(sys, root.real - 0.05)
    assert found.complete and found.roots[0].real == pytest.approx(root.real, rel=1e-10)
    assert found.evaluations < 600


def test_ring_of_200_agents_just_past_its_margin():
    shift, h = np.roll(np.eye(200), 1, 0), 1.05 * np.pi / 8
    sys = tds.system(shift + shift.T - 2 * np.eye(200), h)
    assert tds.spectral_abscissa(sys) == pytest.approx(lambert(0, -4, h, 0).real.max(), rel=1e-9)


def test_complete_graph_has_two_99_fold_roots():
    h = 0.999 * np.pi / 202
    found = tds.spectrum(tds.system(1 - 101 * np.eye(100), h), -0.53)
    assert found.multiplicities.tolist() == [99, 99]
    assert found.roots[0].real == pytest.approx(lambert(0, -101, h, -1).real.max(), rel=1e-6)


@pytest.mark.parametrize(("gain", "stable"), [(-2, True), (-30, False), (np.pi**2 + 0.1, False)])
def test_verdict_needs_no_abscissa_beside_stiff_chains(gain, stable):
    eye = np.eye(25)
    sys = tds.system([-second_difference(25), gain * eye], [0, 1], H=0.4 * eye, hH=1)
    slowest = np.linalg.eigvalsh(second_difference(25))[0]
    mode = tds.system([-slowest, gain], [0, 1], H=0.4, hH=1)
    assert tds.is_stable(sys) == stable == (reference.strong_spectral_abscissa(mode) < 0)


@pytest.mark.parametrize("shift", [-1e-9, 0.0, 1e-9])
@pytest.mark.parametrize("neutral", [0.0, 0.3, 0.995, 1.2])
def test_verdict_of_a_large_system_at_the_axis(shift, neutral):
    """Each mode is (s - a)(1 + neutral exp(-s)), and the slowest has a = shift."""
    Q = rotation(14)
    A = Q @ np.diag(np.append(shift, np.linspace(-3, -1, 13))) @ Q.T
    sys = tds.system([A, neutral * A], [0, 1], H=neutral * np.eye(14), hH=1)
    assert tds.is_stable(sys) == (shift < 0 and neutral < 1)


def test_nilpotent_delayed_derivatives_make_no_chain():
    n, rng = 12, np.random.default_rng(1)
    Q, rates = np.linalg.qr(rng.normal(size=(n, n)))[0], np.linspace(4, 9, n)
    H = np.zeros((n, n))
    H[0, 1] = 0.8
    sys = tds.system(Q @ np.diag(-rates) @ Q.T, H=Q @ H @ Q.T, hH=1)
    assert tds.strong_spectral_abscissa(sys) == pytest.approx(-4, rel=1e-9)
