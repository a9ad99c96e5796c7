"""An error, or a search that fails, is never taken for an answer."""

import math
import queue
import signal
import threading

import numpy as np
import pytest
import scipy.sparse as sp

import tdsfast as tds
from tdsfast.model.sparse.factorisation import Factorisation
from tdsfast.stability import verdict
from tdsfast.stability.abscissa.finite import Rightmost
from tdsfast.stability.sparse import factors
from tests.large_systems import rod, second_difference

LAG = tds.tf([1], [1, 1], delay=0.5)


@pytest.mark.parametrize("in_thread", [False, True])
@pytest.mark.parametrize(
    "error",
    [
        RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc() at line 173 in file memory.c"),
        SystemError("gstrf was called with invalid arguments"),
        MemoryError(),
    ],
)
def test_a_factorisation_without_memory_is_a_memory_error(error, in_thread, monkeypatch):
    def fail(*_, **__):
        raise error

    states = 1000
    monkeypatch.setattr(factors, "_BRIEF", 0.0 if in_thread else math.inf)
    sys = rod(states, Bu=np.ones(states), Cy=np.ones(states))
    monkeypatch.setattr(factors, "splu", fail)
    monkeypatch.setattr("scipy.sparse.linalg.splu", fail)
    for call in (
        lambda: tds.transfer(sys, 1j),
        lambda: tds.is_stable(sys),
        lambda: tds.spectral_abscissa(sys),
        lambda: tds.roots(sys, -1),
        lambda: tds.step_response(sys, [0, 1]),
        lambda: tds.replace(sys, E=second_difference(states)),
    ):
        with pytest.raises(MemoryError, match="factors of a sparse matrix"):
            call()


def test_a_singular_matrix_is_a_pole():
    poles = tds.sparse_system(
        -sp.diags_array(np.arange(1000.0)), Bu=np.ones(1000), Cy=np.ones(1000)
    )
    assert np.isinf(tds.transfer(poles, -3.0)).all()


@pytest.mark.parametrize(
    ("rightmost", "stable"),
    [
        (Rightmost(complex(-math.inf), math.inf, "no count"), False),
        (Rightmost(complex(math.nan), math.inf, "no count"), False),
        (Rightmost(-1 + 0j, math.nan), True),
        (Rightmost(-1 + 0j, math.inf, "no count"), True),
    ],
)
def test_an_unconfirmed_abscissa_never_passes_in_silence(rightmost, stable, monkeypatch):
    monkeypatch.setattr(verdict, "deciding_root", lambda _: rightmost)
    with pytest.warns(tds.UnconfirmedWarning):
        assert tds.is_stable(LAG) is stable


def test_a_stable_range_of_gains_is_confirmed(monkeypatch):
    unconfirmed = Rightmost(-1 + 0j, math.inf, "no count")
    monkeypatch.setattr("tdsfast.loops.gain_range.deciding_root", lambda _: unconfirmed)
    with pytest.warns(tds.UnconfirmedWarning, match="no count"):
        tds.margins(10 * LAG)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs signals")
@pytest.mark.parametrize("name", ["splu", "get_lapack_funcs"])
def test_ctrl_c_is_heard_while_a_factorisation_lasts(name, monkeypatch):
    heard, ended = threading.Event(), []

    def deaf(*_, **__):
        assert threading.current_thread() is not threading.main_thread()
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        ended.append(heard.wait(60))

    monkeypatch.setattr(factors, name, deaf if name == "splu" else lambda *_: (deaf, None))
    pattern = factors.Pattern(np.arange(1000), np.arange(1000)[::-1], 1000)
    pattern.dense = name != "splu"
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            pattern.factor(np.ones(1000))
        assert not ended
    finally:
        heard.set()
        signal.signal(signal.SIGINT, before)


def test_factors_end_in_the_thread_that_made_them():
    """SciPy would not free them in another."""
    threads = queue.SimpleQueue()

    class Watched:
        def __init__(self):
            threads.put(threading.current_thread())

        __del__ = __init__

    made = Factorisation(Watched, True)
    assert isinstance(made.result, Watched)
    del made
    assert threads.get() is threads.get(timeout=60) is not threading.main_thread()


def test_a_wide_cluster_is_in_doubt_only_if_rounding_can_move_it_across_the_axis():
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(40, 40)))[0]
    chain = Q @ np.eye(40, k=-1) @ Q.T  # rounding scatters its roots by 1e-16**(1/40) = 0.4
    assert tds.is_stable(tds.system(chain - np.eye(40)))
    with pytest.warns(tds.UnconfirmedWarning):
        tds.is_stable(tds.system(chain - 0.3 * np.eye(40)))
