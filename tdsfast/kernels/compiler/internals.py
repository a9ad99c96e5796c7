"""Compile with numba's internals, so that callees are compiled once and the cache is atomic."""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import uuid
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite.binding import Linkage
from numba.core import caching, codegen, compiler, serialize
from numba.core.types.misc import unliteral

from .cache_key import in_turn, source_digest
from .interrupts import aside
from .signals import hand_over


class _SourceKeyedCache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any], role: str) -> None:
        super().__init__(function)
        path = Path(function.__code__.co_filename)
        self._stem, self._digest = (
            f"{path.stem}.{function.__qualname__}.{role}-",
            source_digest(path),
        )
        python = self._impl.filename_base.rpartition(".")[2]
        self._cache_file = _AtomicCacheFile(
            Path(self.cache_path), f"{self._stem}{self._digest}.{python}"
        )

    def compile_in_turn(self, dispatcher: Any, compile: Callable[[Any], Any], sig: Any) -> Any:
        """Let one process compile a missing kernel while the others wait to load it."""
        path = self._cache_file.path(self._index_key(sig, dispatcher.targetctx.codegen()))
        lock = path.with_suffix(".lock")
        with contextlib.nullcontext() if os.path.exists(path) else in_turn(lock):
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


def _dispatcher(function: Any, role: str, options: dict[str, Any]) -> Any:
    dispatcher: Any = numba.jit(**options, no_cfunc_wrapper=True)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no writable folder, or no source
        dispatcher._cache = _SourceKeyedCache(inspect.unwrap(function), role)
    return dispatcher


def callee(function: Any, options: dict[str, Any], allocates: bool) -> Any:
    linked = {"pipeline_class": _LinkOnlyCompiler, "no_cpython_wrapper": True}
    dispatcher = _dispatcher(function, "linked", options | linked | {"_nrt": allocates})
    resolve = dispatcher.get_call_template
    # Numba would compile a callee once more for every integer constant passed to it.
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(unliteral, args)), kws)
    return dispatcher


def _doorway(function: Any, body: Any) -> Any:
    """A function with the same arguments that hands the body's result over to Python."""
    names = ", ".join(function.__code__.co_varnames[: function.__code__.co_argcount])
    scope = {"body": body, "hand_over": hand_over}
    exec(f"def doorway({names}): return hand_over(body({names}))", scope)
    doorway = functools.wraps(function)(scope["doorway"])
    doorway.__qualname__ += "_from_python"  # numba names the machine code after it
    return doorway


def entry(function: Any, options: dict[str, Any]) -> Any:
    body = callee(function, options, True)
    door = _dispatcher(_doorway(function, body), "entry", options)
    compile = door.compile
    if isinstance(door._cache, _SourceKeyedCache):
        compile = functools.partial(door._cache.compile_in_turn, door, compile)
    door.compile = lambda signature: aside(lambda: compile(signature))
    door.get_call_template, door.get_overload = body.get_call_template, body.get_overload
    return door


def chooser(pick: Callable[[Any], Any]) -> Any:
    either: Any = numba.jit(lambda: None)
    either.get_call_template = lambda args, kws: pick(args[0]).get_call_template(args, kws)
    either.get_overload = lambda args: pick(args[0]).get_overload(args)
    return either


# These are overridden above, so their absence would go unnoticed. It must fail the import.
_NEEDED = codegen.JITCodeLibrary._optimize_final_module, caching.FunctionCache._index_key
