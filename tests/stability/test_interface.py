"""Records, options and bad input of the root finders."""

import math
import pickle

import numpy as np
import pytest

import tdsfast as tds
from tests.cases import model

SYS = tds.system(-1.0, 1.0)
FINDERS = [tds.roots, tds.spectrum, tds.count_roots]


@pytest.mark.parametrize("find", FINDERS)
@pytest.mark.parametrize(
    "region",
    [
        math.nan,
        -math.inf,
        1j,
        "0",
        None,
        [],
        (0, 1),
        (1, 0, -1, 1),
        (0, 1, 1, -1),
        (0, 1, 0, math.nan),
    ],
)
def test_bad_region(find, region):
    with pytest.raises((ValueError, TypeError), match="region"):
        find(SYS, region)


@pytest.mark.parametrize("find", FINDERS)
@pytest.mark.parametrize("region", [-13, -50, -1e300, (-30, 1, -1e9, 1e9)])
def test_too_many_roots(find, region):
    with pytest.raises(ValueError, match="region holds more than 100,000 roots"):
        find(SYS, region)


@pytest.mark.parametrize(
    "function", [tds.spectral_abscissa, tds.strong_spectral_abscissa, tds.is_stable]
)
def test_sys_must_be_a_system(function):
    with pytest.raises(TypeError, match="sys"):
        function(np.eye(2))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "eig"},
        {"degree": 0},
        {"degree": 2.5},
        {"degree": 10**6},
        {"method": "contour", "degree": 9},
    ],
)
def test_bad_options(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        tds.spectrum(SYS, -1, **options)


@pytest.mark.parametrize("region", [-1, np.float32(-1), np.array([[-1]]), [-1, 1, -2, 2]])
def test_forms_of_region(region):
    assert tds.count_roots(SYS, region) == 2


def test_spectrum_is_an_immutable_record():
    found = pickle.loads(pickle.dumps(tds.spectrum(model("retarded_four_states"), -1.5)))
    assert repr(found) == "Spectrum(25 roots, complete, rightmost 0.617642+0j)"
    assert found.complete is True
    assert (found.method, found.degree) == ("contour", None)
    assert found.residuals.max() < 1e-14 and found.errors.max() < 1e-12
    with pytest.raises(ValueError, match="read-only"):
        found.roots[0] = 0
    with pytest.raises(AttributeError):
        found.complete = False


def test_low_degree_is_caught_by_the_count():
    with pytest.warns(tds.UnconfirmedWarning, match="Raise degree"):
        found = tds.spectrum(model("retarded_four_states"), -1.5, degree=3)
    assert (found.complete, found.degree) == (False, 3)


def test_warnings_point_at_the_caller():
    with pytest.warns(tds.InfiniteRootsWarning) as caught:
        tds.roots(tds.system(-1, H=0.5, hH=1), -1)
    assert caught[0].filename == __file__
