"""The sparse engine by itself, against closed forms and the dense engine."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import lambertw

import tdsfast as tds
from tdsfast.stability.sparse import count, matrix, parts
from tests.campaign.judge import judge
from tests.campaign.sparse import same_roots, sparse_roots
from tests.large_systems import (
    characteristic_matrix,
    dense_twin,
    grid,
    network,
    plate,
    rod,
    second_difference,
)

N = 400
EYE, LAPLACE = sp.eye_array(N), second_difference(N)
MODES = -((2 * (N + 1) / np.pi * np.sin(grid(N) / 2)) ** 2)
RING = sp.eye_array(N, k=1) + sp.eye_array(N, k=1 - N)
TURNS = np.exp(2j * np.pi * np.arange(N) / N)


@pytest.fixture(autouse=True)
def no_dense_fallback(monkeypatch):
    monkeypatch.setattr(parts.Part, "can_be_dense", False)


def lambert_roots(a, b, h, line):
    """Of s = a + b exp(-s h), for arrays a and b."""
    a, b = np.broadcast_arrays(np.asarray(a, complex), b)
    a, b = a[a.real * h > -600], b[a.real * h > -600]
    roots = np.concatenate([a + lambertw(b * h * np.exp(-a * h), k) / h for k in range(-40, 41)])
    return roots[roots.real >= line]


def test_the_rod_and_the_plate():
    wanted = [18.9322508314, 15.8681749739, 10.6185744264, 1.7336726832]
    assert tds.roots(rod(1000), 0) == pytest.approx(wanted, abs=1e-9)
    assert tds.spectral_abscissa(rod(100_000)) == pytest.approx(18.932250, abs=1e-6)
    pair = -0.3364702558 + 2.6177846632j
    wanted = [-0.0024692935, pair, pair.conjugate(), -0.5190102925]
    assert tds.roots(plate(100), -0.52) == pytest.approx(wanted, abs=1e-9)


@pytest.mark.parametrize("seed", range(100, 160))
def test_small_systems_agree_with_the_dense_engine(seed):
    assert judge(sparse_roots, seed) == ("right", "")


def _modal_cases():
    mass = sp.diags_array([1 / 6, 2 / 3, 1 / 6], offsets=[-1, 0, 1], shape=(N, N))
    masses, skew = (2 + np.cos(grid(N))) / 3, sp.diags_array(1 + grid(N)) @ mass
    insulated = LAPLACE.tolil()
    insulated[0, 1] = insulated[-1, -2] = 2 * insulated[0, 1]
    waves = -((2 * (N + 1) / np.pi * np.sin(np.pi * np.arange(N) / (2 * N - 2))) ** 2)
    square = sp.kronsum(*[second_difference(20)] * 2)
    yield "heat", LAPLACE, -5 * EYE, None, MODES, -5
    yield "finite elements", LAPLACE, -5 * mass, mass, MODES / masses, -5
    yield "a skew mass", skew @ (RING - 2 * EYE), 0.5 * skew, skew, TURNS - 2, 0.5
    yield "insulated ends", insulated, -EYE, None, waves, -1
    yield "a beam's stiffness", -LAPLACE @ LAPLACE / 99, -2 * EYE, None, -(MODES**2) / 99, -2
    yield "double roots", square, -8 * EYE, None, np.linalg.eigvalsh(square.toarray()), -8
    yield "far to the right", LAPLACE + 300 * EYE, -5 * EYE, None, MODES + 300, -5
    yield "a ring", -EYE, 0.9 * RING, None, -1, 0.9 * TURNS
    yield "equal followers", -EYE, sp.eye_array(N, k=-1) - 0.5 * EYE, None, -np.ones(N), -0.5


@pytest.mark.parametrize("case", list(_modal_cases()), ids=lambda case: case[0])
def test_systems_with_known_modes(case):
    name, now, lagged, mass, a, b = case
    sys, edge = (
        tds.sparse_system([now, lagged], [0, 1], E=mass),
        lambert_roots(a, b, 1, -9).real.max(),
    )
    assert tds.spectral_abscissa(sys) == pytest.approx(edge, abs=1e-7)
    assert tds.is_stable(sys) == (edge < 0)
    line = edge - (0.003 if name in ("a ring", "a skew mass") else 0.6)
    wanted = lambert_roots(a, b, 1, line)
    assert same_roots(wanted, 1)(tds.roots(sys, line)) == ""
    assert tds.count_roots(sys, line) == len(wanted)


def test_strong_convection_is_no_harder_than_diffusion():
    """Its modes differ in size by a factor of 1e100 from end to end."""
    flow = 0.5 * LAPLACE.diagonal(1)[0] * sp.diags_array([1.0, -1], offsets=[-1, 1], shape=(N, N))
    modes = np.sqrt(0.75) * (MODES - LAPLACE.diagonal()[0]) + LAPLACE.diagonal()[0]
    sys = tds.sparse_system([LAPLACE + flow - modes[0] * EYE, -2 * EYE], [0, 1])
    assert tds.spectral_abscissa(sys) == pytest.approx(lambertw(-2).real, abs=1e-8)


def test_a_consensus_has_its_root_on_the_axis():
    sys = tds.sparse_system([-EYE, (RING + RING.T) / 2], [0, 1])
    assert tds.spectral_abscissa(sys) == 0 and not tds.is_stable(sys)
    assert tds.roots(sys, 0).tolist() == [0] and tds.count_roots(sys, 0) == 1


def test_a_system_without_delays():
    assert tds.roots(tds.sparse_system(LAPLACE), -20) == pytest.approx(MODES[:4], rel=1e-9)


def test_a_rectangle_of_high_frequency():
    sys, box = tds.sparse_system([LAPLACE, -5 * EYE], [0, 1]), (-3.2, 0, 100, 115)
    wanted = lambert_roots(MODES, -5, 1, -3.2)
    wanted = wanted[(wanted.imag > 100) & (wanted.imag < 115)]
    assert len(wanted) > 10 and same_roots(wanted, 1)(tds.roots(sys, box)) == ""
    assert tds.count_roots(sys, box) == len(wanted)


def test_spectrum_rightmost_roots_and_eigenvectors():
    sys = tds.sparse_system([sp.kronsum(*[second_difference(12)] * 2), -8 * sp.eye(144)], [0, 1])
    found = tds.spectrum(sys, 0.2)
    assert found.complete and found.multiplicities.tolist() == [1, 1, 2, 2]
    assert found.residuals.max() < 1e-13 and found.errors.max() < 1e-8
    assert tds.rightmost_roots(sys, 6) == pytest.approx(found.roots[[0, 1, 2, 3, 2, 3]])
    for root, vectors in zip(found.roots[1:3], (1, 2), strict=True):
        (right, left), delta = (
            tds.eigenvectors(sys, root.round(5)),
            characteristic_matrix(sys, root),
        )
        assert right.shape == left.shape == (144, vectors)
        assert abs(delta @ right).max() < 1e-9 and abs(left.conj().T @ delta).max() < 1e-9


def test_left_and_right_vectors_of_a_network():
    root = tds.rightmost_roots(sys := network(60, 240), 1)[0]
    (right, left), delta = tds.eigenvectors(sys, root), characteristic_matrix(sys, root)
    assert abs(delta @ right).max() < 1e-10 and abs(left.conj().T @ delta).max() < 1e-10


def test_an_ordinary_system_of_many_sparse_terms_uses_sparse_factors(monkeypatch):
    twin, calls = dense_twin(network(50, 120)), []
    plain = tds.system(
        [sp.csr_array(term / 2) for term in np.tile(twin.A / 4, (4, 1, 1))], np.tile(twin.hA, 4)
    )
    assert np.array_equal(plain.A[:121], twin.A / 8) and not plain.A.flags.writeable
    factor = matrix.SparseDelta.factor
    monkeypatch.setattr(
        matrix.SparseDelta, "factor", lambda *a, **k: calls.append(0) or factor(*a, **k)
    )
    wanted = tds.spectral_abscissa(twin)
    assert not calls
    assert tds.spectral_abscissa(plain) == pytest.approx(wanted, abs=1e-9) and calls


def test_what_is_not_confirmed_warns(monkeypatch):
    monkeypatch.setattr(count, "MOST_STEPS", 3)
    with pytest.warns(tds.UnconfirmedWarning, match="lower bound"):
        tds.spectral_abscissa(network(100, 500))
    with pytest.warns(tds.UnconfirmedWarning, match="missing"):
        assert not tds.spectrum(network(100, 500), -0.1).complete


@pytest.mark.parametrize("line", [-30, -1e4])
def test_a_half_plane_of_countless_roots_is_refused(line):
    with pytest.raises(ValueError, match="region holds too many"):
        tds.roots(plate(10), line)


def test_maps_and_studies_take_sparse_systems():
    def build(gain, h=1.0):
        return tds.sparse_system([second_difference(30), -gain * sp.eye_array(30)], [0, h])

    first, gains = second_difference(30) @ np.sin(grid(30)) @ np.sin(grid(30)) / 15.5, [1.0, 2, 3]
    wanted = [lambert_roots(first, -gain, 1, -9).real.max() for gain in gains]
    assert tds.stability_map(build, {"gain": gains}).values == pytest.approx(wanted, abs=1e-9)

    def small(gain, h=1.0):
        return tds.system([first, -gain], [0, h])

    limits = tds.stable_intervals(build, {"gain": gains})
    assert limits == pytest.approx(tds.stable_intervals(small, {"gain": gains}), abs=1e-7)
    locus = tds.root_locus(build, {"gain": [2, 2.2]}, -0.2)
    assert locus.branches[-1].real == pytest.approx(tds.spectral_abscissa(small(2.2)))
    axes = {"gain": [2, 2.5], "h": [0.9, 1.1]}
    (curve,) = tds.stability_boundary(build, axes, tolerance=0.02).curves
    assert max(abs(tds.spectral_abscissa(small(*point))) for point in curve) < 1e-7


def test_every_mode_oscillates_fast(monkeypatch):
    """A line beside the roots of low frequency would have 11,000 roots on its right."""
    monkeypatch.setattr(count, "MOST_STEPS", 3000)
    turning = sp.kron(EYE, [[-1, 500], [-500, -1]]) + sp.kron(LAPLACE, sp.eye_array(2)) / 3
    sys = tds.sparse_system([turning, -2 * sp.eye_array(2 * N)], [0, 1])
    wanted = lambert_roots(MODES / 3 - 1 + 500j, -2, 1, -9).real.max()
    assert tds.spectral_abscissa(sys) == pytest.approx(wanted, abs=1e-8)
    right = tds.eigenvectors(sys, root := tds.rightmost_roots(sys, 1)[0])[0]
    assert abs(characteristic_matrix(sys, root) @ right).max() < 1e-8


def test_the_leading_roots_of_a_crowd(monkeypatch):
    monkeypatch.setattr(count, "MOST_STEPS", 1000)
    sys = tds.sparse_system([1e-4 * LAPLACE - EYE, -2 * EYE], [0, 1])
    wanted = lambert_roots(1e-4 * MODES[:2] - 1, -2, 1, -0.5)
    assert same_roots(wanted, 1)(tds.rightmost_roots(sys, 4)) == ""


def test_a_platoon_that_looks_ahead_more_than_behind():
    n, motion, control = 100, np.array([[0, 1], [0, 0]]), np.array([[0, 0], [-1, -2]])
    gaps = sp.diags_array([-1.4, 2, -0.6], offsets=[-1, 0, 1], shape=(n, n))
    sys = tds.sparse_system([sp.kron(sp.eye_array(n), motion), sp.kron(gaps, control)], [0, 0.1])
    modes = 2 - 2 * np.sqrt(0.84) * np.cos(grid(n)[:3])
    wanted = [tds.roots(tds.system([motion, mode * control], [0, 0.1]), -1) for mode in modes]
    assert tds.rightmost_roots(sys, 6) == pytest.approx(np.concatenate(wanted), abs=1e-9)
