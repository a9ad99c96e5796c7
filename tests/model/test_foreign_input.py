"""Input that NumPy would turn into numbers which the user did not mean, or could not hold."""

import datetime
import decimal
import subprocess
import sys

import control
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import tdsfast as tds

G = tds.tf([1], [1, 1], delay=0.5)
TICKS = np.timedelta64(1_500_000_000, "ns")
TAKE_A_DELAY = [
    tds.delay,
    lambda h: tds.system(-1, h),
    lambda h: tds.system([-1, -1], [0, h]),
    lambda h: tds.sparse_system([-np.eye(2), np.eye(2)], [0, h]),
    lambda h: tds.tf([1], [1, 1], delay=h),
    lambda h: tds.from_quasipolynomial([[1, 1], [0, 1]], [0, h]),
    lambda h: tds.replace(G, hBu=h),
    lambda h: tds.batch_abscissa(np.ones((1, 1, 1, 1)), [h]),
    lambda h: tds.step_response(G, [0, h]),
    lambda h: tds.stability_map(lambda h: tds.system(-1, h), {"h": [h, h]}),
]


class Quantity(float):
    unit = "ms"


@pytest.mark.parametrize("call", TAKE_A_DELAY)
@pytest.mark.parametrize(
    ("delay", "cause"),
    [
        (TICKS, "not timedelta64: divide"),
        (np.array(TICKS), "not timedelta64: divide"),
        (datetime.timedelta(seconds=1.5), "not timedelta: divide"),
        (pd.Timedelta(TICKS), "not Timedelta: divide"),
        (Quantity(5), "not Quantity: convert it to the model's units"),
        (lambda t: 1 + t, "not function: give a constant"),
        (decimal.Decimal(2), r"not Decimal: convert Decimal\('2'\) with float"),
    ],
)
def test_a_delay_that_is_no_plain_number_is_refused_with_its_cause(call, delay, cause):
    with pytest.raises(TypeError, match=cause):
        call(delay)


def test_a_pair_in_place_of_a_number_is_shown():
    with pytest.raises(TypeError, match=r"kp must be one number, not \(45, None\)"):
        tds.pid((45, None), 1)


@pytest.mark.parametrize("pair", [([1, 2], [1, 3]), (1, [1, 3]), (np.ones(1), np.ones(1))])
def test_a_numerator_and_denominator_are_no_gain(pair):
    for call in (tds.series, tds.parallel, tds.feedback, tds.closed_loop, type(G).__mul__):
        with pytest.raises(TypeError, match=r"tdsfast\.tf\(num, den\)"):
            call(G, pair)
    assert tds.series([[1, 2], [1, 3]], G).Dyu.shape[1:] == (2, 2)


def test_a_model_of_python_control_is_divided_by_a_block():
    s, above = 0.3 + 1j, control.tf([1], [1, 2, 3])
    quotient = tds.transfer(above / (1 + G), s).item()
    assert quotient == pytest.approx(above(s) / (1 + np.exp(-0.5 * s) / (s + 1)), rel=1e-12)
    assert tds.transfer(above / tds.tf([1, 0], [1]), s).item() == pytest.approx(above(s) / s)
    assert np.asarray(G).item() is G


def test_a_huge_sparse_matrix_is_refused_at_once():
    huge, cells = sp.eye_array(50_000), np.empty(2, object)
    cells[:] = huge, huge
    for arguments in ((huge,), ([huge, huge], [0, 1]), (cells, [0, 1])):
        with pytest.raises(ValueError, match=r"A is sparse.*sparse_system"):
            tds.system(*arguments)
    large = sp.random_array((1100, 1100), density=1e-3, rng=0)
    assert np.array_equal(tds.system(large, 1).A, large.toarray()[None])


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
def test_terms_that_do_not_fit_into_memory_name_the_remedy():
    program = """import resource, scipy.sparse as sp, tdsfast as tds
resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32))
tds.system([sp.eye_array(5000)] * 30, range(30))"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stderr.splitlines()[-1].startswith("MemoryError: The system does not fit")
