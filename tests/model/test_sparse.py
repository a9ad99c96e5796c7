"""Typing a sparse system, closing its loop, and the functions that convert or refuse it."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import tdsfast as tds
from tests import test_robustness as every
from tests.large_systems import dense_twin, grid, network, rod, second_difference

W = sp.csr_array([[0, 2.0], [1, 0]])
S = [0.3 + 1j, -0.2, 4j]


@pytest.mark.parametrize(
    "delays",
    [
        [[0, 1], [3, 0]],
        np.array([[np.nan, 1], [3, 9]]),
        sp.csc_matrix([[0, 1], [3, 0]]),
        sp.coo_array(([3, 1], ([1, 0], [0, 1]))),
    ],
)
@pytest.mark.parametrize("form", [sp.coo_array, sp.lil_matrix, sp.dia_array, lambda W: W.toarray()])
def test_each_way_to_type_a_delay_for_each_entry(form, delays):
    sys = tds.sparse_system([-np.eye(2), form(W)], [0, delays])
    wanted = tds.from_quasipolynomial([[1, 2, 1], [0, 0, -2]], [0, 4])
    assert tds.roots(sys, -1) == pytest.approx(tds.roots(wanted, -1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"hA": [0, sp.csr_array([[0, 1], [0, 0]])]}, r"hA\[1\].*row 1, column 0 has no delay"),
        ({"hA": [0, sp.csr_array([[5, 1], [1, 0]])]}, "row 0, column 0 has a delay but no entry"),
        ({"hA": [0, sp.coo_array(([1, 2, 1], ([0, 0, 1], [1, 1, 0])))]}, "column 1 has two delays"),
        ({"hA": [0, [[0, 1], [-3, 0]]]}, r"hA\[1\].* -3 in row 1, column 0"),
        ({"hA": [0, -1]}, r"hA\[1\] must be at least 0"),
        ({"hA": [0, np.ones((3, 3))]}, r"hA\[1\] must be one delay, or one for each entry"),
        ({"hA": [0]}, "A holds 2 term"),
        ({"hA": None}, "there is no hA"),
        ({"A": [W, W * np.inf]}, r"A\[1\] must be finite.*row 0, column 1"),
        ({"A": [W, W * complex(0, np.nan)]}, r"A\[1\] must be finite"),
        ({"A": [W, sp.eye(3)]}, r"A\[1\] has shape"),
        ({"Bu": np.ones(3)}, "Bu has shape"),
        ({"hCy": 1}, "hCy is given without Cy"),
        ({"E": np.ones((2, 2))}, "E is singular"),
        ({"A": [W, W], "E": np.diag([1, 0])}, "E is singular"),
    ],
)
def test_faults_are_named_with_their_position(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tds.sparse_system(**{"A": [-sp.eye(2), W], "hA": [0, 1]} | arguments)


def test_replace_keeps_a_system_sparse():
    moved = tds.replace(rod(600, Bu=np.ones(600)), hA=[0, 2], Bu=None, Cy=np.ones(600))
    assert moved.hA == (0, 2) and moved.Bu == moved.hBu == () and moved.Cy[0].shape == (1, 600)
    with pytest.raises(ValueError, match="Cy has shape"):
        tds.replace(moved, Cy=np.ones(5))


def test_a_gain_of_zero_keeps_its_delays():
    for term in (0 * W, 0 * W.toarray()):
        assert tds.roots(tds.sparse_system([-sp.eye(2), term], [0, W]), -5).tolist() == [-1, -1]


def test_the_record_is_its_own_read_only_and_pickles():
    given = W.copy()
    sys = tds.sparse_system(given, W)
    given.data[:] = 7
    for record in (sys, pickle.loads(pickle.dumps(sys))):
        assert record.A[0].data.tolist() == record.hA[0].data.tolist() == [2, 1]
        with pytest.raises(ValueError, match="read-only"):
            record.A[0].data[0] = 0


@pytest.mark.parametrize("delay", [0, 0.3])
@pytest.mark.parametrize(
    "gains", [[[0.5, -1]], tds.controller(A=-2, B=[1, 3], C=0.7, D=[0.2, 0.1])], ids=["P", "lag"]
)
def test_a_loop_is_that_of_the_dense_plant(gains, delay):
    rng = np.random.default_rng(1)
    ports = {name: rng.normal(size=30) / 5 for name in ("Bu", "Bw", "Cz")}
    ports |= {"Cy": rng.normal(size=(2, 30)) / 5, "hBu": rng.choice([0.1, 0.2], 30)}
    ports |= {"Dyu": [0.3 * (delay == 0), 0], "Dyw": [0.1, 0.2], "Dzu": 0.4, "Dzw": 1, "hDzw": 2}
    plant = network(30, 60, **ports)
    loop, twin = (tds.closed_loop(each, gains, delay=delay) for each in (plant, dense_twin(plant)))
    assert tds.transfer(loop, S) == pytest.approx(tds.transfer(twin, S))
    assert tds.sigma(plant, [0, 2], channel="yu") == pytest.approx(
        tds.sigma(dense_twin(plant), [0, 2], channel="yu")
    )
    assert tds.spectral_abscissa(loop) == pytest.approx(tds.spectral_abscissa(twin))


def test_a_full_sensor_and_actuator_do_not_fill_the_loop():
    n, shape = 20_000, np.sin(grid(20_000))
    plant = tds.sparse_system(second_difference(n), Bu=shape, Cy=2 * shape / (n + 1))
    tracemalloc.start()
    loop = tds.closed_loop(plant, -3, delay=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * n
    wanted = tds.spectral_abscissa(tds.system([-1, -3], [0, 1]))
    assert tds.spectral_abscissa(loop) == pytest.approx(wanted, abs=1e-7)


def test_loops_that_are_not_retarded_are_refused():
    plant = tds.sparse_system(-1, Bu=1, Cy=1, Dyu=1)
    with pytest.raises(ValueError, match="ill-posed"):
        tds.closed_loop(plant, 1)
    with pytest.raises(ValueError, match="would not be retarded"):
        tds.closed_loop(plant, 0.5, delay=1)


def test_more_inputs_than_outputs_and_a_pole():
    sys = network(30, 60, Bu=np.eye(30)[:, :3], hBu=0.5, Cy=np.ones(30))
    assert tds.transfer(sys, S) == pytest.approx(tds.transfer(dense_twin(sys), S))
    assert tds.sigma(tds.sparse_system(0, Bu=1, Cy=1), [0, 2]).tolist() == [[np.inf], [0.5]]


SMALL = tds.sparse_system(list(every.LOOP.A), [0, 1], Bu=[0, 1], Cy=[1, 0], Bw=[1, 1], Cz=[1, 1])
LARGE = rod(600, **dict.fromkeys(["Bu", "Bw", "Cy", "Cz"], np.ones(600)))
ANY_SIZE = """closed_loop count_roots damping h2_norm replace is_stable rightmost_roots roots save
    sigma simulate spectral_abscissa step step_response transfer""".split()


@pytest.mark.filterwarnings("ignore:The search ended on its budget")
@every.each_function
def test_every_function_takes_a_small_one_and_takes_or_refuses_a_large_one(
    function, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    arguments = every.calls()[function]
    for name in (name for name, value in arguments.items() if value is every.LOOP):
        wanted, found = (every.call(function, arguments | {name: x}) for x in (every.LOOP, SMALL))
        if function.__name__ not in ANY_SIZE:
            np.testing.assert_equal(every.numbers(found), every.numbers(wanted))
            with pytest.raises(TypeError, match=r"SparseSystem of 600 states.*dense"):
                every.call(function, arguments | {name: LARGE})
        elif isinstance(wanted, float | int | np.ndarray):
            assert found == pytest.approx(wanted)
