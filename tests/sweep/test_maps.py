import math
import os
import pickle
import threading
import warnings

import joblib
import numpy as np
import pytest

import tdsfast as tds
from scripts.smith_map import smith_predictor
from scripts.turning_lobes import MASS, OMEGA, XI, turning
from tdsfast import workers
from tdsfast.stability.abscissa.finite import Rightmost
from tdsfast.sweep import points
from tests.cases import CASES

from .models import hayes, hayes_abscissa, hayes_axes


def lag(a):
    return tds.system(a, Bw=1, Cz=1)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_lambert_map(n_jobs):
    axes = hayes_axes(61, 75)
    result = tds.stability_map(lambda a, b: hayes(a, b), axes, n_jobs=n_jobs)
    np.testing.assert_allclose(result.values, hayes_abscissa(**axes), rtol=1e-10, atol=1e-12)
    assert result.failures == ()


def test_smith_samples():
    items = CASES["smith_predictor_map"]["expect"]
    axes = {name: sorted({item[name] for item in items}) for name in ("tau", "delta")}
    values = tds.stability_map(smith_predictor, axes).values
    for item in items:
        value = values[axes["tau"].index(item["tau"]), axes["delta"].index(item["delta"])]
        expected = item.get("value_merged", item["value"])
        assert value == pytest.approx(expected, abs=item.get("tolerance", 1e-8))
    assert (np.isnan(values) == (np.add.outer(*axes.values()) < 0)).all()


def test_turning_lobes_touch_their_closed_form_limit():
    limit = 2e-6 * MASS * OMEGA**2 * XI * (1 + XI)
    axes = {"k": [0.999 * limit, 1.001 * limit], "speed": np.linspace(3000, 12000, 500)}
    assert (tds.stability_map(turning, axes).values < 0).all(axis=1).tolist() == [True, False]


def test_axes_keep_their_order_and_integers():
    def build(c, a, n):
        return tds.system((a + c) * np.eye(n))

    axes = {"n": range(1, 4), "a": [3.0, -1.0], "c": [0.5]}
    result = tds.stability_map(build, axes, quantity=lambda sys: np.trace(sys.A[0]))
    assert result.values.tolist() == [[[3.5 * n], [-0.5 * n]] for n in (1, 2, 3)]
    assert list(result.axes) == ["n", "a", "c"]


@pytest.mark.parametrize(
    ("quantity", "expected"),
    [
        (tds.is_stable, [1, 0]),
        (tds.hinf_norm, [0.5, math.inf]),
        (tds.difference_abscissa, [-math.inf] * 2),
        (lambda sys: sys.A[0] < 0, [1, 0]),
    ],
)
def test_quantities_of_every_kind(quantity, expected):
    result = tds.stability_map(lag, {"a": [-2, 1]}, quantity=quantity)
    assert result.values.tolist() == pytest.approx(expected)


@pytest.mark.parametrize(("backend", "n_jobs"), [("loky", 1), ("loky", 2), ("threading", 4)])
def test_failed_points_are_nan_listed_and_summed_up(backend, n_jobs):
    def build(a):
        return None if a == 3 else tds.system(a + 0 / (a % 10))

    def quantity(sys):
        if sys.A.item() % 10 == 5:
            warnings.warn("in doubt", tds.InfiniteRootsWarning, stacklevel=1)
        return sys.A.item()

    with joblib.parallel_config(backend=backend), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        before = list(warnings.filters)
        result = tds.stability_map(build, {"a": range(500)}, quantity=quantity, n_jobs=n_jobs)
        assert warnings.filters == before
    assert [(w.category, w.filename) for w in caught] == [(tds.UnconfirmedWarning, __file__)]
    assert "100 of 500 points" in str(caught[0].message)
    assert [failure.parameters for failure in result.failures] == [
        {"a": a} for a in range(0, 500, 5)
    ]
    assert [failure.cause for failure in result.failures[:2]] == [
        "ZeroDivisionError: division by zero",
        "InfiniteRootsWarning: in doubt",
    ]
    expected = [math.nan if a % 5 == 0 or a == 3 else a for a in range(500)]
    np.testing.assert_array_equal(result.values, expected)


def test_warnings_of_other_threads_stay_warnings():
    def quantity(sys):
        other = threading.Thread(target=warnings.warn, args=("mine", tds.UnconfirmedWarning))
        other.start()
        other.join()
        return 1.0

    with pytest.warns(tds.UnconfirmedWarning, match="mine"):
        assert tds.stability_map(lag, {"a": [1]}, quantity=quantity).values == 1


def test_the_filters_are_untouched_while_a_map_runs():
    before = list(warnings.filters)
    assert tds.stability_map(lag, {"a": [1]}, quantity=lambda _: warnings.filters == before).values


@pytest.mark.parametrize(("ignored", "failures"), [(tds.TdsWarning, 0), (DeprecationWarning, 1)])
def test_a_quantity_may_ignore_a_warning_itself(ignored, failures):
    def quantity(sys):
        with warnings.catch_warnings(action="ignore", category=ignored):
            return len(tds.roots(tds.system(-1, H=0.5, hH=1), -2))

    with warnings.catch_warnings(action="ignore"):
        assert len(tds.stability_map(lag, {"a": [1]}, quantity=quantity).failures) == failures


def test_unconfirmed_abscissae_fail_even_if_warnings_are_ignored(monkeypatch):
    monkeypatch.setattr(
        points, "find_rightmost", lambda *_, **__: Rightmost(-1 + 0j, 1.0, "no count")
    )
    with warnings.catch_warnings(action="ignore"):
        result = tds.stability_map(lag, {"a": [1, 2, 3]})
    assert np.isnan(result.values).all() and len(result.failures) == 3
    assert result.failures[-1].cause.startswith("UnconfirmedWarning: The abscissa -1 is in doubt")


def test_a_build_that_is_broken_everywhere_raises_at_once():
    calls = []

    def build(a, b):
        calls.append(a)
        return None if a < 0 else {}["gain"]

    with pytest.raises(KeyError, match="gain"):
        tds.stability_map(build, hayes_axes(1000, 1000), n_jobs=2)
    assert len(calls) < 1000


def test_one_working_point_is_enough():
    with pytest.warns(tds.UnconfirmedWarning, match="99 of 100"):
        result = tds.stability_map(lambda a: lag({37: -1.0}[a]), {"a": range(100)})
    assert result.values[37] == -1
    assert np.isnan(tds.stability_map(lambda a: None, {"a": range(100)}).values).all()


def test_each_point_is_built_once():
    calls = []
    tds.stability_map(lambda a: calls.append(a) or lag(a), {"a": range(3000)}, n_jobs=1)
    assert sorted(calls) == list(range(3000))


@pytest.mark.skipif(joblib.cpu_count() < 2, reason="needs two cores")
def test_a_long_run_moves_to_workers_if_it_can(monkeypatch):
    monkeypatch.setattr(workers, "WORTH_PROCESSES", 1e-9)
    axes, lock = {"a": range(5000)}, threading.Lock()
    moved = tds.stability_map(lag, axes, quantity=lambda sys: os.getpid())
    assert moved.values[0] == os.getpid() and len(np.unique(moved.values)) > 1
    stayed = tds.stability_map(lag, axes, quantity=lambda sys: lock and os.getpid())
    assert (stayed.values == os.getpid()).all()


def test_progress_is_silent_off_a_terminal(capsys):
    tds.stability_map(lag, {"a": range(7)})
    assert capsys.readouterr() == ("", "")
    tds.stability_map(lag, {"a": range(7)}, progress=True)
    assert "7/7" in capsys.readouterr().err


def test_the_record_is_immutable_and_pickles():
    grid = np.array([0, 1])
    with pytest.warns(tds.UnconfirmedWarning):
        result = tds.stability_map(lambda a: lag(1 / a), {"a": grid})
    grid[0] = 5
    for record in (result, pickle.loads(pickle.dumps(result))):
        record.axes.clear()
        assert record.axes["a"].tolist() == [0, 1] and record.values[1] == 1
        assert not (record.values.flags.writeable or record.axes["a"].flags.writeable)
        assert record.failures == [({"a": 0}, "ZeroDivisionError: division by zero")]
        assert "Failure(parameters={'a': 0}" in repr(record.failures)
        with pytest.raises(AttributeError, match="immutable"):
            record.values = None


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"build": tds.system(1.0)}, TypeError, "build must be"),
        ({"build": lambda a: a}, TypeError, "What build returns must be a System"),
        ({"build": lambda b: None}, TypeError, "unexpected keyword argument 'a'"),
        ({"quantity": "abscissa"}, TypeError, "quantity must be"),
        ({"quantity": lambda sys: 1j}, TypeError, "quantity must return"),
        ({"quantity": lambda sys: None}, TypeError, "quantity must return"),
        ({"axes": [[1, 2]]}, TypeError, "axes must be a dict"),
        ({"axes": {}}, ValueError, "axes must hold"),
        ({"axes": {1: [1]}}, TypeError, "keys of axes"),
        ({"axes": {"a": []}}, ValueError, r"axes\['a'\]"),
        ({"axes": {"a": [[1, 2]]}}, ValueError, r"axes\['a'\]"),
        ({"axes": {"a": [math.nan]}}, ValueError, r"axes\['a'\]"),
        ({"axes": dict.fromkeys("abcd", range(1000))}, ValueError, "the limit is"),
        ({"n_jobs": 1.5}, TypeError, "n_jobs"),
        ({"progress": "yes"}, TypeError, "progress"),
        ({"checkpoint": True}, TypeError, "checkpoint"),
        ({"checkpoint": ""}, ValueError, "checkpoint"),
    ],
)
def test_bad_input_is_refused_by_name(change, error, message):
    with pytest.raises(error, match=message):
        tds.stability_map(**{"build": lag, "axes": {"a": [1, 2]}} | change)
