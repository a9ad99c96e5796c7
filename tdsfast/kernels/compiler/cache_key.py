"""What keeps the disk cache of kernels from going stale, and processes from filling it at once."""

import contextlib
import functools
import hashlib
import re
import time
from collections.abc import Iterator
from pathlib import Path

import numba

RELATIVE_IMPORT = re.compile(r"^\s*from (\.+)([\w.]*) import (.+)$", re.MULTILINE)
_PATIENCE = 180  # seconds; a process that holds a lock for longer is taken as suspended


@functools.cache
def source_digest(path: Path) -> str:
    """Hash a kernel module together with every module that it imports, directly or not.

    Numba keys on a function's own file alone, so it would miss an edit to a callee.
    """
    source = path.read_text(encoding="utf-8")
    parts = [source, numba.__version__, str(numba.config.BOUNDSCHECK)]
    for dots, module, names in RELATIVE_IMPORT.findall(source):
        target = path.parents[len(dots) - 1].joinpath(*module.split("."))
        siblings = [target / name.strip() for name in names.split(",")]
        files = siblings if target.is_dir() else [target]
        parts += [source_digest(file.with_suffix(".py")) for file in files]
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:16]


@contextlib.contextmanager
def in_turn(path: Path) -> Iterator[None]:
    """Hold a lock on this file, where the system and the folder allow one."""
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError, ImportError):
            import fcntl

            file, give_up = held.enter_context(path.open("a")), time.monotonic() + _PATIENCE
            while time.monotonic() < give_up:
                with contextlib.suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    # A forked child would keep the lock past the close.
                    held.callback(fcntl.flock, file, fcntl.LOCK_UN)
                    break
                time.sleep(0.05)
        yield
