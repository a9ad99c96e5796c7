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


PID_LOOP = tds.tf([2], [5, 6, 1], delay=2) * tds.pid(0.7, 0.17, 1, filter=0.1)


def points_of(line):
    return line.get_xydata() @ [1, 1j]


def test_bode_of_a_pid_loop_ends_soon_after_its_crossovers():
    upper, lower = tds.plot.bode(PID_LOOP, ax=Figure().subplots(2))
    decibels, degrees = upper.lines[0].get_ydata(), lower.lines[0].get_ydata()
    assert decibels[0] > 19 and decibels[-1] < -10 and -720 < degrees.min() < -360
    assert [ax.collections[0].get_segments()[0][0, 1] for ax in (upper, lower)] == [0, -180]
    assert not (lower.get_yticks() % 45).any()


def test_bode_shows_the_margins():
    upper, lower = tds.plot.bode(tds.tf([0.5], [1, 0], delay=1), margins=True)
    gain, phase = (ax.collections[-1].get_segments()[0].ravel() for ax in (upper, lower))
    assert gain == pytest.approx([np.pi / 2, -20 * np.log10(np.pi), np.pi / 2, 0])
    assert phase == pytest.approx([0.5, -180, 0.5, -90 - np.degrees(0.5)], rel=1e-3)
    assert "3.14" in upper.texts[0].get_text() and "61.4" in lower.texts[0].get_text()


def test_nyquist_shows_the_margins_and_few_turns():
    ax = tds.plot.nyquist(tds.tf([0.5], [1, 0], delay=1), margins=True)
    assert points_of(ax.lines[-1]) == pytest.approx([-1 / np.pi, -1j * np.exp(-0.5j)])
    assert abs(points_of(ax.lines[-2])) == pytest.approx(1)
    assert abs(ax.patches[0].get_xy() @ [1, 1j] + 1) == pytest.approx(1 / 1.590490233)
    assert np.ptp(np.unwrap(np.angle(points_of(ax.lines[0])))) < 8 * np.pi
    assert "not stable" in tds.plot.nyquist(2 * LOOP, margins=True).texts[0].get_text()


@pytest.mark.parametrize("order", [1, 2])
def test_nyquist_goes_clockwise_round_integrators(order):
    ax = tds.plot.nyquist(tds.tf([1], [1] + [0] * order))
    turn = np.unwrap(np.angle(points_of(ax.lines[3])))
    assert turn[-1] - turn[0] == pytest.approx(-order * np.pi)
    assert np.exp(1j * turn[-1]) == pytest.approx((-1j) ** order)


@pytest.mark.parametrize("square", [1, 2])
def test_nyquist_goes_round_an_undamped_pole(square):
    ax = tds.plot.nyquist(tds.tf([-0.1], [1, 0, square], delay=1))
    turn = np.unwrap(np.angle(points_of(ax.lines[3])))
    assert ax.get_xlim() == (-3, 3) and turn[-1] - turn[0] == pytest.approx(-np.pi, abs=0.1)


def test_nyquist_with_margins_keeps_minus_one_readable():
    assert tds.plot.nyquist(tds.tf([50], [100, 1], delay=1), margins=True).get_xlim() == (-3, 3)


@pytest.mark.parametrize("plot", [tds.plot.sigma, tds.plot.bode, tds.plot.nyquist])
def test_one_legend_entry_for_each_system(plot):
    wide = LOOP if plot is tds.plot.nyquist else tds.append(LOOP, 2 * LOOP)
    axes = plot(wide, label="first", c="green", lw=3)
    plot(LOOP, label="second", ax=axes)
    ax = np.ravel(axes)[0]
    assert [text.get_text().split(":")[0] for text in ax.get_legend().texts] == ["first", "second"]
    assert (ax.lines[0].get_color(), ax.lines[0].get_linewidth()) == ("green", 3)


@pytest.mark.parametrize("plot", [tds.plot.bode, tds.plot.nyquist])
def test_margins_is_a_flag(plot):
    with pytest.raises(TypeError, match="margins must"):
        plot(LOOP, margins="yes")


def test_zeros_on_the_axis_leave_the_view():
    hold = tds.distributed_delay(1, 0, 1)
    gain, phase = tds.plot.bode(hold * tds.tf([2], [1, 0]))
    assert gain.lines[0].get_ydata().min() < -150 and -90 < gain.get_ylim()[0] < -50
    tds.plot.bode(tds.tf([1e-6], [1, 1]), ax=(gain, phase))
    assert gain.get_ylim()[0] < -120
    assert 1e-4 < tds.plot.sigma(hold).get_ylim()[0] < 1e-2


def test_a_far_crossing_does_not_widen_the_view_of_the_margins():
    predictor = tds.feedback(2, tds.distributed_delay(np.exp, 0, 1)) * np.e
    ax = tds.plot.nyquist(tds.tf([1], [1, -1], delay=1) * predictor, margins=True)
    assert ax.get_xlim() == (-3, 3)


def test_nyquist_says_how_to_pick_a_loop():
    with pytest.raises(ValueError, match=r"sys\[0, 0\]"):
        tds.plot.nyquist(tds.delay([1, 2]))


def test_bode_labels_curves_by_the_names_of_signals():
    lag = tds.tf([1], [1, 1], delay=1)
    block = tds.connect({"$a_$ b": {"_r": lag, "d": 1}}, inputs=["_r", "d"], outputs="$a_$ b")
    grid = tds.plot.bode(block, [0.1, 1])[0].figure
    grid.canvas.draw()
    assert [ax.get_title().split(maxsplit=1)[1] for ax in grid.axes[:2]] == ["_r", "d"]
    assert grid.axes[2].get_ylabel() == "to \\$a_\\$ b\nPhase (degrees)"
    gain, _ = tds.plot.bode(block, [0.1, 1], ax=Figure().subplots(2))
    gain.figure.canvas.draw()
    texts = [text.get_text().strip() for text in gain.get_legend().get_texts()]
    assert texts == [r"_r to \$a_\$ b", r"d to \$a_\$ b"]


def test_bode_of_several_signals_is_a_grid_that_a_second_system_joins():
    gains = np.array([[1, 10, 100], [0.1, 0.01, 1e3]])
    pair = tds.plot.bode(gains * tds.delay(1), [1, 2], label="first")
    assert tds.plot.bode(10 * gains * tds.delay(2), [1, 2], ax=pair, label="second") == pair
    drawn = [[line.get_ydata()[0] for line in ax.lines] for ax in pair[0].figure.axes]
    cells = np.reshape(drawn, (2, 2, 3, 2))
    assert cells[:, 0] == pytest.approx(20 * np.log10(gains)[..., None] + [0, 20])
    assert np.radians(cells[:, 1]) + np.array([1, 2]) == pytest.approx(0)
    assert [text.get_text() for text in pair[0].get_legend().texts] == ["first", "second"]


def test_hertz_moves_curves_and_marks_alike():
    loop = tds.tf([0.5], [1, 0], delay=1)
    upper, lower = tds.plot.bode(loop, [0.1, 0.5, 2 * np.pi], margins=True, hertz=True)
    assert upper.lines[0].get_xdata()[-1] == 1 and "Hz" in lower.get_xlabel()
    marks = [ax.collections[-1].get_segments()[0][0, 0] for ax in (upper, lower)]
    assert marks == pytest.approx([0.25, 0.25 / np.pi])
    curve, _, cross = tds.plot.sigma(model("hinf_strictly_proper"), hertz=True).lines
    peak = curve.get_xdata()[curve.get_ydata().argmax()]
    assert [peak, *cross.get_xdata()] == pytest.approx([3.557053 / 2 / np.pi] * 2, rel=1e-6)


@pytest.mark.parametrize(
    ("sys", "lowest", "first_phase"),
    [
        (0.516 + 0.484 * tds.delay(1.428), 1e-2, 0),
        (tds.tf([1000, 1], [1, 1]), 1e-4, 0),
        (tds.feedback(1, PID_LOOP * tds.pid(1, 0.01)), 1e-3, np.pi),
        (tds.system([[0.3, 0.9], [-0.1, -0.3]], Bu=[0, 1], Cy=[1, 0], hBu=0.1), 1e-3, -np.pi),
    ],
)
def test_rounding_decides_neither_the_axis_nor_the_first_phase(sys, lowest, first_phase):
    omega, phase = bode_phase(sys)
    assert 0.09 < omega[0] / lowest < 2 and abs(phase[0] - first_phase) < 0.2


def test_a_constant_gain_does_not_show_its_rounding():
    assert np.ptp(tds.plot.bode(3 * tds.delay(2))[0].get_ylim()) > 1
