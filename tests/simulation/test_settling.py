"""Step figures, impulse responses and default times, against closed forms."""

import math

import numpy as np
import pytest

import tdsfast as tds
from tdsfast.simulation.default_times import even_times
from tests.campaign.dead_time import step_figures
from tests.campaign.judge import judge

LAG, INF, NAN = tds.tf([1], [1, 1]), math.inf, math.nan
RISE, SETTLING = math.log(9), math.log(50)


@pytest.mark.parametrize(
    ("sys", "wanted"),
    [
        (-2 * LAG * tds.delay(3), [-2, RISE, 3 + SETTLING, 0, 2, INF, 8]),
        (LAG * tds.delay(1e6), [1, RISE, 1e6 + SETTLING, 0, 1, INF, 1e6 + 1]),
        (LAG * tds.tf([1], [1e-9, 1]), [1, RISE, SETTLING, 0, 1, INF, 1]),
        (tds.append(LAG, tds.tf([1], [1e9, 1])), [1, RISE, SETTLING, 0, 1, INF, 1]),
        (tds.tf([2], [1]), [2, 0, 0, 0, 2, 0, 0]),
        (tds.tf([-1, 1], [1, 1]), [1, RISE, math.log(100), 0, 1, 0, 2]),
        (tds.tf([-1, 1], [1, 1], delay=3), [1, RISE, 3 + math.log(100), 0, 1, 3, 5]),
        (tds.delay(2), [1, 0, 2, 0, 1, 2, 2]),
        (1 + tds.delay(1) - 1.5 * tds.delay(3), [0.5, 0, 3, 300, 2, 1, 3.5]),
        (tds.feedback(1, -0.5 * tds.delay(1)), [2, 3, 5, 0, 2, INF, 2]),
        (tds.feedback(1, 0.5 * tds.delay(1)), [2 / 3, 0, 5, 50, 1, 0, 2 / 3]),
        (tds.distributed_delay(1, 1, 3), [2, 1.6, 2.96, 0, 2, 3, 4]),
        (tds.tf([1, 0], [1, 1], delay=1), [0, NAN, 1 + SETTLING, NAN, 1, 1, 1]),
    ],
    ids="lag long stiff hidden static flip late delay taps echo alternating window load".split(),
)
def test_closed_forms(sys, wanted):
    assert list(vars(tds.step_info(sys)).values()) == pytest.approx(wanted, 1e-6, 1e-9, nan_ok=True)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("damping", [0.02, 0.7])
def test_second_order(damping, unit):
    found = tds.step_info(tds.tf([1], [unit**2, 2 * damping * unit, 1], delay=unit))
    half_period = np.pi / math.sqrt(1 - damping**2)
    assert found.overshoot == pytest.approx(100 * math.exp(-damping * half_period), rel=1e-6)
    assert found.peak_time / unit == pytest.approx(1 + half_period, rel=1e-6)


def test_a_slow_mode_counts_in_the_iae_only_if_it_shows():
    assert tds.step_info(LAG + tds.tf([1e-9], [1e9, 1])).iae == pytest.approx(2, rel=1e-6)
    cancelled = tds.tf([1e5, 1], [1, 1]) * tds.tf([1], [1e5, 1])
    assert tds.step_info(cancelled).iae == pytest.approx(1, rel=1e-5)


def test_the_input_and_the_output_are_picked():
    sys = tds.system(-1, Bu=[[1, 2]], Cy=[[3], [5]])
    assert tds.step_info(sys, input=1).final == 6 and tds.step_info(sys, output=1).final == 5
    with pytest.raises(ValueError, match="output must"):
        tds.step_info(sys, output=2)


@pytest.mark.parametrize("below", [[1, -1], [1, 0], [1, 0, 1]])
def test_what_never_settles_is_refused(below):
    with pytest.raises(ValueError, match="not stable"):
        tds.step_info(tds.tf([1], below))
    assert 3 < tds.step_response(tds.tf([1], below)).t[-1] < 100


def test_figures_that_rounding_blurs_warn():
    with pytest.warns(tds.UnconfirmedWarning, match="so small against the peak"):
        tds.step_info(tds.tf([1, 1e-8], [1, 2, 1]))
    with pytest.warns(tds.UnconfirmedWarning, match="too short against the dead time"):
        tds.step_info(LAG * tds.delay(1e10))


def test_default_times_end_soon_after_what_shows():
    for sys in (LAG, tds.append(LAG, tds.tf([1], [1e9, 1]))):
        assert 5 < tds.step_response(sys).t[-1] < 10


def test_default_times_of_an_impulse_show_ringing_that_a_step_hides():
    sys, step = LAG + tds.tf([1], [1, 0.2, 900]), np.ones(1)
    assert even_times(sys, "yu", step)[-1] < 10 < even_times(sys, "yu", step, True)[-1]


def test_impulse_response_by_the_method_of_steps():
    t = np.linspace(0, 2.9, 30)
    wanted = 1 - np.maximum(t - 1, 0) + np.maximum(t - 2, 0) ** 2 / 2
    found = tds.impulse_response(tds.system(-1, 1, Bu=1, Cy=2), t)
    assert found.states[:, 0] == pytest.approx(wanted, abs=1e-6)
    assert found.outputs[:, 0] == pytest.approx(2 * wanted, abs=1e-6)


def test_impulse_response_of_a_distributed_delay_is_its_kernel():
    found = tds.impulse_response(tds.distributed_delay(np.cos, 1, 2), [0.5, 1.2, 1.9, 2.5])
    assert found.outputs[:, 0] == pytest.approx([0, np.cos(1.2), np.cos(1.9), 0], abs=1e-6)


def test_dirac_pulses_are_left_out_but_not_what_they_cause():
    t = np.array([0.5, 1.5, 2.5])
    wanted = [sum(0.5**k * math.exp(k - each) for k in range(int(each) + 1)) for each in t]
    with pytest.warns(tds.TdsWarning, match="Dirac pulses"):
        found = tds.impulse_response((1 + LAG) * tds.feedback(1, -0.5 * tds.delay(1)), t)
    assert found.outputs[:, 0] == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_random_modes_with_echoes(seed):
    assert judge(step_figures, seed) == ("right", "")


def test_a_response_that_starts_at_its_final_value_peaks_at_once():
    assert tds.step_info(tds.tf([1, 1, 1], [1, 2, 1])).peak_time == 0


@pytest.mark.parametrize("respond", [tds.step_response, tds.impulse_response])
def test_default_times_show_a_quick_transient_and_a_slow_tail(respond):
    loop = tds.feedback(tds.tf([10], [1, 1], delay=0.1) * tds.pid(1.2, 0.01))
    found, early = respond(loop), respond(loop, np.linspace(0, 5, 50_001))
    peak = early.outputs.max()
    assert found.outputs.max() == pytest.approx(peak, rel=2e-4) and found.t[-1] > 300
    assert respond is tds.impulse_response or peak == pytest.approx(1.543, abs=1e-3)
    lines = np.interp(early.t, found.t, found.outputs[:, 0])
    assert abs(lines - early.outputs[:, 0]).max() < 5e-3 * peak and len(found.t) < 1500


def test_default_times_stay_even_where_that_shows_all():
    assert np.ptp(np.diff(tds.step_response(LAG).t)) < 1e-12
