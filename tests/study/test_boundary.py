import math
import warnings

import numpy as np
import pytest

import tdsfast as tds
from tdsfast.study import cells, pool
from tests.campaign import studies
from tests.campaign.judge import judge

from . import shapes, switches
from .shapes import ellipse, graph, of_modes

SQUARE = {"x": [0, 1], "y": [0, 1]}


def strip(width):
    origin = 0.31 + 0.5j
    lower = graph(lambda t: t * t / 2, origin, 0.4, -1)
    return of_modes(graph(lambda t: t * t / 2 + width(t), origin, 0.4), lower)


def without(shape, depth):
    """The shape, with no system where `depth` is positive."""
    return shapes.Shape(
        lambda x, y: None if depth(complex(x, y)) > 0 else shape.build(x, y),
        shapes.cut(shape.border, depth(shape.border)),
    )


def point(x, y):
    """A system whose root never moves, and which only carries the parameters."""
    return tds.system(-1.0, Bu=x, Cy=y)


def coordinates(sys):
    return sys.Bu.sum(), sys.Cy.sum()


def unstable_roots(sys):
    return tds.count_roots(sys, 0)


SHAPES = {
    "lobes from two values": shapes.turning,
    "corner of a real root and a pair": shapes.hayes,
    "touching triangles": shapes.triangles,
    "triangles on the grid's lines": lambda: shapes.triangles(1, (0, 4), (-1, 1)),
    "neutral": shapes.neutral,
    "chains": shapes.chains,
    "island": lambda: of_modes(ellipse(0.41 + 0.53j, 2e-4, 3e-4)),
    "hole": lambda: of_modes(ellipse(0.41 + 0.53j, 4e-3, 3e-3, sign=-1)),
    "needle": lambda: of_modes(ellipse(0.41 + 0.53j, 0.05, 5e-4, 0.7)),
    "sliver": lambda: strip(lambda t: 1e-5),
    "cusp": lambda: strip(lambda t: t**3),
    "kissing discs": lambda: of_modes(
        ellipse(0.3 + 0.52j, 0.2, 0.2, sign=-1), ellipse(0.6 + 0.52j, 0.1, 0.1, sign=-1)
    ),
    "cap on an edge": lambda: of_modes(ellipse(0.33 - 0.1999j, 0.2, 0.2)),
    "cut by None": lambda: without(shapes.hayes(), lambda z: z.real + 0.3 * z.imag - 0.6),
    "hole of None": lambda: without(
        of_modes(graph(np.sin, 0.5 + 0.5j)), lambda z: 0.013 - abs(z - 0.5 - 0.5j)
    ),
    "channel in None": lambda: without(
        of_modes(graph(np.sin, 0.53 + 0.51j)), lambda z: abs(z.real - 0.53) - 0.04
    ),
}


@pytest.mark.parametrize("name", SHAPES)
def test_curves_keep_the_tolerance_both_ways(name):
    shape = SHAPES[name]()
    found = tds.stability_boundary(shape.build, SQUARE, n_jobs=1)
    assert max(shapes.errors(found, shape.border)) <= 1e-4


def test_the_lobes_take_few_calls_and_their_points_are_exact():
    lobes, points = shapes.turning(), []
    axes = dict.fromkeys("xy", np.linspace(0, 1, 41))
    found = tds.stability_boundary(
        lambda x, y: points.append(x) or lobes.build(x, y), axes, n_jobs=1
    )
    assert len(points) <= 20_000 and max(shapes.errors(found, lobes.border)) <= 1e-4
    (curve,), (w,) = found.curves, found.frequencies
    tau, k = (np.array([0.002, 2e4]) + curve * [0.048, 5.8e5]).T
    assert (abs(775**2 - w * w + 77.5j * w + k * (1 - np.exp(-1j * w * tau))) < 1e-8 * k).all()
    assert curve[0, 0] == 1 > curve[-1, 0]  # the stable side is below, and on the left


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
def test_an_island_is_closed_at_any_tolerance(tolerance):
    shape = of_modes(ellipse(0.4 + 0.5j, 0.1, 0.2))
    found = tds.stability_boundary(shape.build, SQUARE, tolerance=tolerance)
    (curve,) = found.curves
    assert (curve[0] == curve[-1]).all()
    assert max(shapes.errors(found, shape.border)) <= tolerance


@pytest.mark.parametrize("quantity", [unstable_roots, lambda sys: not unstable_roots(sys)])
def test_counts_and_bools_find_a_region_between_grid_points(quantity):
    shape = of_modes(ellipse(0.41 + 0.53j, 4e-3, 3e-3))
    found = tds.stability_boundary(shape.build, SQUARE, quantity=quantity)
    assert max(shapes.errors(found, shape.border)) <= 1e-4


def test_a_tip_without_slopes_is_followed_to_its_end():
    shape = strip(lambda t: 0.1 * t)

    def inside(sys):
        return shape.build(*coordinates(sys)).A[0].diagonal().max() < 0

    found = tds.stability_boundary(point, SQUARE, quantity=inside)
    assert max(shapes.errors(found, shape.border)) <= 1e-4


def test_a_tip_that_is_lost_gets_a_warning():
    def inside(sys):
        x, y = coordinates(sys)
        return 0 < y - 0.3 * x - 0.3 < (x - 0.2) ** 5

    with pytest.warns(tds.UnconfirmedWarning, match="too thin to follow"):
        tds.stability_boundary(point, SQUARE, quantity=inside)


def test_a_level_is_a_rate_of_decay_on_axes_of_any_scale():
    axes = {"k": [1e-10, 3e-9], "h": [2e7, 2e8]}
    found = tds.stability_boundary(lambda k, h: tds.system(-k * 1e9, h / 1e8), axes, level=-0.3)
    (k, h), s = (np.vstack(found.curves) * [1e9, 1e-8]).T, -0.3 + 1j * np.hstack(found.frequencies)
    np.testing.assert_allclose(s, -k * np.exp(-s * h), atol=1e-8)
    assert (s.imag == 0).any() and (s.imag > 1).any()


def test_a_norm_is_met_on_axes_that_are_far_too_wide():
    plant = tds.tf([1], [1, 0], delay=1)
    found = tds.stability_boundary(
        lambda kp, ki: tds.feedback(1, plant * tds.pid(kp, ki)),
        {"kp": [-5, 9], "ki": [0.01, 4]},
        quantity=tds.hinf_norm,
        level=2,
    )
    (kp, ki), s = found.curves[0].T, 1j * found.frequencies[0]
    np.testing.assert_allclose(abs(1 + (kp + ki / s) * np.exp(-s) / s), 0.5, rtol=1e-6)
    assert ki.max() == pytest.approx(0.1306552, abs=4e-4)


def test_a_chain_crosses_at_infinite_frequency():
    found = tds.stability_boundary(shapes.chains().build, SQUARE, tolerance=1e-2)
    assert np.isinf(found.frequencies[0]).all()


def test_workers_give_the_same_result(monkeypatch):
    build = shapes.hayes().build
    alone = tds.stability_boundary(build, SQUARE, tolerance=1e-2, n_jobs=1)
    monkeypatch.setattr(pool, "_WORTH_SENDING", 0.0)
    shared = tds.stability_boundary(build, SQUARE, tolerance=1e-2, n_jobs=2)
    for field in ("curves", "frequencies", "_outlines"):
        np.testing.assert_equal(getattr(shared, field), getattr(alone, field))


def test_a_boundary_that_is_too_long_gets_a_warning(monkeypatch):
    monkeypatch.setattr(cells, "MOST_CALLS", 0)
    with pytest.warns(tds.UnconfirmedWarning, match="still rough"):
        tds.stability_boundary(shapes.triangles().build, SQUARE)


def test_a_plane_without_a_boundary_is_empty():
    assert not tds.stability_boundary(lambda x, y: tds.system(0.0), SQUARE).curves
    with pytest.warns(tds.UnconfirmedWarning, match="No point of the grid has a value"):
        assert not tds.stability_boundary(lambda x, y: None, SQUARE).curves


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"axes": {"x": [0, 1]}}, "axes must hold 2"),
        ({"axes": {"x": [0, 1], "y": [1, 1]}}, "two distinct values"),
        ({"axes": {"x": [0, 1], "y": [-1, 1]}}, r"negative.*at x=0.0, y=-1.0"),
        ({"tolerance": 0}, "tolerance must be"),
        ({"level": math.nan}, "level"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        tds.stability_boundary(lambda x, y: tds.system(-x, y), **({"axes": SQUARE} | change))


def test_two_values_find_all_islands_of_a_delay():
    found = tds.stability_boundary(
        lambda h, k: tds.from_quasipolynomial([[1, -0.04, 1], [0, 0, k]], [0, h]),
        {"h": [0, 60], "k": [-1, 1]},
    )
    ends = [
        switches.of_polynomials([1, -0.04, 1], [0, 0, k], 0, 60).ravel() / 60 + 0.5j * (k + 1)
        for k in (-0.5, -0.1, -0.045, -0.0405, 0.0405, 0.045, 0.1, 0.5)
    ]
    assert len(found.curves) == 16
    assert shapes.distances(np.concatenate(ends), shapes.lines_of(found)).max() <= 1e-4


def limited(build, most=5000):
    points = []

    def counted(x, y):
        points.append(x)
        assert len(points) < most
        return build(x, y)

    return counted


@pytest.mark.parametrize("quantity", [None, lambda sys: tds.is_stable(sys)])
@pytest.mark.parametrize(
    "rough", [lambda v: round(v, 6), lambda v: v + 1e-6 * math.sin(1e9 * v)], ids=["steps", "noise"]
)
def test_a_rough_build_gives_the_curve_to_its_roughness(rough, quantity):
    build = limited(lambda x, y: tds.system(-rough(x * y) / y, y))
    found = tds.stability_boundary(build, {"x": [1, 2], "y": [0.5, 2]}, quantity=quantity, n_jobs=1)
    (curve,) = found.curves
    np.testing.assert_allclose(curve.prod(axis=1), math.pi / 2, atol=1e-5)
    assert set(curve[[0, -1], 0]) == {1, 2}


@pytest.mark.parametrize("quantity", [None, lambda sys: tds.is_stable(sys)])
@pytest.mark.parametrize("low", [0, 0.5])
def test_a_boundary_may_lie_on_a_grid_line(low, quantity):
    build = limited(lambda x, y: tds.system(0.5 - ((x + y) - y)))
    axes = {"x": [low, 1], "y": [0.1, 1.3]}
    curves = tds.stability_boundary(build, axes, quantity=quantity, n_jobs=1).curves
    if low and quantity:  # only the border itself is not stable, and that within rounding
        assert not curves
    else:
        np.testing.assert_allclose(curves[0][:, 0], 0.5, atol=1e-9)
        assert len(curves) == 1 and np.ptp(curves[0][:, 1]) == pytest.approx(1.2)


@pytest.mark.parametrize("power", [1, 2])
def test_the_edge_of_a_plateau_at_the_level_is_followed(power):
    def quantity(sys):
        x, y = coordinates(sys)
        return (1 + max(math.hypot(x - 0.4, y - 0.5) - 0.3, 0) ** power + x) - x

    build = limited(point, 20_000)
    found = tds.stability_boundary(build, SQUARE, quantity=quantity, level=1, n_jobs=1)
    assert max(shapes.errors(found, ellipse(0.4 + 0.5j, 0.3, 0.3)[1])) <= 1e-4


def test_a_peak_that_rises_from_a_plateau_takes_few_calls():
    """|1 / (s^2 + 2 z s + 1)| is greatest at s = 0 for z^2 >= 1 / 2."""
    build = limited(lambda x, y: tds.tf([y * y], [1, 2 * x * y * y, y * y]), 10_000)
    axes = {"x": [0.3, 1], "y": [1, 2]}
    found = tds.stability_boundary(build, axes, quantity=tds.hinf_norm, level=1, n_jobs=1)
    np.testing.assert_allclose(np.vstack(found.curves).prod(axis=1), 0.5**0.5, atol=1e-4)
    assert len(found.curves) == 1


def test_a_jump_of_the_model_is_no_curve():
    def build(x, y):
        return tds.system(y - 0.6 if x < 0.45 + y / 10 else 1.0)

    with pytest.warns(tds.UnconfirmedWarning, match="model jumps"):
        (curve,) = tds.stability_boundary(build, SQUARE).curves
    np.testing.assert_allclose(curve[:, 1], 0.6)
    assert np.ptp(curve[:, 0]) == pytest.approx(0.51, abs=1e-4)


def test_a_chart_that_ends_at_a_fold_takes_few_calls():
    def build(x, y):
        return (
            None
            if x > 0.25
            else tds.system(0.5 - np.array([1, 1]) * (0.25 - x) ** 0.5 - [0, 1], [0, y])
        )

    found = tds.stability_boundary(limited(build, 3000), {"x": [0, 0.5], "y": [0.1, 4]}, n_jobs=1)
    (x, y), root = found.curves[0].T, 1j * found.frequencies[0]
    a = 0.5 - np.sqrt(0.25 - x)
    np.testing.assert_allclose(root, a + (a - 1) * np.exp(-root * y), atol=1e-8)
    assert len(found.curves) == 1 and x.max() > 0.2499


def test_what_is_random_is_asked_for_a_seed():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match=r"quantity gave two.*seed"):
        tds.stability_boundary(point, SQUARE, quantity=lambda sys: rng.normal())
    with pytest.raises(ValueError, match=r"build gave two.*seed"):
        tds.stability_boundary(lambda x, y: tds.system(rng.normal()), SQUARE)


def test_a_build_that_rounds_to_decimals_is_seen_to_be_rough():
    build = limited(lambda x, y: tds.system(-round(x, 6), y))
    (curve,) = tds.stability_boundary(build, {"x": [0.5, 2], "y": [0.5, 2]}, n_jobs=1).curves
    np.testing.assert_allclose(curve.prod(axis=1), math.pi / 2, atol=1e-5)


@pytest.mark.parametrize(("at", "jump"), [(1.3, 0.5), (1.715, 0.088), (1.226, 0.053)])
def test_curves_run_up_to_a_jump_and_leave_it_out(at, jump):
    with pytest.warns(tds.UnconfirmedWarning, match="model jumps"):
        found = tds.stability_boundary(
            lambda k, h: tds.system(-k - jump * (h >= at), h), {"k": [0.1, 3], "h": [0.1, 3]}
        )
    below, above = sorted(found.curves, key=lambda curve: curve[0, 1])
    np.testing.assert_allclose(below.prod(axis=1), math.pi / 2, atol=1e-7)
    np.testing.assert_allclose((above[:, 0] + jump) * above[:, 1], math.pi / 2, atol=1e-7)
    np.testing.assert_allclose([below[-1, 1], above[0, 1]], at, atol=3e-4)


def test_a_corner_is_found_along_its_sides():
    shape = of_modes(graph(lambda t: t * t, 0.43 + 0.61j, 0.9), graph(np.sin, 0.43 + 0.61j, -1.4))
    found = tds.stability_boundary(limited(shape.build, 1500), SQUARE, n_jobs=1)
    assert max(shapes.errors(found, shape.border)) <= 1e-4


@pytest.mark.parametrize("seed", [365, 531])
def test_a_blunt_corner_does_not_pass_for_a_smooth_arc(seed):
    assert judge(studies.boundaries, seed)[0] == "right"


@pytest.mark.parametrize("seed", [380, 1726])
def test_a_sliver_and_a_hole_that_is_far_smaller_than_a_cell(seed):
    assert judge(studies.boundaries, seed)[0] == "right"


@pytest.mark.parametrize("seed", [495, 1485, 1538, 2202, 2560, 2821])
def test_an_island_is_found_beside_collisions_and_across_a_cell(seed):
    assert judge(studies.islands, seed)[0] == "right"


BUMPS = {
    "the tails of a bell": lambda u: [1, 1 - 2.0**-u, 1],
    "the tails of a resonance": lambda u: [1, u / (2 + u)],
    "a stable island in a bell": lambda u: [1, 2.0**-u - 1, 0.01],
    "a pair that splits behind another root": lambda u: np.polymul([1, 2, 5 * u], [1, 0.3]),
    "a lesser unstable root points away": lambda u: [1, -7.4 * u, 0.01],
}


@pytest.mark.parametrize("name", BUMPS)
@pytest.mark.parametrize("radii", [(0.008, 0.01), (0.008, 0.15)])
def test_an_island_is_found_from_how_the_roots_move_around_it(name, radii):
    inside, border = ellipse(0.3045 + 0.442j, *radii)
    found = tds.stability_boundary(
        lambda x, y: tds.from_quasipolynomial([BUMPS[name](inside(complex(x, y)))], [0]),
        SQUARE,
        tolerance=1e-3,
        n_jobs=1,
    )
    assert max(shapes.errors(found, border)) <= 1e-3


def test_a_loop_with_crowded_roots_takes_few_calls_and_each_point_has_its_root():
    rng = np.random.default_rng(0)
    gains = np.eye(4) + rng.uniform(-0.2, 0.2, (4, 4))
    lags, delays = rng.uniform(5, 20, (4, 4)), rng.uniform(1, 6, (4, 4))
    plant = tds.tf(gains[..., None].tolist(), [[[T, 1] for T in row] for row in lags], delay=delays)
    build = limited(lambda x, y: tds.feedback(plant * tds.append(*[tds.pid(x, y)] * 4)), 3000)
    found = tds.stability_boundary(build, {"x": [-2, 8], "y": [0.01, 1.5]}, n_jobs=1)
    (curve,), (w,) = found.curves, found.frequencies
    (kp, ki), s = curve.T[..., None, None], 1j * w[:, None, None]
    difference = np.eye(4) + (kp + ki / s) * gains * np.exp(-s * delays) / (lags * s + 1)
    assert np.linalg.svd(difference)[1][:, -1].max() < 1e-7 and (curve[[0, -1], 1] == 0.01).all()


def test_a_neutral_delay_of_zero_is_no_jump():
    found = tds.stability_boundary(
        lambda h, c: tds.system(-1, H=c, hH=h), {"h": [0, 2], "c": [0, 1.7]}
    )
    points = np.concatenate(found.curves)
    np.testing.assert_allclose(points[points[:, 0] > 1e-3, 1], 1, atol=1e-7)
    assert points[:, 0].max() == 2


def test_an_overflow_that_build_has_dealt_with_does_no_harm():
    """It leaves errno set, and Python's abs of a complex NaN then raises OverflowError."""

    def build(k, h):
        system = tds.system(-k, h)
        with pytest.raises(OverflowError):
            math.exp(1000)
        return system

    (curve,) = tds.stability_boundary(build, {"k": [1, 2], "h": [0.5, 2]}, n_jobs=1).curves
    np.testing.assert_allclose(curve.prod(axis=1), math.pi / 2)


@pytest.mark.parametrize(
    ("h", "reach", "quantity"),
    [(1.34, 20, None), (1.4061, 80, None), (1.409, 50, None), (1.4061, 80, unstable_roots)],
)
def test_a_stable_sliver_is_found_at_the_bottom_of_a_funnel(h, reach, quantity):
    """PD on a pendulum is stable up to a delay of sqrt(2), where three roots meet at 0."""
    axes = {"kp": [-0.3 * reach, reach], "kd": [-0.4 * reach, reach]}
    found = tds.stability_boundary(
        lambda kp, kd: tds.feedback(tds.tf([kd, kp], [1, 0, -1], delay=h)),
        axes,
        quantity=quantity,
        n_jobs=1,
    )
    w = np.linspace(1e-4, 1.5, 30_000)
    border = (w * w + 1) * (np.cos(w * h) + 1j * np.sin(w * h) / w)
    border, points = border[border.real >= 1], np.vstack(found.curves) @ [1, 1j]
    for part in (np.real, np.imag):
        ends = [[part(z).min(), part(z).max()] for z in (points, border)]
        np.testing.assert_allclose(*ends, atol=1.3e-4 * reach)
    on_line = abs(points.real - 1) < 1e-7
    assert (on_line | (abs(points[:, None] - border).min(axis=1) < 1e-4)).all()


def test_a_stable_place_that_cannot_be_traced_gets_a_warning(monkeypatch):
    monkeypatch.setattr(cells, "FINEST", 1.0)
    with pytest.warns(tds.UnconfirmedWarning, match="too thin to trace"):
        tds.stability_boundary(
            lambda kp, kd: tds.feedback(tds.tf([kd, kp], [1, 0, -1], delay=1.4061)),
            {"kp": [-24, 80], "kd": [-32, 80]},
            n_jobs=1,
        )


@pytest.mark.parametrize(
    ("z", "axes", "k", "h"),
    [
        (0.0563, {"k": [-3.8905, 3.9428], "h": [0, 21.3146]}, 0.1135, 5.5 * math.pi),
        (0.01541, {"k": [-22.8197, 23.443], "h": [0, 60]}, -0.03296, 18.5 * math.pi),
        (0.01541, {"k": [-22.8197, 23.443], "h": [0, 60]}, 0.0349, 17.5 * math.pi),
    ],
)
def test_the_last_and_smallest_lobe_is_found(z, axes, k, h):
    found = tds.stability_boundary(
        lambda k, h: tds.feedback(tds.tf([k], [1, -2 * z, 1], delay=h)), axes, n_jobs=1
    )
    stable = switches.of_polynomials([1, -2 * z, 1], [0, 0, k], 0, 60)
    assert ((stable[:, 0] < h) & (h < stable[:, 1])).any()
    assert any(((c.min(axis=0) < (k, h)) & ((k, h) < c.max(axis=0))).all() for c in found.curves)


@pytest.mark.parametrize("states", [2, 20])
def test_an_affine_model_takes_few_calls(states):
    plant = tds.system(
        -np.diag(np.arange(1, states + 1)), Bu=np.ones(states), hBu=1, Cy=np.ones(states)
    )
    build = limited(lambda x, y: tds.feedback(plant * tds.pid(x, y)), 800)
    found = tds.stability_boundary(build, {"x": [-1, 2], "y": [-0.3, 2]}, n_jobs=1)
    (curve,), (w,) = found.curves, found.frequencies
    (kp, ki), s = curve.T, 1j * w
    gain = np.exp(-s) * (1 / (s[:, None] + np.arange(1, states + 1))).sum(axis=1)
    assert abs(s + (kp * s + ki) * gain).max() < 1e-8 and (curve[0] == curve[-1]).all()


@pytest.mark.parametrize("centre", [0.46 + 0.54j, 0.5 + 0.25j])
def test_a_bump_without_tails_on_an_affine_model_is_found(centre):
    inside, border = ellipse(centre, 0.01, 0.012)
    found = tds.stability_boundary(
        lambda x, y: tds.system(max(-inside(complex(x, y)), -1 - x)), SQUARE, n_jobs=1
    )
    assert max(shapes.errors(found, border)) <= 1e-4


@pytest.mark.parametrize(
    ("delay", "pole", "axes", "inside"),
    [
        (10, 0, {"kp": [0, 10], "ki": [0, 100]}, (0.08, 0.002)),
        (0.999, 1, {"kp": [0.5, 4], "ki": [0, 1]}, (1.0003, 1e-9)),
    ],
)
def test_a_small_region_on_an_edge_with_a_root_at_zero(delay, pole, axes, inside):
    def build(kp, ki):
        return tds.from_quasipolynomial([[1, -pole, 0], [0, kp, ki]], [0, delay])

    with warnings.catch_warnings(action="ignore"):  # of tips that are too thin
        points = np.vstack(tds.stability_boundary(build, axes).curves)
    assert tds.is_stable(build(*inside)) and points[:, 0].min() < inside[0] < points[:, 0].max()


def test_a_gain_of_zero_does_not_hide_the_slow_root_beside_it():
    plant, level = tds.tf([2], [5, 1], delay=3), -0.001
    found = tds.stability_boundary(
        lambda kp, ki: tds.feedback(plant * tds.pid(kp, ki)),
        {"kp": [-1, 2], "ki": [0, 0.5]},
        level=level,
    )
    kp, ki = np.vstack(found.curves).T
    real = level * (5 * level + 1) + 2 * (kp * level + ki) * np.exp(-3 * level)  # a root at it
    assert np.ptp(kp[abs(real) < 1e-8]) > 1.5
