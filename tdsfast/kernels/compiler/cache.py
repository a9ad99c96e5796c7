"""The disk cache of kernels: one file for each function, signature and processor."""

import contextlib
import functools
import hashlib
import itertools
import os
import pickle
import sys
import uuid
import zlib
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize
from numba.misc.appdirs import AppDirs

from .cache_key import source_digest, variant
from .notices import say_uncached

CALLEES: dict[str, Any] = {}  # by `name_of`, so that a cached caller finds those that it needs
DEFERRED: set[tuple[str, Any]] = set()  # the `seldom` callees of loaded code, with their arguments


def name_of(function: Any) -> str:
    return f"{function.__module__}.{function.__qualname__}"


def _label(item: object) -> str:
    return hashlib.sha256(repr(item).encode()).hexdigest()[:12]


@functools.cache
def _is_writable(folder: Path) -> bool:
    """On Windows `os.access` ignores access lists, and `tempfile` may try for ever."""
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        (probe := folder / f"{uuid.uuid4().hex}.tmp").open("xb").close()
        probe.unlink()
        return True
    return False


@functools.cache
def _folders(package: Path) -> list[Path]:
    """Where to look for kernels, up to the first folder that can take new ones.

    None is inside the package, where files would outlast `pip uninstall` and stay importable.
    """
    own, subfolder = package.parent / "__pycache__" / package.name, f"tdsfast_{_label(package)}"
    offers = [own, Path(AppDirs("numba", False).user_cache_dir, subfolder)]
    if numba.config.CACHE_DIR:
        offers.insert(0, Path(numba.config.CACHE_DIR, subfolder))
    last = next((k for k, folder in enumerate(offers) if _is_writable(folder)), len(offers))
    installed = [own] if last == 0 and own.is_dir() and not _is_writable(own) else []
    return installed + offers[: last + 1]


@functools.cache
def _machine(generator: Any) -> Any:
    return generator.magic_tuple()


class KernelCache(caching.NullCache):
    """Numba's own cache keys on one file, and its index can mix up processes that write at once."""

    def __init__(self, function: Any, role: str) -> None:
        self._source, self._depth = (
            Path(function.__code__.co_filename),
            function.__module__.count("."),
        )
        self._name = name_of(function) if role == "linked" else ""
        self._stem = f"{name_of(function).partition('.')[2]}.{role}-"
        self._digest = source_digest(self._source)

    def _paths(self, signature: Any, context: Any) -> list[Path]:
        arguments = getattr(signature, "args", signature)
        label = _label((list(map(str, arguments)), _machine(context.codegen()), variant()))
        name = f"{self._stem}{self._digest}.{sys.implementation.cache_tag}.{label}.nbc"
        return [folder / name for folder in _folders(self._source.parents[self._depth - 1])]

    def lock_file(self, sig: Any, target_context: Any) -> Path | None:
        """For a missing kernel: one process compiles it while the others wait to load it."""
        paths = self._paths(sig, target_context)
        return None if any(map(os.path.exists, paths)) else paths[-1].with_suffix(".lock")

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for path in self._paths(sig, target_context):
            try:
                needs, defers, data = pickle.loads(zlib.decompress(path.read_bytes()))
            except Exception:  # a missing entry is compiled again, as is one with a bad checksum
                continue
            for name, arguments in needs:
                if name != self._name:
                    CALLEES[name].compile(arguments)
            result = compiler.CompileResult._rebuild(_ready(target_context), *data)
            result.library.needs, result.library.defers = needs, defers
            DEFERRED.update(defers)
            return result
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        path = self._paths(sig, data.target_context)[-1]
        draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
        try:
            entry = data.library.needs, data.library.defers, data._reduce()
            draft.write_bytes(zlib.compress(serialize.dumps(entry), 0))
            draft.replace(path)
        except OSError:  # a full or read-only disk only costs time
            say_uncached()
        finally:
            older = (
                old for old in path.parent.glob(f"{self._stem}*") if self._digest not in old.name
            )
            with contextlib.suppress(OSError):  # Windows keeps a file that another process has open
                for unwanted in itertools.chain([draft], older):
                    unwanted.unlink(missing_ok=True)


@functools.cache
def _ready(context: Any) -> Any:
    context.refresh()
    return context
