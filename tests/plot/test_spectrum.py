import numpy as np
import pytest
from matplotlib.figure import Figure

import tdsfast as tds
from tests import reference
from tests.cases import model


def draw(*args, **style):
    ax = Figure().subplots()
    assert tds.plot.roots(*args, ax=ax, **style) is ax
    return ax


def drawn(ax):
    return np.sort_complex(ax.lines[0].get_xydata() @ [1, 1j])


def verticals(ax):
    return [line.get_xdata()[0] for line in ax.lines[1:]]


def test_a_system_its_spectrum_and_its_roots_give_one_picture():
    sys = model("retarded_four_states")
    found = tds.roots(sys, -1.5)
    for ax in (draw(sys, -1.5), draw(tds.spectrum(sys, -1.5)), draw(found), draw(list(found))):
        np.testing.assert_allclose(drawn(ax), np.sort_complex(found))
        assert verticals(ax) == [0]
        assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_legend()) == ("Re $s$", "Im $s$", None)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e3])
def test_the_default_half_plane_has_some_tens_of_roots(unit):
    points = drawn(draw(tds.system([-1 / unit, -2 / unit], [0, unit]))) * unit
    assert 20 <= len(points) <= 60
    expected = reference.lambert_roots(-1, -2, 1)[: len(points)]
    assert abs(points[:, None] - expected).min(axis=0).max() < 1e-9


@pytest.mark.parametrize(
    "name", ["neutral_single_delay", "neutral_two_delays_nominal", "neutral_loop_cd"]
)
def test_a_chain_is_shown_with_its_line(name):
    ax, chain = draw(model(name)), reference.difference_abscissa(model(name))
    assert 20 <= len(drawn(ax)) <= 100
    assert verticals(ax) == pytest.approx([0, chain])
    assert ax.get_legend().texts[0].get_text() == f"$C_D$ = {chain:.4g}"


def test_default_regions_of_degenerate_systems():
    assert drawn(draw(tds.system(np.diag([-1e6, 2])))) == pytest.approx([-1e6, 2])
    assert drawn(draw(tds.system([-1, -2], [0, 1e-9]))) == pytest.approx([-3])
    assert drawn(draw(tds.system([-np.eye(2), np.eye(2, k=1)], [0, 1])))[0] == pytest.approx(-1)
    assert 20 <= len(drawn(draw(tds.system([-1e5, 0.9e5], [0, 1])))) <= 100
    assert len(drawn(draw(tds.delay(1)))) == len(drawn(draw([]))) == 0


def test_multiplicities_and_style():
    ax = draw([-1, -1, 2j, -2j], c="red", ls=":", label="open loop")
    assert [(text.get_text(), text.xy) for text in ax.texts] == [("2", (-1, 0))]
    assert (ax.lines[0].get_color(), ax.lines[0].get_linestyle()) == ("red", ":")
    assert ax.get_legend().texts[0].get_text() == "open loop"
    assert {text.get_text() for text in draw(model("state_space_double_roots"), -2).texts} == {"2"}


def test_bad_input():
    with pytest.raises(TypeError, match="x must"):
        draw("roots")
    for x in ([np.nan], np.eye(2)):
        with pytest.raises(ValueError, match="x must"):
            draw(x)
    with pytest.raises(ValueError, match="region"):
        draw([1j], -1)
    with pytest.raises(TypeError, match="ax must"):
        tds.plot.roots([1j], ax=Figure())


@pytest.mark.parametrize("x", ["1", b"1", ["1j"], np.timedelta64(1, "s")])
def test_text_is_no_root(x):
    with pytest.raises(TypeError, match="x must"):
        draw(x)


def test_far_roots_leave_the_view_to_the_resonant_ones():
    terms = sum(tds.tf([200, 0], [1, 0, (2 * np.pi * f) ** 2]) for f in range(50, 651, 100))
    ax = draw(tds.feedback((8 + terms) * tds.tf([1], [2e-3, 0.1], delay=75e-6)), hertz=True)
    shown = drawn(ax)[drawn(ax).real > ax.get_xlim()[0]]
    assert len(shown) == 14 and ax.get_xlim()[0] > -20 and 650 < ax.get_ylim()[1] < 750
    assert ax.texts[0].get_text() == f"{len(drawn(ax)) - 14} more roots further left"


def test_the_rightmost_root_of_a_wall_is_drawn():
    sys = tds.system([[[0, 1], [-1e6, -400]], [[0, 0], [3e5, 0]]], [0, 100])
    assert drawn(draw(sys)).real.max() == pytest.approx(tds.spectral_abscissa(sys), rel=1e-9)
