import copy
import pickle
from fractions import Fraction

import numpy as np
import pytest
from scipy import io, sparse

import tdsfast as tds
from tdsfast.model.records import terms_of
from tests.cases import CASES, model

A0, A1 = np.array([[0.0, 1], [-2, -3]]), np.array([[0.0, 0], [4, 0]])
CLEAN = tds.system([A0, A1], [0, 2])


def fields(record):
    return terms_of(record) if isinstance(record, tds.System) else vars(record)


def assert_equal(a, b):
    assert fields(a).keys() == fields(b).keys()
    for name, array in fields(a).items():
        np.testing.assert_array_equal(array, getattr(b, name), strict=True, err_msg=name)


def assert_frozen(record):
    lft = getattr(record, "lft", None)
    for array in [*fields(record).values(), *(lft[:2] if lft else ())]:
        assert array.dtype == np.float64 and array.flags.c_contiguous and array.flags.aligned
        with pytest.raises(ValueError):
            array.setflags(write=True)


def cell(*items):
    result = np.empty(len(items), object)
    for k, item in enumerate(items):
        result[k] = item
    return result


@pytest.mark.parametrize("name", CASES)
def test_records_stay_frozen_when_copied(name):
    sys = model(name)
    for other in (sys, pickle.loads(pickle.dumps(sys, 5)), copy.copy(sys), copy.deepcopy(sys)):
        assert_frozen(other)
        assert_equal(other, sys)


def test_records_cannot_be_changed_or_called():
    with pytest.raises(AttributeError, match="replace"):
        CLEAN.A = 1
    with pytest.raises(AttributeError, match="replace"):
        del CLEAN.A
    with pytest.raises(TypeError, match=r"tdsfast\.system"):
        tds.System(A0)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        lambda a: a.astype(np.int8),
        lambda a: a.astype(np.float32),
        lambda a: a.astype(">f8"),
        lambda a: a.astype(np.longdouble),
        lambda a: a.astype(complex),
        lambda a: a.astype(object),
        lambda a: [[Fraction(int(x)) for x in row] for row in a],
        lambda a: tuple(map(tuple, a)),
        lambda a: np.repeat(a, 2, axis=1)[:, ::2],
        np.asfortranarray,
        np.matrix,
        np.ma.array,
        sparse.csc_matrix,
        sparse.coo_array,
    ],
)
def test_every_form_of_matrix_gives_the_same_system(convert):
    for container in (list, tuple, lambda items: cell(*items)):
        sys = tds.system(container([convert(A0), convert(A1)]), (0, 2))
        assert_equal(sys, CLEAN)
        assert_frozen(sys)
    assert_equal(tds.system([convert(A0), A1], [0, 2], E=convert(np.eye(2))), CLEAN)
    assert_equal(tds.system(convert(A0)), tds.system([A0], [0]))
    assert_equal(tds.system([convert(A0)], 1), tds.system([A0], [1]))


@pytest.mark.parametrize("options", [{}, {"squeeze_me": True}, {"simplify_cells": True}])
def test_fields_from_a_mat_file(tmp_path, options):
    given = {
        "A": cell(sparse.csc_matrix(A0), A1.astype(np.int16)),
        "hA": [0, 2],
        "Bu": cell(np.array([[0], [1]])),
        "hBu": 0.5,
        "Cy": [[1, 0]],
        "hCy": 0,
        "Dyu": cell(1, 2),
        "hDyu": np.array([[1], [2]]),
        "Dzu": [3, 4],
        "hDzu": [0, 1],
        "H": np.zeros((0, 0)),
        "hH": np.zeros((0, 0)),
    }
    io.savemat(tmp_path / "a.mat", given)
    loaded = io.loadmat(tmp_path / "a.mat", **options)
    expected = tds.replace(
        CLEAN, Bu=[0, 1], hBu=0.5, Cy=[1, 0], Dyu=[1, 2], hDyu=[1, 2], Dzu=[3, 4], hDzu=[0, 1]
    )
    assert_equal(tds.system(**{name: loaded[name] for name in given}), expected)


def test_the_delays_decide_how_an_argument_is_read():
    assert tds.system([1, 2], [0, 1]).A.shape == (2, 1, 1)
    assert tds.system([1], 3).A.shape == tds.system(1, [3]).A.shape == (1, 1, 1)
    assert tds.system(A0, Bu=[[1, 2], [3, 4]]).Bu.tolist() == [[[1, 2], [3, 4]]]
    two_terms = tds.system(A0, Bu=[[1, 2], [3, 4]], hBu=[0, 1], Cy=[[1, 2], [3, 4]], hCy=[0, 1])
    assert two_terms.Bu.tolist() == [[[1], [2]], [[3], [4]]]
    assert two_terms.Cy.tolist() == [[[1, 2]], [[3, 4]]]
    assert tds.system(A0, Bu=[np.ones(2)]).Bu.shape == (1, 2, 1)
    assert tds.system(A0, Bu=[1, 2], Cy=A0, Dyu=[1, 2]).Dyu.shape == (1, 2, 1)
    assert tds.system(A0, Bu=A0, Cy=[1, 2], Dyu=[1, 2]).Dyu.shape == (1, 1, 2)


def test_terms_keep_their_order_and_absent_sums_their_shape():
    sys = tds.system([1, 0, 3, 4], [2, 1, 0, 2], Dzu=np.ones((3, 2)))
    assert sys.A.ravel().tolist() == [1, 0, 3, 4] and sys.hA.tolist() == [2, 1, 0, 2]
    assert (sys.Bu.shape, sys.Cz.shape, sys.Dyw.shape) == ((0, 1, 2), (0, 3, 1), (0, 0, 0))
    assert tds.system([], Dyu=2, hDyu=1).Bu.shape == (0, 0, 1)


def test_the_callers_arrays_are_neither_changed_nor_kept():
    A, h, E = np.array([A0, A1]), np.array([0.0, 2]), np.eye(2)
    sys, K = tds.system(A, h, E=E), tds.controller(D=E)
    other = tds.replace(CLEAN, A=A, hA=h)
    A[:], h[:], E[:] = 7, 7, 7
    assert_equal(sys, CLEAN)
    assert_equal(other, CLEAN)
    assert K.D.tolist() == [[1, 0], [0, 1]]


MASKED = np.ma.masked_equal(A0, 1)


@pytest.mark.parametrize(
    ("fields", "error", "message"),
    [
        ({"A": [[np.nan]]}, ValueError, "A.* finite"),
        ({"A": 10**400}, ValueError, "A must be finite"),
        ({"A": 1, "hA": np.inf}, ValueError, "hA must be finite"),
        ({"A": 1, "hA": -1}, ValueError, "hA must not be negative"),
        ({"A": 1, "hA": 1j}, ValueError, "hA must be real"),
        ({"A": "1"}, TypeError, "A must hold real numbers"),
        ({"A": None}, TypeError, "A must hold real numbers"),
        ({"A": {0: A0}}, TypeError, "A must hold real numbers"),
        ({"A": []}, ValueError, "A is empty"),
        ({"A": MASKED}, ValueError, "A has masked"),
        ({"A": [A0, MASKED], "hA": [0, 1]}, ValueError, r"A\[1\] has masked"),
        ({"A": [list(MASKED)], "hA": [0]}, ValueError, r"A\[0\] has masked"),
        ({"A": [A0, A1]}, ValueError, "there is no hA"),
        ({"A": [A0, A1], "hA": [0, 1, 2]}, ValueError, "hA holds 3"),
        ({"A": A0, "hA": [0, 1]}, ValueError, "A must hold square"),
        ({"A": [A0, 1], "hA": [0, 1]}, ValueError, "matrices of A must have one shape"),
        ({"A": np.ones((1, 1, 1, 1))}, ValueError, "A must be a list of matrices"),
        ({"A": [1, 2, 3, 4], "hA": abs(A0)}, ValueError, "hA must be 1-D"),
        ({"A": A0, "E": 1}, ValueError, "E has shape"),
        ({"A": A0, "H": 1, "hH": 1}, ValueError, "H has shape"),
        ({"A": A0, "Bu": [[1, 2]]}, ValueError, "Bu has shape"),
        ({"A": A0, "Bu": A0, "Dzu": 1}, ValueError, "Dzu has shape .* by Bu"),
        ({"A": A0, "hCy": 1}, ValueError, "hCy is given without Cy"),
        ({"A": 1, "hA": 1, "E": 0}, ValueError, "advanced or singular"),
        ({"A": 1, "H": [-1, 1], "hH": [0, 1]}, ValueError, "advanced or singular"),
        ({"A": np.eye(2), "E": [[0, 1], [0, 0]]}, ValueError, "advanced or singular"),
    ],
)
def test_bad_input(fields, error, message):
    with pytest.raises(error, match=message):
        tds.system(**fields)


def test_replace():
    sys = tds.replace(CLEAN, Bu=[0, 1], hBu=3, Cy=[1, 0])
    assert tds.replace(sys, hA=[1, 5]).hA.tolist() == [1, 5]
    assert_equal(tds.replace(sys, Bu=A0), tds.replace(CLEAN, Bu=A0, hBu=3, Cy=[1, 0]))
    assert_equal(tds.replace(sys, Bu=None, Cy=None), CLEAN)
    assert_equal(tds.replace(CLEAN, A=[1, 2]), tds.system([1, 2], [0, 2]))
    assert_equal(tds.replace(tds.delay(1), hDyu=2), tds.replace(tds.delay(2), hBu=None))
    assert_equal(tds.replace(tds.controller(D=1), D=[1, 2]), tds.controller(D=[1, 2]))


@pytest.mark.parametrize(
    ("fields", "error", "message"),
    [
        ({"hA": [0, -1]}, ValueError, "hA must not be negative"),
        ({"hA": [0, np.nan]}, ValueError, "hA must be finite"),
        ({"hA": [0]}, ValueError, "hA holds 1"),
        ({"E": [[0, 0], [0, 1]]}, ValueError, "advanced"),
        ({"tau": 1}, TypeError, "no field 'tau'"),
    ],
)
def test_replace_validates(fields, error, message):
    with pytest.raises(error, match=message):
        tds.replace(CLEAN, **fields)


def test_controller_shapes():
    static = tds.controller(D=[1, 2, 3])
    assert [a.shape for a in vars(static).values()] == [(0, 0), (0, 3), (1, 0), (1, 3)]
    assert_equal(tds.controller(**vars(static)), static)
    assert tds.controller(A=A0, B=[0, 1], C=[1, 0]).D.tolist() == [[0]]
    wide = tds.controller(A=1, B=[1, 2, 3], C=[1, 2])
    assert wide.D.shape == (2, 3)
    assert_frozen(pickle.loads(pickle.dumps(wide)))
    assert_frozen(static)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, "needs D"),
        ({"D": []}, "D is empty"),
        ({"A": 1, "B": 1}, "C is missing"),
        ({"A": A0, "B": 1, "C": 1}, "B has shape"),
        ({"A": 1, "B": 1, "C": 1, "D": A0}, "D has shape"),
    ],
)
def test_bad_controllers(fields, message):
    with pytest.raises(ValueError, match=message):
        tds.controller(**fields)
