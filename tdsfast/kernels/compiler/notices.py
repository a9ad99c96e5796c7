"""What a user is told about compiling, once in each process."""

import contextlib
import functools
import sys


def is_watched() -> bool:
    """Whether standard error is a terminal or a notebook's cell."""
    try:
        return type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is none, or it is closed
        return False


def _say(text: str) -> None:
    with contextlib.suppress(AttributeError, OSError, ValueError):
        sys.stderr.write(f"tdsfast: {text}\n")


@functools.cache
def say_compiling() -> None:
    if is_watched():
        _say("compiling kernels. They are cached, so only the first use of a feature waits.")


def say_slow(version: str, known: list[str]) -> None:
    """Workers import tdsfast too, and their parent has said it."""
    import multiprocessing

    if multiprocessing.current_process().name == "MainProcess":
        _say(
            f"with numba {version}, kernels are several times slower to compile and to run. "
            f"Results are the same. For full speed, install numba {known[0]} to {known[-1]}, or "
            "a newer tdsfast."
        )


@functools.cache
def say_uncached() -> None:
    _say(
        "compiled kernels cannot be cached, so each process compiles them again. Set "
        "NUMBA_CACHE_DIR to a writable folder."
    )
