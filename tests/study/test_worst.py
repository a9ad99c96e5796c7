import math
import pickle

import numpy as np
import pytest

import tdsfast as tds
from tests import reference

BOX = {"k": (1.6, 2.4), "h": (2.4, 3.6)}


def loop(k, h):
    return tds.feedback(tds.tf([k], [5, 1], delay=h) * tds.pid(1.1, 0.22))


def test_a_corner_is_found_and_the_box_is_never_left():
    def build(k, h):
        assert 1.6 <= k <= 2.4 and 2.4 <= h <= 3.6
        return loop(k, h)

    worst = tds.worst_case(build, BOX)
    assert worst.value == worst.root.real == pytest.approx(0.0378525480, abs=1e-10)
    assert worst.parameters == {"k": 2.4, "h": 3.6}
    assert tds.spectral_abscissa(worst.system) == worst.value


def test_a_narrow_lobe_behind_a_slow_root_is_found():
    def build(h):
        return tds.system(
            [[[-0.3, -9, 0], [9, -0.3, 0], [1, 0, -0.06]], np.diag([0.22, 0.22, 0])], [0, h]
        )

    top = max(tds.spectral_abscissa(build(h)) for h in np.linspace(0.9, 3, 2000))
    assert top > -0.06
    assert top <= tds.worst_case(build, {"h": (0.9, 3)}).value < top + 1e-5


def test_the_margin_is_on_the_border_of_stability():
    margin = tds.robust_margin(loop, BOX)
    assert margin.value == pytest.approx(5 * (math.sqrt(math.pi / 2.64) - 1), rel=1e-9)
    assert not tds.is_stable(margin.system) and abs(margin.root.real) < 1e-10


def test_a_delay_stops_at_zero_as_the_box_grows():
    margin = tds.robust_margin(lambda h: tds.system(-1, h), {"h": (0.05, 0.15)})
    assert margin.value == pytest.approx((math.pi / 2 - 0.1) / 0.05, rel=1e-9)


def test_a_margin_may_be_zero_or_infinite():
    assert tds.robust_margin(lambda h: tds.system(-1, h), {"h": (1, 3)}).value == 0
    with pytest.warns(tds.UnconfirmedWarning, match="up to 1024"):
        margin = tds.robust_margin(lambda p: tds.system(math.sin(p) - 2), {"p": (1, 2)}, starts=1)
    assert margin.value == math.inf and margin.interval == (0, 1024)


def test_a_neutral_chain_and_a_distributed_delay_are_searched():
    def neutral(p):
        return tds.system(-3, H=[0.6 * math.sin(p), 0.5], hH=[1, 2])

    worst = tds.worst_case(neutral, {"p": (0.5, 2)}, starts=1)
    assert worst.value == pytest.approx(math.log(0.3 + math.sqrt(0.59)), rel=1e-5)

    def window(k, h):
        return tds.feedback(tds.tf([k], [1, 0]) * tds.distributed_delay(lambda _: 1, 0, h))

    margin = tds.robust_margin(window, {"k": (3, 5), "h": (0.75, 1.25)}, starts=1)
    assert margin.value == pytest.approx(4 * ((math.pi**2 / 8) ** (1 / 3) - 1), rel=1e-7)


def test_a_norm_is_largest_inside_or_infinite():
    def build(p, a):
        return {"G": tds.tf([2 + math.sin(p)], [1, a], delay=1)}

    def norm(systems):
        return tds.hinf_norm(systems["G"])

    worst = tds.worst_case(build, {"p": (0, 3), "a": (2, 3)}, quantity=norm)
    assert worst.value == pytest.approx(1.5, rel=1e-8)
    assert tds.worst_case(loop, BOX, quantity=tds.hinf_norm).value == math.inf


def test_workers_give_the_same_result():
    alone, shared = (tds.worst_case(loop, BOX, starts=3, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert (alone.value, alone.parameters) == (shared.value, shared.parameters)


def test_the_result_is_stored(tmp_path):
    worst = tds.worst_case(lambda k, h: {"T": loop(k, h)}, BOX, starts=1)
    tds.save(tmp_path / "worst.npz", worst)
    for again in (tds.load(tmp_path / "worst.npz"), pickle.loads(pickle.dumps(worst))):
        assert again.parameters == worst.parameters and repr(again) == repr(worst)
        assert np.array_equal(again.system["T"].A, worst.system["T"].A)


@pytest.mark.parametrize("search", [tds.worst_case, tds.robust_margin])
@pytest.mark.parametrize(
    ("box", "message"),
    [
        ({}, "box is empty"),
        (BOX | {"h": (3, 2)}, r"box\['h'\] must have low < high"),
        (BOX | {"h": 3}, r"box\['h'\] must be a pair"),
        (BOX | {"gain": (1, 2)}, "unexpected keyword argument 'gain'"),
        ({"k": (1, 2)}, "missing a required argument: 'h'"),
        (BOX | {"h": (-1, 2)}, r"at k=.*, h=-"),
    ],
)
def test_a_bad_box_is_refused(search, box, message):
    with pytest.raises((TypeError, ValueError), match=message):
        search(loop, box)


def test_the_edge_of_a_model_is_followed():
    def build(a, b):
        return None if a + 2 * b > 2 else tds.system(a * b - 1)

    worst = tds.worst_case(build, {"a": (0, 1.7), "b": (0, 1.3)}, starts=2)
    assert worst.value == pytest.approx(-0.5, abs=1e-6)


def resonant(T, g=1.0, k=1.0):
    """It is unstable for T from 0.0511 to 0.112, by the crossing delays of its two polynomials."""
    plant = tds.tf([k], [1, 1], delay=0.2) * (
        1 + tds.tf([0.15 * T * T, 0, 0], [T * T, 0.01 * T, 1])
    )
    return tds.feedback(plant * tds.pid(2 * g, 0.8 * g)) if T > 0 else None


@pytest.mark.parametrize("ends", [(0.01, 30), (1e-3, 1e4), (0, 1000)])
def test_a_narrow_band_at_the_low_end_of_many_decades_is_found(ends):
    worst = tds.worst_case(resonant, {"T": ends})
    assert worst.value == pytest.approx(reference.spectral_abscissa(resonant(0.0738)), rel=1e-3)
    margin = tds.robust_margin(resonant, {"T": ends})
    assert margin.value < 1 and margin.parameters["T"] == pytest.approx(0.112, rel=1e-2)


@pytest.mark.parametrize(
    ("build", "ends", "margin"),
    [
        (lambda p: tds.system(-1, 1 + p), (-0.1, 0.1), 10 * (math.pi / 2 - 1)),
        (lambda p: tds.system(-1, 0.2 * (1 + p)), (-0.5, 0.5), 2 * (2.5 * math.pi - 1)),
        (lambda p: tds.system([-1 / p, -0.5 / p], [0, 1]), (1, 3), 2),
        (lambda p: tds.feedback(tds.tf([p, 1], [1, 1]) * 2), (0, 0.7), 0.85 / 0.35),
        (lambda p: tds.feedback(tds.tf([0.5], [p, 1], delay=3) * tds.pid(0.3, 0.06)), (4, 6), 5),
    ],
)
def test_a_margin_passes_on_where_build_refuses_a_value_outside_the_box(build, ends, margin):
    assert tds.robust_margin(build, {"p": ends}).value == pytest.approx(margin, rel=1e-6)
