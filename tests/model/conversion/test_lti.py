import sys as python

import control
import numpy as np
import pytest
from scipy import signal

import tdsfast as tds
from tests.model import reference
from tests.model.reference import transfer
from tests.model.test_construct import assert_equal, assert_frozen

S = 0.3 + 0.7j


@pytest.mark.parametrize(
    "lti",
    [
        control.tf([2, 2], [1, 5, 6]),
        control.zpk([-1], [-2, -3], 2),
        control.ss(control.tf([2, 2], [1, 5, 6])),
        signal.lti([2, 2], [1, 5, 6]),
        signal.lti([-1], [-2, -3], 2),
        signal.lti([2, 2], [1, 5, 6]).to_ss(),
    ],
)
def test_every_kind_of_model(lti):
    value = (2 * S + 2) / (S + 2) / (S + 3)
    sys = tds.from_control(lti, input_delay=1, output_delay=0.5)
    assert len(sys.E) == 2
    assert_frozen(sys)
    assert transfer(sys, S) == pytest.approx(value * np.exp(-1.5 * S))
    loop = tds.closed_loop(tds.system(-1, Bu=1, Cy=1), lti)
    reference.assert_same_roots(loop, lambda s: (s + 1) * (s + 2) * (s + 3) - 2 * s - 2)


def test_static_zero_and_single_input_models():
    assert transfer(tds.from_control(control.tf(3, 2)), S) == pytest.approx(1.5)
    assert transfer(tds.from_control(control.ss([], [], [], [[1, 2]])), S).tolist() == [[1, 2]]
    assert transfer(tds.from_control(control.tf(0, [1, 1])), S).tolist() == [[0]]
    assert transfer(tds.from_control(signal.lti([], [], 2)), S).tolist() == [[2]]
    column = tds.from_control(signal.lti([[1, 0], [0, 1]], [1, -1]))
    assert len(column.E) == 1
    np.testing.assert_allclose(transfer(column, S), [[S / (S - 1)], [1 / (S - 1)]])


def test_a_delay_for_each_input_and_output():
    lti = control.ss(*vars(reference.random_controller(np.random.default_rng(0), 3, 2, 3)).values())
    before, after = np.array([0, 1, 2]), np.array([0.5, 0])
    sys = tds.from_control(lti, input_delay=before, output_delay=after)
    np.testing.assert_allclose(transfer(sys, S), lti(S) * np.exp(-S * (before + after[:, None])))


@pytest.mark.parametrize("rate", [1e-6, 1, 1e6])
@pytest.mark.parametrize("seed", range(8))
def test_transfer_matrices_get_no_copies_of_their_poles(seed, rate):
    rng = np.random.default_rng(seed)
    K = reference.random_controller(rng, 2 + seed % 5, 2 + seed % 2, 2)
    lti = control.tf(control.ss(K.A, K.B, K.C, K.D))
    powers = rate ** np.arange(len(K.A) + 1)
    units = np.outer([1e5, 1, 1e-3][: len(K.D)], [1e-4, 1e2])
    above = [[units[i, j] * lti.num[i][j] * powers for j in (0, 1)] for i in range(len(K.D))]
    sys = tds.from_control(control.tf(above, [[p * powers for p in row] for row in lti.den]))
    assert len(sys.E) == len(K.A)
    np.testing.assert_allclose(transfer(sys, S * rate), units * lti(S), rtol=1e-8)


@pytest.mark.parametrize(
    ("above", "below", "states"),
    [
        ([[[1], [2]]], [[[1, 1, 0], [1, 2, 0]]], 3),
        ([[[1], [2]]], [[[1, 1e-2, 0], [1, 1e3, 0]]], 3),
        ([[[1], [2]], [[2], [4]]], [[[1, 0], [1, 0]], [[1, 0], [1, 0]]], 1),
        ([[[1], [0]], [[0], [4]]], [[[1, 0], [1]], [[1], [1, 0]]], 2),
        ([[[1], [1]]], [[[1, -1], [1, -1.0001]]], 2),
        ([[[12.8], [-18.9]], [[6.6], [-19.4]]], [[[16.7, 1], [21, 1]], [[10.9, 1], [14.4, 1]]], 4),
    ],
)
def test_mcmillan_degree(above, below, states):
    lti = control.tf(above, below)
    sys = tds.from_control(lti)
    assert len(sys.E) == states
    np.testing.assert_allclose(transfer(sys, S), lti(S, squeeze=False), rtol=1e-8, atol=1e-14)


@pytest.mark.parametrize(
    ("lti", "options", "error", "message"),
    [
        (control.tf([1], [1, 1], 0.1), {}, ValueError, "discrete-time"),
        (control.ss(1, 1, 1, 0, True), {}, ValueError, "discrete-time"),
        (signal.dlti([1], [1, 1]), {}, ValueError, "discrete-time"),
        (control.tf([1, 1], [1]), {}, ValueError, "lti is improper"),
        (signal.lti([], [1j], 1), {}, ValueError, "lti must be real"),
        (control.frd([1, 2], [1, 2]), {}, TypeError, "linear state-space"),
        (np.eye(2), {}, TypeError, "lti must be a python-control"),
        (control.tf([1], [1, 1]), {"input_delay": [1, 2]}, ValueError, "input_delay must be one"),
        (control.tf([1], [1, 1]), {"output_delay": -1}, ValueError, "output_delay must not"),
    ],
)
def test_bad_models(lti, options, error, message):
    with pytest.raises(error, match=message):
        tds.from_control(lti, **options)


@pytest.mark.parametrize("order", [0, 2])
def test_controllers_round_trip(order):
    K = reference.random_controller(np.random.default_rng(0), order, 1, 2)
    lti = tds.to_control(K)
    assert lti.isctime(strict=True) and lti.A.flags.writeable
    assert_equal(tds.controller(A=lti.A, B=lti.B, C=lti.C, D=lti.D), K)


@pytest.mark.parametrize("kind", reference.KINDS)
def test_delay_free_systems_become_state_space_models(kind):
    sys = reference.random_system(np.random.default_rng(2), kind, reference.ALL_SUMS)
    with pytest.raises(ValueError, match="pade"):
        tds.to_control(sys)
    if kind.endswith("_type"):
        sys = tds.replace(sys, H=None)
    sys = tds.replace(sys, **{k: 0 * h for k, h in vars(sys).items() if k[0] == "h"})
    np.testing.assert_allclose(tds.to_control(sys)(S), transfer(sys, S, "z", "w"))


def test_a_system_without_signals_keeps_its_poles():
    assert tds.to_control(tds.system(-2)).poles().tolist() == [-2]


def test_missing_extra(monkeypatch):
    monkeypatch.setitem(python.modules, "control", None)
    with pytest.raises(ImportError, match="pip install control"):
        tds.to_control(1)


def test_a_long_chain_of_integrators():
    assert tds.transfer(tds.tf([1] * 10, [1] + [0] * 9), 2).item() == pytest.approx(1023 / 512)


def test_factors_whose_conjugates_differ_by_rounding():
    model = signal.lti([-1], [-1 + 2j, -1 - (2 + 4e-16) * 1j], 3)
    assert tds.transfer(tds.from_control(model), 0).item() == pytest.approx(0.6)


def test_an_invertible_mass_matrix_keeps_the_states():
    E, A = np.array([[0, 2], [1, 0]]), np.array([[-1, 1], [0, -2]])
    lti = tds.to_control(tds.system(A, E=E, Bu=[1, 2], Cy=[1, 0]))
    np.testing.assert_allclose(E @ lti.A, A)
    assert lti.C.tolist() == [[1, 0]]
