"""The decorators that compile kernels, with a disk cache that cannot go stale."""

import contextlib
import functools
import hashlib
import inspect
import pickle
import re
import time
import uuid
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite.binding import Linkage
from numba.core import caching, codegen, compiler, serialize
from numba.core.types.misc import unliteral
from numpy.typing import NDArray

from .interrupts import aside, hand_over

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])

_FOLDER = Path(__file__).parent
_SIBLING_IMPORT = re.compile(r"^from \.(\w+) import|^from \. import (.+)$", re.MULTILINE)
_COMMON = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_LEAF = _COMMON | _NO_WRAPPERS | {"_nrt": False}


@functools.cache
def _source_digest(module: str) -> str:
    """Hash a kernel module together with every kernel module that it imports."""
    source = (_FOLDER / f"{module}.py").read_text(encoding="utf-8")
    names = ",".join(one or many for one, many in _SIBLING_IMPORT.findall(source))
    parts = [_source_digest(name.strip()) for name in names.split(",") if name]
    parts += [source, numba.__version__, str(numba.config.BOUNDSCHECK)]
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:16]


@contextlib.contextmanager
def _lock(path: Path) -> Iterator[None]:
    import fcntl

    with path.open("a") as file:
        give_up = time.monotonic() + 180  # on a holder that was suspended
        while time.monotonic() < give_up:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                time.sleep(0.05)
        try:
            yield
        finally:
            fcntl.flock(file, fcntl.LOCK_UN)  # a forked child would keep it past the close


class _SourceKeyedCache(caching.FunctionCache):
    """Numba keys on the function's own file, so it misses an edit to a callee."""

    def __init__(self, function: Callable[..., Any], role: str) -> None:
        super().__init__(function)
        module = function.__module__.rpartition(".")[2]
        self._stem = f"{module}.{function.__qualname__}.{role}-"
        self._digest = _source_digest(module)
        python = self._impl.filename_base.rpartition(".")[2]
        self._cache_file = _AtomicCacheFile(
            Path(self.cache_path), f"{self._stem}{self._digest}.{python}"
        )

    def compile_in_turn(self, dispatcher: Any, compile: Callable[[Any], Any], sig: Any) -> Any:
        """Let one process compile a missing kernel while the others wait to load it."""
        path = self._cache_file.path(self._index_key(sig, dispatcher.targetctx.codegen()))
        with contextlib.ExitStack() as held:
            with contextlib.suppress(OSError, ImportError):  # no locks here: compile at once
                if not path.exists():
                    held.enter_context(_lock(path.with_suffix(".lock")))
            return compile(sig)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a missing or damaged entry is compiled again
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full or read-only disk only costs time
            super().save_overload(sig, data)
            for old in Path(self.cache_path).glob(f"{self._stem}*"):
                if self._digest not in old.name:
                    old.unlink()


class _AtomicCacheFile:
    """One file for each signature and processor. Numba's shared index can mix them up when
    processes compile at once."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def path(self, key: Any) -> Path:
        signature, machine = [str(part) for part in key[0]], key[1]
        label = hashlib.sha256(repr((signature, machine)).encode()).hexdigest()[:12]
        return self._folder / f"{self._name}.{label}.nbc"

    def load(self, key: Any) -> Any:
        return pickle.loads(zlib.decompress(self.path(key).read_bytes()))  # zlib has a checksum

    def save(self, key: Any, data: Any) -> None:
        draft = self.path(key).with_suffix(f".{uuid.uuid4().hex}.tmp")
        draft.write_bytes(zlib.compress(serialize.dumps(data), 0))
        draft.replace(self.path(key))


class _LinkOnlyLibrary(codegen.JITCodeLibrary):
    """Code that only runs inside a caller, which links it and optimises it in any case.

    Numba would optimise it and make machine code of it at every level of a call chain.
    """

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for function in self._shared_module.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = Linkage.available_externally


class _LinkOnlyCompiler(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        generator = self.state.targetctx.codegen()
        self.state.library = _LinkOnlyLibrary(generator, function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


def _dispatcher(function: Function, role: str, options: dict[str, Any]) -> Any:
    dispatcher: Any = numba.jit(**options)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no writable folder, or no source
        dispatcher._cache = _SourceKeyedCache(inspect.unwrap(function), role)
    return dispatcher


def _callee(function: Function, options: dict[str, Any]) -> Any:
    dispatcher = _dispatcher(function, "linked", options | {"pipeline_class": _LinkOnlyCompiler})
    resolve = dispatcher.get_call_template
    # Numba would compile a callee once more for every integer constant passed to it.
    dispatcher.get_call_template = lambda args, kws: resolve(
        tuple(unliteral(arg) for arg in args), kws
    )
    return dispatcher


def _doorway(function: Function, callee: Any) -> Any:
    """A function with the same arguments that hands the callee's result over to Python."""
    names = ", ".join(function.__code__.co_varnames[: function.__code__.co_argcount])
    scope = {"callee": callee, "hand_over": hand_over}
    exec(f"def doorway({names}): return hand_over(callee({names}))", scope)
    doorway = functools.wraps(function)(scope["doorway"])
    doorway.__qualname__ += "_from_python"  # numba names the machine code after it
    return doorway


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. Other kernels may call it too."""
    if numba.config.DISABLE_JIT:
        return function
    callee = _callee(function, _COMMON | _NO_WRAPPERS)
    entry = _dispatcher(_doorway(function, callee), "entry", _COMMON | {"no_cfunc_wrapper": True})
    compile = entry.compile
    if isinstance(entry._cache, _SourceKeyedCache):
        compile = functools.partial(entry._cache.compile_in_turn, entry, compile)
    entry.compile = lambda signature: aside(lambda: compile(signature))
    entry.get_call_template, entry.get_overload = callee.get_call_template, callee.get_overload
    return cast(Function, entry)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return function if numba.config.DISABLE_JIT else _callee(function, _COMMON | _NO_WRAPPERS)


def leaf(function: Function) -> Function:
    """Like `inner`, without reference counting: it may not allocate or return arrays."""
    return function if numba.config.DISABLE_JIT else _callee(function, _LEAF)


def summing_leaf(function: Function) -> Function:
    """A `leaf` whose sums may be reordered, so that they run in vector instructions."""
    options = _LEAF | {"fastmath": {"contract", "reassoc"}}
    return function if numba.config.DISABLE_JIT else _callee(function, options)


def by_first_argument(test: Callable[[Any], bool], if_true: Any, if_false: Any) -> Any:
    """A callee that is one of two, by a test of the numba type of its first argument."""

    def either(first: Any, *rest: Any) -> Any:
        return (if_true if test(numba.typeof(first)) else if_false)(first, *rest)

    def pick(arguments: Any) -> Any:
        return if_true if test(arguments[0]) else if_false

    if numba.config.DISABLE_JIT:
        return either
    chooser: Any = numba.jit(either)
    chooser.get_call_template = lambda args, kws: pick(args).get_call_template(args, kws)
    chooser.get_overload = lambda args: pick(args).get_overload(args)
    return chooser
