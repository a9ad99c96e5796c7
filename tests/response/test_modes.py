"""Plants that are sampled by their modes: the bounds themselves, and the ways back from them."""

import numpy as np
import pytest

import tdsfast as tds
from tdsfast.kernels.compiler.decorators import kernel
from tdsfast.kernels.response.crossovers import find_crossovers
from tdsfast.kernels.response.entries import Band
from tdsfast.kernels.response.phase_mean import blurred_means
from tdsfast.kernels.response.taylor import ORDER, deepen, expand, new_series, remainder
from tdsfast.kernels.response.transfer import sweep_with_errors
from tdsfast.loops.gain_range import new_loop
from tdsfast.response.modes import modes_for_search, search_matrix
from tdsfast.response.norm import standard_matrix
from tests.campaign.many_modes import Modes, random_modes


@kernel
def _expansion(matrix, band, z, rate, reach, deep, discs):
    work = new_series(matrix, discs)
    for k in range(1, len(z)):
        work.z[k], work.rate[k] = z[k], rate[k]
    expand(work, band)
    if deep:
        deepen(work, band)
    return work.P[: band.order].copy(), remainder(work, band, reach, deep)


def _loop(rng, m, integral=0.0):
    """A closed loop with the delays 1 to m, and its response for any factors z of those."""
    plant = random_modes(rng, m, m)._replace(unit=1.0)
    gain = 0.6 / np.linalg.svdvals(plant(1j * plant.grid()[::10])).max()
    controller = tds.append(*[tds.delay(k + 1) * tds.pid(gain, gain * integral) for k in range(m)])

    def T(s, z):
        L = (gain + gain * integral / s)[:, None, None] * plant(s) * z[:, None]
        return np.linalg.solve(np.eye(m) + L, L)

    return tds.feedback(plant.block(rng) * controller), T


@pytest.mark.parametrize("seed", range(13))
def test_the_remainder_bounds_the_series_in_each_kind_of_band(seed):
    rng, m, sharp = np.random.default_rng(seed), 1 + seed % 2, 0
    sys, T = _loop(rng, m, 0.1 * (seed % 3))
    matrix = search_matrix(modes_for_search(sys, "yu")) if seed < 10 else standard_matrix(sys, "yu")
    channels = matrix.h.argsort()[1:]
    for _ in range(300):
        kind, centre = (
            rng.choice(["tied", "frozen", "released", "inverse"]),
            10 ** rng.uniform(-1, 2),
        )
        radius, reach = centre * 10 ** rng.uniform(-2.5, 0), rng.choice([1.0, 1.02, 0.3])
        order, deep = rng.choice([ORDER, ORDER, 4, 1]), False
        t, z = np.linspace(-0.98, 0.98, 50) * reach, np.exp(2j * np.pi * rng.random(m + 1))
        rate = matrix.h * radius * (kind == "tied")
        factors = z * np.exp(-1j * np.outer(t, rate))
        if kind == "inverse":
            centre, radius = 1 / centre, radius / centre**2
        if kind == "released":
            z, factors = 0 * z, np.exp(2j * np.pi * rng.random(factors.shape))
        elif order == ORDER:
            deep = rng.random() < 0.5
        band = Band(centre, radius, bool(kind == "inverse"), int(order))
        P, bound = _expansion(matrix, band, z, rate, reach, deep, False)
        omega = (centre + radius * t) ** (-1 if band.inverse else 1)
        exact = T(1j * omega, factors[:, channels])
        error = np.linalg.norm(
            np.tensordot(t[:, None] ** np.arange(order), P, 1) - exact, axis=(1, 2)
        )
        falling = 1.0 if kind == "released" else abs(t / reach) ** order
        assert (error <= bound * falling + 1e-8).all()
        sharp += 1e-7 < bound < 30 * error.max()
    assert sharp > 30


def _resonance(damping, size):
    """Lags, and a mode at 50 rad/s that adds a peak of this size."""
    A = np.diag(-np.geomspace(0.1, 30, 24))
    A[:2, :2] = 50 * np.array([[-damping, 1], [-1, -damping]])
    b = np.append([0, (100 * damping * size) ** 0.5], (-A.diagonal()[2:] / 22) ** 0.5)
    return Modes(A, b[:, None], b[None], 0, 1.0)


def test_a_pole_beside_a_band_is_not_called_clear_of_its_disc():
    matrix = search_matrix(
        modes_for_search(_resonance(1e-3, 1e-6).block(np.random.default_rng(0)), "yu")
    )
    arguments = matrix, Band(50.5, 1.0, False, 4), np.ones(1, complex), np.zeros(1), 1.0, False
    assert _expansion(*arguments, False)[1] < 1
    assert _expansion(*arguments, True)[1] == np.inf


@pytest.mark.parametrize("seed", range(12))
def test_the_error_estimate_covers_the_reduction(seed):
    rng, s = np.random.default_rng(seed), 1j * np.geomspace(0.01, 1e4, 12)
    sys = _loop(rng, 1 + seed % 3, 0.1 * (seed % 2))[0]
    found, errors = sweep_with_errors(search_matrix(modes_for_search(sys, "yu")), s)
    n, r = sys.lft.sizes[:2]
    for point, T, error in zip(s, found, errors, strict=True):
        core = sys.lft.core.astype(np.clongdouble)
        core[:, n : n + r] *= np.exp(-point * sys.lft.channels[:, 1])
        delta = np.diag([point] * n + [1] * r) - core[: n + r, : n + r]
        inverse, X = np.linalg.inv(delta.astype(complex)), 0 * core[: n + r, n + r :]
        for _ in range(4):
            X += inverse @ (core[: n + r, n + r :] - delta @ X)
        assert (abs(core[n + r :, : n + r] @ X + core[n + r :, n + r :] - T) <= error).all()


@pytest.mark.parametrize("damping", [1e-2, 2e-4, 1e-7])
def test_a_narrow_resonance_is_neither_missed_as_a_peak_nor_as_a_crossover(damping):
    plant = _resonance(damping, 3.0)
    L = plant.block(np.random.default_rng(1)) * tds.delay(2 * np.pi / 50) * 0.5
    omega = 50 * (1 + damping * np.linspace(-5, 5, 20_001))
    gains = 0.5 * abs(plant(1j * omega)).ravel()
    assert tds.hinf_norm(L).value == pytest.approx(gains.max(), rel=1e-6)
    crossings = omega[np.flatnonzero(np.diff(gains > 1))]
    assert len(crossings) == 2
    assert tds.margins(L).crossovers == pytest.approx(crossings, abs=0.05 * damping)


@pytest.mark.parametrize("pole", [0.0, 0.02, -1e-9])
def test_margins_of_a_plant_with_a_pole_by_the_origin_in_a_full_basis(pole):
    plant = _resonance(0.05, 0.1)
    plant.A[2, 2], plant.B[2], plant.C[0, 2] = pole, 0.5, 0.5
    found = tds.margins(plant.block(np.random.default_rng(0)) * tds.delay(0.3) * 0.5)
    static = 0.5 * plant(0).real.item() if pole > 0 else -np.inf
    assert found.stable == (static < -1)
    assert found.gain[0] == pytest.approx(-1 / static, rel=1e-8, abs=0)
    w = found.gain_frequencies[1]
    assert 0.5 * found.gain[1] * plant(1j * w).item() * np.exp(-0.3j * w) == pytest.approx(-1)


def test_far_slopes_and_absent_entries_keep_their_digits():
    rates, s = np.geomspace(1, 1e3, 24), 1j * np.geomspace(0.01, 1e6, 2000)
    chain = tds.system(np.diag(rates[1:], -1) - np.diag(rates), Bu=np.eye(24)[0], Cy=np.eye(24)[-1])
    plant = _resonance(0.05, 1.0)
    T = tds.transfer(tds.append(chain, plant.block(np.random.default_rng(0))), s)
    assert T[:, 0, 0] == pytest.approx(
        np.prod(rates / (s[:, None] + rates), axis=1), rel=1e-9, abs=0
    )
    assert T[:, 1, 1] == pytest.approx(plant(s).ravel(), rel=1e-9, abs=0)
    assert not T[:, [0, 1], [1, 0]].any()


def test_a_pole_among_many_points_is_inf():
    sys = tds.system(np.diag(-np.arange(30.0)), Bu=np.ones(30), hBu=1, Cy=np.ones(30))
    omega = np.linspace(0, 5, 500)
    gains = tds.sigma(sys, omega).ravel()
    assert gains[0] == np.inf
    assert gains[1:] == pytest.approx(abs((1 / (1j * omega[1:, None] + np.arange(30))).sum(axis=1)))


def test_a_norm_that_the_reduction_would_swamp_comes_from_the_matrices():
    rates = np.geomspace(1, 1e3, 24)
    terms = {"Bu": np.ones(24), "Cy": np.ones(24)}
    first, second = (tds.system(np.diag(-rates * k), **terms) for k in (1, 1 + 1e-9))
    change = (second.A - first.A)[0].diagonal()
    with pytest.warns(tds.UnconfirmedWarning, match="terms that cancel"):
        peak = tds.hinf_norm(first - second).value
    assert peak == pytest.approx(-(change / rates**2).sum(), rel=1e-5)


@pytest.mark.parametrize("with_modes", [True, False])
def test_the_mean_over_a_phase_is_that_of_samples(with_modes):
    sys, T = _loop(np.random.default_rng(3), 1)
    matrix = (
        search_matrix(modes_for_search(sys, "yu")) if with_modes else standard_matrix(sys, "yu")
    )
    z, centres = np.exp(2j * np.pi * np.arange(64) / 64)[:, None], np.array([0.3, 2.0, 300.0])
    means = [np.mean(abs(T(np.full(64, 1j * w), z)) ** 2) for w in centres]
    assert blurred_means(matrix, centres, 1e-9, (1e-6, 0.0)) == pytest.approx(means, rel=1e-8)


def test_a_search_for_crossovers_ends_where_the_modes_give_only_noise():
    A = 100 * (np.eye(20, k=1) + np.eye(20, k=-1) - 2 * np.eye(20))
    L = tds.system(A, Bu=1e20 * np.eye(20)[0], hBu=0.4, Cy=np.eye(20)[-1])
    loop = new_loop(L, tds.feedback(L))
    opened = search_matrix(loop.modal)
    _, end, accurate = find_crossovers(loop.T, opened, (-0.01, 3.0), False, 200_000)
    assert not accurate
    assert end < 1000  # there the gain has fallen by 1e-20
