"""Input checks and the records of the robust analysis."""

import pickle

import numpy as np
import pytest

import tdsfast as tds
from tests.robust.problems import one_block, random_problem, turning

SYS = tds.system([-np.eye(2), 0.1 * np.eye(2)], [0, 1])
ONE = [tds.Block(1, 1)]


@pytest.mark.parametrize(
    ("arguments", "text"),
    [((0, 1), "rows"), ((1, 1.5), "columns"), ((1, 10**9), "columns"), ((1, 1, "r"), "field"),
     ((1, 1, "real", 2), "norm")],
)  # fmt: skip
def test_bad_block(arguments, text):
    with pytest.raises((TypeError, ValueError), match=text):
        tds.Block(*arguments)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"blocks": ONE[0]}, "blocks must be a list"),
        ({"blocks": [(1, 1)]}, r"blocks\[0\] must be a Block"),
        ({"matrix_terms": (0, 0, [1, 0], [1, 0])}, "matrix_terms must be a list"),
        ({"matrix_terms": [(2, 0, [1, 0], [1, 0])]}, "k in matrix_terms.*out of range"),
        ({"matrix_terms": [(0, 1, [1, 0], [1, 0])]}, "block in matrix_terms.*out of range"),
        ({"matrix_terms": [(0, 0, np.eye(2), [1, 0])]}, r"G in .* shape \(2, 1\)"),
        ({"matrix_terms": [(0, 0, [1, 0], [1, 0, 0])]}, r"H in .* shape \(1, 2\)"),
        ({"matrix_terms": [(0, 0, [1j, 0], [1, 0])]}, "G in .* real"),
        ({"delay_terms": [(-1, 0, 1)]}, "k in delay_terms"),
        ({"delay_terms": [(0, -1, 1)]}, "parameter in delay_terms"),
        ({"delay_terms": [(0, 10**9, 1)]}, "parameter in delay_terms"),
        ({"delay_terms": [(0, 0, np.nan)]}, "weight in delay_terms"),
        ({"delay_terms": [(0, 0)]}, "delay_terms must be a list"),
    ],
)
def test_bad_terms(options, text):
    with pytest.raises((TypeError, ValueError), match=text):
        tds.uncertain_system(SYS, **{"blocks": ONE} | options)


def test_only_retarded_systems():
    for sys in (tds.system(-1.0, H=0.5, hH=1), tds.system(-np.eye(2), E=np.diag([1, 0]))):
        with pytest.raises(ValueError, match="must be retarded"):
            tds.uncertain_system(sys)
    with pytest.raises(TypeError, match="sys must be a System"):
        tds.uncertain_system(np.eye(2))
    heavy = tds.system(-8.0, E=3, H=[1, 0], hH=[0, 1])  # 4 x' = -8 x
    worst = tds.pseudospectral_abscissa(one_block(heavy, ONE[0], 1, 1), 2)
    assert worst.value == tds.spectral_abscissa(worst.system) == pytest.approx(-1.5)


@pytest.mark.parametrize(
    "options",
    [{"epsilon": -1}, {"epsilon": np.inf}, {"epsilon": 1e305}, {"epsilon": "1"}, {"starts": 0},
     {"starts": 10**9}, {"seed": -1}, {"n_jobs": 0}, {"usys": SYS}],
)  # fmt: skip
def test_bad_arguments(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        tds.pseudospectral_abscissa(**{"usys": turning(), "epsilon": 1} | options)


@pytest.mark.parametrize("interval", [1, (1, 0), (-1, 1), (0, np.nan), (0, 1, 2), "01"])
def test_bad_interval(interval):
    with pytest.raises((TypeError, ValueError), match="interval"):
        tds.distance_to_instability(turning(), interval)


def test_records_pickle_and_stay_read_only():
    usys = random_problem(0, "mixed")
    worst = tds.pseudospectral_abscissa(usys, 0.1)
    usys_again, worst_again = pickle.loads(pickle.dumps((usys, worst)))
    assert repr(usys_again) == repr(usys) and repr(worst_again) == repr(worst)
    assert tds.pseudospectral_abscissa(usys_again, 0.1).value == worst.value
    for array in (
        *worst.blocks,
        *worst_again.blocks,
        worst_again.delays,
        usys_again.matrix_terms[0][2],
    ):
        assert not array.flags.writeable
    for record, name in ((usys, "blocks"), (worst, "value"), (ONE[0], "rows")):
        with pytest.raises(AttributeError):
            setattr(record, name, 0)
    with pytest.raises(TypeError, match="uncertain_system"):
        tds.UncertainSystem(SYS)
