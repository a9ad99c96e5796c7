"""The warnings of tdsfast, and the one function that raises them."""

import contextlib
import contextvars
import os
import sys
import warnings
from collections.abc import Iterator

BETTER_MODEL = "a better conditioned model (fast and slow states apart, no long polynomials)"
_PACKAGE = os.path.dirname(__file__) + os.sep
_HIDDEN = contextvars.ContextVar[tuple[type, ...]]("hidden", default=())


class TdsWarning(RuntimeWarning):
    """Base class of every tdsfast warning."""


class UnconfirmedWarning(TdsWarning):
    """A result could not be confirmed: it may be incomplete or inaccurate."""


class InfiniteRootsWarning(UnconfirmedWarning):
    """A half-plane holds infinitely many roots, so only some of them are returned."""


class HiddenModeWarning(TdsWarning):
    """A system is unstable only in modes that cancel out of its transfer function."""


def warn(message: str, category: type[TdsWarning] = UnconfirmedWarning) -> None:
    """Warn from the first line outside this package."""
    if issubclass(category, _HIDDEN.get()):
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def silence(quiet: bool, category: type[TdsWarning] = TdsWarning) -> Iterator[None]:
    """If `quiet`, make `warn` drop the warnings of `category`, in this thread only."""
    token = _HIDDEN.set(_HIDDEN.get() + (category,) * quiet)
    try:
        yield
    finally:
        _HIDDEN.reset(token)
