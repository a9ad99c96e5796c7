"""The decorators that compile kernels, and the few operations that need the compiler's help."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from . import plain
from .notices import say_slow

Function = TypeVar("Function", bound=Callable[..., Any])

# The tests have passed with the internals of these, and pyproject.toml requires one of them.
KNOWN_VERSIONS = [f"0.{minor}" for minor in range(61, 69)]
# Unless it is set, numba hands `forceinline` down from a stage to all that the stage calls.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "forceinline": False}

try:
    if ".".join(numba.__version__.split(".")[:2]) not in KNOWN_VERSIONS:
        raise ImportError
    from . import internals
    from .deferred import compile_deferred
    from .intrinsics import address, reference
    from .signals import spend

    _compiler: Any = internals
except (ImportError, AttributeError, TypeError):
    say_slow(numba.__version__, KNOWN_VERSIONS)
    _compiler, address, reference = plain, None, None
    spend = plain.callee(lambda operations: None, {})

    def compile_deferred() -> None:
        """Each callee has been compiled with its caller."""


HAS_POINTERS = _compiler is not plain  # whether `address` and `reference` can call LAPACK
DEFERS = _compiler is not plain  # whether `seldom` callees are compiled only when they are reached


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. Other kernels may call it too."""
    return cast(Function, _compiler.entry(function, _OPTIONS))


def inner(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, _compiler.callee(function, _OPTIONS, True))


def leaf(function: Function) -> Function:
    """Like `inner`, without reference counting: it may not allocate or return arrays."""
    return cast(Function, _compiler.callee(function, _OPTIONS, False))


def stage(function: Function) -> Function:
    """A `leaf` that is one named step of its caller, and is merged into it, so the call is free."""
    return cast(Function, _compiler.callee(function, _OPTIONS | {"forceinline": True}, False))


def seldom(function: Function, allocates: bool = False) -> Function:
    """A `leaf` that most systems never reach, and that is compiled when the first one does."""
    return cast(Function, _compiler.seldom(function, _OPTIONS, allocates))


def seldom_inner(function: Function) -> Function:
    """The same for an `inner` function. Neither may return arrays."""
    return seldom(function, True)


def by_first_argument(test: Callable[[Any], bool], if_true: Any, if_false: Any) -> Any:
    """A callee that is one of two, by a test of the numba type of its first argument."""
    return _compiler.chooser(lambda kind: if_true if test(kind) else if_false)
