"""The decorators that compile kernels, with a disk cache that cannot go stale."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, types
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])

_FOLDER = Path(__file__).parent
_SIBLING_IMPORT = re.compile(r"^from \.(\w+) import|^from \. import (.+)$", re.MULTILINE)
_COMMON = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
LEAF_OPTIONS: dict[str, Any] = _COMMON | _NO_WRAPPERS | {"_nrt": False}


@functools.cache
def _source_digest(module: str) -> str:
    """Hash a kernel module together with every kernel module that it imports."""
    source = (_FOLDER / f"{module}.py").read_text(encoding="utf-8")
    names = ",".join(one or many for one, many in _SIBLING_IMPORT.findall(source))
    parts = [_source_digest(name.strip()) for name in names.split(",") if name]
    parts += [source, numba.__version__, str(numba.config.BOUNDSCHECK)]
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:16]


class _SourceKeyedCache(caching.FunctionCache):
    """Numba keys on the function's own file, so it misses an edit to a callee."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        module = function.__module__.rpartition(".")[2]
        self._stem = f"{module}.{function.__qualname__}-"
        self._digest = _source_digest(module)
        python = self._impl.filename_base.rpartition(".")[2]
        self._cache_file = caching.IndexDataCacheFile(
            self.cache_path, f"{self._stem}{self._digest}.{python}", self._digest
        )

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged entry is dropped and compiled again
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full or read-only disk only costs time
            for old in Path(self.cache_path).glob(f"{self._stem}*"):
                if self._digest not in old.name:
                    old.unlink()
            super().save_overload(sig, data)


def _compile(function: Function, options: dict[str, Any]) -> Function:
    dispatcher: Any = numba.jit(**options)(function)
    if numba.config.DISABLE_JIT:
        return function
    with contextlib.suppress(RuntimeError, OSError):  # no writable folder, or no source
        dispatcher._cache = _SourceKeyedCache(function)
    resolve = dispatcher.get_call_template
    # Numba would compile a callee once more for every integer constant passed to it.
    dispatcher.get_call_template = lambda args, kws: resolve(
        tuple(types.unliteral(arg) for arg in args), kws
    )
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    return _compile(function, _COMMON | {"no_cfunc_wrapper": True})


def inner(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _compile(function, _COMMON | _NO_WRAPPERS)


def leaf(function: Function) -> Function:
    """Like `inner`, without reference counting: it may not allocate or return arrays."""
    return _compile(function, LEAF_OPTIONS)
