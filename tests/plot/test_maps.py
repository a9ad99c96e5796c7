import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import lambertw

import tdsfast as tds


def drawn(axes, quantity=None, build=lambda k, h=1.0, **_: tds.system(-k, h), **options):
    result = tds.stability_map(build, axes, quantity=quantity)
    ax = tds.plot.stability_map(result, ax=Figure().subplots(), **options)
    ax.figure.draw_without_rendering()
    return ax


@pytest.mark.parametrize("quantity", [None, tds.is_stable])
def test_the_boundary_is_the_known_curve_and_stable_is_blue(quantity):
    ax = drawn({"k": np.linspace(3, 1, 41), "c": [1], "h": np.linspace(0.3, 2, 171)}, quantity)
    mesh, boundary = ax.collections
    k, h = boundary.get_paths()[0].vertices.T
    np.testing.assert_allclose(k * h, math.pi / 2, rtol=0.04 if quantity else 1e-3)
    colours = mesh.to_rgba(mesh.get_array())
    assert colours[0, 0, 2] > colours[0, 0, 0] and colours[-1, -1, 0] > colours[-1, -1, 2]
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_xlim()) == ("k", "h", (1, 3))
    assert mesh.norm(0.5 if quantity else 0) == 0.5
    assert mesh.colorbar.ax.get_ylabel() == (
        "is_stable" if quantity else "strong spectral abscissa"
    )


@pytest.mark.parametrize(("gains", "most"), [([1, 2, 9], 4), ([-1, 0.5], 1), ([0.5, 1], 1)])
def test_a_count_has_a_colour_for_each_number_and_only_0_is_blue(gains, most):
    mesh = drawn({"k": gains, "h": [1, 1.1]}, lambda sys: tds.count_roots(sys, 0)).collections[0]
    colours = mesh.to_rgba(np.arange(most + 1))
    assert (colours[:, 2] > colours[:, 0]).tolist() == [True] + [False] * most
    assert len(np.unique(colours, axis=0)) == most + 1
    assert list(mesh.colorbar.get_ticks()) == list(range(most + 1))


def test_one_parameter_gives_a_curve():
    ax = drawn({"k": np.logspace(-2, 1, 9)}, color="green")
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(lambertw(-10).real)
    assert (ax.get_xscale(), ax.lines[0].get_color()) == ("log", "green")


@pytest.mark.parametrize("value", [-1.0, 0.0, 2.0, math.inf, math.nan])
def test_a_uniform_map_has_no_boundary(value):
    (mesh,) = drawn({"k": [1, 2], "h": [1, 2]}, lambda sys: value, level=0).collections
    assert np.ma.is_masked(mesh.get_array()) == math.isnan(value)


def test_a_level_moves_the_boundary():
    ax = drawn({"k": [1, 2, 3], "h": [1, 2]}, lambda sys: -sys.A.item(), level=2.5)
    np.testing.assert_allclose(ax.collections[1].get_paths()[0].vertices[:, 0], 2.5)


def test_bad_input_is_refused():
    with pytest.raises(TypeError, match="result must be a StabilityMap"):
        tds.plot.stability_map(np.eye(2))
    with pytest.raises(ValueError, match="varies 3 parameters"):
        drawn(dict.fromkeys("khc", (1, 2)))
    with pytest.raises(ValueError, match="at names 'z'"):
        drawn({"k": [1, 2]}, at={"z": 1})
    with pytest.raises(ValueError, match=r"shape \(3, 2\), but axes has \(2, 3\)"):
        tds.plot.stability_map(np.ones((3, 2)), axes={"k": [1, 2], "h": [1, 2, 3]})


def test_the_nearest_slice_of_an_array_is_drawn_and_named():
    values = np.random.default_rng(0).normal(size=(2, 3, 4))
    axes = {"$a_$ b": [1, 2], "$z_$": [0.03, 0.01, 0.05], "h": [4, 3, 2, 1]}
    ax = tds.plot.stability_map(values, axes=axes, at={"$z_$": 0.017}, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    assert (ax.collections[0].get_array() == values[:, 1, ::-1].T).all()
    assert ax.get_title() == r"\$z_\$ = 0.01"


@pytest.mark.parametrize("level", [None, 0, 2])
def test_values_on_one_side_of_the_level_get_the_whole_scale(level):
    ax = drawn({"k": [1, 1.2, 1.5], "h": [1, 2]}, lambda sys: -sys.A.item(), level=level)
    mesh = ax.collections[0]
    assert (mesh.norm.vmin, mesh.norm.vmax) == (1, 1.5)
    red, _, blue, _ = mesh.to_rgba(np.array([1, 1.5])).T
    assert level is None or ((red > blue) == (level == 0)).all()
