"""stabilize and minimize_hinf: known optima, units, degenerate plants, limits and bad input."""

import math
import pickle

import joblib
import numpy as np
import pytest

import tdsfast as tds
from tdsfast.design import phases
from tests import reference
from tests.cases import CASES, plant
from tests.design.published import repeat

SCALAR = tds.system(0.5, Bu=1, hBu=1, Cy=1)
NOISY = tds.system(0.5, Bu=1, hBu=1, Cy=1, Bw=1, Cz=1)


def rescaled(sys, time, states, u, y, w=1.0):
    """The same plant with delays `time` times as long, and its signals in other units."""
    T = np.asarray(states, float)
    columns, rows = {"u": u, "w": w}, {"y": np.reshape(y, (-1, 1)), "z": 1.0}
    fields = {"E": sys.E * T[:, None] / T, "A": sys.A * T[:, None] / T / time}
    for name in ("Bu", "Bw", "Cy", "Cz", "Dyu", "Dyw", "Dzu", "Dzw"):
        if getattr(sys, name).size:
            left = T[:, None] / time if name[0] == "B" else rows[name[1]]
            right = 1 / T if name[0] == "C" else columns[name[-1]]
            fields[name] = left * getattr(sys, name) * right
    return tds.system(
        **fields, **{"h" + k: time * getattr(sys, "h" + k) for k in fields if k != "E"}
    )


@pytest.mark.parametrize(
    ("a", "h"), [(0.5, 1), (0, 1), (-3, 2), (1, 1e-4), (-1e-7, 3e6), (1e5, 1e-6)]
)
def test_scalar_optimum_is_a_double_root(a, h):
    design = tds.stabilize(tds.system(a, Bu=1, hBu=h, Cy=1))
    assert design.objective == pytest.approx(a - 1 / h, rel=1e-4)
    assert design.controller.D.item() == pytest.approx(-math.exp(a * h - 1) / h, rel=1e-3)
    assert design.stable and design.gamma == 0


@pytest.mark.parametrize(("time", "unit"), [(1e-6, 1e5), (3600.0, 1e-7)])
@pytest.mark.parametrize(
    "name", ["heating_static_from_zero", "neutral_loop_cd", "pyragas_feedback"]
)
def test_stabilize_ignores_units(name, time, unit):
    sys = plant(name)
    states, outputs = (np.geomspace(1, unit, size) for size in sys.Cy.shape[:0:-1])
    design = tds.stabilize(rescaled(sys, time, states, 1 / unit, outputs[::-1]), starts=2)
    assert design.objective * time == pytest.approx(repeat(name, starts=2).objective, rel=1e-3)


@pytest.mark.parametrize(("time", "unit"), [(1e-6, 1e8), (3600.0, 1e-9)])
def test_minimize_hinf_ignores_units(time, unit):
    sys = rescaled(
        plant("mixed_performance_alpha_0"), time, [1, unit, 1e3], [unit, 1], [1, 1e4], unit
    )
    assert tds.minimize_hinf(sys).objective / unit == pytest.approx(1.2826, rel=1e-3)


@pytest.mark.parametrize("time", [1.0, 1e6, 1e-6])
@pytest.mark.parametrize("method", ["auto", "strong"])
def test_a_fragile_gain_is_left(method, time):
    sys = rescaled(plant("fragile_feedback_barrier"), time, np.ones(3), 1, 1)
    assert tds.is_stable(tds.closed_loop(sys, -5))
    design = tds.stabilize(sys, initial=-5, starts=1, method=method)
    assert design.stable and design.gamma == pytest.approx(abs(design.controller.D.item()))
    assert design.gamma < 0.999 and design.objective * time < -0.82
    assert tds.is_stable(tds.closed_loop(sys, design.controller, delay=1e-3 * time))


def test_a_fragile_gain_is_not_called_stable():
    with pytest.warns(tds.TdsWarning, match="not stabilising.*gamma.0. = 5"):
        design = repeat(
            "fragile_feedback_barrier", initial=-5, starts=1, max_iterations=0, method="strong"
        )
    assert (design.stable, design.objective, design.gamma) == (False, math.inf, pytest.approx(5))
    assert design.runs[0].stop == "inadmissible"


def test_a_plant_that_only_fragile_gains_stabilise():
    sys = tds.system(1.0, Bu=1, Cy=1, Dyu=2, Bw=1, Cz=1)  # the root is 1 + k / (1 - 2 k)
    with pytest.warns(tds.TdsWarning, match="not stabilising"):
        assert not tds.stabilize(sys, initial=0.6).stable
    with pytest.raises(RuntimeError, match="stabilising"):
        tds.minimize_hinf(sys, initial=0.6)


def test_the_norm_keeps_gamma_clear_of_one():
    design = tds.minimize_hinf(tds.system(-1.0, Bu=1, Cy=1, Dyu=1, Bw=1, Cz=1))
    assert 0.99 < design.gamma < 0.999  # the norm is (1 - k) / (1 - 2 k)
    assert design.objective == pytest.approx(2 / 3, rel=1e-3)


def test_a_feedthrough_cannot_be_cancelled_through_the_controller():
    sys = tds.system(-1.0, Bw=0, Cz=0, Dyw=1, Dzu=1, Dzw=2)  # z = (2 + k exp(-s 0+)) w
    assert tds.minimize_hinf(sys).objective == pytest.approx(2, rel=1e-6)


def test_automatic_method_turns_to_the_barrier_with_many_delays():
    sys = tds.system(0.1, Bu=1, Cy=1, Dyu=[0.2] * 4, hDyu=np.sqrt([1, 2, 3, 5]))
    options = {"starts": 1, "initial": -4.0, "target": -0.02}
    design = tds.stabilize(sys, **options)
    assert design.controller.D == tds.stabilize(sys, method="barrier", **options).controller.D
    assert design.stable and design.gamma < 0.999
    assert reference.strong_spectral_abscissa(design.closed_loop) < 0


def test_a_resonance_far_faster_than_the_delay():
    sys = tds.system([[0, 1], [-1e4, -0.2]], Bu=[0, 1], hBu=3, Cy=np.eye(2))
    design = tds.stabilize(sys, starts=2)
    # Near the resonance the loop is a scalar one, whose optimum is the double root a - 1 / h.
    assert design.objective == pytest.approx(-0.1 - 1 / 3, rel=1e-3)


@pytest.mark.filterwarnings("ignore:The design is not confirmed")
@pytest.mark.parametrize(("n", "optimum"), [(2, math.sqrt(2) - 2), (3, -0.41577456)])
def test_chains_of_integrators_reach_their_multiple_root(n, optimum):
    sys = tds.system(np.eye(n, k=1), Bu=np.eye(n)[-1], hBu=1, Cy=np.eye(n))
    assert tds.stabilize(sys).objective == pytest.approx(optimum, rel=1e-3)


def test_neutral_plant():
    sys = tds.system(0.3, H=0.4, hH=0.7, Bu=1, hBu=0.2, Cy=1)
    design = tds.stabilize(sys, starts=2)
    assert design.gamma == pytest.approx(0.4)
    assert design.objective == pytest.approx(
        reference.strong_spectral_abscissa(design.closed_loop), rel=1e-5
    )
    scan = [tds.strong_spectral_abscissa(tds.closed_loop(sys, k)) for k in np.linspace(-5, 0, 201)]
    assert design.objective <= min(scan)


@pytest.mark.parametrize("method", ["strong", "barrier"])
def test_an_unstable_difference_equation_is_reported(method):
    with pytest.warns(tds.TdsWarning, match="gamma.0. = 1.5"):
        design = tds.stabilize(tds.system(-1.0, H=1.5, hH=1, Bu=1, Cy=1), method=method, starts=2)
    assert not design.stable and design.objective >= math.log(1.5) * (1 - 1e-9)


def test_an_unstabilisable_delay_warns_and_gives_the_best():
    with pytest.warns(tds.TdsWarning, match="not stabilising"):
        design = tds.stabilize(tds.system(2.0, Bu=1, hBu=1, Cy=1))
    assert not design.stable and "NOT STABLE" in repr(design)
    assert design.objective == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("turn", [np.eye(2), np.array([[0.6, 0.8], [-0.8, 0.6]])])
def test_an_uncontrollable_root_does_not_drive_the_gains_up(turn):
    sys = tds.system(turn @ np.diag([1, -0.5]) @ turn.T, Bu=turn[:, 0], Cy=turn[:, 0])
    design = tds.stabilize(sys, order=1)
    assert design.objective == pytest.approx(-0.5)
    assert max(abs(getattr(design.controller, name)).max() for name in "ABCD") < 50


def test_an_unbounded_abscissa_stops():
    design = tds.stabilize(tds.system(1.0, Bu=1, Cy=1))
    assert {run.stop for run in design.runs} == {"unbounded"}
    assert -1000 < design.objective < -10
    assert design.objective == pytest.approx(1 + design.controller.D.item())


def test_an_unstable_start_is_stabilised_only_as_far_as_needed():
    sys = tds.system(1.0, Bu=1, Cy=1, Bw=1, Cz=[[1], [0]], Dzu=[[0], [1]], Dyw=0.5)
    design = tds.minimize_hinf(sys, initial=0, starts=1)
    scan = [tds.hinf_norm(tds.closed_loop(sys, k)).value for k in np.linspace(-5, -1.1, 100)]
    assert design.objective <= min(scan) and design.runs[0].history[0] < 1e3


def test_a_plant_without_states():
    design = tds.stabilize(tds.delay(1.0), order=1, starts=2)
    assert design.stable
    assert design.objective == pytest.approx(
        tds.strong_spectral_abscissa(design.closed_loop), rel=1e-4
    )


def test_the_seed_decides_for_any_number_of_jobs():
    def entries(**options):
        design = repeat("fixed_entries", starts=3, max_iterations=100, **options)
        return [repr(run.controller) for run in design.runs]

    serial = entries(n_jobs=1)
    assert serial == entries(n_jobs=2) != entries(n_jobs=1, seed=1)
    with joblib.parallel_config("threading"):
        assert serial == entries(n_jobs=3)
        assert entries(n_jobs=3, target=-0.05) == entries(n_jobs=1, target=-0.05)


def test_limits_end_a_run():
    name = "heating_static_second_start"
    runs = repeat(name, max_iterations=30).runs
    assert {(run.stop, run.iterations) for run in runs} == {("max_iterations", 30)}
    design = repeat(name, target=-0.03)
    assert [run.stop for run in design.runs] == ["target"] and -0.05 < design.objective <= -0.03
    with pytest.warns(tds.TdsWarning, match="larger max_time"):
        design = repeat(name, max_time=1e-9, starts=1)
    assert design.runs[0].stop == "max_time"
    assert design.objective == pytest.approx(CASES[name]["design"]["objective_of_initial"])


def test_gradient_sampling_goes_on_where_bfgs_stops():
    options = {"starts": 1, "max_iterations": 10}
    plain = repeat("heating_static_second_start", **options)
    sampled = repeat("heating_static_second_start", gradient_sampling=True, **options)
    assert sampled.objective < plain.objective - 0.005


@pytest.mark.parametrize("error", [np.linalg.LinAlgError, KeyboardInterrupt])
def test_a_failing_start_loses_no_other_but_ctrl_c_ends_all(monkeypatch, error):
    def failing(problem, descent, x):
        if x[0] == 0:
            raise error("no luck")
        return x

    monkeypatch.setattr(phases, "_admissible", failing)
    if error is KeyboardInterrupt:
        with pytest.raises(KeyboardInterrupt):
            tds.stabilize(SCALAR, initial=0, n_jobs=1)
        return
    with pytest.warns(tds.TdsWarning, match="1 of 5 starts failed.*no luck"):
        design = tds.stabilize(SCALAR, initial=0, n_jobs=1)
    assert design.stable and design.runs[0].stop.startswith("failed")
    with pytest.raises(RuntimeError, match="no luck"):
        tds.stabilize(SCALAR, initial=0, starts=1)


@pytest.mark.filterwarnings("ignore:The best controller is not stabilising")
def test_initial_takes_one_controller_or_several():
    sys, options = plant("pyragas_feedback"), {"starts": 1, "max_iterations": 0}
    for initial, expected in [
        ([1, 2], [[1, 2]]),
        ([[1, 2]], [[1, 2]]),
        ({"D": [1, 2]}, [[1, 2]]),
        ([[1, 2], [3, 4]], [[1, 2], [3, 4]]),
        (np.array([[[1, 2]], [[3, 4]]]), [[1, 2], [3, 4]]),
        ((tds.controller(D=[1, 2]), [[3, 4]]), [[1, 2], [3, 4]]),
    ]:
        runs = tds.stabilize(sys, initial=initial, **options).runs
        np.testing.assert_allclose([run.initial.D[0] for run in runs], expected)
    assert len(tds.stabilize(SCALAR, initial=[0, -1, -2], starts=2).runs) == 3


def test_the_record(capsys):
    design = tds.stabilize(SCALAR, progress=True)
    assert "5/5" in capsys.readouterr().err
    assert repr(design).startswith("<Design: stable, objective -0.") and len(repr(design)) < 100
    copy = pickle.loads(pickle.dumps(design))
    assert repr(copy) == repr(design) and "converged" in repr(copy.runs[0])
    assert not copy.runs[0].history.flags.writeable
    assert all((np.diff(run.history) <= 0).all() for run in copy.runs)
    with pytest.raises(AttributeError):
        design.stable = False


@pytest.mark.parametrize("function", [tds.stabilize, tds.minimize_hinf])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("order", -1), ("order", 1.5), ("order", 10**6), ("starts", 0), ("starts", 10**9),
        ("method", "CD"), ("seed", -1), ("seed", "a"), ("n_jobs", 0), ("progress", "yes"),
        ("max_iterations", -1), ("max_time", 0), ("target", math.nan), ("gradient_sampling", 1),
        ("w1", 1), ("w1", -0.1), ("w2", 0), ("initial", [[1, 2]]), ("initial", math.nan),
        ("initial", "a"), ("initial", {"K": 1}), ("initial", tds.controller(A=1, B=1, C=1)),
        ("mask", 0), ("mask", 0.5), ("mask", [[1, 1]]), ("basis", 1),
    ],
)  # fmt: skip
def test_bad_options_are_named(function, name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        function(NOISY, **{name: value})


def test_bad_plants_are_named():
    with pytest.raises(TypeError, match="plant"):
        tds.stabilize(np.eye(2))
    with pytest.raises(ValueError, match="Bu"):
        tds.stabilize(tds.system(1.0, Cy=1))
    with pytest.raises(ValueError, match="Bw"):
        tds.minimize_hinf(SCALAR)
    with pytest.raises(ValueError, match="alpha"):
        tds.minimize_hinf(NOISY, alpha=1.5)
    with pytest.raises(ValueError, match="advanced or singular"):
        tds.stabilize(tds.system(0.0, E=0, Bu=1, Cy=1))


def test_a_weight_that_no_controller_can_stabilise_is_named():
    def weighted(pole):
        signals = {"e": {"r": 1, "u": tds.tf([-2], [5, 1], delay=1)}, "z": {"e": tds.tf([1], pole)}}
        block = tds.connect(signals, inputs=["r", "u"], outputs=["z", "e"])
        return tds.generalized_plant(block, measurements=1, controls=1)

    with pytest.raises(RuntimeError, match="root 0, a hidden mode that the output y does not show"):
        tds.minimize_hinf(weighted([1, 0]), starts=1)
    with pytest.warns(tds.TdsWarning, match=r"root 0 \+- 1j, a hidden mode"):
        assert not tds.stabilize(weighted([1, 0, 1]), starts=1).stable
    assert tds.minimize_hinf(weighted([1, 0.001]), starts=1).stable
