import numpy as np
import pytest
from matplotlib.figure import Figure

import tdsfast as tds
from tests.cases import model

LOOP = tds.system(-1, Bu=2, hBu=1, Cy=1)


def bode_phase(sys, omega=None):
    pair = Figure().subplots(2)
    assert tds.plot.bode(sys, omega, ax=pair) == tuple(pair)
    omega, degrees = pair[1].lines[0].get_data()
    return omega, np.radians(degrees)


def test_sigma_marks_the_peak():
    ax = Figure().subplots()
    assert tds.plot.sigma(model("hinf_strictly_proper"), ax=ax) is ax
    curve, level, cross = ax.lines
    assert np.ravel(cross.get_data()) == pytest.approx([3.557053, 1.538788], rel=1e-6)
    assert curve.get_ydata().max() == pytest.approx(level.get_ydata()[0])


def test_sigma_of_an_asymptotic_or_infinite_norm():
    ax = tds.plot.sigma(model("strong_hinf_feedthrough"), [0, 1, 10], ax=Figure().subplots())
    assert len(ax.lines) == 2 and ax.lines[1].get_ydata()[0] == pytest.approx(4)
    unstable = tds.system(np.eye(2), Bw=np.eye(2), Cz=np.diag([1, 2]))
    ax = tds.plot.sigma(unstable, ax=Figure().subplots())
    assert ax.lines[0].get_ydata() == pytest.approx(2 * ax.lines[1].get_ydata())
    assert len(ax.lines) == 2


@pytest.mark.parametrize("omega", [None, [50.0, 3000.0], np.logspace(-2, 4, 7)])
def test_bode_follows_a_long_delay(omega):
    omega, phase = bode_phase(tds.system(-1, Bu=1, hBu=100, Cy=1), omega)
    assert phase == pytest.approx(-100 * omega - np.arctan(omega))


def test_bode_follows_an_inner_delay_and_a_narrow_all_pass():
    # (s^2 - 2e-4 s + 1) / (s^2 + 2e-4 s + 1) turns once around between two frequencies.
    all_pass = tds.system([[0, 1], [-1, -2e-4]], Bu=[0, 1], Cy=[0, -4e-4], Dyu=1)
    sys = tds.series(tds.system(-1, Bu=1, Cy=1), tds.delay(7), all_pass)
    omega, phase = bode_phase(sys, [0.3, 30])
    assert phase == pytest.approx(-7 * omega - np.arctan(omega) - [0, 2 * np.pi], abs=1e-3)


def test_bode_of_integrators_and_undamped_poles():
    chain = tds.system(np.eye(3, k=1), Bu=[0, 0, 1], Cy=[1, 0, 0])
    assert bode_phase(chain, [1, 2])[1] == pytest.approx(-1.5 * np.pi)
    oscillator = tds.system([[0, 1], [-2, 0]], Bu=[0, 1], hBu=1, Cy=[1, 0])
    assert bode_phase(oscillator, [1, 2])[1] == pytest.approx([-1, -2 - np.pi])


def test_bode_draws_each_entry_in_decibels():
    sys = tds.system(-1, Bu=[[1, 10, 0]], Cy=1)
    upper, _ = tds.plot.bode(sys, [1e-9], ax=Figure().subplots(2))
    assert [line.get_ydata()[0] for line in upper.lines] == pytest.approx([0, 20, -np.inf])
    assert upper.get_legend().texts[1].get_text() == "input 1 to output 0"


def test_nyquist_resolves_each_turn():
    ax = Figure().subplots()
    assert tds.plot.nyquist(LOOP, ax=ax) is ax
    curve, mirror = (line.get_xydata() @ [1, 1j] for line in ax.lines[:2])
    assert curve[0] == pytest.approx(2, abs=0.01) and mirror == pytest.approx(curve.conj())
    assert abs(np.angle(curve[1:] / curve[:-1])).max() <= 0.11


def test_nyquist_of_an_integrator_stays_near_the_origin():
    ax = tds.plot.nyquist(tds.system(0, Bu=1, hBu=1, Cy=1), ax=Figure().subplots())
    assert ax.get_ylim() == (-3, 3)


@pytest.mark.parametrize("plot", [tds.plot.sigma, tds.plot.bode, tds.plot.nyquist])
def test_bad_input(plot):
    for omega in ([], [0], [-1, 1], [np.nan]):
        with pytest.raises(ValueError, match="omega"):
            plot(LOOP, omega)
    with pytest.raises(TypeError, match="ax must"):
        plot(LOOP, ax="left")
    with pytest.raises(TypeError, match="sys must"):
        plot(np.eye(2))


def test_nyquist_needs_one_loop():
    with pytest.raises(ValueError, match="needs one of each"):
        tds.plot.nyquist(tds.system(-1, Bu=[[1, 2]], Cy=1))
