"""The traits of real problems, against closed forms. Any warning fails a test."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.special import lambertw

import tdsfast as tds
from tests import reference
from tests.campaign.roots import lambert
from tests.cases import model, plant

quick = settings(derandomize=True, deadline=None, max_examples=150, database=None)
gains = st.floats(0.01, 5) | st.floats(-5, -0.01)


def rotated(*matrices):
    T = np.linalg.qr(np.random.default_rng(1).normal(size=np.shape(matrices[0])))[0]
    return [T @ matrix @ T.T for matrix in matrices]


def assert_same_roots(found, expected, rtol=1e-9):
    assert len(found) == len(expected)
    for value in expected:
        assert abs(found - value).min() <= rtol * max(abs(value), 1)


@quick
@given(st.floats(-5, 5), gains, st.floats(0.05, 5), st.floats(-9, 3))
def test_scalar_equation_follows_lambert_w_in_any_time_unit(a, b, h, exponent):
    unit, edge = 10**exponent, lambert(a, b, h, 0).real.max()
    sys, r = tds.system([a / unit, b / unit], [0, h * unit]), edge - 1.2345 / h
    assert tds.spectral_abscissa(sys) * unit == pytest.approx(edge, rel=1e-9, abs=1e-9)
    known = lambert(a, b, h, r)
    assert_same_roots(tds.roots(sys, r / unit) * unit, known[known.real >= r])


@quick
@given(st.floats(-3, 3), gains, st.floats(0.1, 3))
def test_factored_neutral_equation(a, c, h):
    sys = tds.system([a, a * c], [0, h], H=c, hH=h)  # (s - a)(1 + c exp(-s h))
    expected = pytest.approx(max(a, math.log(abs(c)) / h), rel=1e-6, abs=1e-7)
    assert tds.spectral_abscissa(sys) == expected
    assert tds.strong_spectral_abscissa(sys) == expected


@pytest.mark.parametrize("count", range(2, 7))
@pytest.mark.parametrize("coupling", [0, 1], ids=["semisimple", "defective"])
def test_multiple_roots(count, coupling):
    matrices = rotated(coupling * np.eye(count, k=1), -np.eye(count))
    found = tds.spectrum(tds.system(matrices, [0, 1]), -2.2)
    assert found.complete
    assert found.multiplicities.tolist() == [count] * 4
    assert_same_roots(found.roots, lambertw(-1, [0, -1, 1, -2]))


def test_tight_cluster_is_resolved():
    shifts = 1e-9 * np.arange(4)
    found = tds.spectrum(tds.system(rotated(np.diag(shifts), np.eye(4)), [0, 1]), 0)
    assert found.multiplicities.tolist() == [1] * 4
    assert_same_roots(found.roots, shifts + lambertw(np.exp(-shifts)), 1e-13)


@pytest.mark.parametrize("h", [0.0, 0.25])
def test_ill_conditioned_roots_are_exact_for_the_given_numbers(h):
    row = np.poly(-1 - 1e-3 * np.arange(6))
    # With a delay, a factor 1 + exp(-s h) / 8 is multiplied in, which rounds nothing.
    sys = (
        tds.from_quasipolynomial([row, row / 8], [0, h])
        if h
        else tds.from_quasipolynomial([row], [0])
    )
    with mpmath.workdps(60):
        companion = mpmath.matrix([(-row[1:]).tolist(), *np.eye(5, 6).tolist()])
        expected = np.array(mpmath.eig(companion, right=False), complex)
    found = tds.spectrum(sys, -2)
    assert found.complete and found.errors.min() > 1e-4
    assert_same_roots(found.roots, expected)
    assert tds.spectral_abscissa(sys) == pytest.approx(expected.real.max(), rel=1e-9)


OVERLAPPING_ERRORS = {
    "A": [[-1.2397532713372117, -0.1895951034757768], [-0.33302926598882776, -1.2153408622131874]],
    "B": np.diag([0.17954504240290106, 0.8576134640642515]),
    "C": [[1.0437617408956057, 0.1382781601127517], [-3.1158739066435808, -0.12812324363017907]],
    "D": np.diag([-0.04092871092975011, -0.3938724981116786]),
}
NEIGHBOUR_WITHIN_THE_ERROR = {
    "A": [[-0.39572437455399595, -0.3426581189217332], [1.3593490290860757, -0.3753505298184182]],
    "B": np.diag([-1.8026723989059834, 0.07853302724025844]),
    "C": [[-0.019329055579566837, 0.0014159464138929726],
          [0.32466286052287385, -0.14988289049572132]],
    "D": np.diag([0.03285906058002053, -0.5730620568415686]),
}  # fmt: skip


@pytest.mark.parametrize(
    ("designed", "bracket"),
    [(OVERLAPPING_ERRORS, (-0.3, -0.31)), (NEIGHBOUR_WITHIN_THE_ERROR, (-0.4075, -0.408))],
)
def test_crowded_roots_of_a_designed_loop_are_recomputed(designed, bracket):
    loop = tds.closed_loop(plant("fixed_entries"), tds.controller(**designed))

    def determinant(s):
        terms = zip(loop.A.tolist(), loop.hA.tolist(), strict=True)
        delayed = sum(mpmath.matrix(A) * mpmath.exp(-s * h) for A, h in terms)
        return mpmath.det(s * mpmath.matrix(loop.E.tolist()) - delayed)

    with mpmath.workdps(60):
        expected = mpmath.findroot(determinant, bracket, solver="anderson")
    assert tds.spectral_abscissa(loop) == pytest.approx(float(expected), rel=1e-9)
    found = tds.spectrum(loop, (bracket[1], 0, -1e-4, 1e-4))
    assert found.complete and found.roots[0] == pytest.approx(float(expected), rel=1e-9)


def test_roots_that_rounding_could_move_across_the_axis_warn():
    sys = tds.from_quasipolynomial(
        [np.poly(np.add.outer(1e-4 * np.arange(5), [1j, -1j]).ravel()).real], [0]
    )
    with pytest.warns(tds.UnconfirmedWarning, match="ill-conditioned"):
        assert not tds.spectrum(sys, -2).complete
    with pytest.warns(tds.UnconfirmedWarning, match="may be off by"):
        assert tds.spectral_abscissa(sys) == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize(
    ("agents", "gain", "r"), [(10, 0.3, -2), (20, 0.3, -2), (21, 5, 0), (24, 0.3, -1)]
)
def test_consensus_on_a_ring(agents, gain, r):
    shift = np.roll(np.eye(agents), 1, 1)
    coupling = gain * (shift + shift.T - 2 * np.eye(agents))
    rates = gain * (2 * np.cos(2 * np.pi * np.arange(agents) / agents) - 2)
    known, sys = np.concatenate([lambert(0, b, 1, r) for b in rates]), tds.system(coupling, 1)
    assert_same_roots(tds.roots(sys, r), known[known.real >= r])
    assert tds.count_roots(sys, r) == (known.real >= r).sum()
    assert tds.spectral_abscissa(sys) == pytest.approx(known.real.max(), rel=1e-9, abs=0)


def test_delayed_term_of_low_rank_far_to_the_left():
    known = np.append(np.tile(lambertw(-8, np.arange(-3, 3)), 7), 0)
    assert_same_roots(tds.roots(tds.system(1 - 8 * np.eye(8), 1), (-50, 10, -20, 20)), known)


def test_verdict_beside_matrix_chains():
    H = np.array([[[0.3, 0.5], [-0.4, 0.2]], [[0.1, 0], [0.2, -0.3]]])
    for scale, A in [(1, -5), (1, 0.1), (2, -5)]:
        sys = tds.system(A * np.eye(2), H=scale * H, hH=[1, 2**0.5])
        assert (
            tds.is_stable(sys)
            == (reference.strong_spectral_abscissa(sys) < 0)
            == ((scale, A) == (1, -5))
        )


@pytest.mark.parametrize(
    ("sys", "expected"),
    [
        (tds.system(np.zeros((3, 3))), [0, 0, 0]),
        (tds.system([-1, 1], [0, 1]), [0]),
        (tds.from_quasipolynomial([[1, -2, 2], [0, 0, -2]], [0, 1]), [0, 0, 0]),
        (tds.system(-math.pi / 2, 1), [0.5j * math.pi, -0.5j * math.pi]),
    ],
)
def test_roots_on_the_axis_are_found_and_not_stable(sys, expected):
    assert_same_roots(tds.roots(sys, 0), expected)
    assert tds.count_roots(sys, 0) == len(expected)
    assert tds.spectral_abscissa(sys) == 0
    assert tds.is_stable(sys) is False


@pytest.mark.parametrize(
    ("region", "count"),
    [
        ((0, 0, -5, 5), 2),
        ((-1, 0, -math.pi / 2, math.pi / 2), 2),
        ((0, 1, math.pi / 2, 2), 1),
        ((-1, 1, -math.pi / 2, -math.pi / 2), 1),
        ((1e-9, 1, -5, 5), 0),
    ],
)
def test_the_border_belongs_to_the_region(region, count):
    sys = tds.system(-math.pi / 2, 1)
    assert len(tds.roots(sys, region)) == tds.count_roots(sys, region) == count


def test_real_double_root_on_the_lower_edge():
    assert_same_roots(tds.roots(tds.system(-1 / math.e, 1), (-2, 2, 0, 3)), [-1, -1])


@pytest.mark.parametrize(
    ("A", "hA", "expected"),
    [
        ([-1e-13], [1e-9], -1e-13),
        ([1e24, 1e3], [0, 1e-9], 1e24),
        ([-1e24, 1e3], [0, 1e-9], -1e9 * math.log(1e21)),
        ([-1e12, -1.1e12], [0, 1], math.log(1.1)),
        ([-2e9, 0.1], [1e-9, 1], 1e9 * lambertw(-2).real),
        ([-0.5, 0, -0.25, 2, -0.25, -2], [1, 5, 1, 0, 1, 0], lambertw(-1).real),
        ([-0.5, -0.5], [0.3, 0.1 + 0.2], lambertw(-0.3).real / 0.3),
    ],
)
def test_extreme_and_untidy_terms(A, hA, expected):
    assert tds.spectral_abscissa(tds.system(A, hA)) == pytest.approx(expected, rel=1e-9, abs=0)


def test_delays_many_decades_apart():
    # The slow delay's roots follow |s + exp(-s h) / h| = 0.1 exp(-1e3 s), up to 1 / h rad/s.
    w = np.linspace(1, 1.5, 200_001)
    least = abs(1j * w + np.exp(-1j * w)).min()
    value = tds.spectral_abscissa(tds.system([-1e4, 0.1], [1e-4, 1e3]))
    assert value == pytest.approx(math.log(1e-5 / least) / 1e3, rel=1e-6)
    with pytest.warns(tds.UnconfirmedWarning, match="rounding blurs the delays"):
        value = tds.spectral_abscissa(tds.system([-1e9, 0.1], [1e-9, 1e3]))
    assert value == pytest.approx(math.log(1e-10 / least) / 1e3, rel=0.01)


def test_heat_equation_with_100_states():
    K = (np.eye(100, k=1) + np.eye(100, k=-1) - 2 * np.eye(100)) * 101**2
    known = np.concatenate([lambert(a, -30, 1, 0) for a in np.linalg.eigvalsh(K)[-3:]])
    sys = tds.system([K, -30 * np.eye(100)], [0, 1])
    assert_same_roots(tds.roots(sys, 0), known[known.real >= 0])
    assert tds.spectral_abscissa(sys) == pytest.approx(known.real.max(), rel=1e-9)


def test_dense_system_with_100_states():
    A = np.random.default_rng(0).normal(size=(100, 100)) / 10
    known = np.concatenate([lambert(-1, b, 1, 0) for b in np.linalg.eigvals(A)])
    sys = tds.system([-np.eye(100), A], [0, 1])
    assert tds.spectral_abscissa(sys) == pytest.approx(known.real.max(), abs=1e-10)
    assert_same_roots(tds.roots(sys, -0.2), known[known.real >= -0.2])
    assert_same_roots(tds.roots(tds.system(A), -9), np.linalg.eigvals(A))


def test_large_matrices_go_through_lapack():
    A = np.random.default_rng(0).normal(size=(130, 130)) / 11
    expected = np.linalg.eigvals(A).real.max()
    assert tds.spectral_abscissa(tds.system(A)) == pytest.approx(expected, rel=1e-10)


def test_thousands_of_unstable_roots():
    known = lambert(0, -1e4, 1, 0)
    found = tds.roots(tds.system(-1e4, 1), 0)
    assert len(found) == tds.count_roots(tds.system(-1e4, 1), 0) == (known.real >= 0).sum() > 3000
    np.testing.assert_allclose(np.sort(found.imag), np.sort(known[known.real >= 0].imag), 1e-12)


def test_120_delays():
    sys = tds.system(np.full(120, -1 / 120), np.linspace(0.01, 3, 120))
    assert_same_roots(tds.roots(sys, (-2, 1, -20, 20)), reference.roots(sys, (-2, 1, -20, 20)))
    assert tds.spectral_abscissa(sys) == pytest.approx(reference.spectral_abscissa(sys))


def test_degree_11_with_an_11_fold_pole():
    sys = tds.from_quasipolynomial([np.poly([-1] * 11), [0] * 11 + [0.5**11]], [0, 11])
    expected = [
        -1 + lambertw(0.5 * math.e * np.exp(1j * math.pi * k / 11)) for k in range(1, 22, 2)
    ]
    assert tds.spectral_abscissa(sys) == pytest.approx(np.real(expected).max(), rel=1e-9)


def test_nilpotent_terms_leave_finitely_many_roots():
    A, N = rotated(np.diag([-1.0, -2, -3]), np.eye(3, k=1))
    for sys in (tds.system([A, N], [0, 1]), tds.system(A, H=N, hH=1)):
        assert_same_roots(tds.roots(sys, -50), [-1, -2, -3])
        assert tds.strong_spectral_abscissa(sys) == pytest.approx(-1)


def test_systems_without_derivatives():
    chain = tds.system([-1, 0.5], [0, 1], E=0)
    assert_same_roots(
        tds.roots(chain, (-1, 1, -7, 7)), math.log(0.5) + 2j * np.pi * np.arange(-1, 2)
    )
    assert len(tds.roots(chain, -0.5)) == 0
    for empty in (tds.system(1, E=0), tds.delay(1)):
        assert tds.spectral_abscissa(empty) == -math.inf
        assert len(tds.roots(empty, -5)) == tds.count_roots(empty, -5) == 0


@pytest.mark.parametrize(
    ("sys", "expected"),
    [
        (tds.system(-1, H=1, hH=1), 0),
        (tds.system(-1, H=2, hH=1e-9), 1e9 * math.log(2)),
        (model("neutral_single_delay"), math.log(1.5)),
        (tds.system(-5 * np.eye(2), H=[[0.3, 0.5], [-0.4, 0.2]], hH=1), 0.5 * math.log(0.26)),
        (tds.system(-3 * np.eye(2), H=rotated([[0.5, 1], [0, 0.5]])[0], hH=1), math.log(0.5)),
    ],
)
def test_abscissa_that_no_root_attains(sys, expected):
    assert tds.spectral_abscissa(sys) == pytest.approx(expected, rel=1e-9, abs=0)
    assert tds.strong_spectral_abscissa(sys) == pytest.approx(expected, rel=1e-9, abs=0)


def test_commensurate_chains_lie_left_of_their_strong_limit():
    sys = tds.system([-2, 1.5, -1], [0, 1, 2], H=[-0.75, 0.5], hH=[1, 2])  # a factor s + 2
    assert tds.spectral_abscissa(sys) == pytest.approx(-0.5 * math.log(2), rel=1e-9)
    assert len(tds.roots(sys, -0.3)) == 0


def test_partly_commensurate_delays_warn():
    h = [1, 2**0.5, 1 + 2**0.5]
    sys = tds.system([1, 0.5, 0.4, 0.2], [0, *h], E=0)  # (1 + 0.5 z1)(1 + 0.4 z2)
    with pytest.warns(tds.UnconfirmedWarning, match="commensurate"):
        assert tds.spectral_abscissa(sys) == pytest.approx(math.log(0.4) / 2**0.5)


def test_half_plane_with_a_chain_is_not_complete():
    sys = model("half_plane_with_root_chain")
    for options in ({}, {"method": "spectral"}, {"degree": 60}):
        with pytest.warns(tds.InfiniteRootsWarning, match="rectangle"):
            found = tds.spectrum(sys, -0.6, **options)
        assert not found.complete
        assert found.roots[0] == pytest.approx(-0.1701180462 + 0.823826862j)


@pytest.mark.parametrize("region", [(-1e6, 1e6, -10, 10), (-2.1, 1e300, -1e300, 1e300)])
def test_generous_rectangles(region):
    assert_same_roots(tds.roots(tds.system(-1, 1), region), lambertw(-1, [0, -1, 1, -2]))


def test_tall_rectangle_off_the_axis():
    known = lambert(0, -1, 1, -5)
    inside = known[(known.real >= -5) & (known.imag >= 3)]
    assert_same_roots(tds.roots(tds.system(-1, 1), (-5, 1, 3, 2e5)), inside)


def test_left_edge_that_overflows_still_gives_the_nearer_roots():
    A = np.random.default_rng(0).normal(size=(12, 12)) / 3
    sys = tds.system([-np.eye(12), A], [0, 1])
    with pytest.warns(tds.UnconfirmedWarning, match="left edge"):
        found = tds.roots(sys, (-1000, 5, -4, 4))
    assert_same_roots(found, tds.roots(sys, (-20, 5, -4, 4)))


@pytest.mark.parametrize("shift", [-3e-5, 0, 3e-5])
def test_nearly_multiple_root_beside_a_chain(shift):
    row = np.poly(-1 + 1e-5 * np.arange(4))
    with mpmath.workdps(60):
        companion = mpmath.matrix([(-row[1:]).tolist(), *np.eye(3, 4).tolist()])
        edge = float(max(value.real for value in mpmath.eig(companion, right=False)))
    h = math.log(0.5) / (edge + shift)  # times 1 + exp(-s h) / 2, whose chain is at edge + shift
    sys = tds.from_quasipolynomial([row, row / 2], [0, h])
    assert tds.strong_spectral_abscissa(sys) == pytest.approx(edge + max(shift, 0), rel=1e-7)


@pytest.mark.parametrize("n", [65, 70, 127, 227])
def test_dense_blocks_whose_rows_do_not_fill_the_lanes(n):
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
    A = [(Q * -np.linspace(2, 3, n)) @ Q.T, -4 * np.outer(Q[:, 0], Q[:, 0])]
    assert tds.count_roots(tds.system(A, [0, 1]), 0) == 2
    assert tds.batch_abscissa(A, [0, 1]) == pytest.approx(lambert(-2, -4, 1, 0).real.max())


def test_neighbouring_clusters_do_not_share_a_root():
    rng = np.random.default_rng(0)
    for _ in range(300):
        n, a, b = rng.integers(3, 6), rng.normal(), rng.uniform(1, 4)
        coupling = 10 ** rng.uniform(-12, -10) * (np.eye(n, k=1) + np.eye(n, k=-1))
        sys = tds.system([a * np.eye(n) + coupling, b * np.eye(n)], [0, 1])
        found, single = tds.roots(sys, (-6, 5, -20, 20)), lambert(a, b, 1, -6)
        assert set((abs(found[:, None] - single) < 1e-6).sum(axis=0)) == {0, n}


@pytest.mark.parametrize(("a", "b", "h"), [(-0.7, -3.4, 0.5), (0.6, -3.4, 0.5), (-1.2, -1.9, 1)])
def test_the_abscissa_is_the_right_one_of_two_close_roots(a, b, h):
    A, wanted = [[[a, 1e-6], [1e-6, a]], b * np.eye(2)], lambert(a + 1e-6, b, h, 0).real.max()
    assert tds.spectral_abscissa(tds.system(A, [0, h])) == pytest.approx(wanted, abs=1e-12)
    assert tds.batch_abscissa(A, [0, h]) == pytest.approx(wanted, abs=1e-12)


def test_a_close_neighbour_across_the_axis_decides_the_verdict():
    rng = np.random.default_rng(0)
    for _ in range(400):
        gap, frequency, b = 10 ** rng.uniform(-7, -5), rng.uniform(3, 60), rng.uniform(0.1, 0.3)
        roots = gap * np.array([0.07, -0.05 + 1j]) + 1j * frequency
        terms = [[[z.real, z.imag], [-z.imag, z.real]] for z in roots - b * np.exp(-roots)]
        T = np.linalg.qr(rng.normal(size=(4, 4)))[0]
        sys = tds.system([T @ block_diag(*terms) @ T.T, b * np.eye(4)], [0, 1])
        assert not tds.is_stable(sys)
        assert tds.spectral_abscissa(sys) == pytest.approx(0.07 * gap, abs=1e-11)


def beside_the_axis(real, heights):
    roots = real + 1j * np.outer([1, -1], heights).ravel()
    return tds.from_quasipolynomial([np.poly(roots).real], [0])


@pytest.mark.parametrize(
    ("real", "heights"),
    [(-1e-8, [1, 1]), (1e-8, [1, 1]), (-3e-11, [0.999, 1, 1.001]), (3e-11, [0.999, 1, 1.001])],
)
def test_a_cluster_beside_the_axis_keeps_its_side(real, heights):
    sys = beside_the_axis(real, heights)
    assert tds.spectral_abscissa(sys) == pytest.approx(real, rel=1e-3, abs=0)
    assert tds.count_roots(sys, 0) == 2 * len(heights) * (real > 0)


@pytest.mark.parametrize("real", [-3e-11, 3e-11])
@pytest.mark.parametrize("heights", [[1, 1 + 5e-6], [0.999, 1, 1.001]])
def test_the_roots_of_a_cluster_beside_the_axis_keep_their_side(real, heights):
    np.testing.assert_allclose(tds.roots(beside_the_axis(real, heights), -1).real, real, 1e-3)


@pytest.mark.parametrize("heights", [[1, 1], [1, 1, 1], [0.999, 1, 1.001]])
def test_a_cluster_on_the_axis_stays_there_in_any_basis(heights):
    sys = beside_the_axis(0, heights)
    for each in (sys, tds.system(*rotated(sys.A[0]))):
        assert tds.spectral_abscissa(each) == 0 and not tds.is_stable(each)


def test_a_stable_mean_of_roots_that_are_not_all_stable_warns():
    """For these rounded coefficients, 80 digits give the abscissa 3.3e-6."""
    with pytest.warns(tds.UnconfirmedWarning, match="nearly multiple"):
        tds.spectral_abscissa(beside_the_axis(-1e-8, [1, 1, 1]))
