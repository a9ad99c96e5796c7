"""`deflate`, against closed forms. `tests/campaign/oscillators.py` has the random problems."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import laplacian

import tdsfast as tds

from ..reference import lambert_roots


def pyragas(gain):
    A, B = np.array([[0.01, 0], [-0.1, 0]]), gain * np.array([[1, -1], [1, 1]]) / 2**0.5
    return tds.deflate(tds.system([A - B, B], [0, 2 * np.pi / 0.95]))


def passing(p, h=1.0):
    """Its rightmost root is p."""
    k = p / -np.expm1(-p * h) if p else 1 / h
    return tds.deflate(tds.system([k, -k], [0, h]))


def test_pyragas_control_starts_to_work_where_a_root_passes_the_removed_one():
    ((low, high),) = tds.stable_intervals(pyragas, {"gain": [0, 0.1]})
    assert (low, high) == pytest.approx((0.0237583472, 0.1), abs=1e-10)
    tuned = tds.tune(pyragas, {"gain": 0.01}, bounds={"gain": (0, 1)}, starts=1)
    best = min(tds.spectral_abscissa(pyragas(gain)) for gain in np.linspace(0.05, 0.6, 56))
    assert tds.spectral_abscissa(pyragas(**tuned.parameters)) <= best < 0


@pytest.mark.parametrize("p", [0.3, 1e-4, -1e-6, 1e-8, -1e-10, 0.0])
def test_the_passing_root_keeps_its_digits_and_its_slope(p):
    assert tds.rightmost_roots(passing(p), 1) == pytest.approx([p], abs=1e-11)
    assert tds.count_roots(passing(p), 0) == (p >= 0) != tds.is_stable(passing(p))
    assert tds.gradient(passing, {"p": p + 1e-3})["p"] == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("p", [1e-6, -1e-7, -1e-9, 0.0])
def test_so_it_does_in_a_large_network(p):
    k, eye = p / -np.expm1(-p) if p else 1.0, sparse.eye_array(50)
    ring = sparse.eye_array(50, k=1) + sparse.eye_array(50, k=-49)
    sys = tds.deflate(tds.sparse_system([k * eye - 9 * laplacian(ring + ring.T), -k * eye], [0, 1]))
    assert [*tds.roots(sys, -0.01), tds.spectral_abscissa(sys)] == pytest.approx([p, p], abs=1e-10)
    assert tds.count_roots(sys, 0) == (p >= 0) != tds.is_stable(sys)


def test_a_nearly_double_root_of_a_sparse_system_hides_no_others():
    k = 1e-7 / -np.expm1(-1e-7)
    found = tds.rightmost_roots(tds.deflate(tds.sparse_system([k, -k], [0, 1])), 3)
    assert found.real == pytest.approx([1e-7, -2.088843, -2.088843], rel=1e-4)


def test_studies_follow_it_through():
    locus = tds.root_locus(passing, {"p": (p := np.linspace(-0.2, 0.2, 5))}, -1)
    np.testing.assert_allclose(locus.branches, p[:, None], atol=1e-10)
    axes = {"x": [-1, 1], "y": [-1, 1]}
    (curve,) = tds.stability_boundary(
        lambda x, y: passing(x * x + y * y - 0.3), axes, tolerance=3e-3, n_jobs=1
    ).curves
    np.testing.assert_allclose((curve**2).sum(axis=1), 0.3, atol=1e-3)
    worst = tds.worst_case(lambda x: passing(-0.1 - (x - 0.3) ** 2), {"x": (-1, 1)}, starts=2)
    assert worst.value == pytest.approx(-0.1, abs=1e-6)


def test_a_multiple_root_goes_one_at_a_time():
    sys = tds.from_quasipolynomial([[1, -4, 6], [0, -2, -6]], [0, 1])  # s^2 - 4 s + 6 - (2 s + 6) z
    whole = tds.spectrum(sys, -3)
    assert whole.multiplicities[0] == 4 and whole.roots[0] == 0
    for left in (3, 2, 1, 0):
        found = tds.spectrum(sys := tds.deflate(sys), -3)
        assert found.multiplicities[found.roots == 0].sum() == left
        np.testing.assert_allclose(found.roots[found.roots != 0], whole.roots[1:])
        assert tds.spectral_abscissa(sys) == (0 if left else pytest.approx(whole.roots[1].real))
    with pytest.raises(ValueError, match="root 0"):
        tds.deflate(sys)


def test_a_real_system_loses_a_pair_and_a_complex_one_a_root():
    exact = lambert_roots(0, -1, 1)
    sys = tds.deflate(tds.system(-1, 1), -0.318132 - 1.337236j)
    np.testing.assert_allclose(tds.roots(sys, -2.7), exact[2:6])
    assert tds.count_roots(sys, (-3, 1, 0, 9)) == 1
    assert tds.damping(sys, (0, 9)) == pytest.approx(-exact[2].real / abs(exact[2]))
    assert tds.eigenvectors(sys, exact[2])[0].shape == (1, 1)
    with pytest.raises(ValueError, match="no characteristic root"):
        tds.eigenvectors(sys, exact[0])
    exact = lambert_roots(1e-12j, -1, 1)
    sys = tds.deflate(tds.system([1e-12j, -1], [0, 1]), exact[0])
    assert tds.rightmost_roots(sys, 1) == pytest.approx(exact[1:2])


@pytest.mark.parametrize("root", [0, 1e-3 - 0.318132 + 1.337236j, -0.318132])
def test_a_number_that_is_no_root_is_refused(root):
    with pytest.raises(ValueError, match="no characteristic root"):
        tds.deflate(tds.system(-1, 1), root)


@pytest.mark.parametrize("root", [-1e-5, -1e-8, 1e-12])
def test_a_small_root_is_not_taken_for_0(root):
    with pytest.raises(ValueError, match=f"nearest is {root}"):
        tds.deflate(tds.system([[[root, 0], [1, -1]], [[0, 0], [0, 0.5]]], [0, 1]))


def test_nor_is_one_of_a_loop_or_a_double_one():
    k, p = 1 - 3e-5, -6e-5  # s - p = k (1 - exp(p - s)) has the root p, twice if k is 1
    for terms in ([-1 - 2e-8, 1], [p + 1, -np.exp(p)], [p + k, -k * np.exp(p)]):
        with pytest.raises(ValueError, match="no characteristic root"):
            tds.deflate(tds.system(terms, [0, 1]))


@pytest.mark.parametrize(
    "terms", [[-1 - 1e-11, 1], [1 + 1e-12, -1], [np.diag([0.1 + 0.2 - 0.3, -1]), np.diag([0, 0.1])]]
)
def test_a_root_that_rounding_has_moved_from_0_is_removed(terms):
    sys = tds.system(terms, [0, 1])
    assert tds.count_roots(sys, -0.5) - tds.count_roots(tds.deflate(sys), -0.5) == 1


@pytest.mark.parametrize("w", [4e4, 4e7])
def test_the_neighbours_of_a_high_root_are_not_beside_it(w):
    exact = lambert_roots(-1, 0.5 * np.exp(-1j * w), 1) + 1j * w
    sys = tds.deflate(tds.system([-1 + 1j * w, 0.5], [0, 1]), exact[0])
    assert tds.spectral_abscissa(sys) == pytest.approx(exact[1].real, abs=1e-7)


def test_a_count_does_not_warn_of_close_roots_far_inside_its_region():
    sys = tds.system([k := 1 - 2.8e-7, -k], [0, 1])
    assert [tds.count_roots(x, (-0.3, 1, -1, 2)) for x in (sys, tds.deflate(sys))] == [2, 1]


def test_nothing_may_be_left():
    sys = tds.deflate(tds.deflate(tds.system([[0, 1], [0, 0]])))
    assert tds.spectral_abscissa(sys) == -np.inf and tds.is_stable(sys)
    assert len(tds.roots(sys, -1)) == len(tds.rightmost_roots(sys, 2)) == 0


def test_chains_and_distributed_delays_stay():
    neutral = tds.deflate(tds.system([0, 0], [0, 1], H=-0.5, hH=1))  # s (1 - z / 2)
    assert tds.strong_spectral_abscissa(neutral) == pytest.approx(np.log(0.5))
    assert tds.difference_abscissa(neutral) == pytest.approx(np.log(0.5))
    loop = tds.feedback(tds.tf([1], [1, 1]) * tds.distributed_delay(1, 0, 1), sign=1)
    assert tds.spectral_abscissa(tds.deflate(loop)) == pytest.approx(
        tds.rightmost_roots(loop, 2)[1].real
    )


@pytest.mark.parametrize("n", [6, 60])
def test_consensus_is_stable_up_to_the_known_delay(n):
    L = laplacian(sparse.eye_array(n, k=1) + sparse.eye_array(n, k=-1))
    limit = np.pi / (2 * np.linalg.eigvalsh(L.toarray())[-1])
    verdicts = [
        tds.is_stable(tds.deflate(tds.sparse_system(-L, k * limit))) for k in (0.999, 1.001)
    ]
    assert verdicts == [True, False]


def test_copies_and_checkpoints_know_the_removed_root(tmp_path):
    tds.save(tmp_path / "sys.npz", sys := passing(-0.3))
    for copy in (tds.load(tmp_path / "sys.npz"), pickle.loads(pickle.dumps(sys))):
        assert tds.spectral_abscissa(copy) == pytest.approx(-0.3)

    def run(root):
        def build(a):
            return tds.deflate(tds.system(np.diag([-1, -2, a])), root)

        return tds.stability_map(build, {"a": [-3, -4]}, checkpoint=tmp_path / "map.npz").values

    assert run(-1).tolist() == run(-1).tolist() == [-2, -2]
    with pytest.raises(ValueError, match="checkpoint"):
        run(-2)


def test_a_long_chain_of_agents_is_counted_right():
    """Its count takes many steps on which the trace of thousands of modes must not drift."""
    n = 3000
    sys = tds.sparse_system(-laplacian(sparse.eye_array(n, k=1) + sparse.eye_array(n, k=-1)), 0.3)
    assert tds.count_roots(sys, -12.5 * (np.pi / n) ** 2) == 4  # at -(k pi / n)**2
    assert tds.spectral_abscissa(tds.deflate(sys)) == pytest.approx(-((np.pi / n) ** 2), rel=1e-5)


@pytest.mark.parametrize("n", [20, 60])
def test_many_states_do_not_make_a_slow_root_0(n):
    rng = np.random.default_rng(1)
    Q, a, b = np.linalg.qr(rng.normal(size=(n, n)))[0], -rng.uniform(1, 2, n), np.full(n, 0.5)

    def with_root(root):
        a[0] = root - b[0] * np.exp(-root)
        return tds.system([Q * a @ Q.T, Q * b @ Q.T], [0, 1])

    with pytest.raises(ValueError, match="no characteristic root"):
        tds.deflate(with_root(3e-9))
    typed = np.char.mod("%.9e", with_root(0).A).astype(float)
    assert tds.is_stable(tds.deflate(tds.system(typed, [0, 1])))


def path(n):
    return laplacian(sparse.eye_array(n, k=1) + sparse.eye_array(n, k=-1))


@pytest.mark.parametrize("p", [1e-6, -1e-7, 0.0])
def test_a_root_passes_in_a_large_sparse_system_without_a_warning(p):
    k, one = p / -np.expm1(-p) if p else 1.0, sparse.eye_array(600)
    sys = tds.deflate(tds.sparse_system([k * one - 3600 * path(600), -k * one], [0, 1]))
    assert tds.roots(sys, -0.01) == pytest.approx([p], abs=2e-9)


def test_agents_of_second_order_lose_their_double_root():
    """x'' = -36 L (x + x')(t - 0.01), whose slowest mode is s^2 + m (1 + s) exp(-0.01 s) = 0."""
    n, m, s = 600, 72 * (1 - np.cos(np.pi / 600)), 0.03j
    late = sparse.kron([[0, 0], [-36, -36]], path(n))
    sys = tds.sparse_system([sparse.eye_array(2 * n, k=n), late], [0, 0.01])
    for _ in range(20):
        s = 1j * np.sqrt(m * (1 + s) * np.exp(-0.01 * s))
    assert tds.spectral_abscissa(tds.deflate(tds.deflate(sys))) == pytest.approx(s.real, rel=1e-6)
