"""What keeps the disk cache of kernels from going stale."""

import functools
import hashlib
import re
from pathlib import Path

import numba

RELATIVE_IMPORT = re.compile(r"^\s*from (\.+)([\w.]*) import (.+)$", re.MULTILINE)


@functools.cache
def source_digest(path: Path) -> str:
    """Hash a kernel module together with every module that it imports, directly or not.

    Numba keys on a function's own file alone, so it would miss an edit to a callee.
    """
    source = path.read_text(encoding="utf-8")
    parts = [source, numba.__version__]
    for dots, module, names in RELATIVE_IMPORT.findall(source):
        target = path.parents[len(dots) - 1].joinpath(*module.split("."))
        siblings = [target / name.strip() for name in names.split(",")]
        files = siblings if target.is_dir() else [target]
        parts += [source_digest(file.with_suffix(".py")) for file in files]
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:16]


def variant() -> str:
    """The settings of numba that change its code. The cache keeps variants side by side."""
    return f"O{int(numba.config.OPT)}" + "_checked" * bool(numba.config.BOUNDSCHECK)
