import io
import math
import pickle
import sys
import warnings
from unittest import mock

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy.special import lambertw

import tdsfast as tds

from .models import hayes, hayes_abscissa, hayes_axes

A, B = np.random.default_rng(0).uniform([-3, -4], [1, 2], (300, 2)).T
SAMPLES = {"a": A, "b": B}
ABSCISSA = A + lambertw(B * np.exp(-A)).real
QUANTITIES = {"abscissa": tds.strong_spectral_abscissa, "stable": tds.is_stable}


def same(k):
    return k


@pytest.mark.parametrize(
    "form", [dict, pd.DataFrame, lambda s: np.rec.fromarrays([A, B], names="a,b")]
)
def test_columns_follow_the_rows(form):
    table = tds.tabulate(hayes, form(SAMPLES), QUANTITIES)
    frame = pd.DataFrame(table)
    assert list(frame) == ["a", "b", "abscissa", "stable"] and not table.failures
    np.testing.assert_allclose(frame.abscissa, ABSCISSA, rtol=1e-10)
    np.testing.assert_array_equal(frame[frame.stable].b, B[ABSCISSA < 0])
    assert A.flags.writeable
    for each in (table, pickle.loads(pickle.dumps(table))):
        assert not any(column.flags.writeable for column in each.values())


def test_processes_give_the_same_and_show_progress(capsys):
    table = tds.tabulate(hayes, SAMPLES, QUANTITIES, n_jobs=2, progress=True)
    np.testing.assert_allclose(table["abscissa"], ABSCISSA, rtol=1e-10)
    assert "300/300" in capsys.readouterr().err


def test_a_frame_is_read_by_place_and_keeps_its_types():
    frame = pd.DataFrame({"n": [3, 1], "kind": ["pi", "p"], "on": [True, False], "x": [0.5, 2]})
    build = mock.Mock(return_value=0)
    table = tds.tabulate(build, frame.sort_values("n"), {"q": float, "r": int}, n_jobs=1)
    assert build.call_count == 2
    assert repr(build.call_args_list[0].kwargs) == "{'n': 1, 'kind': 'p', 'on': False, 'x': 2.0}"
    assert "".join(column.dtype.kind for column in table.values()) == "iUbffi"


@pytest.mark.parametrize("dtype", [None, object, "string", "category"])
def test_text_may_have_blanks_and_is_saved_as_advised(dtype, tmp_path):
    frame = pd.read_csv(
        io.StringIO("k,note,day\n1,pi,2020-01-02\n2,,2020-01-03"),
        dtype={"note": dtype} if dtype else None,
        parse_dates=["day"],
    )
    table = tds.tabulate(lambda k, note: note, frame[["k", "note"]], {"letters": len})
    assert table["note"].tolist() == ["pi", ""] and table["letters"].tolist() == [2, 0]
    with pytest.raises(TypeError, match="For a DataFrame") as refusal:
        tds.save(path := tmp_path / "frame.npz", frame)
    tds.save(path, eval(str(refusal.value).rpartition("give ")[2].rstrip(".")))
    assert pd.DataFrame(tds.load(path)).to_dict() == frame.to_dict() | {"note": {0: "pi", 1: ""}}


def test_records_fill_their_value_or_all_their_numbers():
    k, h = np.array([0.5, 1.0]), np.array([1.0, 0.25])
    quantities = {
        "m": tds.margins,
        "lag": lambda L: tds.Peak(2.0, 3.0),
        "root": lambda L: 1 + 2j,
        "own": lambda L: {"x": 1.5, "peak": tds.Peak(4.0, 5.0)},
    }
    table = tds.tabulate(lambda k, h: tds.tf([k], [1, 0], delay=h), {"k": k, "h": h}, quantities)
    np.testing.assert_allclose(table["m.phase"], 90 - np.degrees(k * h), rtol=1e-8)
    np.testing.assert_allclose(table["m.gain.1"], math.pi / (2 * k * h), rtol=1e-8)
    assert table["m.stable"].dtype == bool and not any("crossovers" in name for name in table)
    last = {name: table[name][0] for name in list(table)[-5:]}
    assert last == {"lag": 2, "root.real": 1, "root.imag": 2, "own.x": 1.5, "own.peak": 4}


@pytest.mark.parametrize("gap", [None, math.nan])
def test_columns_that_no_sample_shows_are_kept(gap, tmp_path):
    quantities = {"q": lambda k: (k,) * (k - 69) if k in (70, 71) else gap, "never": lambda k: gap}
    for _ in range(2):
        with joblib.parallel_config(backend="threading"):
            table = tds.tabulate(same, {"k": range(999)}, quantities, n_jobs=3, checkpoint=tmp_path)
        found = {name: np.flatnonzero(~np.isnan(table[name])).tolist() for name in list(table)[1:]}
        assert found == {"q.0": [70, 71], "q.1": [71], "never": []} and table["q.1"][71] == 71


def test_a_failure_costs_only_its_own_cell():
    def doubtful(k):
        if k == 2:
            warnings.warn("unsure", tds.UnconfirmedWarning, stacklevel=1)
        return k > 0

    quantities = {"inverse": lambda k: 1 / k, "positive": doubtful}
    with pytest.warns(tds.UnconfirmedWarning, match="3 of 6 rows") as caught:
        table = tds.tabulate(lambda k: [0, 1, 2, None, 4][k], {"k": range(6)}, quantities)
    nan = math.nan
    np.testing.assert_array_equal(table["inverse"], [nan, 1, 0.5, nan, 0.25, nan])
    np.testing.assert_array_equal(table["positive"], [0, 1, nan, nan, 1, nan])
    assert len(caught) == 1 and pickle.loads(pickle.dumps(table)).failures == [
        ({"k": 0}, "ZeroDivisionError in inverse: division by zero"),
        ({"k": 2}, "UnconfirmedWarning in positive: unsure"),
        ({"k": 5}, "IndexError: list index out of range"),
    ]


def test_quantities_need_not_work_in_the_same_row():
    quantities = {"odd": lambda k: 1 / (k % 2), "even": lambda k: 1 / (1 - k % 2)}
    with pytest.warns(tds.UnconfirmedWarning, match="50 of 50"):
        table = tds.tabulate(same, {"k": range(50)}, quantities)
    assert (table["odd"][1::2] == 1).all() and (table["even"][::2] == 1).all()


@pytest.mark.parametrize("broken", [lambda s: s.no_such_field, lambda s: "text", same])
def test_a_quantity_that_never_works_stops_the_run(broken):
    build = mock.Mock(wraps=hayes)
    with pytest.raises((AttributeError, TypeError), match="gave a value of 'broken'"):
        tds.tabulate(build, SAMPLES, QUANTITIES | {"broken": broken})
    assert build.call_count <= 200


def test_a_checkpoint_resumes_and_refuses_other_work(tmp_path):
    calls, samples = [], SAMPLES | {"name": ["x", "y"] * 150, "on": A > -1}

    def build(a, b, name, on):
        if len(calls) == 200:
            calls.append(None)
            raise KeyboardInterrupt
        return hayes(a, b)

    def abscissa(system):
        calls.append(system)
        return tds.spectral_abscissa(system)

    def run(samples=samples, **quantities):
        before, quantities = len(calls), QUANTITIES | {"abscissa": abscissa} | quantities
        table = tds.tabulate(build, samples, quantities, checkpoint=tmp_path, n_jobs=1)
        np.testing.assert_allclose(table["abscissa"], ABSCISSA, rtol=1e-10)
        np.testing.assert_array_equal(table["stable"], ABSCISSA < 0, strict=True)
        return len(calls) - before

    with pytest.raises(KeyboardInterrupt):
        run()
    assert run() < 300 and run() <= 32
    before = sorted(tmp_path.iterdir())
    for change in ({"b": B[::-1]}, {"name": ["x", "z"] * 150}, {"on": A > 0}):
        with pytest.raises(ValueError, match="other samples: it has other values"):
            run(samples | change)
    for change in ({"stable": tds.spectral_abscissa}, {"more": tds.gamma}):
        with pytest.raises(ValueError, match="another quantity"):
            run(**change)
    with pytest.raises(ValueError, match="of a stability map"):
        tds.stability_map(hayes, SAMPLES, checkpoint=tmp_path)
    assert sorted(tmp_path.iterdir()) == before


def test_a_quantity_that_differs_at_no_sample_is_computed_again(tmp_path):
    for at in 7, 8:
        quantities = {"spike": lambda k, at=at: k == at}
        table = tds.tabulate(same, {"k": range(500)}, quantities, checkpoint=tmp_path)
        assert np.flatnonzero(table["spike"]).tolist() == [at]


@pytest.mark.parametrize(
    ("samples", "quantities", "message"),
    [
        ({"a": [1, 2], "b": [1]}, QUANTITIES, "one length"),
        ({"a": [1, "2"], "b": [1, 2]}, QUANTITIES, r"samples\['a'\] must hold real"),
        (pd.DataFrame({"a": [1, None], "b": 1}), QUANTITIES, r"samples\['a'\] must be finite"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), QUANTITIES, "no name twice"),
        (pd.DataFrame([[1, 2]]), QUANTITIES, "parameter names, not 0"),
        (np.ones((3, 2)), QUANTITIES, r"dict\(zip"),
        (SAMPLES, tds.is_stable, "dict of functions"),
        (SAMPLES, {}, "names for its columns"),
        (SAMPLES, {"a": tds.is_stable}, "clashes with column 'a'"),
        (SAMPLES, {"m": tds.margins, "m.phase": tds.gamma}, "clashes with column 'm.phase'"),
        (SAMPLES, {"q": lambda s: np.ones(5000)}, "may give 1000 numbers"),
    ],
)
def test_bad_input(samples, quantities, message):
    with pytest.raises((TypeError, ValueError), match=message):
        tds.tabulate(hayes, samples, quantities)


def test_xarray_has_the_parameters_as_dimensions(monkeypatch):
    axes = hayes_axes(3, 4)
    result = tds.stability_map(hayes, axes)
    array = tds.to_xarray(result)
    assert (array.dims, array.name) == (("a", "b"), "strong_spectral_abscissa")
    np.testing.assert_allclose(array.sel(b=axes["b"][1]), hayes_abscissa(**axes)[:, 1])
    array[:] = 0
    assert result.values.all()
    clash = tds.stability_map(lambda gamma: tds.system(gamma), {"gamma": [1]}, quantity=tds.gamma)
    assert set(tds.to_xarray(clash).to_dataset().variables) == {"gamma", "gamma_"}
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match="pip install xarray"):
        tds.to_xarray(result)
