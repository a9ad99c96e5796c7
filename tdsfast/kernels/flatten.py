"""Decorators for a large kernel. Numba optimises a callee again in each caller up the chain."""

import numba

from .jit import LEAF_OPTIONS, Function, _compile


def inlined(function: Function) -> Function:
    """Paste a function into its caller, so that it adds no level to the call chain."""
    return numba.njit(inline="always")(function)


def borrowing_kernel(function: Function) -> Function:
    """Compile a `leaf` that Python calls: it works in the caller's arrays."""
    return _compile(function, LEAF_OPTIONS | {"no_cpython_wrapper": False})
