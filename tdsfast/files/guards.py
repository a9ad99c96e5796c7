"""What all readers share: a limit on the memory that a file takes, and one error for damage."""

import contextlib
from collections.abc import Iterator
from typing import Any

EXPANSION = 2**28  # bytes past the file's own size: several dense terms of 2,000 states
UNREAD = ...  # the value of a variable that is of no interest
DEEPEST = 16  # levels of cells and structs; more is a cycle


class Refusal(ValueError):
    """A reader's own account of why a file cannot be taken."""


class Budget:
    """Bytes that may still be unpacked. Readers ask before they allocate."""

    def __init__(self, limit: int) -> None:
        self._limit, self._spent = limit, 0

    def spend(self, count: int) -> None:
        self._spent += max(count, 0)
        if self._spent > self._limit:
            raise Refusal(
                f"it would unpack to {self._spent:,} bytes or more, and the limit is "
                f"{self._limit:,}. If you trust the file, raise max_bytes (--max-bytes in a shell)."
            )


def sound_sparse(matrix: Any) -> Any:
    """Give a sparse matrix back, unless its indices would crash SciPy."""
    if matrix.format == "coo":  # its constructor has checked them
        return matrix
    matrix.check_format(full_check=True)
    if (matrix.indptr[1:] < matrix.indptr[:-1]).any():  # that skips this if the last one is 0
        raise ValueError("the indices of a sparse matrix are out of order")
    return matrix


@contextlib.contextmanager
def damage_named(kind: str) -> Iterator[None]:
    """Damage shows as any of a dozen errors of zipfile, zlib, NumPy, SciPy and h5py."""
    try:
        yield
    except Refusal:
        raise
    except Exception as error:
        raise Refusal(
            f"it is damaged, or is no {kind} ({type(error).__name__}: {str(error)[:200]}). Copy or "
            "save it again."
        ) from None
