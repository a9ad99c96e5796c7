"""The modal form of the determinant: its bounds against NumPy, and the calls that use it."""

import mpmath as mp
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import lambertw

import tdsfast as tds
from tdsfast.kernels.compiler.decorators import kernel
from tdsfast.kernels.roots.modal_exclusion import clear_length, is_clear_above
from tdsfast.kernels.roots.modal_loop import prepare_loop
from tdsfast.kernels.roots.modal_steps import sample
from tdsfast.model import modal
from tdsfast.stability import fallbacks
from tdsfast.stability.modal_roots import modal_fields

ONE = {"n_jobs": 1, "progress": False}


@kernel
def bounds_at(ch, s):
    node = sample(ch, s, 1)
    return node, ch.lags[len(ch.delays) + 1], clear_length(ch, s, 1e9), is_clear_above(ch, s)


def plant(seed, n=18, r=2, stiffest=5.0):
    rng = np.random.default_rng(seed)
    pairs = [[[-0.02 * w, w], [-w, -0.02 * w]] for w in rng.uniform(1, 9, 3)]
    A = block_diag(np.diag(-np.geomspace(0.1, stiffest, n - 8)), [[-1, 1], [0, -1]], *pairs)
    T = np.linalg.qr(rng.normal(size=(n, n)))[0] * rng.uniform(0.5, 2, n)
    B, C = rng.normal(size=(2, r, n)) / n**0.5
    dead = tds.append(*map(tds.delay, rng.uniform(0.2, 2, r) * 10 ** (seed % 2)))
    return tds.system(T @ A @ np.linalg.inv(T), Bu=B.T, Cy=C) * dead


def loop(seed, n=18):
    return tds.feedback(plant(seed, n) * tds.append(tds.pid(0.4, 0.05), tds.pid(0.8)))


def with_phases(sys, seed):
    """Complex, with the same ranks. It turns as a whole, and its delayed terms have phases."""
    rng, n = np.random.default_rng(seed), len(sys.E)
    A = sys.A * np.exp(1j * rng.normal(size=len(sys.A)) * (sys.hA > 0))[:, None, None]
    A[0] += 1j * rng.normal(0, 3) * np.eye(n)
    Q = np.linalg.qr(rng.normal(size=(n, n)) + 1j * rng.normal(size=(n, n)))[0]
    return tds.system(Q @ A @ Q.conj().T, sys.hA)


def matrices(sys, s, phases=0.0):
    lags = np.exp(-np.outer(s, sys.hA) + 1j * phases * (sys.hA > 0))
    return s[:, None, None] * sys.E - np.tensordot(lags, sys.A, 1)


@pytest.mark.parametrize("seed", range(9))
def test_a_radius_holds_no_root_and_no_lost_turn(seed):
    sys, rng = (
        loop(seed) if seed < 6 else with_phases(loop(seed), seed),
        np.random.default_rng(seed),
    )
    fields = modal_fields(sys)
    ch, poles = prepare_loop(fields), fields[0]
    slow = poles[poles.real > -0.3]  # further left, exp(-s h) drowns NumPy's determinant
    places = np.r_[slow + 1e-3 + 1e-3j, rng.uniform(-0.2, 0.3, 12) + 10j * rng.random(12)]
    for s in places:
        node, trace, _, _ = bounds_at(ch, s / ch.unit)
        assert node.bound > 0
        whole = np.linalg.slogdet(matrices(sys, np.array([s])))[0][0]
        assert abs(np.angle(node.f * np.exp(1j * node.centred) / whole)) < 1e-3
        for way in (1j, -1j, 1):
            t = way * np.linspace(0, node.bound, 40)
            path = s + t * ch.unit
            small = np.linalg.det(matrices(sys, path)) / np.prod(path[:, None] - poles, axis=1)
            turned = np.unwrap(np.angle(small / small[0]))
            assert abs(turned - (t * trace).imag).max() < 1.43
            assert abs(small / small[0] * np.exp(-t * trace)).min() > 0.1


@pytest.mark.parametrize("seed", [1, 3, 5])
def test_a_skipped_stretch_has_a_loop_gain_below_one(seed):
    sys, rng, checked = loop(seed), np.random.default_rng(seed), 0
    ch = prepare_loop(modal_fields(sys))
    for s in rng.uniform(-0.01, 0.05, 30) + 12j * rng.random(30):
        _, _, length, endless = bounds_at(ch, s / ch.unit)
        heights = np.linspace(0, length * ch.unit, 15)[: 15 * (length > 0)]
        path = s + 1j * np.r_[heights, np.linspace(0, 12, 100)[: 100 * endless]]
        undelayed = path[:, None, None] * sys.E - sys.A[0]
        whole = matrices(sys, path, rng.uniform(0, 7, (len(path), len(sys.hA))))
        assert (abs(np.linalg.eigvals(np.linalg.solve(undelayed, undelayed - whole))) < 1).all()
        checked += len(path)
    assert checked > 100


@pytest.mark.parametrize("stiffest", [5.0, 1e4, 1e8])
def test_the_noise_covers_the_reduction(stiffest):
    """In 40 digits, for a plant whose slow poles are lost in the rounding of its fast ones."""
    sys = tds.feedback(plant(0, r=1, stiffest=stiffest) * 0.5)
    ch = prepare_loop(modal_fields(sys))
    for s in (0.02j, -0.11 + 0.001j, 0.1 + 2j):
        node = bounds_at(ch, s / ch.unit)[0]
        with mp.workdps(40):
            core, s = mp.matrix(sys.lft.core[:19, :19].tolist()), mp.mpc(s)
            lag = mp.exp(-s * sys.hA[-1])
            exact = mp.det(mp.diag([s] * 18 + [1 / lag]) - core) * lag
            exact /= mp.fprod(s - pole for pole in modal_fields(sys)[0].tolist())
            assert abs(mp.arg(exact / node.f)) <= node.noise


@pytest.fixture
def only_modal(monkeypatch):
    monkeypatch.setattr(fallbacks, "as_sparse", None)  # which every other method begins with


def test_typed_terms_of_low_rank_in_a_skew_basis(only_modal):
    """x' = -x - 2 x(t - 1), and lags that the delayed term does not touch."""
    T = np.random.default_rng(0).normal(size=(30, 30))
    terms = np.diag(-np.arange(1.0, 31)), np.diag(np.eye(30)[0] * -2)
    sys = tds.system(T @ terms @ np.linalg.inv(T), [0, 1])
    root = lambertw(-2 * np.e) - 1
    assert tds.spectral_abscissa(sys) == pytest.approx(root.real, abs=1e-9)
    assert np.allclose(tds.roots(sys, -0.5), [root, root.conjugate()], 0, 1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_a_complex_loop_against_its_real_and_imaginary_parts(seed, monkeypatch):
    """A defective mode makes the border complex too."""
    sys = with_phases(loop(seed), seed)
    doubled = tds.system([np.block([[M.real, -M.imag], [M.imag, M.real]]) for M in sys.A], sys.hA)
    both = tds.rightmost_roots(doubled, 12)
    sizes = np.linalg.svdvals(matrices(sys, both))
    own, line = both[sizes[:, -1] < 1e-10 * sizes[:, 0]], both.real[-3:-1].mean()
    assert len(own) == 6 and modal_fields(sys)[3][0, 0].imag
    monkeypatch.setattr(fallbacks, "as_sparse", None)
    assert tds.spectral_abscissa(sys) == pytest.approx(own[0].real, abs=1e-10)
    assert tds.is_stable(sys) == (own[0].real < 0) and tds.count_roots(sys, line) == 5
    assert np.allclose(tds.rightmost_roots(sys, 6), own, 0, 1e-9)
    assert np.allclose(tds.roots(sys, (line, 9, -99, 0)), own[:5][own[:5].imag < 0], 0, 1e-9)
    assert tds.spectral_abscissa(tds.deflate(sys, own[0])) == pytest.approx(own[1].real, abs=1e-10)


def test_stable_gains_of_complex_modes():
    a = -np.arange(1.0, 21) + 1j * np.cos(np.arange(20))
    b = np.diag(np.eye(20)[0])
    found = tds.stable_intervals(lambda k: tds.system([np.diag(a), -k * b], [0, 1]), {"k": (0, 5)})
    assert abs((a[0] + lambertw(-found[0][1] * np.exp(-a[0]), [-1, 0])).real.max()) < 1e-8


def test_poles_on_the_axis_are_no_roots(only_modal):
    """A collocated damper with a short delay takes energy from every undamped mode."""
    A = block_diag(*[[[0, w], [-w, 0]] for w in range(1, 11)], 0.0)
    b = np.r_[[0, 1] * 10, 1]
    sys = tds.feedback(tds.system(A, Bu=b, hBu=0.01, Cy=b) * 0.1)
    assert tds.is_stable(sys) and tds.count_roots(sys, 0) == 0 and not len(tds.roots(sys, 0))


def test_a_hidden_integrator_is_on_the_axis():
    b = np.r_[0, np.ones(19)]
    sys = tds.feedback(tds.system(np.diag(-np.arange(20.0)), Bu=b, hBu=1, Cy=b) * 0.1)
    assert tds.spectral_abscissa(sys) == 0 and tds.count_roots(sys, 0) == 1
    with pytest.warns(tds.HiddenModeWarning):
        assert not tds.is_stable(sys)


@pytest.mark.parametrize("behind", [False, True])
def test_a_stack_is_cut_where_it_is_narrowest(behind, only_modal):
    rng, m = np.random.default_rng(0), 6

    def entry(gain):
        lag, dead = tds.tf([gain], [rng.uniform(5, 20), 1]), tds.delay(rng.uniform(1, 6))
        return dead * lag if behind else lag * dead

    gains = np.eye(m) + rng.uniform(-0.1, 0.1, (m, m))
    G = tds.stack([list(map(entry, row)) for row in gains])
    sys = tds.feedback(G * tds.append(*[tds.pid(0.5, 0.04)] * m))
    assert len(prepare_loop(modal_fields(sys)).pivots) == 2 * m
    root = tds.rightmost_roots(sys, 1)[0]
    assert tds.is_stable(sys) and "A" not in vars(sys)
    values = np.linalg.svd(matrices(sys, np.array([root]))[0], compute_uv=False)
    assert values[-1] < 1e-12 * values[0]


def test_rightmost_roots_of_a_long_delay(only_modal):
    A = np.diag(-np.arange(1.0, 21))
    sys = tds.system([A, np.diag(np.eye(20)[0] * -0.8)], [0, 500])
    exact = lambertw(-0.8 * 500 * np.exp(500), np.arange(5)) / 500 - 1
    assert np.allclose(tds.rightmost_roots(sys, 10)[::2], exact, 0, 1e-12)


def test_a_map_reduces_its_plant_once(monkeypatch):
    G, calls, diagonalised = plant(0, r=1), [], modal._diagonalised
    monkeypatch.setattr(modal, "_diagonalised", lambda A: calls.append(1) or diagonalised(A))

    def build(kp):
        return tds.feedback(G * tds.pid(kp, 0.05))

    values = tds.stability_map(build, {"kp": np.linspace(0.1, 2, 30)}, **ONE).values
    assert len(calls) == 1
    assert values[-1] == tds.strong_spectral_abscissa(build(2.0)) and len(calls) == 2


def test_a_long_chain_of_equal_lags_from_blocks():
    """It has no modes, and is mostly zeros. A loop gain below 1 keeps it stable."""
    unit = np.eye(200)
    chain = tds.system(40 * (np.eye(200, k=-1) - unit), Bu=40 * unit[0], hBu=1, Cy=unit[-1])
    assert tds.is_stable(tds.feedback(0.5 * chain))
