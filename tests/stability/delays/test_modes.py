"""Delay margins in the modal form: its bounds against NumPy, and margins against the loop gain."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import brentq

import tdsfast as tds
from tdsfast.kernels.compiler.decorators import kernel
from tdsfast.kernels.delays.point import evaluate, new_point
from tdsfast.model.modal_fractions import for_fractions, off_axis
from tdsfast.stability.delays import margins, varied
from tests.stability.test_modal_roots import loop


@kernel
def point_at(pencil, omega, radius):
    point = new_point(pencil.U.shape[0], pencil.U.shape[1])
    return point, evaluate(pencil, point, omega, radius)


def matrix(pencil, w):
    fractions = pencil.fractions
    lags = fractions.C.T / (1j * w - fractions.poles) @ fractions.B
    terms = np.tensordot(np.exp(-1j * w * pencil.h), 1j * w * pencil.E - pencil.A, 1)
    return terms - lags * np.exp(-1j * w * fractions.delays)


@pytest.mark.parametrize("seed", range(4))
def test_the_bend_bounds_the_fractions_on_any_interval(seed):
    modes, rng = varied.varied_modes(loop(seed, 24), 1), np.random.default_rng(seed)
    pencil = varied._pencil(off_axis(for_fractions(modes.modal)), modes.moved)
    for omega, share in 10 ** rng.uniform([-2, -3], [1.3, 0], (60, 2)):
        point, anchor = point_at(pencil, omega, share * omega)
        for x in np.linspace(-1, 1, 21):
            rest = matrix(pencil, omega * (1 + x * share)) - point.M - x * point.first * anchor
            assert (abs(rest) <= point.bend + 1e-15 * point.size).all()


def margin_of(gain, top):
    """The least delay that brings a loop gain to -1, by a sweep."""
    w = np.geomspace(1e-3, top, 40_000)
    changes = np.flatnonzero(np.diff(abs(gain(w)) > 1))
    w = np.array([brentq(lambda x: abs(gain(x)) - 1, *w[k : k + 2], xtol=1e-15) for k in changes])
    return (np.angle(-gain(w)) % (2 * np.pi) / w).min()


@pytest.fixture
def only_modal(monkeypatch):
    for name in ("split_system", "count_in_terms", "is_stable"):
        monkeypatch.setattr(margins, name, None)


@pytest.mark.parametrize("typed", [False, True])
@pytest.mark.parametrize("damping", [0.0, 0.01])
def test_a_beam_in_any_units_under_two_dead_times(only_modal, typed, damping):
    """Its first mode may be undamped. The second loop stays closed, with a fixed delay."""
    w, rng = np.arange(1.0, 16) ** 1.3, np.random.default_rng(1)
    z = np.append(damping, np.full(14, 0.01))
    A = block_diag(*[[[0, x], [-x, -2 * y * x]] for x, y in zip(w, z, strict=True)])
    b, units = rng.uniform(0.3, 0.6, (15, 2)), 10 ** rng.uniform(-4, 4, 30)
    B = np.kron(b, [[0], [1]])

    def gain(omega):
        s = 1j * np.asarray(omega)
        lags = s[..., None] / (s[..., None] ** 2 + 2 * z * w * s[..., None] + w**2)
        own, across, other = (lags @ (b[:, i] * b[:, j]) for i, j in ((0, 0), (0, 1), (1, 1)))
        return own - across**2 / (np.exp(0.01 * s) + other)

    A, B, C = A * units[:, None] / units, B * units[:, None], B.T / units
    sys = tds.feedback(tds.system(A, Bu=B, Cy=C) * tds.append(tds.delay(1), tds.delay(0.01)))
    sys = tds.system(sys.A, sys.hA) if typed else sys
    term, margin = sys.hA.argmax(), margin_of(gain, 100)
    assert tds.delay_margin(sys, term) == pytest.approx(margin, rel=1e-9)
    assert tds.stable_delays(sys, term, 1.01 * margin)[0] == pytest.approx([0, margin], rel=1e-9)


def test_one_dead_time_on_two_signals(only_modal):
    """Two loops x' = -k x(t - h), and lags that they drive, in a full basis."""
    rng = np.random.default_rng(0)
    A = np.zeros((2, 20, 20))
    A[0, 2:], A[1, :2, :2] = np.diag(-np.arange(20.0))[2:], np.diag([-2, -3])
    A[0, 2:, :2], T = 1.0, np.linalg.qr(rng.normal(size=(20, 20)))[0]
    sys = tds.system(T @ A @ T.T, [0, 1])
    assert tds.delay_margin(sys, 1) == pytest.approx(np.pi / 6, rel=1e-9)
