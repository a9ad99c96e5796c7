"""What a quantity reads from outside the program: files, folders and environment variables.

Python reports the files that it opens to an audit hook (PEP 578). A library that opens them in C,
or a cache that was filled earlier, reports nothing. So those that the quantity names count too.
"""

import contextlib
import functools
import hashlib
import importlib.util
import os
import stat
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from types import FrameType
from typing import Any

from .digests import Surveyed, is_installed

Sources = dict[str, str]  # for each "kind:name", its state

_UNSTEADY = "changed during the run"  # equals no state
_EVENTS = {
    "open": "file",
    "sqlite3.connect": "file",
    "os.listdir": "folder",
    "os.scandir": "folder",
}
_NO_DATA = ("/proc/", "/sys/")  # they look like files, and describe the process
# What these modules open is no data: the kernel cache, the line in a warning, a file being hashed.
_BYSTANDERS = ("numba.", "tdsfast.kernels.", "linecache", __name__)

_WATCHES: set["Watch"] = set()  # whose quantity runs now, in any thread


def _digest(data: str) -> str:
    return hashlib.sha256(data.encode(errors="replace")).hexdigest()


@functools.lru_cache(maxsize=4096)
def _contents_digest(path: str, *stamp: int) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _state(source: str) -> str:
    """A digest of what it holds now; empty if that is nothing that can be read."""
    kind, _, name = source.partition(":")
    if kind == "variable":
        return _digest(os.environ[name]) if name in os.environ else ""
    try:
        if kind == "folder":
            return _digest("/".join(sorted(os.listdir(name))))
        if not stat.S_ISREG((now := os.stat(name)).st_mode):
            return ""
        stamp = now.st_ino, now.st_size, now.st_mtime_ns, now.st_ctime_ns
        return _contents_digest(os.path.abspath(name), *stamp)
    except (OSError, ValueError):
        return ""


def are_current(sources: Sources) -> bool:
    return all(_state(source) == state for source, state in sources.items())


def forget_states() -> None:
    """A run hashes each file anew, since a coarse clock may hide an edit."""
    _contents_digest.cache_clear()


def merge(into: Sources, sources: Sources) -> None:
    for source, state in sources.items():
        if into.setdefault(source, state) != state:
            into[source] = _UNSTEADY


def _callers(frame: FrameType | None) -> Iterator[str]:
    """Their modules, back to the quantity."""
    while frame and frame.f_code is not Watch.call.__code__:
        yield str(frame.f_globals.get("__name__"))
        frame = frame.f_back


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if not _WATCHES or event not in _EVENTS or isinstance(arguments[0], int):
        return
    kind, callers = _EVENTS[event], list(_callers(sys._getframe().f_back))
    if any(module.startswith(_BYSTANDERS) for module in callers):
        return
    if kind == "folder" and any(module.startswith("importlib") for module in callers):
        return
    with contextlib.suppress(OSError, TypeError, ValueError):  # the call itself reports these
        path = os.fsdecode(arguments[0] or os.curdir)
        if path.endswith(".pyc"):
            path = importlib.util.source_from_cache(path)
        only_a_handle = kind == "file" and os.path.isdir(path)
        if not (only_a_handle or is_installed(path) or path.startswith(_NO_DATA)):
            for watch in tuple(_WATCHES):
                watch.note(kind, path, arguments[2] if event == "open" else os.O_RDONLY)


@functools.cache
def _listen() -> None:
    """A hook cannot be removed, so only a process that works on a checkpoint gets one."""
    sys.addaudithook(_audit)


class Watch:
    """Collects the `sources` of a quantity while one thread calls it."""

    def __init__(self) -> None:
        self.sources: Sources = {}
        self._written: set[str] = set()
        self._scratch: set[str] = set()
        self._thread = threading.get_ident()

    def call(self, quantity: Callable[[Any], Any], system: Any) -> Any:
        _WATCHES.add(self)
        try:
            return quantity(system)
        finally:
            _WATCHES.discard(self)

    def around(self, quantity: Any) -> Any:
        """A map's function or a table's dict of them, watched."""
        if isinstance(quantity, Mapping):
            return {name: self.around(function) for name, function in quantity.items()}
        _listen()
        return None if quantity is None else functools.partial(self.call, quantity)

    def note(self, kind: str, path: str, flags: int) -> None:
        """What any thread reads counts, as the quantity may have started it."""
        anew = flags & (os.O_TRUNC | os.O_EXCL)
        if anew or flags & os.O_WRONLY:
            if threading.get_ident() == self._thread:
                self._written.add(path)
                self._scratch |= {path} if anew else set()
        elif path not in self._scratch:  # to read back its own file tells it nothing new
            source = f"{kind}:{path}"
            merge(self.sources, {source: _state(source)})

    def add_named(self, quantity: Surveyed) -> None:
        """Add what the quantity's texts name, apart from its own output and from code."""
        texts = quantity.texts - self._written
        paths = {text for text in texts if not text.endswith(".py") and os.path.isfile(text)}
        for module in map(sys.modules.get, quantity.imports):
            paths |= {getattr(module, "__file__", None) or ""} - {""}
        named = [f"named:{path}" for path in paths if not is_installed(path)]
        named += [f"variable:{name}" for name in os.environ if name in texts]
        merge(self.sources, {source: _state(source) for source in named})
