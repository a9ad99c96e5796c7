import pickle

import numpy as np
import pytest
from scipy import linalg, signal

import tdsfast as tds
from tdsfast.diagnostics import UnconfirmedWarning
from tests.cases import figures, model

from .samples import KINDS, gain, in_other_units, limit_peak, random_system, swept_peak

SWEEP = np.concatenate([np.linspace(0, 30, 1200), np.geomspace(30.1, 2000, 800)])


def companion(numerator, denominator):
    A, B, C, D = signal.tf2ss(numerator, denominator)
    return tds.system(A, Bw=B, Cz=C, Dzw=D)


@pytest.mark.parametrize(("name", "item"), figures("strong_hinf_norm"))
def test_norm_figures(name, item):
    assert tds.hinf_norm(model(name)).value == pytest.approx(float(item["value"]), rel=1e-9)


@pytest.mark.parametrize(("name", "item"), figures("peak_frequency"))
def test_frequency_figures(name, item):
    assert tds.hinf_norm(model(name)).frequency == pytest.approx(float(item["value"]), rel=1e-6)


@pytest.mark.parametrize(("name", "item"), figures("asymptotic_norm"))
def test_asymptotic_figures(name, item):
    peak = tds.hinf_norm(tds.asymptotic_transfer(model(name)))
    assert peak == pytest.approx((item["value"], np.inf), rel=1e-9)


@pytest.mark.parametrize(("name", "item"), figures("hinf_frequency"))
def test_nominal_peak_figures(name, item):
    (value,) = [case.values[1]["value"] for case in figures("hinf_norm") if case.values[0] == name]
    within_rounding = item["value"] * (1 + np.linspace(-5e-7, 5e-7, 101))
    assert tds.sigma(model(name), within_rounding).max() == pytest.approx(value, rel=1e-8)
    if value > 4:
        assert tds.hinf_norm(model(name)).frequency == pytest.approx(item["value"], rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(24))
def test_no_sweep_rises_above_the_norm_in_any_units(kind, seed):
    sys = random_system(kind, seed)
    value, frequency = tds.hinf_norm(sys)
    if not tds.is_stable(sys):
        assert value == np.inf and np.isnan(frequency)
        return
    assert swept_peak(sys, SWEEP) <= value * (1 + 1e-6)
    if frequency < np.inf:
        assert gain(sys, frequency)[0] == pytest.approx(value, rel=1e-9)
    else:  # E is singular only to rounding, which shows at the frequency of `limit_peak`
        assert limit_peak(sys) == pytest.approx(value, rel=1e-4 if kind == "descriptor" else 1e-6)
    rescaled = in_other_units(sys, 10.0 ** (seed - 12), seed)
    assert tds.hinf_norm(rescaled).value == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_delay_free_against_python_control(seed):
    control = pytest.importorskip("control")
    rng = np.random.default_rng(seed)
    A, B, C, D = (rng.standard_normal(shape) for shape in [(7, 7), (7, 3), (3, 7), (3, 3)])
    A -= (np.linalg.eigvals(A).real.max() + 0.1) * np.eye(7)
    expected = control.norm(control.ss(A, B, C, D), "inf", tol=1e-9)
    assert tds.hinf_norm(tds.system(A, Bu=B, Cy=C, Dyu=D)).value == pytest.approx(expected, 1e-6)


def test_a_narrow_peak_on_a_broad_response():
    A = linalg.block_diag([[0, 1], [-49, -7e-5]], -1)
    sys = tds.system([A, np.diag([0, 0, -0.5])], [0, 1], Bw=[0, 4.9, 100], Cz=[1, 0, 1])
    peak = tds.hinf_norm(sys)
    assert peak.value == pytest.approx(swept_peak(sys, np.linspace(6.999, 7.001, 2001)), rel=1e-9)
    assert peak == pytest.approx((1e4, 7), rel=2e-3)


def test_a_delay_that_almost_destabilises():
    sys = tds.system(-(np.pi / 2 - 1e-4), 1, Bw=1, Cz=1)
    expected = swept_peak(sys, np.linspace(1.57, 1.572, 2001))
    assert expected > 1e4 and tds.hinf_norm(sys).value == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("highest", range(10))
def test_ten_resonances_within_a_hair_of_each_other(highest):
    modes, heights = 1.7 ** np.arange(10), 1 + 1e-5 * (np.arange(10) == highest)
    A = linalg.block_diag(*[[[0, w], [-w, -0.002 * w]] for w in modes])
    B, C = np.kron(np.diag(modes), [[0], [0.002]]), np.kron(np.diag(heights), [0, 1])
    peak = tds.hinf_norm(tds.system(A, Bw=B, hBw=1, Cz=C))
    assert peak == pytest.approx((1 + 1e-5, modes[highest]), rel=1e-8)


@pytest.mark.parametrize(
    ("sys", "expected"),
    [
        (tds.system([-2, 1], [0, 3], Bw=1, Cz=1), (1, 0)),
        (tds.system(-2, Bw=1, Cz=-1, Dzw=1), (1, np.inf)),
        (tds.system([-2, -0.5], [0, 1], Bw=1, Cz=-1, Dzw=1), (1, np.inf)),
        (tds.system(-1, Dzw=2, hDzw=3), (2, np.inf)),
        (tds.system(np.zeros((0, 0)), Dzw=[[3, 4]]), (5, np.inf)),
        (tds.system(-1, Dzw=[1, 1, -2], hDzw=[0, 1, 2]), (4, np.inf)),
        (tds.system(-1, Dzw=[1, 1, -2], hDzw=[0, 1, 1]), (2, np.inf)),
        (tds.system([-1, 0.6, -0.3], [0, 1, 2], E=0, Bw=1, Cz=1), (10, np.inf)),
        (tds.system([-1, 0.9999], [0, 1], E=0, Bw=1, Cz=1), (1e4, np.inf)),
    ],
)
def test_peaks_at_zero_and_in_the_limit(sys, expected):
    assert tds.hinf_norm(sys) == pytest.approx(expected, rel=1e-10)


def test_a_limit_approached_from_below_past_a_stiff_pole():
    A = [np.diag([-2, -1e6]), np.diag([-0.5, 0])]
    sys = tds.system(A, [0, 5], Bw=[1, 1e6], Cz=[-0.1, -0.5], Dzw=1)
    assert tds.hinf_norm(sys) == (1, np.inf)


def test_many_delayed_feedthrough_terms():
    taps = np.cos(np.arange(20))
    peak = tds.hinf_norm(tds.system(-1, Dzw=taps, hDzw=np.arange(20)))
    assert peak == pytest.approx((abs(taps).sum(), np.inf), rel=1e-9)


def test_a_narrow_asymptotic_peak_between_the_grid_points():
    turn = 0.9999 * np.array([[np.cos(1.0), -np.sin(1.0)], [np.sin(1.0), np.cos(1.0)]])
    A = [-np.eye(3), linalg.block_diag(turn, 0.5)]
    sys = tds.system(A, [0, 1], E=np.zeros((3, 3)), Bw=np.diag([1e-3, 1e-3, 1]), Cz=np.eye(3))
    assert tds.hinf_norm(sys) == pytest.approx((10, np.inf), rel=1e-7)


def test_repeated_singular_values():
    Q = linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]
    sys = tds.system([-np.eye(4), -0.9 * np.eye(4)], [0, 2], Bw=Q, Cz=np.eye(4))
    single = tds.system([-1, -0.9], [0, 2], Bw=1, Cz=1)
    assert tds.hinf_norm(sys) == pytest.approx(tds.hinf_norm(single), rel=1e-7)
    assert tds.hinf_norm(sys).value == pytest.approx(swept_peak(single, SWEEP), rel=1e-9)


@pytest.mark.parametrize("cutoff", [1e-3, 1, 1e4])
@pytest.mark.parametrize("design", [("butter",), ("cheby1", 1), ("ellip", 1, 60)])
def test_filters_of_order_12_in_companion_form(design, cutoff):
    numerator, denominator = getattr(signal, design[0])(12, *design[1:], cutoff, analog=True)
    A = np.eye(12, k=1)
    A[-1] = -denominator[:0:-1]
    numerator = np.pad(numerator, (13 - len(numerator), 0))
    C = (numerator - numerator[0] * denominator)[:0:-1]
    sys = tds.system(A, Bw=np.eye(12)[-1], Cz=C, Dzw=numerator[0])
    assert tds.hinf_norm(sys).value == pytest.approx(1, rel=1e-6)


def test_near_cancellations_in_companion_form():
    poles = np.outer(np.arange(1, 7), [-1e-3 + 1j, -1e-3 - 1j]).ravel()
    zeros = poles * (1 + 1e-6 * np.repeat([1, 2, 1, 5, 3, 1], 2))
    s = 1j * np.linspace(3.98, 4.02, 40001)[:, None]
    expected = abs(np.prod((s - zeros) / (s - poles), axis=1)).max()
    sys = companion(np.poly(zeros).real, np.poly(poles).real)
    assert tds.hinf_norm(sys).value == pytest.approx(expected, rel=1e-8)


def test_an_all_pass_is_flat():
    poles = np.outer(np.arange(1, 7), [-0.01 + 1j, -0.01 - 1j]).ravel()
    sys = companion(np.poly(-poles).real, np.poly(poles).real)
    assert tds.hinf_norm(sys).value == pytest.approx(1, rel=1e-9)


def test_poles_over_13_decades_with_a_tiny_delay():
    rates = 10.0 ** np.arange(-4, 10)
    A = [-np.diag(rates), -0.9 * np.diag(rates * (rates == 1e8))]
    sys = tds.system(A, [0, 5e-8], Bw=rates * (-1) ** np.arange(14), Cz=np.ones(14))
    expected = swept_peak(sys, np.geomspace(1e-6, 1e11, 5000))
    assert tds.hinf_norm(sys).value == pytest.approx(expected, rel=1e-9)


def test_a_fast_resonance_behind_a_long_delay():
    A = [[[-1e7, 0, 0], [0, 0, 1], [0, -1e12, -1e4]], [[0, 0, 0], [0, 0, 0], [1e12, 0, 0]]]
    sys = tds.system(A, [0, 1], Bw=[1e7, 0, 0], Cz=[0, 1, 0])
    expected = swept_peak(sys, np.linspace(0.99e6, 1.01e6, 1001))
    assert tds.hinf_norm(sys).value == pytest.approx(expected, rel=1e-6)


def test_derivatives_in_the_algebraic_equations():
    A, H = [[-1, 0.3], [0.4, -1]], [[0.2, 0], [0.3, 0]]
    sys = tds.system(A, E=np.diag([1, 0]), H=H, hH=1, Bw=[[1, 2], [0, 0]], Cz=[1, 0])
    assert tds.hinf_norm(sys).value == pytest.approx(swept_peak(sys, SWEEP), rel=1e-9)


@pytest.mark.parametrize(("B", "C"), [([1, 0], [0, 1]), ([1, 1], [1, -1]), ([0, 0], [1, 1])])
def test_a_zero_transfer_function(B, C):
    sys = tds.system([-np.eye(2), -0.5 * np.eye(2)], [0, 1], Bw=B, Cz=C)
    assert tds.hinf_norm(sys) == (0, 0)


@pytest.mark.parametrize(
    "fields",
    [{"A": 1}, {"A": 0}, {"A": -2, "hA": 1}, {"A": -1, "H": [0.75, -0.5], "hH": [1, 2]}],
)
def test_not_strongly_stable(fields):
    value, frequency = tds.hinf_norm(tds.system(**fields, Bw=1, Cz=1))
    assert value == np.inf and np.isnan(frequency)


def test_an_open_bound_warns_with_the_gap(monkeypatch):
    monkeypatch.setattr("tdsfast.response.norm._WORK", 0)
    sys = tds.system(-1, Bw=1, Cz=1, Dzw=[1, -2, 3, 1, -2], hDzw=np.sqrt([0, 2, 3, 5, 7]), hBw=1)
    with pytest.warns(UnconfirmedWarning, match=r"at least 9.*larger by a relative \d\.\de-0[3-6]"):
        tds.hinf_norm(sys)
    assert tds.hinf_norm(sys, tolerance=1e-2).value == pytest.approx(9, rel=1e-2)


def test_a_norm_near_rounding_warns():
    sys = tds.system(np.diag([-1, -1 - 1e-11]), Bw=[1, 1], Cz=[1, -1])
    with pytest.warns(UnconfirmedWarning, match=r"uncertain by a relative \de-03"):
        assert tds.hinf_norm(sys).value == pytest.approx(1e-11, rel=1e-3)


@pytest.mark.parametrize("scale", [1e-200, 1e-28, 1e28, 1e200])
@pytest.mark.parametrize("seed", range(4))
def test_extreme_gains(seed, scale):
    sys = random_system("retarded", seed)
    for name in ("Bw", "Cz"):
        fields = {name: scale * getattr(sys, name), "Dzw": scale * sys.Dzw}
        value = tds.hinf_norm(tds.replace(sys, **fields)).value
        assert value / scale == pytest.approx(tds.hinf_norm(sys).value, rel=1e-6)


def test_too_many_phases_warn():
    D = np.random.default_rng(0).standard_normal((10, 2, 2))
    with pytest.warns(UnconfirmedWarning, match="More than 7 distinct delays"):
        tds.hinf_norm(tds.system(-1, Dzw=D, hDzw=np.arange(10)), tolerance=1e-3)


@pytest.mark.parametrize("tolerance", [0, -1, 1e-20, np.nan, "tight", [1e-3, 1e-4]])
def test_bad_tolerance(tolerance):
    with pytest.raises((TypeError, ValueError), match="tolerance"):
        tds.hinf_norm(tds.system(-1, Bw=1, Cz=1), tolerance=tolerance)


def test_the_finest_tolerance():
    peak = tds.hinf_norm(model("hinf_strictly_proper"), tolerance=1e-12)
    assert peak.value == pytest.approx(1.538788447, rel=1e-9)
    assert pickle.loads(pickle.dumps(peak)) == peak


def test_a_peak_just_above_the_asymptote_of_three_delays():
    sys = random_system("descriptor", 107)
    wanted = swept_peak(sys, np.linspace(0, 600, 15_000))
    assert tds.hinf_norm(sys).value == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize("shift", [1e-3, 1e-6])
def test_difference_of_nearly_equal_dead_times(shift):
    lag = tds.system(-1, Bu=1, Cy=1)
    w = np.geomspace(1, 1e5, 100_000)
    known = (2 * np.sin(w * shift / 2) / np.hypot(1, w)).max()
    error = tds.delay(1) * lag - tds.delay(1 + shift) * lag
    assert tds.hinf_norm(error).value == pytest.approx(known, rel=1e-6)
