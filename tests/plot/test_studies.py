import math

import numpy as np
import pytest
from matplotlib.figure import Figure

import tdsfast as tds
from tests.study import shapes

AXES = {"k": [1, 3], "h": [0.3, 2]}


def scalar(k, h=1.0):
    return tds.system(-k, h)


def shaded_area(ax):
    (patch,) = ax.patches
    parts = [part @ [1, 1j] for part in patch.get_path().to_polygons()]
    return sum((z[:-1].conj() * z[1:]).imag.sum() / 2 for z in parts)


def test_a_boundary_alone_has_its_stable_side_shaded():
    ax = tds.plot.boundary(tds.stability_boundary(scalar, AXES), label="loop")
    np.testing.assert_allclose(ax.lines[0].get_xydata().prod(axis=1), math.pi / 2)
    assert shaded_area(ax) == pytest.approx(math.pi / 2 * math.log(3) - 0.6, rel=1e-3)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_xlim()) == ("k", "h", (1, 3))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["loop"]


@pytest.mark.parametrize(("sign", "area"), [(1, 0.02 * math.pi), (-1, 1 - 0.02 * math.pi)])
def test_islands_and_holes_are_shaded_rightly(sign, area):
    shape = shapes.of_modes(shapes.ellipse(0.5 + 0.5j, 0.1, 0.2, 0.3, sign))
    ax = tds.plot.boundary(tds.stability_boundary(shape.build, {"x": [0, 1], "y": [0, 1]}))
    assert shaded_area(ax) == pytest.approx(area, abs=1e-4)


def test_a_boundary_over_a_map_replaces_the_maps_own():
    ax = tds.plot.stability_map(tds.stability_map(scalar, AXES), ax=Figure().subplots())
    assert tds.plot.boundary(tds.stability_boundary(scalar, AXES), ax=ax) is ax
    assert [each.get_visible() for each in ax.collections] == [True, False]
    assert ax.lines[0].get_color() == "black" and not ax.patches


def test_a_plane_that_is_all_stable_is_all_shaded():
    ax = tds.plot.boundary(tds.stability_boundary(scalar, {"k": [0.1, 1.1], "h": [0, 1]}))
    assert len(ax.lines[0].get_xydata()) == 0 and shaded_area(ax) == pytest.approx(1)


def test_a_locus_shows_the_paths_between_the_values():
    ax = tds.plot.root_locus(tds.root_locus(scalar, {"k": [0.5, 2]}, -1))
    paths, first, last = (line.get_xydata() @ [1, 1j] for line in ax.lines[:3])
    gains = -(paths * np.exp(paths))[~np.isnan(paths)]
    assert abs(gains.imag).max() < 1e-9 and np.diff(np.sort(gains.real)).max() < 0.04
    np.testing.assert_allclose([-first * np.exp(first), -last * np.exp(last)], [[0.5] * 2, [2] * 2])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["k = 0.5", "k = 2"]


def test_bad_input_is_refused():
    with pytest.raises(TypeError, match="result must be a Boundary"):
        tds.plot.boundary(np.eye(2))
    with pytest.raises(TypeError, match="result must be a Locus"):
        tds.plot.root_locus(np.eye(2))


def test_a_branch_is_solid_exactly_where_it_is_stable():
    found = tds.follow_equilibrium(lambda x, past, q: x * (1 - past) - q, 1, 1.8, {"q": [0, 1]})
    stable, unstable, hopf, fold = tds.plot.branch(found).lines
    assert (stable.get_linestyle(), unstable.get_linestyle()) == ("-", "--")
    ends = [[0.2170491094, 0.6815238017], [0.25, 0.5]]
    np.testing.assert_allclose(stable.get_xydata()[[0, -1]], ends)
    np.testing.assert_allclose([*hopf.get_xydata(), *fold.get_xydata()], ends)
    assert not (abs(unstable.get_ydata() - 0.59) < 0.089).any()
    assert np.isnan(unstable.get_ydata()).sum() == 1
