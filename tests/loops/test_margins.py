"""Margins against closed forms, and against the frequency response in NumPy."""

import math
import pickle

import numpy as np
import pytest

import tdsfast as tds
from tests.campaign.dead_time import Loop, loop_margins
from tests.campaign.judge import judge

LAG, INF = tds.tf([1], [1, 1]), math.inf


def figures(found):
    return [*found.gain, found.phase, found.delay, found.sensitivity, found.disk]


@pytest.mark.parametrize(
    ("L", "wanted"),
    [
        (
            tds.tf([0.5], [1, 0], delay=1),
            [0, np.pi, 61.35211024, np.pi - 1, 1.590490233, 0.8832463125],
        ),
        (
            tds.tf([2], [1, -1], delay=0.2),
            [0.5, 3.614827387, 40.15215976, 0.4045997881, 1.601411566, 2 / 3],
        ),
        (
            tds.delay(1) * tds.feedback(tds.tf([1], [0.1, 1]), -tds.delay(1)),
            [0, 2.0401705, 60.29803038, 0.1487390596, 1.961927114, 0.6839055436],
        ),
        (2 * LAG, [0, INF, 120, 2 * np.pi / 3**1.5, 1, 2]),
        (tds.tf([0.8, 0.1], [1, 1], delay=1), [0, 1.25, INF, INF, 5, 2 / 9]),
        (0.3 * tds.delay(1) + 0.4 * tds.delay(2**0.5), [0, 1 / 0.7, INF, INF, 1 / 0.3, 6 / 17]),
        (tds.tf([-2], [1]), [0.5, INF, INF, 0, 1, 2 / 3]),
        (tds.tf([1, 2], [1, 1]), [0, INF, 180, 0, 0.5, 6]),
        (tds.tf([0], [1, 1]), [0, INF, INF, INF, 1, 2]),
    ],
    ids="integrator unstable smith lag biproper two_delays negative limit zero".split(),
)
def test_known_margins(L, wanted):
    found = tds.margins(L)
    assert found.stable and figures(found) == pytest.approx(wanted, rel=1e-7)


@pytest.mark.parametrize("unit", [1e-10, 1.0, 1e10])
def test_where_each_margin_is_reached(unit):
    found = tds.margins(tds.tf([0.5], [unit, 0], delay=unit))
    places = (
        *found.crossovers,
        found.phase_frequency,
        found.delay_frequency,
        found.gain_frequencies[1],
    )
    assert np.multiply(places, unit) == pytest.approx([0.5, 0.5, 0.5, np.pi / 2], rel=1e-10)
    s = 1j * unit * np.array([found.sensitivity_frequency, found.disk_frequency])
    peaks = abs(1 / (1 + 0.5 * np.exp(-s) / s) - [0, 0.5])
    assert peaks == pytest.approx([found.sensitivity, 1 / found.disk])
    assert math.isnan(found.gain_frequencies[0])


def test_a_limit_is_at_infinite_frequency():
    found = tds.margins(tds.tf([0.8, 0.1], [1, 1], delay=1))
    assert found.gain_frequencies[1] == found.sensitivity_frequency == INF


@pytest.mark.parametrize("gain", [1e-14, 1e-2, 1.0, 1e2])
def test_conditionally_stable_from_inside_and_outside(gain):
    L = Loop(np.array([10.0, 20, 10]), np.array([1.0, 0, 0, 0]), 0.01)
    ends = -1 / L(L.solutions(np.imag)[:2]).real
    found = tds.margins(gain * L.system())
    assert np.multiply(found.gain, gain) == pytest.approx(ends, rel=1e-8)
    assert found.stable == (gain == 1)
    assert found.stable or figures(found)[2:] == [0, 0, INF, 0]


@pytest.mark.parametrize(
    ("L", "wanted"),
    [
        (tds.tf([1e12], [1, 3, 3, 1]), (0, 8e-12)),
        (tds.tf([1e-20], [1, 3, 3, 1]), (0, 8e20)),
        (tds.tf([1e12], [1, -1]), (1e-12, INF)),
        (LAG * tds.system([-1, -0.2], [0, 1], Bu=1, Cy=1), (0, INF)),  # it only tends to -180
        (1e10 * tds.delay(1), (0, 1e-10)),
        (tds.tf([-0.5, -3], [1, 1]), (2, INF)),
        (tds.tf([1], [1, 0, 0], delay=1), (math.nan, math.nan)),
        (tds.tf([np.pi / 2], [1, 0], delay=1), (0, 1)),
        (tds.distributed_delay(1, 0, 1) * tds.tf([1], [1, 0]), (0, np.pi**2 / 2)),
        (tds.distributed_delay(9, 0, 1) * tds.tf([1], [1, 0]), (0, np.pi**2 / 18)),
    ],
)
def test_gain_ranges(L, wanted):
    assert tds.margins(L).gain == pytest.approx(wanted, rel=1e-6, abs=0, nan_ok=True)


def test_a_resonance_of_width_one_in_ten_million():
    L = tds.tf([0.5], [1, 1], delay=1) + tds.tf([1e-3], [1, 1e-6, 1e4], delay=1)
    omega = 100 + np.linspace(-1e-5, 1e-5, 400_001)
    s = 1j * omega
    values = np.exp(-s) * (0.5 / (s + 1) + 1e-3 / (s * s + 1e-6 * s + 1e4))
    at, found = np.flatnonzero(np.diff(abs(values) > 1)), tds.margins(L)
    assert found.crossovers == pytest.approx(omega[at], abs=1e-10, rel=0)
    assert found.phase == pytest.approx(np.degrees(abs(np.angle(-values[at]))).min(), rel=1e-4)


def test_a_gain_that_only_touches_one():
    found = tds.margins(tds.tf([2, 0], [1, 2, 1]))
    assert [*found.crossovers, found.phase, found.delay] == pytest.approx([1, 180, np.pi])
    for L in (LAG, tds.tf([1], [1, 2, 2, 1], delay=1)):
        found = tds.margins(L)
        assert [*found.crossovers, found.phase, found.delay] == [0, 180, INF]
    assert tds.margins(-1 * LAG).crossovers.tolist() == [0]


def test_one_loop_at_a_time():
    lags = [[[16.7, 1], [21, 1]], [[10.9, 1], [14.4, 1]]]
    G = tds.tf([[12.8, -18.9], [6.6, -19.4]], lags, delay=[[1, 3], [7, 3]])
    L = G * tds.append(tds.pid(0.375, 0.045), tds.pid(-0.075, -0.0032))
    for at in (0, 1):
        found = tds.margins(L, at=at)
        M = tds.transfer(L, [1j * found.phase_frequency])[0]
        broken = M[at, at] - M[0, 1] * M[1, 0] / (1 + M[1 - at, 1 - at])
        assert broken == pytest.approx(-np.exp(1j * np.radians(found.phase)))
        for factor in (0.999, 1.001):
            gains = np.where(np.arange(2) == at, factor * found.gain[1], 1.0)
            assert tds.is_stable(tds.feedback(L, np.diag(gains))) == (factor < 1)


def test_a_cancelled_unstable_pole_is_not_stable():
    with pytest.warns(tds.HiddenModeWarning):
        found = tds.margins(tds.tf([1, -1], [1, 1]) * tds.tf([0.5], [1, -1], delay=1))
    assert not found.stable and found.phase == found.delay == 0


def test_endless_crossovers_warn():
    with pytest.warns(tds.UnconfirmedWarning, match="confirmed only up to"):
        assert tds.margins(0.5 * tds.feedback(1, -tds.delay(1))).delay == 0
    with pytest.warns(tds.UnconfirmedWarning, match="confirmed only up to"):
        assert tds.margins(0.5 * tds.feedback(1, -2 * tds.delay(1))).gain[0] == pytest.approx(2)
    with pytest.warns(tds.UnconfirmedWarning, match="1 at all frequencies"):
        assert tds.margins(1.0).phase == 180


def test_the_record():
    found = tds.margins(2 * LAG)
    again = pickle.loads(pickle.dumps(found))
    assert vars(found).keys() == vars(tds.margins(-2 * LAG)).keys() and repr(again) == repr(found)
    assert not found.crossovers.flags.writeable


def test_bad_input():
    with pytest.raises(ValueError, match="say which to break"):
        tds.margins(tds.append(LAG, LAG))
    with pytest.raises(ValueError, match="as many outputs as inputs"):
        tds.margins(tds.stack([[LAG, LAG]]))
    with pytest.raises(ValueError, match="L cannot be closed"):
        tds.margins(-1.0)
    with pytest.raises(ValueError, match="at must"):
        tds.margins(LAG, at=1)


@pytest.mark.parametrize("seed", range(20))
def test_random_loops(seed):
    assert judge(loop_margins, seed) == ("right", "")


def test_a_phase_that_only_touches_a_half_turn_sets_no_limit():
    hold = tds.distributed_delay(2, 0, 1)
    with pytest.warns(tds.UnconfirmedWarning, match="touches -180 degrees"):
        assert tds.margins(hold).gain == (0, math.inf)
    assert tds.margins(hold * tds.tf([1], [1e-4, 1])).gain[1] == pytest.approx(2500, rel=1e-3)


@pytest.mark.parametrize("size", [1e-15, 1e15])
def test_chains_beyond_the_followed_factors_warn(size):
    L = size * tds.feedback(1, 0.5 * tds.delay(1)) * tds.delay(1) * (1 + tds.tf([9], [1, 1]))
    with pytest.warns(tds.UnconfirmedWarning) as caught:
        tds.margins(L)
    assert any("chains were followed only" in str(each.message) for each in caught)


def test_a_search_for_higher_gains_that_gives_up_warns():
    L = tds.tf([1], [1, 0, 0]) * (tds.delay(1) + 0.3 * tds.delay(2))
    with pytest.warns(tds.UnconfirmedWarning, match="No stable range of the gain was sought"):
        assert math.isnan(tds.margins(L).gain[1])
