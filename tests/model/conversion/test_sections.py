"""Long transfer functions, which are realised as chains of sections."""

import control
import numpy as np
import pytest
from scipy import signal

import tdsfast as tds

s = control.tf("s")


@pytest.mark.parametrize("w", [1e-10, 1.0, 1e10])
def test_loop_around_a_long_filter_in_any_unit(w):
    lowpass = control.tf(*signal.butter(16, w, analog=True))
    loop = tds.feedback(0.5 * tds.from_control(lowpass, input_delay=1 / w))
    assert tds.hinf_norm(loop).value == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize("count", [15, 29])
def test_one_transfer_function_serves_as_its_modes_do(count):
    rates = enumerate(range(8, 8 + 3 * count, 3))
    modes = [1 / s**2, *(0.2 * (-1) ** k / (s**2 + 0.04 * w * s + w * w) for k, w in rates)]
    lead = tds.delay(0.1) * (0.3 * (1 + 3 * s) / (1 + s / 3))
    one, blocks = (
        tds.feedback(plant * lead) for plant in (tds.from_control(sum(modes)), tds.parallel(*modes))
    )
    for analysis in (
        lambda loop: tds.delay_margin(loop, 1),
        lambda loop: tds.hinf_norm(loop).value,
        tds.spectral_abscissa,
        lambda loop: tds.count_roots(loop, -1),
    ):
        assert analysis(one) == pytest.approx(analysis(blocks), rel=1e-8)
    if count == 15:
        assert tds.delay_margin(one, 1) == pytest.approx(1.01178235, abs=1e-8)


@pytest.mark.parametrize("neutral", [0.0, 0.3])
def test_long_ratio_of_quasipolynomials_keeps_its_response(neutral):
    rng = np.random.default_rng(0)
    q = np.poly(-rng.uniform(0.5, 3, 20))
    P, Q = np.array([q[2:] * 0.7, rng.normal(size=19)]), np.array([q, q * rng.random(21) * 0.2])
    Q[1, 0] = neutral
    z = 1j * np.geomspace(0.01, 100, 30)
    above, below = (np.polyval(R[0], z) + np.polyval(R[1], z) * np.exp(-2 * z) for R in (P, Q))
    found = tds.transfer(tds.from_transfer_function(P, Q, [0, 2]), z).ravel()
    assert found == pytest.approx(above / below, rel=1e-8)


def test_a_dead_time_that_would_cancel_is_refused():
    with pytest.raises(ValueError, match=r"cancel.*tf\(P, Q, delay=3\)"):
        tds.from_transfer_function([2], [10, 1], 3)
    meant = tds.from_transfer_function([0, [2]], [[10, 1], 0], [0, 3])
    assert tds.transfer(meant, 1j).item() == pytest.approx(2 * np.exp(-3j) / (10j + 1))


def test_a_double_integrator_in_every_entry_needs_two_states():
    model = control.ss([[0.3, 0.9], [-0.1, -0.3]], np.eye(2), np.eye(2), 0)
    sys = tds.from_control(control.tf(model))
    assert len(sys.E) == 2 and tds.transfer(sys, 1j)[0] == pytest.approx(model(1j))


@pytest.mark.parametrize(
    "coefficients", [signal.cheby1(34, 1, 1, analog=True), signal.butter(70, 1, analog=True)]
)
def test_a_filter_that_its_coefficients_no_longer_describe_warns(coefficients):
    with pytest.warns(tds.UnconfirmedWarning, match="rounding its coefficients"):
        tds.from_control(control.tf(*coefficients))


@pytest.mark.parametrize("kind", ["lags", "undamped", "integrators"])
def test_rounding_in_leading_coefficients_changes_no_entry(kind):
    """`ss2tf` leaves such rounding, which makes zeros at 1e16."""
    from scipy.signal import ss2tf

    rng = np.random.default_rng(0)
    for n in [2, 2, 3] * 8:
        T, rate = rng.normal(size=(n, n)), 10 ** rng.uniform(-2, 2)
        Q = np.linalg.qr(T)[0]
        A = rate * {"lags": T, "undamped": T - T.T, "integrators": Q @ np.eye(n, k=-1) @ Q.T}[kind]
        B, C, s = np.eye(n)[:, :2], np.eye(n)[-2:], rate * (0.3 + 0.9j)
        columns = [ss2tf(A, B, C, np.zeros((2, 2)), input=j) for j in range(2)]
        num = [[above[i] for above, _ in columns] for i in range(2)]
        sys = tds.tf(num, [[below for _, below in columns]] * 2)
        wanted = C @ np.linalg.solve(s * np.eye(n) - A, B)
        assert len(sys.E) == n
        assert tds.transfer(sys, s)[0] == pytest.approx(wanted, abs=1e-9 / rate)
