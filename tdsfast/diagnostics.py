"""The warnings of tdsfast, the one function that raises them, and the errors that it catches.

Python's warning filters belong to the whole process, so tdsfast never edits them. What becomes of
its own warnings inside a search or a map is set by context variables, for one thread.
"""

import contextlib
import contextvars
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

BETTER_MODEL = "a better conditioned model (fast and slow states apart, no long polynomials)"
_PACKAGE = os.path.dirname(__file__) + os.sep
_SILENCED = contextvars.ContextVar[tuple[type, ...]]("silenced", default=())
_HELD = contextvars.ContextVar[list[str] | None]("held", default=None)
_STRICT = contextvars.ContextVar[Any]("strict", default=None)  # the filters when it began


class TdsWarning(RuntimeWarning):
    """Base class of every tdsfast warning."""


class UnconfirmedWarning(TdsWarning):
    """A result could not be confirmed: it may be incomplete or inaccurate."""

    def __init__(self, *args: object) -> None:
        """``warnings.warn`` comes here first, so a user's own warning fails a point too."""
        super().__init__(*args)
        if (outer := _STRICT.get()) is not None and not _is_filtered_inside(self, outer):
            raise self


class InfiniteRootsWarning(UnconfirmedWarning):
    """A half-plane holds infinitely many roots, so only some of them are returned."""


class HiddenModeWarning(TdsWarning):
    """A system is unstable only in modes that cancel out of its transfer function."""


class IllPosedError(ValueError):
    """The equations do not determine their solution, or not without derivatives."""


class TooManyRootsError(ValueError):
    """A region holds more roots than can be counted."""


# What inner code gives in place of warnings, for the public call to raise; none if confirmed.
Doubts = tuple[tuple[str, type[TdsWarning]], ...]


def doubt(message: str, category: type[TdsWarning] = UnconfirmedWarning) -> Doubts:
    return ((message, category),)


def _is_filtered_inside(warning: Warning, outer: Any) -> bool:
    """Whether a ``catch_warnings`` block, opened since the filters were `outer`, has its rule."""
    added = [rule for rule in warnings.filters if not any(rule is old for old in outer)]
    return any(
        isinstance(warning, category) and (not text or text.match(str(warning))) and not module
        for _, text, category, module, _ in added
    )


def is_heard(category: type[TdsWarning]) -> bool:
    """False if `warn` would drop this warning, so that nobody need look for its cause."""
    return not (
        issubclass(category, _SILENCED.get()) or (category is HiddenModeWarning and _HELD.get())
    )


def warn(message: str, category: type[TdsWarning] = UnconfirmedWarning) -> None:
    """Warn from the first line outside this package."""
    if not is_heard(category):
        return
    if category is HiddenModeWarning and (held := _HELD.get()) is not None:
        held.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_of(doubts: Doubts) -> None:
    for message, category in doubts:
        warn(message, category)


@contextlib.contextmanager
def silence(quiet: bool, category: type[TdsWarning] = TdsWarning) -> Iterator[None]:
    """If `quiet`, make `warn` drop the warnings of `category`, in this thread only."""
    token = _SILENCED.set(_SILENCED.get() + (category,) * quiet)
    try:
        yield
    finally:
        _SILENCED.reset(token)


@contextlib.contextmanager
def unconfirmed_raises() -> Iterator[None]:
    """Make each UnconfirmedWarning of this thread an error, whatever the filters are by now."""
    token = _STRICT.set(warnings.filters)
    try:
        yield
    finally:
        _STRICT.reset(token)


@contextlib.contextmanager
def hidden_modes_held(held: list[str]) -> Iterator[list[str]]:
    """Put the first HiddenModeWarning of this thread into `held`, so that a map gives only one."""
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)
