"""The arrays that kernels make: they are freed, fail cleanly, and reach Python whole."""

import gc
import subprocess
import sys as interpreter
import tracemalloc

import numpy as np
import pytest

import tdsfast as tds
from tdsfast.kernels.form.lowering import merge_terms


def held():
    """Bytes in use, without the names that Python keeps from numba's attribute look-ups."""
    getattr(interpreter, "_clear_internal_caches", interpreter._clear_type_cache)()
    gc.collect()
    return tracemalloc.get_traced_memory()[0]


def test_calls_leave_no_memory_behind():
    G = np.random.default_rng(0).normal(size=(2, 12, 12)) / 4
    plant = tds.tf([1], [1, 1], delay=1)

    def work():
        loop = tds.feedback(plant * tds.pid(1, 1))
        neutral = tds.from_quasipolynomial([[1, 2], [0.5, 1]], [0, 1])
        for sys in (loop, neutral, tds.system(G, [0, 1], E=2 * np.eye(12))):
            tds.spectral_abscissa(sys)
            tds.roots(sys, (-0.5, 1, 0, 5))

    work()
    tracemalloc.start()
    try:
        work()
        before = held()
        for _ in range(300):
            work()
        assert held() - before < 300 * 32  # under one object a round
    finally:
        tracemalloc.stop()


def test_an_impossible_array_is_a_memory_error():
    sys = tds.system(-1.0)
    huge = np.ndarray((2**40, 0), float, b"")  # its square overflows
    with pytest.raises(MemoryError):
        merge_terms(huge, sys.H, sys.hH, sys.A, sys.hA)


def test_fields_from_a_kernel_cannot_be_made_writable():
    neutral = tds.from_quasipolynomial([[2, 4], [1, 3]], [0, 1.5])
    assert [vars(neutral)[name].ravel().tolist() for name in ("A", "hA", "H", "hH")] == [
        [-2, -1.5],
        [0, 1.5],
        [0.5],
        [1.5],
    ]
    for sys in (neutral, tds.feedback(tds.tf([1], [1, 1], delay=1))):
        for field in [sys.A, sys.hA, sys.Bu, sys.hH, *(sys.lft or ())[:2]]:
            with pytest.raises(ValueError, match="WRITEABLE"):
                field.flags.writeable = True


def test_other_compiled_code_keeps_numbas_atomic_counting():
    program = """import numba, tdsfast as tds
from numba.core.registry import cpu_target
numba.njit(lambda: 1)()
find = cpu_target.target_context.codegen()._engine.get_function_address
before = find("NRT_decref")
tds.spectral_abscissa(tds.system(-1, 1))
assert find("NRT_decref") == before != 0"""
    subprocess.run([interpreter.executable, "-c", program], check=True)
